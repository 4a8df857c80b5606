"""Many one-dimensional integrals at once."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from lossgrid.core.arrays import Array

_MOST_PANELS = 400
_NARROWEST = 1e-15


def integrate(
    integrand: Callable[[Array, Array], Array],
    edges: ArrayLike,
    *,
    relative: float = 1e-10,
    absolute: Array | float = 1e-315,
) -> tuple[Array, Array]:
    """Many integrals at once, over finite ranges, by halving panels of a 12-point Lobatto rule.

    `edges` is ``[points, integrals]``: each column holds the two ends of one integral, and any points between at
    which its integrand jumps. ``integrand(which, x)`` gets points ``[rows, 12]`` and the number of each row's
    integral, ``[rows, 1]``. Each panel is held to `absolute` plus `relative` times its integral.

    Gives the integrals, and for each the error of its panels that missed the tolerance, which is usually 0.
    """
    nodes, weights = _lobatto_rule()

    def panels(column: Array, start: Array, width: Array) -> Array:
        # Stay just inside, on the panel's own side of a jump at its edge.
        inset = np.minimum(1e-14, 1e-9 * width[:, None])
        offsets = (width[:, None] * nodes).clip(inset, width[:, None] - inset)
        return integrand(column[:, None], start[:, None] + offsets) @ weights * width

    edges = np.sort(np.asarray(edges, float).reshape(np.shape(edges)[0], -1), axis=0)
    count = edges.shape[1]
    row, column = np.nonzero(np.diff(edges, axis=0))
    start, width = edges[row, column], edges[row + 1, column] - edges[row, column]
    coarse, total, missed = panels(column, start, width), np.zeros(count), np.zeros(count)
    while len(column):
        halves = np.tile(column, 2), np.concatenate([start, start + width / 2]), np.tile(width / 2, 2)
        values = panels(*halves)
        fine = values.reshape(2, -1).sum(axis=0)
        error = np.abs(fine - coarse)
        rough = error > (absolute + relative * np.abs(total + np.bincount(column, fine, count)))[column]
        split = rough & (width > _NARROWEST) & (np.bincount(column)[column] < _MOST_PANELS)
        total += np.bincount(column[~split], fine[~split], count)
        missed += np.bincount(column, error * (rough & ~split), count)
        column, start, width, coarse = (part[np.tile(split, 2)] for part in (*halves, values))
    return total, missed


@functools.cache
def _lobatto_rule() -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]. They include the ends, so that no step can hide beside one."""
    legendre = np.polynomial.Legendre.basis(11)
    nodes = np.concatenate([[-1], legendre.deriv().roots().real, [1]])
    return (nodes + 1) / 2, 1 / (11 * 12 * legendre(nodes) ** 2)
