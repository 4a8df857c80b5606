"""A distribution as a table: its log-odds, as a piecewise polynomial in w = asinh(x).

Log-odds keep relative accuracy in both tails, and a power tail is a straight line in w.
"""

import functools
from collections.abc import Callable

import numpy as np

from lossgrid import Array, LossgridError

_DEGREE = 11
_MOST_PIECES = 1000
_FIRST_EDGES = np.concatenate([np.arange(0, 4, 0.25), np.arange(4, 8), 8 * 1.5 ** np.arange(90)])


class Curve:
    """Fits a rising function from `start` to `end`, and continues it beyond them in straight lines."""

    def __init__(self, function: Callable[[Array], Array], start: float, end: float, tolerance: float) -> None:
        starts, widths, values, coefficients = _fit(function, start, end, tolerance)
        lines = np.zeros((2, _DEGREE + 3))
        lines[:, 0], lines[:, 1] = (start, end), 1
        lines[:, -2] = np.maximum((values[[0, -1], -1] - values[[0, -1], 0]) / widths[[0, -1]], 1e-200)
        lines[:, -1] = values[0, 0], values[-1, -1]
        fitted = np.column_stack([starts + widths / 2, 2 / widths, coefficients])
        self._pieces = np.ascontiguousarray(np.concatenate([lines[:1], fitted, lines[1:]]))
        self._edges = np.concatenate([[-np.inf], starts, [end, np.inf]])
        self._levels = np.maximum.accumulate(np.concatenate([[-np.inf], values[:, 0], [lines[1, -1], np.inf]]))

    def in_place(self, w: Array) -> Array:
        """The log-odds at w, which is overwritten if its layout allows."""
        return _evaluated(self._edges, self._pieces, np.ascontiguousarray(w))

    def slope(self, w: Array) -> Array:
        pieces = self._pieces.copy()
        pieces[:, 2], pieces[:, 3:] = 0, pieces[:, 2:-1] * np.arange(_DEGREE, 0, -1) * pieces[:, 1:2]
        return np.maximum(_evaluated(self._edges, pieces, w.copy()), 0)

    def solve(self, log_odds: Array) -> Array:
        import lossgrid_plugins.copulas._curve_kernels as kernels

        w = log_odds.copy()
        kernels.solve_in_place(self._levels, self._pieces, w.ravel())
        return w


def _evaluated(edges: Array, pieces: Array, w: Array) -> Array:
    import lossgrid_plugins.copulas._curve_kernels as kernels

    kernels.evaluate_in_place(edges, pieces, w.ravel())
    return w


@functools.cache
def _interpolation() -> tuple[Array, Array, Array]:
    """Chebyshev points on [0, 1], and the matrices from values to Chebyshev series to falling powers."""
    chebyshev = np.polynomial.chebyshev
    points = chebyshev.chebpts2(_DEGREE + 1)
    powers = np.zeros((_DEGREE + 1, _DEGREE + 1))
    for degree, row in enumerate(np.eye(_DEGREE + 1)):
        powers[degree, : degree + 1] = chebyshev.cheb2poly(row)
    return (points + 1) / 2, np.linalg.inv(chebyshev.chebvander(points, _DEGREE)).T, powers[:, ::-1]


def _fit(function: Callable[[Array], Array], start: float, end: float, tolerance: float) -> list[Array]:
    """Halve pieces until their series die away. Returns their starts, widths, values and coefficients."""
    points, to_series, to_powers = _interpolation()
    inner = np.concatenate([-_FIRST_EDGES[:0:-1], _FIRST_EDGES])
    edges = np.concatenate([[start], inner[(inner > start + 0.01) & (inner < end - 0.01)], [end]])
    starts, widths, done = edges[:-1], np.diff(edges), []
    while len(starts):
        values = function(starts[:, None] + widths[:, None] * points)
        if len(starts) > _MOST_PIECES or not np.isfinite(values).all():
            raise LossgridError("this law is too rough to tabulate. Use one with a smoother density.")
        first, rise = values[:, 0], values[:, -1] - values[:, 0]
        series = (values - first[:, None]) @ to_series
        # No fit can beat the rounding of the values, or of w where the curve is steep.
        rounding = 4e-15 * (np.abs(first) + np.abs(rise / widths) * (np.abs(starts) + widths))
        rough = np.abs(series[:, -2:]).sum(axis=1) > tolerance + rounding
        split = rough & (widths > 1e-13)
        series[rough] = 0
        series[rough, :2] = rise[rough, None] / 2
        series[:, 0] += first
        done.append((starts[~split], widths[~split], values[~split], series[~split] @ to_powers))
        starts, widths = starts[split], widths[split] / 2
        starts, widths = np.concatenate([starts, starts + widths]), np.tile(widths, 2)
    columns = [np.concatenate(column) for column in zip(*done, strict=True)]
    return [column[np.argsort(columns[0])] for column in columns]
