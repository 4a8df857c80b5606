"""The global search: differential evolution, Nelder-Mead and least squares."""

import math
from contextlib import suppress

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.studies.calibration.problem import Objective, Trial

# Each is for one free coordinate.
_MEMBERS, _GENERATIONS, _SIMPLEX_TRIALS = 6, 1, 8
_DESCENTS, _ROUGH_STEPS = 3, 12
_PATIENCE, _NEWTON_STEPS, _LONGEST_NEWTON_STEP = 20, 10, 0.05
# Descents start at least this far apart, in some coordinate.
_APART = 0.25
_NEAR_BOUND, _SHORT_STEP = 1e-4, 1e-3
# Errors of a thousandth of a basis point are not worth another step.
_MATCH = 1e-7


@attrs.frozen
class Found:
    trial: Trial
    converged: bool


def explore(rough: Objective) -> Array:
    """A point in the best valley. Descents from a few distant members keep a small population safe."""
    from scipy import optimize

    space, settings = rough.problem.space, rough.problem.settings

    def cost(angles: Array) -> float:
        # The sine keeps any angle within bounds, and spends more trials near them, where prices move fastest.
        return min(rough.at(space.ordered(np.sin(angles) ** 2)).cost, 1e100)

    rng, members = np.random.default_rng(settings.seed), _MEMBERS * settings.effort * max(space.size, 2)
    strata = rng.permuted(np.tile(np.arange(members), (space.size, 1)), axis=1).T
    population = (strata + rng.random(strata.shape)) / members * math.pi / 2
    population[0] = _angles(space.first())
    optimize.differential_evolution(
        cost,
        [(0, math.pi / 2)] * space.size,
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
    corner = _angles(best.point)
    simplex = np.vstack([corner, corner + 0.05 * np.eye(space.size)])
    options = {"initial_simplex": simplex, "maxfev": _SIMPLEX_TRIALS * space.size}
    optimize.minimize(cost, corner, method="Nelder-Mead", options=options)
    return _distant(rough, 1)[0]


def _angles(point: Array) -> Array:
    return np.arcsin(np.sqrt(point))


def _distant(objective: Objective, count: int) -> list[Array]:
    """The best points tried so far that are not near a better one."""
    points: list[Array] = []
    for trial in sorted(objective.trials.values(), key=lambda trial: trial.cost):
        if trial.prices and len(points) < count:
            if all(np.abs(_angles(trial.point) - _angles(other)).max() > _APART for other in points):
                points.append(trial.point)
    return points


class _Settled(Exception):
    """A further step could gain nothing that matters."""


def polish(objective: Objective, start: Array, steps: int) -> Found:
    """Descend to the end. Least squares creeps along a narrow, bent valley, so Newton's steps take turns with it."""
    while True:
        found = _descend(objective, start, min(steps, _PATIENCE))
        if found.converged or (steps := steps - _PATIENCE) <= 0:
            return found
        start = _cut_corner(objective, found.trial).point


def _cut_corner(objective: Objective, trial: Trial) -> Trial:
    """The best of a few Gauss-Newton steps that may climb on the way."""
    best = trial
    for _ in range(_NEWTON_STEPS):
        step = np.linalg.lstsq(objective.slopes(trial.point), -trial.residuals)[0]
        trial = objective.at(trial.point + step / max(np.abs(step).max() / _LONGEST_NEWTON_STEP, 1))
        best = min(best, trial, key=lambda each: each.cost)
        if not trial.prices or best.cost < _MATCH:
            break
    return best


def _descend(objective: Objective, start: Array, steps: int, gain: float = 1e-6) -> Found:
    """Bounded least squares, until a step lowers the squared error by less than the fraction `gain`."""
    from scipy import optimize

    best, converged = objective.at(start), True
    slopes: Array | None = None
    if not best.prices:
        raise objective.refusals[-1]

    def residuals(shifted: Array) -> Array:
        nonlocal best
        trial, before = objective.at(shifted - 1), best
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
        # The first step is at most as long as the start, so the cube is moved off the origin.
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
    """Least squares nears a bound without reaching it."""
    for axis in np.flatnonzero(np.minimum(trial.point, 1 - trial.point) < _NEAR_BOUND):
        moved = objective.at(np.where(np.arange(len(trial.point)) == axis, trial.point.round(), trial.point))
        if moved.cost <= trial.cost + 0.01 * _MATCH:
            trial = moved
    return trial
