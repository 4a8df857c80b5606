"""Integrals inside integrals: product rules, and blocks of names with a factor of their own."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.numerics.conditional.cohort import Cohort
from lossgrid.numerics.conditional.compound import from_zero
from lossgrid.numerics.conditional.integrands import ByName, Law
from lossgrid.numerics.conditional.totals import PIECE, Effect, Effects, Outcome, Total
from lossgrid.numerics.execution.workers import Mapper, in_turn
from lossgrid.numerics.quadrature import adaptive, fixed_rule, mesh, trapezoid
from lossgrid.numerics.quadrature.integrand import DEFAULTS, HEAD, INNER_ERROR, MASS, MEAN, Integrals, Nodes, Sums
from lossgrid.numerics.quadrature.narrow_steps import around_steps

MEDIAN = np.full((1, 1, 1), 0.5)
#: Of one integral, if the engine sets no limit.
MOST_NODES = 2**18
# An inner integral smooths the outer integrand, which then varies like that of this many names.
_SMOOTHED_NAMES = 12
_INNER_BATCH = 126
# Nested integrals multiply their nodes, so each may refine only this far beyond its first panels.
_NESTED_NODES = 6000


@attrs.frozen(kw_only=True)
class NestedRule:
    """How to integrate over the factors that are left."""

    #: Factors to integrate here, one inside the other.
    factors: int
    #: Whether blocks integrate one more inside those.
    blocked: bool = False
    tolerance: float
    most_nodes: int


@functools.cache
def _probe_factor(lowest: int) -> Array:
    return special.ndtr(mesh.probe_scores(lowest))[None, None, :]


def probe(cohorts: Sequence[Cohort], nodes: Nodes) -> tuple[Array, Array]:
    found = [cohort.probe(nodes) for cohort in cohorts]
    if len(found) == 1:
        return found[0]
    return np.concatenate([q for q, _ in found]), np.concatenate([counts for _, counts in found])


@attrs.frozen(kw_only=True, eq=False)
class _Survey:
    """A look at how the default probabilities move along one more factor, from which a rule places its nodes."""

    cohorts: Sequence[Cohort]
    outer: Nodes
    #: How many more factors are integrated inside this one. Here they stay at their medians.
    inside: int
    conditioned: bool
    lowest: int
    #: Of a few representative names, ``[names, rows, scores]``, and how many names each represents.
    q: Array
    counts: Array
    #: The fraction of the total's range in which its law is needed.
    cut: float
    jumps: Array

    @classmethod
    def of(cls, integrand: Law | ByName, outer: Nodes, inside: int) -> "_Survey":
        cohorts = integrand.total.cohorts
        rarities = [each.evidence.log_rarity(each.names.counts) for each in cohorts if each.evidence is not None]
        lowest = mesh.lowest_score(sum(rarities)) if rarities else -8
        along = _probe_factor(lowest)
        q, counts = probe(cohorts, Nodes(outer.date, (*outer.v, along, *[MEDIAN] * inside), along.size))
        if inside or not integrand.needed:
            counts = counts * min(1, _SMOOTHED_NAMES / counts.sum())
        return cls(
            cohorts=cohorts,
            outer=outer,
            inside=inside,
            conditioned=bool(rarities),
            lowest=lowest,
            q=q,
            counts=counts,
            cut=1.0 if rarities or len(cohorts) > 1 else integrand.needed / (integrand.total.top + 1),
            jumps=np.vstack([cohort.breakpoints(outer) for cohort in cohorts]),
        )

    def first_rule(self, tolerance: float, whole_law: bool, most_nodes: int) -> fixed_rule.Rule | None:
        """A rule that is likely to need no refining: for a smooth integrand, or one that only jumps."""
        if self.conditioned:
            return None
        if not len(self.jumps):
            return trapezoid.rule(self.q, self.counts, self.cut, tolerance, whole_law, most_nodes)
        jumps = np.unique(self.jumps, axis=0)
        if self.inside or 2 * len(jumps) > min(most_nodes, _NESTED_NODES):
            return None
        passed = np.array([np.searchsorted(np.sort(row), _probe_factor(self.lowest)[0, 0]) for row in jumps.T])
        return None if np.diff(self.q)[:, np.diff(passed) == 0].any() else fixed_rule.between_jumps(jumps)

    def first_edges(self, rows: Array, tolerance: float) -> Array:
        q, jumps = self.q.take(rows, axis=1), self.jumps[:, rows]
        edges = mesh.first_edges(q, self.counts, jumps, cut=self.cut, tolerance=tolerance, lowest=self.lowest)
        defaults = [(each, each.evidence) for each in self.cohorts if each.evidence and each.evidence.defaulted.any()]
        if not defaults:
            return edges

        def steps(nodes: Nodes) -> Array:
            v = (*nodes.v, *[MEDIAN] * self.inside)
            found = [evidence.default_steps(each.structure, each.names, each.factors(v)) for each, evidence in defaults]
            return functools.reduce(np.add, found)

        # A default's likelihood can be a peak so narrow that it falls between the nodes.
        batch = PIECE // sum(int(evidence.defaulted.sum()) for _, evidence in defaults)
        return np.sort(np.hstack([edges, around_steps(steps, self.outer.take(rows), edges, batch)]), axis=1)


def average(integrand: Law | ByName, outer: Nodes, nested: NestedRule, mapper: Mapper = in_turn) -> Integrals:
    """Integrate over `nested.factors` more factors at each outer node: by a fixed rule, or else by panels."""
    limits.WORKING_NUMBERS.check(4 * len(outer.date) * integrand.size)
    inside = nested.factors - 1 + nested.blocked
    survey = _Survey.of(integrand, outer, inside)
    # Half of the tolerance goes to the integrals inside.
    tolerance = nested.tolerance / 2 if inside else nested.tolerance
    rest = attrs.evolve(nested, factors=nested.factors - 1, tolerance=tolerance) if nested.factors > 1 else None
    whole = integrand if rest is None else _Inner(integrand, rest)
    aim = tolerance * integrand.smoothness

    if rule := survey.first_rule(aim, integrand.cumulative, nested.most_nodes):
        integrals, rows = fixed_rule.integrate(whole, outer, rule, tolerance=tolerance, mapper=mapper)
    else:
        integrals, rows = Integrals.zeros(len(outer.date), whole.size), np.arange(len(outer.date))
    if len(rows):
        edges = survey.first_edges(rows, aim)
        most = min(nested.most_nodes, _NESTED_NODES + 100 * edges.shape[1]) if inside or outer.v else nested.most_nodes
        adaptive.integrate(
            whole,
            outer,
            rows,
            edges,
            integrals,
            tolerance=tolerance,
            conditioned=survey.conditioned,
            most_nodes=most,
            mapper=mapper,
        )
    return integrals


@attrs.frozen(eq=False)
class _Inner:
    """An integrand averaged over the remaining factors, as a function of the outer ones."""

    integrand: Law | ByName
    nested: NestedRule

    @property
    def size(self) -> int:
        return self.integrand.size

    @property
    def cumulative(self) -> bool:
        return self.integrand.cumulative

    @property
    def batch(self) -> int:
        return min(PIECE // (self.size + 1), _INNER_BATCH // self.nested.factors**3)

    def sums(self, nodes: Nodes, weights: Array, rows: Array) -> Sums:
        inner = average(self.integrand, nodes.one_per_row(), self.nested)
        inner.values[:, INNER_ERROR] += inner.errors
        by_panel = inner.values.reshape(len(weights), weights.shape[2], -1)
        return Sums(0, np.einsum("prn,pnk->prk", weights, by_panel), inner.nodes, inner.engines)


@attrs.frozen(eq=False)
class Block(Total):
    """A total whose names share one last factor that no others see. It is averaged out here."""

    whole: Total
    nested: NestedRule

    @property
    def cohorts(self) -> Sequence[Cohort]:
        return self.whole.cohorts

    @property
    def top(self) -> int:
        return self.whole.top

    def batch(self, size: int) -> int:
        return min(PIECE // (min(size, self.top) + 1) + 1, _INNER_BATCH)

    def _average(self, integrand: Law | ByName, nodes: Nodes) -> tuple[Integrals, Array | None, Array, Array]:
        """The totals; the likelihood; and given that, the values ``[values, nodes]`` and their error."""
        integrals = average(integrand, nodes.one_per_row(), self.nested)
        mass = np.maximum(integrals.values[:, MASS], 1e-300)
        likelihood = None if self.cohorts[0].evidence is None else integrals.values[:, MASS]
        values = np.ascontiguousarray(integrals.values.T) / mass
        return integrals, likelihood, values, values[INNER_ERROR] + np.minimum(integrals.errors / mass, 1)

    def outcome(self, nodes: Nodes, size: int) -> Outcome:
        integrals, likelihood, values, error = self._average(Law(self.whole, min(size, self.top + 1)), nodes)
        means = np.array([values[MEAN] * self.top, values[DEFAULTS] * self.names])
        return Outcome(from_zero(values[HEAD:]), likelihood, means, integrals.nodes, integrals.engines, error)

    def effects(self, nodes: Nodes, payoffs: Array, effect: Effect) -> Effects:
        integrand = ByName(self.whole, payoffs[:, : self.top + 1], effect)
        integrals, likelihood, values, error = self._average(integrand, nodes)
        scales = integrand.scales
        found = values[HEAD:].reshape(*scales.shape, -1) * scales[:, :, None]
        return Effects(
            found[:-1], found[-1], np.ones(found.shape[1:]), likelihood, integrals.nodes, integrals.engines, error
        )
