"""What is averaged over the factors: a law, expected payoffs, or per-name effects."""

import functools
from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.numerics.conditional.totals import PIECE, Effect, Effects, HasLaw, Outcome, Total
from lossgrid.numerics.quadrature.integrand import DEFAULTS, HEAD, INNER_ERROR, MASS, MEAN, Nodes, Sums
from lossgrid.numerics.quadrature.mesh import DEEPEST

# Floats cannot follow a factor beyond these, so any mass that evidence puts there counts as error.
_LOWEST, _HIGHEST = special.ndtr(DEEPEST + 0.5), special.ndtr(7.5)
_ONE_COPY: Mapping[int, Array | None] = {0: None}


def _out_of_range(total: HasLaw, nodes: Nodes) -> Array:
    """Whether each node has a factor so far out that its links have run out of digits."""
    out = np.zeros((len(nodes.date), nodes.width), bool)
    for v in nodes.v:
        out |= (v[0] < _LOWEST) | (v[0] > _HIGHEST)
    for cohort in total.cohorts:
        for factor, v in enumerate(cohort.factors(nodes.v)):
            if cohort.evidence is not None and factor in cohort.evidence.blind_factors:
                out |= v[0] < 1 - _HIGHEST
    return out.ravel()


def _begin(
    total: HasLaw, found: Outcome | Effects, nodes: Nodes, head: Array, weights: Array, width: int
) -> tuple[Array, Array]:
    """The weights times the likelihood, and an array of sums in which only the head is filled in."""
    from lossgrid.numerics.conditional import kernels

    head[MASS], head[INNER_ERROR] = 1, found.error
    if found.likelihood is not None:
        weights = weights * found.likelihood.reshape(len(weights), 1, -1)
        head[INNER_ERROR] += _out_of_range(total, nodes)
    sums = np.zeros((*weights.shape[:2], HEAD + width))
    kernels.weigh_rows(head, weights, sums, 0)
    return weights, sums


@attrs.frozen(eq=False)
class Law:
    """The probabilities of totals below `needed`; or, with `payoffs`, their expected values.

    A payoff has an entry for each value of the head and then for each total, so it can use the mean.
    """

    total: HasLaw
    needed: int
    payoffs: Array | None = None
    smoothness: ClassVar[float] = 1

    @property
    def size(self) -> int:
        return self.needed if self.payoffs is None else len(self.payoffs)

    @property
    def cumulative(self) -> bool:
        return self.payoffs is None

    @property
    def batch(self) -> int:
        return self.total.batch(self.needed)

    def sums(self, nodes: Nodes, weights: Array, rows: Array) -> Sums:
        from lossgrid.numerics.conditional import kernels

        found = self.total.outcome(nodes, self.needed)
        head = np.empty((HEAD, nodes.size))
        head[MEAN], head[DEFAULTS] = found.means[0] / max(self.total.top, 1), found.means[1] / self.total.names
        first, pmf = found.laws.first, found.laws.pmf
        start = min(int(first.min()), self.needed)
        aligned = start == first.max() and pmf.flags.c_contiguous
        if aligned and self.payoffs is not None and found.copies is None:
            # A few payoffs are much less to weigh than a whole law.
            weights, sums = _begin(self.total, found, nodes, head, weights, self.size)
            expected = kernels.project_rows(head, pmf[: self.needed - start], self.payoffs, start)
            kernels.weigh_rows(expected, weights, sums, HEAD)
            return Sums(0, sums, found.nodes, found.engines)
        sums = self._weighed_law(found, nodes, head, weights, start, aligned)
        if self.payoffs is not None:
            start, sums = 0, kernels.project(sums, self.payoffs, HEAD, start)
        return Sums(start, sums, found.nodes, found.engines)

    def _weighed_law(
        self, found: Outcome, nodes: Nodes, head: Array, weights: Array, start: int, aligned: bool
    ) -> Array:
        """Sums of the probabilities of totals from `start` on. If `aligned`, every node's band begins there."""
        from lossgrid.numerics.conditional import kernels

        first, pmf = found.laws.first, found.laws.pmf
        every: Mapping[int, Array | None] = found.copies or _ONE_COPY
        copies = {shift: probability for shift, probability in every.items() if start + shift <= self.needed}
        width = min(int(first.max()) + len(pmf) + max(copies), self.needed) - start
        weights, sums = _begin(self.total, found, nodes, head, weights, width)
        for shift, probability in copies.items():
            own = weights if probability is None else weights * probability.reshape(len(weights), 1, -1)
            if aligned:
                kernels.weigh_rows(pmf[: width - shift], own, sums, HEAD + shift)
            else:
                kernels.weigh_bands(np.ascontiguousarray(pmf.T), first + (HEAD + shift - start), own, sums)
        return sums


@attrs.frozen(eq=False)
class ByName:
    """Effects on payoffs ``[payoffs, size, 1 or integrals]``, each group's divided by its `scales`."""

    total: Total
    payoffs: Array
    effect: Effect
    cumulative: ClassVar[bool] = False
    #: Effects are derivatives, so they start from the panels that a law needs at a tolerance this much finer.
    smoothness: ClassVar[float] = 0.03

    @property
    def size(self) -> int:
        return (len(self.payoffs) + 1) * self.total.groups

    @property
    def needed(self) -> int:
        return self.payoffs.shape[1]

    @property
    def batch(self) -> int:
        shared = self.payoffs.shape[2] == 1
        numbers = self.size + (0 if shared else self.payoffs[:, :, 0].size)
        return min(self.total.batch(self.needed), max(PIECE // numbers, 63 if numbers <= 2**17 else 21))

    @functools.cached_property
    def scales(self) -> Array:
        """Sizes that make the values like probabilities, so that one tolerance suits them all."""
        cohorts = self.total.cohorts
        largest = np.concatenate([np.maximum(cohort.loan_sizes, 1.0) for cohort in cohorts])
        scales = np.ones((len(self.payoffs) + 1, len(largest)))
        scales[slice(None) if self.effect == "contribution" else -1] = largest
        if self.effect == "paying_slope":
            scales *= np.concatenate([np.maximum(cohort.names.notionals, 1e-300) for cohort in cohorts])
        return scales

    def sums(self, nodes: Nodes, weights: Array, rows: Array) -> Sums:
        from lossgrid.numerics.conditional import kernels

        payoffs = self.payoffs if self.payoffs.shape[2] == 1 else self.payoffs[:, :, np.repeat(rows, nodes.width)]
        found = self.total.effects(nodes, payoffs, self.effect)
        head = np.zeros((HEAD, nodes.size))
        head[DEFAULTS] = found.guide
        weights, sums = _begin(self.total, found, nodes, head, weights, self.size)
        values, linear = np.ascontiguousarray(found.values), np.ascontiguousarray(found.linear)
        kernels.weigh_effects(values, linear, found.scale, weights, sums, HEAD)
        sums[:, :, HEAD:] /= self.scales.ravel()
        return Sums(0, sums, found.nodes, found.engines)
