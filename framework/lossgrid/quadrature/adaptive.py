"""Many integrals over one factor at once, each refined until it meets the tolerance."""

import functools
import itertools

import attrs
import numpy as np
from scipy import special

from lossgrid.arrays import Array
from lossgrid.execution.workers import Mapper, in_turn
from lossgrid.quadrature.integrand import MASS, Integrand, Nodes, Sums, Totals, pieces
from lossgrid.quadrature.rule import NODES, POINTS, RULES

_MOST_ROUNDS = 45


@attrs.frozen(eq=False)
class _Piece:
    """Panels from `lows` to `highs`, ``[rows, panels]``, and the error that each row allows one."""

    rows: Array
    outer: Nodes
    lows: Array
    highs: Array
    allowances: Array


def _evaluate(integrand: Integrand, relative: float, piece: _Piece) -> tuple[Sums, Array, Array]:
    from lossgrid.quadrature import kernels

    lows, highs = piece.lows.flatten(), piece.highs.flatten()
    scores = ((lows + highs)[:, None] + (highs - lows)[:, None] * NODES) / 2
    weights = kernels.panel_weights(np.exp(-0.5 * scores * scores), lows, highs, RULES)
    nodes = piece.outer.with_factor(special.ndtr(scores).reshape(len(piece.rows), -1))
    sums = integrand.sums(nodes, weights, piece.rows)
    values, errors, excess = kernels.settle(sums.values, piece.allowances, relative, integrand.cumulative)
    return Sums(sums.start, values, sums.nodes, sums.engines), errors, excess


def integrate(
    integrand: Integrand,
    outer: Nodes,
    edges: Array,
    *,
    tolerance: float,
    conditioned: bool,
    most_nodes: int,
    mapper: Mapper = in_turn,
) -> Totals:
    """Integrate over one more factor at each of the `outer` nodes, starting from panels between `edges`.

    A panel is kept if its error is small beside its own mass or beside its share of the whole; if not, it
    is cut up. Kept panels are summed and forgotten, so memory does not grow with their number.
    """
    from lossgrid.quadrature import kernels

    size = len(edges)
    totals = Totals.zeros(size, integrand.size)
    evaluate = functools.partial(_evaluate, integrand, tolerance / 2)
    rows, used = np.arange(size), 0
    for turn in itertools.count(1):
        lows, highs = edges[:, :-1], edges[:, 1:]
        pending = np.bincount(rows, minlength=size) * lows.shape[1]
        used = used + pending * POINTS
        # Under evidence, all that is known of the total mass is what has been found so far.
        mass = totals.values[rows, MASS] if conditioned else 1.0
        allowances = tolerance / (2 * turn) * mass / pending[rows] + 1e-300
        allowances[(used + 2 * POINTS * pending)[rows] > (most_nodes if turn < _MOST_ROUNDS else 0)] = np.inf

        cuts = list(pieces(len(lows), lows.shape[1], integrand.batch // POINTS))
        work = [_Piece(rows[i], outer.take(rows[i]), lows[i, j], highs[i, j], allowances[i]) for i, j in cuts]
        excess = np.empty(lows.shape)
        for (i, j), (found, errors, over) in zip(cuts, mapper(evaluate, work), strict=True):
            sums = Sums(*found)  # A saved piece comes back as a list.
            kernels.add_rows(totals.values, totals.errors, rows[i], sums.start, sums.values, errors)
            totals.count(sums)
            excess[i, j] = over
        row, panel = np.nonzero(excess)
        if not len(row):
            break
        # Halving gains about a million on a smooth integrand; a panel further out is cut in three.
        parts = 3 if excess[row, panel].mean() > 1e4 else 2
        low, high = lows[row, panel, None], highs[row, panel, None]
        rows, edges = rows[row], low + (high - low) * (np.arange(parts + 1) / parts)
    return totals
