"""The correlations at which a function vanishes."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from lossgrid import Array

#: Denser near 0 and 1, where prices move fastest. At exactly 1 a price costs far more, so that is tried last.
CORRELATIONS = np.minimum(np.sin(np.linspace(0, np.pi / 2, 25)) ** 2, 0.9995)
_PRECISION = 1e-10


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


def _between(function: Callable[[float], float], low: float, high: float) -> float | None:
    from scipy import optimize

    if function(low) * function(high) > 0:
        return None
    return float(optimize.brentq(function, low, high, xtol=_PRECISION))


def _near_the_end(function: Callable[[float], float]) -> bool:
    """Whether the function is close enough to 0 at the last of `CORRELATIONS` to cross it before 1."""
    before, last = (function(float(each)) for each in CORRELATIONS[-2:])
    return abs(last) <= 2 * abs(last - before)
