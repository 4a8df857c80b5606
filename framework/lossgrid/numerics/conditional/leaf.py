"""The bottom of a tree of totals: one cohort of names, whose losses an engine adds up."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.interfaces.engine import ConditionalLaws, ConditionalLosses, Engine
from lossgrid.numerics.conditional import large_exposures
from lossgrid.numerics.conditional.cohort import Cohort, State
from lossgrid.numerics.conditional.totals import PIECE, Effect, Effects, Outcome, Total
from lossgrid.numerics.quadrature.integrand import Nodes


@attrs.frozen(eq=False)
class Leaf(Total):
    cohort: Cohort
    engine: Engine

    @property
    def cohorts(self) -> Sequence[Cohort]:
        return (self.cohort,)

    @property
    def top(self) -> int:
        return self.cohort.steps.top

    @functools.cached_property
    def _large_exposures(self) -> Array:
        return large_exposures.find(self.cohort.steps)

    def batch(self, size: int) -> int:
        steps = self.cohort.steps
        rows = len(steps.steps) if steps.varies else 0
        numbers = max(len(steps.law), rows, min(size, steps.band), 32)
        # A large book still takes a few panels at a time, to fill the engines' vectors.
        return max(PIECE // numbers, 63 if numbers <= 2**18 else 21)

    def _for_engine(self, losses: ConditionalLosses) -> ConditionalLosses:
        """The names other than the large exposures, if their laws fit in memory."""
        if len(self._large_exposures):
            losses = large_exposures.without(losses, self._large_exposures)
        limits.WORKING_NUMBERS.check(3 * max(losses.q.shape[1], 16) * min(losses.size, self.cohort.steps.band))
        return losses

    def outcome(self, nodes: Nodes, size: int) -> Outcome:
        state = self.cohort.at(nodes, min(size, self.top + 1))
        if not size:
            nothing = ConditionalLaws(np.zeros(nodes.size, np.int64), np.empty((0, nodes.size)))
            return Outcome(nothing, state.likelihood, state.means, nodes.size, frozenset())
        losses = self._for_engine(state.losses)
        copies = large_exposures.copies_of(state.losses, self._large_exposures) if len(self._large_exposures) else None
        engine = self.engine.choose(losses)
        return Outcome(
            engine.add_up(losses), state.likelihood, state.means, nodes.size, frozenset([engine.label]), copies=copies
        )

    def effects(self, nodes: Nodes, payoffs: Array, effect: Effect) -> Effects:
        cohort, steps = self.cohort, self.cohort.steps
        payoffs = np.ascontiguousarray(payoffs[:, : self.top + 1])
        state = cohort.at(nodes, payoffs.shape[1])
        if len(cohort.loan_rows) > len(cohort.rows) or (cohort.bands is not None and cohort.bands.has_copies):
            return self._by_loan(nodes, state, payoffs)
        q, weights = state.losses.q, state.losses.probabilities
        if effect == "contribution":
            scale, weights = q, weights * steps.steps[:, None]
            linear = np.add.reduceat(weights, steps.starts[:-1], axis=0)
        else:
            scale, weights = (
                self._jump(q, weights) if effect == "default" else self._slope(nodes, state.stretch, effect)
            )
            linear = steps.means(weights)
        found, engines = self._leaving_out(state.losses, payoffs, weights, relative=effect != "contribution")
        guide = self._relative_risk(nodes, q) if effect in ("slope", "paying_slope") else 0.0
        return Effects(found, linear[steps.law], scale, state.likelihood, nodes.size, engines, guide=guide)

    def _leaving_out(
        self, losses: ConditionalLosses, payoffs: Array, weights: Array, relative: bool
    ) -> tuple[Array, frozenset[str]]:
        """As `Engine.leave_one_out`, with the label of the engine that ran."""
        if not payoffs.size:
            return np.zeros((len(payoffs), *losses.q.shape)), frozenset()
        rest, large = self._for_engine(losses), self._large_exposures
        engine = self.engine.choose(rest, leaving_out=True)
        if rest is losses:
            return engine.leave_one_out(losses, payoffs, weights, relative), frozenset([engine.label])
        found = large_exposures.leave_one_out(engine, rest, losses, large, payoffs, weights, relative)
        return found, frozenset([engine.label])

    def _by_loan(self, nodes: Nodes, state: State, payoffs: Array) -> Effects:
        """Contributions of obligors with several loans. One pass serves the first loan of each, one the second..."""
        bands = self.cohort.steps.bands
        marks, values, owner = bands.marks, self.cohort.loan_marks(nodes), bands.loan_owner
        turn = np.arange(len(owner)) - np.searchsorted(owner, owner)
        found, engines = np.zeros((len(payoffs), len(owner), nodes.size)), frozenset[str]()
        for each in range(turn.max() + 1):
            weights, own = np.zeros((len(self.cohort.steps.steps), values.shape[1])), turn[marks.loan] == each
            weights[marks.atom[own]] = values[own]
            by_obligor, engines = self._leaving_out(state.losses, payoffs, weights, relative=False)
            found[:, turn == each] = by_obligor[:, owner[turn == each]]
        linear = np.zeros((len(owner), values.shape[1]))
        np.add.at(linear, marks.loan, values)
        return Effects(found, linear, state.losses.q[owner], state.likelihood, nodes.size, engines)

    def _relative_risk(self, nodes: Nodes, q: Array) -> Array:
        """The mean of q / u. A name's narrow peak of density can fall between nodes, but the step in this cannot."""
        weights = 1 / (len(q) * np.maximum(self.cohort.u[:, nodes.date], 1e-12))
        return np.einsum("gr,grn->rn", weights, q.reshape(len(q), -1, nodes.width)).ravel()

    def _slope(self, nodes: Nodes, stretch: Array | None, effect: Effect) -> tuple[Array, Array]:
        cohort = self.cohort
        paid = cohort.payout if effect == "paying_slope" else None
        scale = cohort.slope(nodes)
        for part in (paid or cohort.steps).varying:
            if part.law.ranked:
                scale[part.rows] = 1  # Its marginal probabilities hold the slope already.
        if stretch is not None:
            scale *= stretch
        if paid is not None:
            scale *= paid.unit * paid.means(cohort.probabilities(paid, nodes, marginal=True))[paid.law]
        return scale, cohort.probabilities(cohort.steps, nodes, marginal=True)

    def _jump(self, q: Array, probabilities: Array) -> tuple[Array, Array]:
        """Jump to default: set the name's conditional default probability to 1."""
        steps, scale, weights = self.cohort.steps, 1 - q, probabilities.copy()
        for part in steps.varying:
            if part.law.ranked:
                # A sure default is no longer tied to the factor, so it has the unconditional law.
                weights[part.atoms] = (
                    steps.probabilities[part.atoms] - q[part.rows[part.kinds]] * probabilities[part.atoms]
                )
                scale[part.rows] = 1
        return scale, weights
