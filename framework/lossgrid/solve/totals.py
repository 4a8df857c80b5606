"""The law of a total at factor nodes, put together as a tree.

A leaf is a cohort that an engine adds up. Above it, independent totals are summed, a total is cut to a
tranche, or a block's own factor is averaged out. Per-name effects flow back down the same tree.
"""

import abc
import functools
from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

from lossgrid import limits
from lossgrid.arrays import Array
from lossgrid.interfaces.engine import ConditionalLaws, ConditionalLosses, Engine
from lossgrid.quadrature.integrand import Nodes
from lossgrid.solve import giants
from lossgrid.solve.cohort import Cohort

Effect = Literal["slope", "paying_slope", "default", "contribution"]
"""What is asked about one name of each group, for a payoff f of the total L.

slope: the derivative of E f(L) in its default probability. paying_slope: the same, times its loss.
default: the change in E f(L) if it defaults for sure. contribution: E[its own loss × f(L)].
"""

# Numbers in one array of a piece of work: small enough for the cache, large enough to hide Python.
PIECE = 3 * 2**17


@attrs.frozen(eq=False)
class Outcome:
    laws: ConditionalLaws
    likelihood: Array | None
    #: The expected total in steps, and the expected number of defaults, ``[2, nodes]``.
    means: Array
    nodes: int
    engines: frozenset[str]
    #: The error of integrals inside this one.
    error: Array | float = 0.0
    #: If there are any, the total's law is these shifted copies of `laws`.
    copies: giants.Copies | None = None

    def dense(self, size: int) -> Array:
        """The probabilities of 0 to size - 1 steps, ``[size, nodes]``."""
        if self.copies is None:
            return self.laws.dense(size)
        out = np.zeros((size, len(self.laws.first)))
        band = self.laws.dense(min(size, int(self.laws.first.max()) + len(self.laws.pmf)))
        for shift, chance in self.copies.items():
            out[shift : shift + len(band)] += chance * band[: max(size - shift, 0)]
        return out


@attrs.frozen(eq=False)
class Effects:
    #: The effects are these times `scale`: on each payoff, ``[payoffs, groups, nodes]``, and on one more,
    #: which is f(L) = L, or 1 for a contribution.
    values: Array
    linear: Array
    scale: Array
    likelihood: Array | None
    nodes: int
    engines: frozenset[str]
    error: Array | float = 0.0
    #: Integrated only so that the rules refine where it moves.
    guide: Array | float = 0.0


