"""The balance of a linearly amortising loan at default, as a step function of its borrower's uniform U.

With default probability F(s) by time s, and H(u) the probability that U ≤ u given the factors, the expected balance at
default is ``b(t) H(F(t)) + ∫ H(F(s)) ds / maturity``. A staircase that steps down by w / maturity at U = u turns the
integral into the sum of w H(u), which is a quadrature rule. So the steps are put at the nodes of a Gauss rule: the mean
is then exact, and the mean given the factors very nearly so, with only a few steps.
"""

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.market import HazardCurves

#: The steps in each period.
NODES = 4
_POINTS = 12
_PERIODS_AT_A_TIME = 2**13


def steps_within(curves: HazardCurves, rows: Array, begin: Array, end: Array) -> tuple[Array, Array]:
    """For periods of these rows' curves: the U of each step, and the time that it stands for, ``[periods, NODES]``."""
    edges, spans = np.empty((2, len(rows), NODES))
    knots = curves.knots[: np.searchsorted(curves.knots[:-1], end.max(initial=0)) + 1]
    for first in range(0, len(rows), _PERIODS_AT_A_TIME):
        own = slice(first, first + _PERIODS_AT_A_TIME)
        part = HazardCurves(knots, curves.rates[rows[own], : len(knots)])
        times, weights = _times(knots[:-1], begin[own, None], end[own, None])
        # H is much smoother in the fourth root of u than in u itself, where it is like a power.
        roots = part.default_probability(times) ** 0.25
        low, width = roots.min(axis=1, keepdims=True), np.ptp(roots, axis=1, keepdims=True)
        nodes, shares = _gauss_rule((roots - low) / np.maximum(width, 1e-300), weights)
        edges[own], spans[own] = (low + width * nodes) ** 4, shares * (end - begin)[own, None]
    return edges, spans


def _times(knots: Array, begin: Array, end: Array) -> tuple[Array, Array]:
    """A fine rule for the average over each period, cut where the hazard changes."""
    points, weights = np.polynomial.legendre.leggauss(_POINTS)
    points = (points + 1) / 2
    cuts = np.hstack([begin, np.clip(knots, begin, end), end])
    widths = np.diff(cuts)[:, :, None]
    times = (cuts[:, :-1, None] + widths * points**2).reshape(len(begin), -1)
    return times, (widths * points * weights).reshape(len(begin), -1) / (end - begin)


def _gauss_rule(points: Array, weights: Array) -> tuple[Array, Array]:
    """The Gauss rule of each row's discrete law on [0, 1], by Stieltjes's procedure (Golub and Welsch, 1969)."""
    jacobi = np.zeros((len(points), NODES, NODES))
    before, now, norm = np.zeros(points.shape), np.sqrt(weights), np.zeros((len(points), 1))
    for k in range(NODES):
        jacobi[:, k, k] = (points * now**2).sum(axis=1)
        if k + 1 < NODES:
            following = (points - jacobi[:, k, k, None]) * now - norm * before
            norm = np.linalg.norm(following, axis=1, keepdims=True)
            # A law on fewer points than the rule has, as under a zero hazard, leaves the other nodes no weight.
            norm[norm < 1e-9] = 0
            before, now = now, np.divide(following, norm, out=np.zeros(points.shape), where=norm > 0)
            jacobi[:, k + 1, k] = norm[:, 0]
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes.clip(0, 1), vectors[:, 0] ** 2
