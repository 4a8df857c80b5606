"""Maximising a log-likelihood over the unit cube.

It works in the angles of `point_of`, in which the log-likelihood of a small probability or correlation is nearly
quadratic. Quasi-Newton steps are taken in units of standard errors.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.studies.calibration.space import RIGHT_ANGLE

#: The log-likelihood at some angles, or minus infinity where the model refuses them.
Surface = Callable[[Array], float]

# In angles. A flatter direction is treated as having a standard error of half a radian.
_CURVATURE_STEP, _LEAST_CURVATURE = 2e-3, 4.0
# In standard errors.
_SLOPE_STEP = 1e-3
_STEPS_A_ROUND, _SETTLED = 25, 1e-5
_REFUSED_COST = 1e6


@attrs.frozen(eq=False)
class Peak:
    angles: Array
    height: float
    converged: bool = True


def folded(angles: Array) -> Array:
    """The angles from 0 to 90 degrees that stand for the same point."""
    return np.abs((angles + RIGHT_ANGLE) % math.pi - RIGHT_ANGLE)


def precision(surface: Surface, angles: Array) -> Array:
    """Minus the Hessian, by differences, made positive definite."""
    size, here = len(angles), surface(angles)
    room = np.minimum(angles, RIGHT_ANGLE - angles)
    steps = np.where(room > 1e-4, np.minimum(room / 10, _CURVATURE_STEP), _CURVATURE_STEP)
    moves = np.diag(steps)
    up, down = (np.array([surface(angles + sign * move) for move in moves]) for sign in (1, -1))
    with np.errstate(invalid="ignore"):
        found = np.diag(2 * here - up - down)
        for i, j in zip(*np.triu_indices(size, 1), strict=True):
            found[i, j] = found[j, i] = up[i] + up[j] - here - surface(angles + moves[i] + moves[j])
    values, vectors = np.linalg.eigh(np.where(np.isfinite(found), found, 0) / np.outer(steps, steps))
    return (vectors * np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T


def directions_of(precision: Array) -> Array:
    """Columns along which a unit step is one standard error."""
    return np.linalg.inv(np.linalg.cholesky(precision)).T


def ascend(surface: Surface, start: Array, directions: Array, steps: int, *, fine: bool = False) -> Peak:
    """BFGS in the span of `directions`. A `fine` ascent takes central differences, and goes on for longer."""
    from scipy import optimize

    size, first = directions.shape[1], surface(start)
    if not size or not math.isfinite(first):
        return Peak(start, first)

    def cost(place: Array) -> tuple[float, Array]:
        angles = start + directions @ place
        if not math.isfinite(here := surface(angles)):
            return _REFUSED_COST, np.zeros(size)
        return first - here, -np.array([_slope(surface, angles, here, each, fine) for each in directions.T])

    options = {"maxiter": steps, "gtol": 1e-4 if fine else 1e-2}
    found = optimize.minimize(cost, np.zeros(size), jac=True, method="BFGS", options=options)
    return Peak(folded(start + directions @ found.x), first - float(found.fun), found.nit < steps)


def _slope(surface: Surface, angles: Array, here: float, direction: Array, central: bool) -> float:
    ahead = surface(angles + _SLOPE_STEP * direction)
    if math.isfinite(ahead) and not central:
        return (ahead - here) / _SLOPE_STEP
    sides = [(ahead - here) / _SLOPE_STEP, (here - surface(angles - _SLOPE_STEP * direction)) / _SLOPE_STEP]
    finite = [each for each in sides if math.isfinite(each)]
    return sum(finite) / max(len(finite), 1)


def off_bounds(angles: Array, margins: Array | float) -> Array:
    """The slope in an angle vanishes at a bound, so an ascent that starts there would never leave it."""
    on_bound = np.minimum(angles, RIGHT_ANGLE - angles) < np.multiply(margins, 0.1)
    return np.where(on_bound, np.clip(angles, margins, np.subtract(RIGHT_ANGLE, margins)), angles)


def climb(surface: Surface, start: Array, steps: int, *, fine: bool = False) -> Peak:
    """Ascend in rounds, with the curvature measured afresh for each, until a round gains nothing."""
    best = Peak(start, surface(start))
    while steps > 0:
        directions = directions_of(precision(surface, best.angles))
        found = ascend(surface, best.angles, directions, min(steps, _STEPS_A_ROUND), fine=fine)
        gain, best, steps = found.height - best.height, found, steps - _STEPS_A_ROUND
        if (found.converged and gain < (0.1 if fine else 5)) or not gain > _SETTLED:
            return attrs.evolve(found, converged=True)
    return best


def on_bounds(surface: Surface, peak: Peak) -> Peak:
    """An ascent nears a bound without reaching it, so each near one is tried."""
    nearest = np.round(peak.angles / RIGHT_ANGLE) * RIGHT_ANGLE
    for axis in np.flatnonzero(np.abs(peak.angles - nearest) < 0.05):
        angles = np.where(np.arange(len(nearest)) == axis, nearest, peak.angles)
        if (height := surface(angles)) > peak.height - 1e-8:
            peak = Peak(angles, height, peak.converged)
    return peak
