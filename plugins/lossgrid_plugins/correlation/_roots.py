"""The correlations, or the strikes, at which a function vanishes."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from lossgrid import Array

#: Denser near 0 and 1, where prices move fastest. At exactly 1 a price costs far more, so that is tried last.
CORRELATIONS = np.minimum(np.sin(np.linspace(0, np.pi / 2, 25)) ** 2, 0.9995)
_PRECISION = 1e-10
_BISECTIONS, _MOST_STEPS = 5, 60


def falling_root(function: Callable[[float], float], guess: float) -> float | None:
    """The root from 0 to 1 of a falling function, if it has one, bracketed outward from a guess."""
    function = functools.cache(function)
    inner = min(guess, CORRELATIONS[-1])
    side = np.sign(function(inner))
    for step in (0.08, 0.3, 1.0):
        outer = float(np.clip(inner + side * step, 0, CORRELATIONS[-1]))
        if (found := _between(function, *sorted((inner, outer)))) is not None:
            return found
        inner = outer
    return _between(function, inner, 1.0) if side > 0 and _near_the_end(function) else None


def all_roots(function: Callable[[float], float], values: Array) -> list[float]:
    """Ascending. `values` are the function's at `CORRELATIONS`."""
    from scipy import optimize

    points = dict(zip(CORRELATIONS.tolist(), values.tolist(), strict=True))
    for index, value in enumerate(values):
        # Two roots may hide between neighbours, where the function turns close to zero.
        near, sign = slice(max(index - 1, 0), index + 2), np.sign(value)
        crosses = (sign * values[near] <= 0).any()
        if not crosses and sign * value == (sign * values[near]).min() and abs(value) < 2 * np.ptp(values[near]):
            turn = optimize.minimize_scalar(
                lambda x, sign=sign: sign * function(x), bounds=CORRELATIONS[near][[0, -1]], options={"xatol": 1e-8}
            )
            points[float(turn.x)] = sign * turn.fun

    def known(x: float) -> float:
        return points[x] if x in points else function(x)

    if _near_the_end(known):
        points[1.0] = function(1.0)
    found = (_between(known, low, high) for low, high in itertools.pairwise(sorted(points)))
    return sorted({each for each in found if each is not None})


def bracketed_roots(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where each entry of a rising function crosses 0, or the nearer end: by bisection, then the Illinois method."""
    for _ in range(_BISECTIONS):
        below = function(middle := (low + high) / 2) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    at_low, at_high = function(low), function(high)
    crosses = (at_low < 0) & (at_high > 0)
    point, was_below = np.where(at_low >= 0, low, high), None
    for _ in range(_MOST_STEPS):
        share = np.divide(at_low, at_low - at_high, out=np.zeros(len(low)), where=crosses)
        last, point = point, np.where(crosses, low + share * (high - low), point)
        if was_below is not None and np.abs(point - last).max(initial=0) < 1e-3 * _PRECISION:
            break
        below = (value := function(point)) < 0
        # An end that stays twice running has its value halved, which draws the next point towards it.
        scale = np.where(below == was_below, 0.5, 1.0)
        low, at_low = np.where(below, point, low), np.where(below, value, at_low * scale)
        high, at_high = np.where(below, high, point), np.where(below, at_high * scale, value)
        was_below = below
    return point


def _between(function: Callable[[float], float], low: float, high: float) -> float | None:
    from scipy import optimize

    if function(low) * function(high) > 0:
        return None
    return float(optimize.brentq(function, low, high, xtol=_PRECISION))


def _near_the_end(function: Callable[[float], float]) -> bool:
    """Whether the function is close enough to 0 at the last of `CORRELATIONS` to cross it before 1."""
    before, last = (function(float(each)) for each in CORRELATIONS[-2:])
    return abs(last) <= 2 * abs(last - before)
