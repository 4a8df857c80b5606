"""Evaluate and invert a rising piecewise polynomial.

A row of `pieces` holds a centre, the reciprocal of a half-width, and the coefficients from the highest down.
"""

import numpy as np

from lossgrid import Array, kernel

_COLUMNS = 14  # A constant, so that the compiler unrolls the loops over it.
_FAR = 1e30  # Stands in for infinity, which times a zero coefficient would be NaN.


@kernel
def _piece_of(bounds: Array, x: float) -> int:
    piece, span = 0, len(bounds) - 1
    while span > 1:
        half = span >> 1
        piece = piece + half if bounds[np.uint64(piece + half)] <= x else piece
        span -= half
    return piece


@kernel
def evaluate_in_place(edges: Array, pieces: Array, values: Array) -> None:
    piece, start, end = np.uint64(0), np.inf, np.inf
    for index in range(len(values)):
        x = values[index]
        if not start <= x < end:  # Neighbouring points mostly share a piece.
            found = _piece_of(edges, x)
            piece, start, end = np.uint64(found), max(edges[found], -_FAR), min(edges[found + 1], _FAR)
            x = _FAR if x > _FAR else -_FAR if x < -_FAR else x
        t = (x - pieces[piece, 0]) * pieces[piece, 1]
        total = pieces[piece, 2]
        for column in range(3, _COLUMNS):
            total = total * t + pieces[piece, column]
        values[index] = total


@kernel
def solve_in_place(levels: Array, pieces: Array, values: Array) -> None:
    """Newton's method inside the piece that holds each level, bisecting where it would leave the bracket."""
    for index in range(len(values)):
        target = values[index]
        piece = _piece_of(levels, target)
        low, high = -1.0, 1.0
        if piece == 0 or piece == len(pieces) - 1:
            t = (target - pieces[piece, -1]) / pieces[piece, -2]
        else:
            t = 2 * (target - levels[piece]) / (levels[piece + 1] - levels[piece]) - 1
            for _ in range(50):
                total, slope = pieces[piece, 2], 0.0
                for column in range(3, _COLUMNS):
                    slope = slope * t + total
                    total = total * t + pieces[piece, column]
                low, high = (t, high) if total < target else (low, t)
                step = (target - total) / slope
                if abs(step) < 1e-8:
                    t += step
                    break
                t = t + step if low < t + step < high else (low + high) / 2
        values[index] = pieces[piece, 0] + t / pieces[piece, 1]
