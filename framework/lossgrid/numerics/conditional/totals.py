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

from lossgrid.core.arrays import Array
from lossgrid.interfaces.engine import ConditionalLaws
from lossgrid.numerics.conditional import large_exposures
from lossgrid.numerics.conditional.cohort import Cohort
from lossgrid.numerics.quadrature.integrand import Nodes

Effect = Literal["slope", "paying_slope", "default", "contribution"]
"""What is asked about one name of each group, for a payoff f of the total L.

slope: the derivative of E f(L) in its default probability. paying_slope: the same, times its loss.
default: the change in E f(L) if it defaults for sure. contribution: E[its own loss × f(L)].
"""

# Numbers in one array of a piece of work: small enough for the cache, large enough to hide Python.
PIECE = 3 * 2**17


@attrs.frozen(eq=False)
class Outcome:
    """A total's law at each of a batch of nodes."""

    laws: ConditionalLaws
    likelihood: Array | None
    #: The expected total in steps, and the expected number of defaults, ``[2, nodes]``.
    means: Array
    nodes: int
    engines: frozenset[str]
    #: The error of integrals inside this one.
    error: Array | float = 0.0
    #: If there are any, the total's law is these shifted copies of `laws`.
    copies: large_exposures.Copies | None = None

    def dense(self, size: int) -> Array:
        """The probabilities of 0 to size - 1 steps, ``[size, nodes]``."""
        if self.copies is None:
            return self.laws.dense(size)
        out = np.zeros((size, len(self.laws.first)))
        band = self.laws.dense(min(size, int(self.laws.first.max()) + len(self.laws.pmf)))
        for shift, probability in self.copies.items():
            out[shift : shift + len(band)] += probability * band[: max(size - shift, 0)]
        return out


@attrs.frozen(eq=False)
class Effects:
    """What one name of each group does to some payoffs, at each of a batch of nodes."""

    #: The effects are these times `scale`: on each payoff, ``[payoffs, groups, nodes]``, and on one more,
    #: which is f(L) = L, or 1 for a contribution.
    values: Array
    linear: Array
    scale: Array
    likelihood: Array | None
    nodes: int
    engines: frozenset[str]
    error: Array | float = 0.0
    #: Not part of the result. It has a step where an effect has a narrow peak, which makes the rules refine there.
    guide: Array | float = 0.0


class HasLaw(abc.ABC):
    """A total, as far as its law goes."""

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

    @functools.cached_property
    def names(self) -> int:
        return sum(int(cohort.names.counts.sum()) for cohort in self.cohorts)

    @functools.cached_property
    def groups(self) -> int:
        return sum(len(cohort.loan_rows) for cohort in self.cohorts)


class Total(HasLaw):
    """A total that also tells each name's effect."""

    @abc.abstractmethod
    def effects(self, nodes: Nodes, payoffs: Array, effect: Effect) -> Effects:
        """For payoffs ``[payoffs, size, 1 or nodes]`` that are 0 from `size` on."""
