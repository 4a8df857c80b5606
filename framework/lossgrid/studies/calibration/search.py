"""The general search: differential evolution and Nelder-Mead, as in Ackerer and Vatter (2017), and least squares."""

from contextlib import suppress

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.interfaces.fit_method import Trial
from lossgrid.studies.calibration.problem import Objective
from lossgrid.studies.calibration.space import RIGHT_ANGLE, angles_of, point_of

# The population, its generations and Nelder-Mead's trials, each per free coordinate.
_MEMBERS, _GENERATIONS, _SIMPLEX_TRIALS = 6, 1, 8
# The short descents from the population, and their steps.
_DESCENTS, _ROUGH_STEPS = 3, 12
# After this many steps of least squares come a few Gauss-Newton steps, each at most this long.
_PATIENCE, _NEWTON_STEPS, _LONGEST_NEWTON_STEP = 20, 10, 0.05
# Descents start at least this far apart, in some coordinate.
_APART = 0.25
# As fractions of a range.
_NEAR_BOUND, _SHORT_STEP = 1e-4, 1e-3
# Errors of a thousandth of a basis point are not worth another step.
_MATCH = 1e-7


@attrs.frozen
class Found:
    """Where one search ended."""

    trial: Trial
    converged: bool


def explore(rough: Objective) -> Array:
    """A point near the global minimum.

    The population is small and could miss a minimum, so short descents start from several members that lie apart.
    """
    from scipy import optimize

    space, settings = rough.problem.space, rough.problem.settings

    def cost(angles: Array) -> float:
        # Even steps in angles spend more trials near the bounds, where prices move fastest.
        return min(rough.trial_at(space.ordered(point_of(angles))).cost, 1e100)

    rng, members = np.random.default_rng(settings.seed), _MEMBERS * settings.effort * max(space.size, 2)
    strata = rng.permuted(np.tile(np.arange(members), (space.size, 1)), axis=1).T
    population = (strata + rng.random(strata.shape)) / members * RIGHT_ANGLE
    population[0] = angles_of(space.first())
    optimize.differential_evolution(
        cost,
        [(0, RIGHT_ANGLE)] * space.size,
        strategy="rand1bin",
        init=population,
        maxiter=_GENERATIONS * space.size + 1,
        polish=False,
        rng=rng,
    )
    starts = _distant(rough, _DESCENTS * settings.effort)
    if not starts:
        raise rough.refusals[0]
    best = min((_descend(rough, start, _ROUGH_STEPS, 1e-2).trial for start in starts), key=lambda trial: trial.cost)
    corner = angles_of(best.point)
    simplex = np.vstack([corner, corner + 0.05 * np.eye(space.size)])
    options = {"initial_simplex": simplex, "maxfev": _SIMPLEX_TRIALS * space.size}
    optimize.minimize(cost, corner, method="Nelder-Mead", options=options)
    return _distant(rough, 1)[0]


def _distant(objective: Objective, count: int) -> list[Array]:
    """The best points tried so far that are not near a better one."""
    points: list[Array] = []
    for trial in sorted(objective.trials.values(), key=lambda trial: trial.cost):
        if trial.prices and len(points) < count:
            if all(np.abs(angles_of(trial.point) - angles_of(other)).max() > _APART for other in points):
                points.append(trial.point)
    return points


class _Settled(Exception):
    """A further step could gain nothing that matters."""


def polish(objective: Objective, start: Array, steps: int) -> Found:
    """Descend to the nearest minimum.

    Least squares only creeps along a narrow, curved valley, so it takes turns with longer Gauss-Newton steps.
    """
    while True:
        found = _descend(objective, start, min(steps, _PATIENCE))
        if found.converged or (steps := steps - _PATIENCE) <= 0:
            return found
        start = _long_steps(objective, found.trial).point


def _long_steps(objective: Objective, trial: Trial) -> Trial:
    """The best of a few Gauss-Newton steps, which are taken even if the error rises on the way."""
    best = trial
    for _ in range(_NEWTON_STEPS):
        step = np.linalg.lstsq(objective.slopes(trial.point), -trial.residuals)[0]
        trial = objective.trial_at(trial.point + step / max(np.abs(step).max() / _LONGEST_NEWTON_STEP, 1))
        best = min(best, trial, key=lambda each: each.cost)
        if not trial.prices or best.cost < _MATCH:
            break
    return best


def _descend(objective: Objective, start: Array, steps: int, gain: float = 1e-6) -> Found:
    """Bounded least squares, until a step lowers the squared error by less than the fraction `gain`."""
    from scipy import optimize

    best, converged = objective.trial_at(start), True
    slopes: Array | None = None
    if not best.prices:
        raise objective.refusals[-1]

    def residuals(shifted: Array) -> Array:
        nonlocal best
        trial, before = objective.trial_at(shifted - 1), best
        best = min(best, trial, key=lambda each: each.cost)
        if best.cost < min(objective.tolerance, _MATCH):
            raise _Settled
        if slopes is not None and np.abs(trial.point - before.point).max() < _SHORT_STEP:
            # After so short a step the old slopes still hold, and tell what new ones would gain.
            removable = slopes @ np.linalg.lstsq(slopes, best.residuals)[0]
            if np.mean(removable**2) < gain * best.cost**2 + _MATCH**2:
                raise _Settled
        return trial.residuals

    def jacobian(shifted: Array) -> Array:
        nonlocal slopes
        slopes = objective.slopes(shifted - 1)
        return slopes.copy()

    with suppress(_Settled):
        # SciPy's first step is no longer than the starting vector, so the cube is moved away from the origin.
        converged = optimize.least_squares(
            residuals,
            np.clip(best.point, 0, 1) + 1,
            jacobian,
            bounds=(1, 2),
            ftol=gain,
            xtol=1e-8,
            gtol=1e-14,
            max_nfev=steps + 1,
        ).success
    return Found(_on_bounds(objective, best), bool(converged))


def _on_bounds(objective: Objective, trial: Trial) -> Trial:
    """Move coordinates onto the bound that they are near, if that fits as well: least squares never gets there."""
    for axis in np.flatnonzero(np.minimum(trial.point, 1 - trial.point) < _NEAR_BOUND):
        moved = objective.trial_at(np.where(np.arange(len(trial.point)) == axis, trial.point.round(), trial.point))
        if moved.cost <= trial.cost + 0.01 * _MATCH:
            trial = moved
    return trial
