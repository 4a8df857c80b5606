"""A first try at many integrals, on nodes that are chosen in advance. What it cannot settle goes to `adaptive`."""

import functools

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.numerics.execution.workers import Mapper
from lossgrid.numerics.quadrature.integrand import HEAD, Integrals, Integrand, Nodes, Sums, pieces

#: The factor ``[rows, nodes]``, and ``[rows, 3, nodes]`` the weights of the rule and of two null rules, which give 0
#: wherever the rule is exact.
Rule = tuple[Array, Array]


def between_jumps(jumps: Array) -> Rule:
    """Two nodes between each pair of neighbouring jumps ``[points, rows]``, for an integrand that is constant there."""
    edges = np.sort(np.pad(jumps.T, [(0, 0), (1, 1)], constant_values=(0, 1)), axis=1)
    widths = np.diff(edges)[:, :, None]
    factor = (edges[:, :-1, None] + widths * [0.1, 0.8]).reshape(len(edges), -1)
    weights, differences = ((widths / 2 * signs).reshape(len(edges), -1) for signs in ([1, 1], [1, -1]))
    # The second null rule keeps the differences of two intervals from cancelling.
    nulls = differences, differences * np.repeat(edges[:, 1:], 2, axis=1)
    return factor.clip(1e-300, 1 - 1e-16), np.stack([weights, *nulls], axis=1)


def _evaluate(integrand: Integrand, piece: tuple[Nodes, Array, Array]) -> Sums:
    return integrand.sums(*piece)


def integrate(
    integrand: Integrand, outer: Nodes, rule: Rule, *, tolerance: float, mapper: Mapper
) -> tuple[Integrals, Array]:
    """The integrals of the rows that meet the tolerance, and the rows that do not."""
    from lossgrid.numerics.quadrature import kernels

    (factor, weights), rows = rule, np.arange(len(outer.date))
    # Pieces hold whole vectors of nodes where they can.
    eights = pieces(len(rows), -(-factor.shape[1] // 8), -(-integrand.batch // 16) * 2)
    cuts = [(i, slice(8 * j.start, 8 * j.stop)) for i, j in eights]
    work = [(outer.take(i).with_factor(factor[i, j]), np.ascontiguousarray(weights[i, :, j]), rows[i]) for i, j in cuts]
    integrals, sums = Integrals.zeros(0, 0), np.zeros((len(rows), 3, HEAD + integrand.size))
    for (i, _), found in zip(cuts, mapper(functools.partial(_evaluate, integrand), work), strict=True):
        integrals.count(Sums(*found).add_to(sums[i]))
    # The estimate is generous for a smooth integrand, but a small step could double it.
    integrals.values, errors, excess = kernels.settle(
        sums, np.full(len(rows), tolerance / 2), 0.0, integrand.cumulative
    )
    integrals.errors = 2 * errors
    return integrals, np.flatnonzero(excess)
