"""A request under one plain structure, made ready to be sampled."""

import functools
from typing import Any

import attrs
import numpy as np
from scipy import sparse, special

from lossgrid.core.arrays import Array
from lossgrid.numerics import integration
from lossgrid.numerics.conditional import large_exposures
from lossgrid.numerics.conditional.assembly import Assembler, Assembly, branches
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.execution.workers import Mapper, node_mapper
from lossgrid.numerics.rule_choice import node_work
from lossgrid.numerics.sampling.bands import BandedLosses, edges_of, loan_parts, nodes_at
from lossgrid.numerics.sampling.directions import Sketch
from lossgrid.numerics.sampling.engine_laws import EngineLaws
from lossgrid.numerics.sampling.proposal import Points
from lossgrid.numerics.sampling.shares import EngineShares, Payoffs, TransformShares
from lossgrid.numerics.sampling.size_classes import SortedLosses
from lossgrid.numerics.sampling.transform import TransformLaws

# Work is in rough nanoseconds. Where a point costs an engine less than this, the transform cannot beat it.
_CHEAP_POINT = 4000
_WORTH_SENDING = 1e9


@attrs.frozen(kw_only=True, eq=False)
class Branch:
    request: Request
    #: Its probability among the structure's branches.
    weight: float
    #: All of its factors are sampled, those of blocks too.
    assembly: Assembly
    seed: tuple[int, ...]

    @classmethod
    def all_of(cls, request: Request) -> list["Branch"]:
        return [
            cls(
                request=request,
                weight=weight,
                assembly=Assembler(request=request, structure=structure, tolerance=1, most_nodes=0).assemble(flat=True),
                seed=(request.engine.seed, index),
            )
            for index, (weight, structure) in enumerate(branches(request.structure))
        ]

    @property
    def top(self) -> int:
        return self.assembly.total.top

    @property
    def origin(self) -> int:
        """The total, in steps, at which nothing is gained or lost."""
        return round(-self.request.offset / self.request.unit)

    @functools.cached_property
    def means(self) -> Sketch:
        return Sketch([edges_of(cohort, self.assembly.factors)[0] for cohort in self.assembly.total.cohorts])

    @functools.cached_property
    def sketch(self) -> Sketch:
        return self.means.thinned()

    @functools.cached_property
    def book(self) -> SortedLosses | None:
        """None if the engine is to add up the losses."""
        request, total = self.request, self.assembly.total
        if request.pools or not request.engine.accepts_any_exact_method():
            return None
        if node_work(total, self.top + 1) < _CHEAP_POINT or len(large_exposures.find(request.steps)):
            return None
        return SortedLosses.of(BandedLosses.of(total.cohorts, self.assembly.factors))

    @functools.cached_property
    def work(self) -> float:
        """The rough cost of one point."""
        if self.book is None:
            return 1000 + 60 * self.assembly.factors + node_work(self.assembly.total, self.top + 1)
        layout = self.book.layout
        return 30_000 + 8 * self.book.bands.cell_count + 5 * len(layout.loose) + 0.1 * len(layout.places)

    @functools.cached_property
    def typical_loss(self) -> float:
        """The size, in steps, of the default that a unit of expected loss typically comes from."""
        steps, u = self.request.steps, self.request.u[:, 0]
        if self.origin:  # Every outcome is a "default" there, so a loss is what lies above a name's mean.
            law = np.repeat(np.arange(len(steps.mean_steps)), np.diff(steps.starts))
            losses = np.maximum(steps.steps - steps.mean_steps[law, 0], 0)
            odds = np.bincount(steps.law, steps.counts * u, len(steps.mean_steps))[law] * steps.probabilities[:, 0]
            return max(float(odds @ losses**2 / max(odds @ losses, 1e-300)), 1.0)
        sizes = steps.mean_steps[steps.law, 0]
        return float((steps.counts * u * sizes**2).sum() / max((steps.counts * u * sizes).sum(), 1e-300))

    def rough_var(self, level: float) -> float:
        """The order of VaR in steps, before any sampling: that of a large pool with a loading of 0.45."""
        u, drops = np.concatenate([part.u for part in self.sketch.parts]), self.sketch.drops
        stressed = special.ndtr((special.ndtri(u) + 0.45 * special.ndtri(level)) / 0.893)
        return max(float((drops * stressed).sum()) - self.origin, self.typical_loss)

    def mean_totals(self, points: Points) -> tuple[Array, Array]:
        """The mean total in steps at each point, and the point's weight times the likelihood of any evidence."""
        request, total = self.request, self.assembly.total
        if request.evidence is None and not request.grouped.names.loss_depends_on_factor and not request.steps.varying:
            return self.means.mean(points.scores), points.weights
        size = total.batch(0)
        found = [total.outcome(nodes_at(points.scores[:, at : at + size]), 0) for at in range(0, len(points), size)]
        likelihoods = [np.ones(each.means.shape[1]) if each.likelihood is None else each.likelihood for each in found]
        return np.concatenate([each.means[0] for each in found]), points.weights * np.concatenate(likelihoods)

    def centre(self) -> Array:
        """Where evidence puts the factors' normal scores."""
        return integration.likeliest_scores(self.assembly, 1)

    def laws(self, negligible: float, typical: float, blur: float = 0.0) -> TransformLaws | EngineLaws:
        if self.book is None:
            return EngineLaws(self.assembly.total)
        return TransformLaws(book=self.book, negligible=negligible, typical=typical, blur=blur * (blur > 2))

    @functools.cached_property
    def _loan_parts(self) -> Any:
        parts = [loan_parts(cohort, self.assembly.factors) for cohort in self.assembly.total.cohorts]
        if any(part is None for part in parts):
            return None
        return parts[0] if len(parts) == 1 else sparse.block_diag(parts, format="csr")

    @property
    def shares_by_transform(self) -> bool:
        return self.book is not None and self._loan_parts is not None

    def shares(self, payoffs: Payoffs, negligible: float, typical: float) -> TransformShares | EngineShares:
        if self.book is None or self._loan_parts is None:
            return EngineShares.of(self.assembly.total, payoffs)
        return TransformShares(
            book=self.book, loan_parts=self._loan_parts, payoffs=payoffs, negligible=negligible, typical=typical
        )

    def mapper(self, points: int) -> Mapper:
        return node_mapper(self.request.engine.threads, large=points * self.work > _WORTH_SENDING)
