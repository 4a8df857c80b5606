"""Choosing the loss unit, and putting amounts on its grid."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from lossgrid.core.arrays import Array

# Relative slack for an amount such as 10 * (1 - 0.3), which floats put beside the grid point it means.
_ROUND_OFF = 2e-14
#: Of a grid that lossgrid chooses for unround losses.
MOST_POINTS = 2**21


def common_unit(amounts: Array, smallest: float) -> float | None:
    """The largest unit that divides every amount, or None if that is below `smallest`."""
    amounts = amounts[amounts > 0]
    if not len(amounts):
        return 1.0
    base, parts = float(amounts.min()), 1
    if base < smallest:
        return None
    while (off := np.flatnonzero(split(amounts, base / parts)[1])).size:
        ratio = float(amounts[off[0]]) / (base / parts)
        nearest = Fraction(ratio).limit_denominator(max(1, int(base / parts / smallest)))
        if nearest.denominator == 1 or abs(ratio - nearest) > _ROUND_OFF * ratio:
            return None
        parts *= nearest.denominator
    unit = base / parts
    tidy = float(f"{unit:.12g}")
    return tidy if abs(tidy - unit) < 4e-15 * unit else unit


def split(amounts: Array, unit: float) -> tuple[Array, Array]:
    """The grid point at or below each amount, and the share of the next one that keeps the mean."""
    ratio = amounts / unit
    nearest = np.rint(ratio)
    on_grid = np.abs(ratio - nearest) <= 2 * _ROUND_OFF * ratio
    lower = np.where(on_grid, nearest, np.floor(ratio))
    return lower.astype(np.int64), np.where(on_grid, 0.0, ratio - lower)


def automatic_unit(amounts: Array, largest: Array, counts: Array) -> float:
    """The exact unit of `amounts` if its grid is affordable, or else a round one.

    `largest` is the largest loss of each row, and `counts` its number of names.
    """
    total, names = float(largest @ counts), float(counts.sum())
    if total == 0:
        return 1.0
    points = points_for(max(min(256 * names, 2**17), 2**14, 2 * names), largest, counts)
    exact = common_unit(amounts, total / min(max(2 * points, 2**18, 32 * names), 2**23))
    return round_down(total / points) if exact is None else exact


def points_for(usual: float, largest: Array, counts: Array) -> float:
    """The usual number of grid points; or more, where one huge exposure would leave the others too few steps."""
    ordinary = float(np.minimum(largest, 1000 * np.median(largest[largest > 0])) @ counts)
    return min(usual * float(largest @ counts) / ordinary, MOST_POINTS)


def round_down(unit: float, steps: Sequence[float] = (1, 2, 5)) -> float:
    """The nearest unit at or below this that is one of the steps times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(unit))
    return float(f"{max(step for step in steps if step == 1 or step * decade <= unit) * decade:.3g}")


def grid_points(unit: float, size: int) -> Array:
    """Multiples of the unit, such that 26 steps of 0.6 are 15.6 and not 15.599999999999998."""
    ratio = Fraction(unit).limit_denominator(10**6)
    if float(ratio) == unit and ratio.numerator < 2**28:
        return np.arange(size) * float(ratio.numerator) / ratio.denominator
    return np.arange(size) * unit