class Total(abc.ABC):
    @property
    @abc.abstractmethod
    def cohorts(self) -> Sequence[Cohort]:
        """The leaves' names, in the order of the groups in `Effects`."""

    @property
    @abc.abstractmethod
    def top(self) -> int:
        """The largest total."""

    @abc.abstractmethod
    def batch(self, size: int) -> int:
        """How many nodes to take at a time."""

    @abc.abstractmethod
    def outcome(self, nodes: Nodes, size: int) -> Outcome:
        """The probabilities of totals below `size`."""

    @abc.abstractmethod
    def effects(self, nodes: Nodes, payoffs: Array, effect: Effect) -> Effects:
        """For payoffs ``[payoffs, size, 1 or nodes]`` that are 0 from `size` on."""

    @functools.cached_property
    def names(self) -> int:
        return sum(int(cohort.names.counts.sum()) for cohort in self.cohorts)

    @functools.cached_property
    def groups(self) -> int:
        return sum(len(cohort.u) for cohort in self.cohorts)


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
    def _giants(self) -> Array:
        return giants.find(self.cohort.steps)

    def batch(self, size: int) -> int:
        steps = self.cohort.steps
        rows = len(steps.steps) if steps.varying else 0
        numbers = max(len(steps.law), rows, min(size, steps.band), 32)
        # A large book still takes a few panels at a time, to fill the engines' vectors.
        return max(PIECE // numbers, 63 if numbers <= 2**18 else 21)

    def _for_engine(self, losses: ConditionalLosses) -> ConditionalLosses:
        """The names that are not giants, if their laws fit in memory."""
        if len(self._giants):
            losses = giants.without(losses, self._giants)
        limits.WORKING_NUMBERS.check(3 * max(losses.q.shape[1], 16) * min(losses.size, self.cohort.steps.band))
        return losses

    def outcome(self, nodes: Nodes, size: int) -> Outcome:
        state = self.cohort.at(nodes, min(size, self.top + 1))
        if not size:
            nothing = ConditionalLaws(np.zeros(nodes.size, np.int64), np.empty((0, nodes.size)))
            return Outcome(nothing, state.likelihood, state.means, nodes.size, frozenset())
        losses = self._for_engine(state.losses)
        copies = giants.copies_of(state.losses, self._giants) if len(self._giants) else None
        engine = self.engine.choose(losses)
        return Outcome(
            engine.add_up(losses), state.likelihood, state.means, nodes.size, frozenset([engine.label]), copies=copies
        )

    def effects(self, nodes: Nodes, payoffs: Array, effect: Effect) -> Effects:
        cohort, steps = self.cohort, self.cohort.steps
        payoffs = np.ascontiguousarray(payoffs[:, : self.top + 1])
        state = cohort.at(nodes, payoffs.shape[1])
        q, marks = state.losses.q, state.losses.chances
        if effect == "contribution":
            scale, marks = q, marks * steps.steps[:, None]
            linear = np.add.reduceat(marks, steps.starts[:-1], axis=0)
        else:
            scale, marks = self._slope(nodes, state.stretch, effect) if effect != "default" else self._jump(q, marks)
            linear = steps.means(marks)
        if payoffs.size:
            losses, relative = state.losses, effect != "contribution"
            rest = self._for_engine(losses)
            engine = self.engine.choose(rest, leaving_out=True)
            if rest is losses:
                found = engine.leave_one_out(losses, payoffs, marks, relative)
            else:
                found = giants.leave_one_out(engine, rest, losses, self._giants, payoffs, marks, relative)
            engines = frozenset([engine.label])
        else:
            found, engines = np.zeros((len(payoffs), *q.shape)), frozenset()
        guide = self._relative_risk(nodes, q) if effect in ("slope", "paying_slope") else 0.0
        return Effects(found, linear[steps.law], scale, state.likelihood, nodes.size, engines, guide=guide)

    def _relative_risk(self, nodes: Nodes, q: Array) -> Array:
        """The mean of q / u. A name's narrow peak of density can fall between nodes, but the step in this cannot."""
        weights = 1 / (len(q) * np.maximum(self.cohort.u[:, nodes.case], 1e-12))
        return np.einsum("gr,grn->rn", weights, q.reshape(len(q), -1, nodes.width)).ravel()

    def _slope(self, nodes: Nodes, stretch: Array | None, effect: Effect) -> tuple[Array, Array]:
        cohort = self.cohort
        paid = cohort.payout if effect == "paying_slope" else None
        scale = cohort.slope(nodes)
        for part in (paid or cohort.steps).varying:
            if part.law.ranked:
                scale[part.rows] = 1  # Its marginal chances hold the slope already.
        if stretch is not None:
            scale *= stretch
        if paid is not None:
            scale *= paid.unit * paid.means(cohort.chances(paid, nodes, marginal=True))[paid.law]
        return scale, cohort.chances(cohort.steps, nodes, marginal=True)

    def _jump(self, q: Array, chances: Array) -> tuple[Array, Array]:
        """A default that is made sure replaces the name's own chance of one."""
        steps, scale, marks = self.cohort.steps, 1 - q, chances.copy()
        for part in steps.varying:
            if part.law.ranked:
                # A sure default is no longer tied to the factor, so it has the unconditional law.
                marks[part.atoms] = steps.chances[part.atoms] - q[part.rows[part.kinds]] * chances[part.atoms]
                scale[part.rows] = 1
        return scale, marks
