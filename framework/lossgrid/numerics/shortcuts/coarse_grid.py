"""Expected payoffs of a long law, from a grid many times coarser than its own.

Each loss is spread over four coarse points with the weights of cubic interpolation. Two of them are negative, but
the loss keeps its first three moments, so the error falls with the fourth power of the mesh wherever the law is
smooth. Whether it is smooth enough is measured: a few nodes are also computed on the fine grid.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.numerics.conditional.cohort import Cohort
from lossgrid.numerics.conditional.integrands import Law
from lossgrid.numerics.conditional.leaf import Leaf
from lossgrid.numerics.conditional.totals import PIECE, HasLaw, Outcome
from lossgrid.numerics.quadrature.integrand import HEAD, Nodes

# The check costs about as much as half a date on the fine grid, so a short law or a few dates gain nothing.
_SHORTEST, _FEWEST_DATES = 2000, 3
_CHECKED_NODES = 16
_SCORES = np.arange(-5, 4.1, 0.25)
# The first mesh tried is this fraction of a typical loss. The last is still this many fine steps.
_FIRST_MESH, _SMALLEST_RATIO = 0.25, 8
# Beyond this many coarse points, the recursion that negative weights need is no faster than the fine grid's DFT.
_MOST_POINTS = 4000
# The nodes that are checked may miss the worst one by this factor.
_CAUTION = 1.5


def suits(size: int, dates: int) -> bool:
    return size >= _SHORTEST and dates >= _FEWEST_DATES


def integrand(leaf: Leaf, full: Law, tolerance: float) -> tuple[Law, float] | None:
    """The integrand on the coarsest grid that meets the tolerance at every checked node, and its error there."""
    assert full.payoffs is not None
    size, payoffs, dates = full.needed, full.payoffs, leaf.cohort.u.shape[1]
    steps = leaf.cohort.steps
    mesh = _FIRST_MESH * float(np.average(steps.mean_steps[steps.law, 0], weights=steps.counts))
    if mesh < (finest := max(_SMALLEST_RATIO, size / _MOST_POINTS)):
        return None
    nodes = _telling_nodes(leaf, payoffs, dates)
    fine = _at_nodes(full, nodes)
    while mesh >= finest:
        coarse = _coarse_payoffs(payoffs, int(mesh))
        tried = Law(_CoarseLeaf(leaf, int(mesh)), coarse.shape[1] - HEAD, coarse)
        error = _CAUTION * float(np.abs(_at_nodes(tried, nodes) - fine).max())
        if error <= tolerance:
            return tried, error
        if not math.isfinite(error):
            break
        # Each step halves a smooth law's error. Whole steps keep the mesh the same when an input is bumped.
        mesh /= 2 ** (math.ceil(math.log2(error / tolerance)) / 4)
    return None


def _telling_nodes(leaf: Leaf, payoffs: Array, dates: int) -> Nodes:
    """Nodes whose laws lie about the payoffs' kinks, and others that cover every size of law below them."""
    every = Nodes(np.arange(dates), (np.tile(special.ndtr(_SCORES), (1, dates, 1)),), len(_SCORES))
    means, defaults = leaf.outcome(every, 0).means
    logs = np.log(np.maximum(means, 1e-300))
    # A law is at its lumpiest where about one name defaults.
    lowest = logs[np.abs(np.log(np.maximum(defaults, 1e-300) / 0.7)).argmin()]
    bends = np.abs(np.diff(payoffs[:, HEAD:], 2, append=0))
    kinks = np.unique(bends.argmax(axis=1)[bends.any(axis=1)]) + 1.0
    kinks = kinks[:: -(-2 * len(kinks) // _CHECKED_NODES) or 1]
    spread = np.linspace(lowest, min(logs.max(), math.log(payoffs.shape[1])), _CHECKED_NODES - len(kinks))
    picked = np.abs(logs - np.sort(np.r_[np.log(kinks), spread])[:, None]).argmin(axis=1)
    return every.one_per_row().take(picked)


def _at_nodes(law: Law, nodes: Nodes) -> Array:
    """The expected payoffs given each node."""
    rows = np.arange(len(nodes.date))
    return law.sums(nodes, np.ones((len(rows), 1, 1)), rows).values[:, 0, HEAD:]


def _cubic_weights(x: Array) -> Array:
    """Lagrange's weights of the points -1, 0, 1 and 2, for each x from 0 to 1."""
    return np.array(
        [x * (1 - x) * (x - 2) / 6, (x * x - 1) * (x - 2) / 2, x * (x + 1) * (2 - x) / 2, x * (x * x - 1) / 6]
    )


def _coarse_payoffs(payoffs: Array, ratio: int) -> Array:
    """Payoffs smoothed with the same weights, so that a strike between coarse points costs no accuracy."""
    fine = payoffs[:, HEAD:]
    cells = -(-fine.shape[1] // ratio)
    padded = np.zeros((len(fine), (cells + 2) * ratio))
    # They go on in a straight line below 0, so that a total of exactly 0 keeps its payoff.
    padded[:, : 2 * ratio] = 2 * fine[:, :1] - fine[:, 2 * ratio : 0 : -1]
    padded[:, 2 * ratio : 2 * ratio + fine.shape[1]] = fine
    by_cell = np.einsum("jcr,wr->wjc", padded.reshape(len(fine), -1, ratio), _cubic_weights(np.arange(ratio) / ratio))
    coarse = np.zeros((len(fine), cells + 5))
    for shift, part in enumerate(by_cell):
        coarse[:, shift : shift + cells + 2] += part / ratio
    return np.hstack([payoffs[:, :HEAD], coarse[:, 3:]])


@attrs.frozen(eq=False)
class _CoarseLeaf(HasLaw):
    """A leaf whose steps are `ratio` times as long. Its law may have small negative entries."""

    leaf: Leaf
    ratio: int

    @property
    def cohorts(self) -> Sequence[Cohort]:
        return self.leaf.cohorts

    @property
    def top(self) -> int:
        return self.leaf.top // self.ratio

    def batch(self, size: int) -> int:
        steps = self.leaf.cohort.steps
        return max(PIECE // max(size, len(steps.law), 4 * len(steps.steps) * steps.varies), 63)

    @functools.cached_property
    def _atoms(self) -> tuple[Array, Array, Any]:
        """The coarse laws' starts and steps, and the matrix from the fine atoms' probabilities to theirs."""
        from scipy import sparse

        fine = self.leaf.cohort.steps
        below, rest = np.divmod(fine.steps, self.ratio)
        x = rest / self.ratio
        # There is no point below 0, so a loss of less than one coarse step keeps only two moments.
        short = np.array([0 * x, (1 - x) * (2 - x) / 2, x * (2 - x), x * (x - 1) / 2])
        weights = np.where(below > 0, _cubic_weights(x), short)
        span = int(below.max()) + 3
        law = np.repeat(np.arange(len(fine.starts) - 1), np.diff(fine.starts))
        keys, places = np.unique(law * span + np.maximum(below + np.arange(-1, 3)[:, None], 0), return_inverse=True)
        matrix = sparse.csr_array((weights.ravel(), (places.ravel(), np.tile(np.arange(len(x)), 4))))
        return np.searchsorted(keys, np.arange(len(fine.starts)) * span), keys % span, matrix

    def outcome(self, nodes: Nodes, size: int) -> Outcome:
        state, (starts, steps, matrix) = self.leaf.cohort.at(nodes, size), self._atoms
        losses = attrs.evolve(
            state.losses, starts=starts, steps=steps, chances=matrix @ state.losses.probabilities, size=size
        )
        engine = self.leaf.engine.choose(losses)
        means = state.means * [[self.top / self.leaf.top], [1]]
        return Outcome(engine.add_up(losses), state.likelihood, means, nodes.size, frozenset([engine.label]))
