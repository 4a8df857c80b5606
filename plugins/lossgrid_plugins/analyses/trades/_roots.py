"""Every correlation at which a function vanishes."""

import itertools
from collections.abc import Callable

import numpy as np

from lossgrid import Array

#: Denser near 0 and 1, where prices move fastest.
CORRELATIONS = np.sin(np.linspace(0, np.pi / 2, 25)) ** 2
_PRECISION = 1e-10


def root(function: Callable[[float], float], low: float = 0.0, high: float = 1.0) -> float | None:
    """The root of a monotone function, if it has one."""
    from scipy import optimize

    if function(low) * function(high) > 0:
        return None
    return float(optimize.brentq(function, low, high, xtol=_PRECISION))


def all_roots(function: Callable[[float], float], values: Array) -> list[float]:
    """Ascending. `values` are the function's at `CORRELATIONS`."""
    from scipy import optimize

    points = dict(zip(CORRELATIONS.tolist(), values.tolist(), strict=True))
    for index, value in enumerate(values):
        # Two roots may hide between neighbours, where the function turns close to zero.
        near, sign = slice(max(index - 1, 0), index + 2), np.sign(value)
        if sign * value == (sign * values[near]).min() and abs(value) < 2 * np.ptp(values[near]):
            turn = optimize.minimize_scalar(
                lambda x, sign=sign: sign * function(x), bounds=CORRELATIONS[near][[0, -1]], options={"xatol": 1e-8}
            )
            points[float(turn.x)] = sign * turn.fun

    def known(x: float) -> float:
        return points[x] if x in points else function(x)

    found = (root(known, low, high) for low, high in itertools.pairwise(sorted(points)))
    return sorted({each for each in found if each is not None})
