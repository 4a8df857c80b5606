"""Many integrals over one factor at once, each refined until it meets the tolerance."""

import functools
import itertools

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.numerics.execution.workers import Mapper, in_turn
from lossgrid.numerics.quadrature.integrand import MASS, Integrals, Integrand, Nodes, Sums, pieces
from lossgrid.numerics.quadrature.rule import NODES, POINTS, RULES

_MOST_ROUNDS = 45
# A panel that is still being cut after this many rounds likely holds a step, whose error the null rules
# can understate a few times over.
_SMOOTH_ROUNDS, _CAUTION = 3, 8


@attrs.frozen(eq=False)
class _Piece:
    """Panels from `lows` to `highs`, ``[rows, panels]``. Each may have `allowances` of error per unit of mass."""

    rows: Array
    outer: Nodes
    lows: Array
    highs: Array
    allowances: Array
    #: The mass that each row's integral is known to have; under evidence, that found so far.
    masses: Array


def _evaluate(integrand: Integrand, relative: float, conditioned: bool, piece: _Piece) -> tuple[Sums, Array, Array]:
    """The sums and the errors of the panels that are kept, and each other panel's error over its allowance."""
    from lossgrid.numerics.quadrature import kernels

    lows, highs = piece.lows.flatten(), piece.highs.flatten()
    scores = ((lows + highs)[:, None] + (highs - lows)[:, None] * NODES) / 2
    weights = kernels.panel_weights(np.exp(-0.5 * scores * scores), lows, highs, RULES)
    nodes = piece.outer.with_factor(special.ndtr(scores).reshape(len(piece.rows), -1))
    sums = integrand.sums(nodes, weights, piece.rows)
    masses = piece.masses
    if conditioned:
        masses = masses + sums.values[:, 0, MASS].reshape(piece.lows.shape).sum(axis=1) + 1e-300
    values, errors, excess = kernels.settle(sums.values, piece.allowances * masses, relative, integrand.cumulative)
    return Sums(sums.start, values, sums.nodes, sums.engines), errors, excess


def integrate(
    integrand: Integrand,
    outer: Nodes,
    rows: Array,
    edges: Array,
    integrals: Integrals,
    *,
    tolerance: float,
    conditioned: bool,
    most_nodes: int,
    mapper: Mapper = in_turn,
) -> list[tuple[Array, Array]]:
    """Add to `integrals` the integrals over one more factor at these rows of `outer`, from panels between `edges`.

    A panel is kept if its error is small beside its own mass or beside its share of the whole; if not, it
    is cut up. Kept panels are summed and forgotten, so memory does not grow with their number.
    Gives the panels that each round cut up, as their rows and their new edges.
    """
    from lossgrid.numerics.quadrature import kernels

    size, used, refined = len(outer.date), 0, []
    for turn in itertools.count(1):
        lows, highs = edges[:, :-1], edges[:, 1:]
        pending = np.bincount(rows, minlength=size) * lows.shape[1]
        used = used + pending * POINTS
        masses = integrals.values[rows, MASS] if conditioned else np.ones(len(rows))
        caution = 1 if turn <= _SMOOTH_ROUNDS else _CAUTION
        evaluate = functools.partial(_evaluate, integrand, tolerance / (2 * caution), conditioned)
        allowances = tolerance / (2 * turn * caution) / pending[rows]
        # An integral that has used up its nodes keeps every panel, and reports the error.
        allowances[(used + 2 * POINTS * pending)[rows] > (most_nodes if turn < _MOST_ROUNDS else 0)] = np.inf

        cuts = list(pieces(len(lows), lows.shape[1], integrand.batch // POINTS))
        work = [
            _Piece(rows[i], outer.take(rows[i]), lows[i, j], highs[i, j], allowances[i], masses[i]) for i, j in cuts
        ]
        excess = np.empty(lows.shape)
        for (i, j), (found, errors, over) in zip(cuts, mapper(evaluate, work), strict=True):
            sums = Sums(*found)  # A saved piece comes back as a list.
            kernels.add_rows(integrals.values, integrals.errors, rows[i], sums.start, sums.values, caution * errors)
            integrals.count(sums)
            excess[i, j] = over
        row, panel = np.nonzero(excess)
        if not len(row):
            break
        # Halving gains about a million on a smooth integrand; a panel further out is cut in three.
        parts = 3 if excess[row, panel].mean() > 1e4 else 2
        low, high = lows[row, panel, None], highs[row, panel, None]
        rows, edges = rows[row], low + (high - low) * (np.arange(parts + 1) / parts)
        refined.append((rows, edges))
    return refined
