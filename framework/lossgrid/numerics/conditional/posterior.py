"""A look at where the given events put the factors, before anything is averaged over them."""

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.numerics.conditional.assembly import branches, layout
from lossgrid.numerics.conditional.evidence import Evidence
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.conditional.totals import PIECE
from lossgrid.numerics.quadrature import mesh
from lossgrid.numerics.quadrature.integrand import Nodes
from lossgrid.numerics.quadrature.narrow_steps import around_steps

# A likelihood within this many e-folds of 1 is safe as it stands. A narrow peak may add this many for each default.
_SAFE_LOG, _PEAK_LOG = 200, 10
_SCORES = np.arange(mesh.DEEPEST, 8.01, 0.25)
_MOST_SWEEPS = 6
# Close values of the factor, so small that 1 - v takes only a few values. Any smooth function of them has tiny
# fourth differences.
_TINY_SCORES = special.ndtri(3e-16 * np.exp(0.05 * np.arange(12)))
_ROUGH = 1e-4


def anchored(request: Request) -> Request:
    """The request, with its likelihood measured against the peak, so that it neither overflows nor underflows."""
    if (evidence := request.evidence) is None:
        return request
    names = request.grouped.names
    views = [_View(structure, names, evidence, request.pinned) for _, structure in branches(request.structure)]
    log_scales = None
    if _PEAK_LOG * evidence.defaulted.sum() - evidence.log_rarity(names.counts) > _SAFE_LOG:
        log_scales = max((view.log_scales() for view in views), key=lambda each: each @ names.counts)
    blind = frozenset(factor for view in views for factor in view.blind_factors())
    return attrs.evolve(request, evidence=attrs.evolve(evidence, log_scales=log_scales, blind_factors=blind))


@attrs.frozen(eq=False)
class _View:
    """The likelihood along one factor at a time. Factors are given by their normal scores."""

    structure: FactorStructure
    names: Names
    evidence: Evidence
    pinned: tuple[Array, ...]

    def _factors(self, centre: Array, factor: int, along: Array) -> list[Array]:
        v = [*self.pinned, *special.ndtr(centre[len(self.pinned) :, None, None, None])]
        v[factor] = along
        return v

    def _logs(self, centre: Array, factor: int, scores: Array) -> Array:
        """The log-likelihood of one name of each group, ``[groups, scores]``."""
        v = self._factors(centre, factor, special.ndtr(scores)[None, None])
        return self.evidence.logs_by_name(self.structure, self.names, v)[:, 0]

    def blind_factors(self) -> list[int]:
        """The factors whose far bad tail some link cannot follow, as happens when it works on 1 - v."""
        centre, found = np.zeros(self.structure.dimension(self.names)), []
        for factor in range(len(self.pinned), len(centre)):
            v = self._factors(centre, factor, special.ndtr(_TINY_SCORES)[None, None])
            q = self.structure.conditional(np.full((len(self.names), 1, 1), 1e-3), v, self.names)
            logs = np.maximum(self._logs(centre, factor, _TINY_SCORES), -_SAFE_LOG)
            if any(np.abs(np.diff(values, 4)).max(initial=0) > _ROUGH for values in (q, logs)):
                found.append(factor)
        return found

    def log_scales(self) -> Array:
        """For one name of each group, its share of the log of the posterior's peak, found a factor at a time."""
        shared, blocks = layout(self.structure, self.names)
        whole = np.zeros(len(self.names), np.int64)
        centre, best = np.zeros(shared + (blocks is not None)), -np.inf
        logs = self._logs(centre, 0, special.ndtri(self.pinned[0]).ravel() if self.pinned else np.zeros(1))[:, 0]
        for _ in range(_MOST_SWEEPS):
            for factor in range(len(self.pinned), shared):
                scores, logs = self._best(centre, factor, whole)
                centre[factor] = scores[0]
            height = logs @ self.names.counts - centre @ centre / 2
            if shared - len(self.pinned) < 2 or not height > best + 1:
                break
            best = height
        if blocks is not None:
            scores, logs = self._best(centre, shared, blocks)
            logs = logs - (scores**2 / 2)[blocks] / np.bincount(blocks, self.names.counts)[blocks]
        # Half of the factors' own density is counted, to keep both the likelihood and its average in range.
        return np.where(np.isfinite(logs), logs, 0) - centre @ centre / 4 / self.names.counts.sum()

    def _best(self, centre: Array, factor: int, blocks: Array) -> tuple[Array, Array]:
        """Each block's likeliest score of this factor, and the names' log-likelihoods there."""

        def steps(nodes: Nodes) -> Array:
            return self.evidence.default_steps(self.structure, self.names, self._factors(centre, factor, nodes.v[0]))

        scores, batch = _SCORES, max(PIECE // len(self.names), 21)
        if self.evidence.defaulted.any():
            scores = np.r_[scores, around_steps(steps, Nodes(np.zeros(1, int), (), 1), scores[None, ::8], batch)[0]]
        count = int(blocks.max()) + 1
        heights, best, logs = np.full(count, -np.inf), np.zeros(count), np.zeros(len(blocks))
        for part in np.array_split(scores, -(-len(scores) // batch)):
            found = self._logs(centre, factor, part)
            totals = np.tile(-(part**2) / 2, (count, 1))
            np.add.at(totals, blocks, found * self.names.counts[:, None])
            place, better = totals.argmax(axis=1), totals.max(axis=1) > heights
            heights[better], best[better] = totals.max(axis=1)[better], part[place][better]
            logs = np.where(better[blocks], found[np.arange(len(blocks)), place[blocks]], logs)
        return best, logs
