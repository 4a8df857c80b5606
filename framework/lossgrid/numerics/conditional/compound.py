"""Totals made of other totals: independent sums and tranches."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.interfaces.engine import ConditionalLaws
from lossgrid.numerics.conditional.cohort import Cohort
from lossgrid.numerics.conditional.evidence import scaled_likelihood
from lossgrid.numerics.conditional.totals import PIECE, Effect, Effects, Outcome, Total
from lossgrid.numerics.quadrature.integrand import Nodes
from lossgrid.portfolio import grid


def from_zero(pmf: Array) -> ConditionalLaws:
    """Laws ``[totals, nodes]`` that all begin at a total of 0."""
    return ConditionalLaws(np.zeros(pmf.shape[1], np.int64), pmf)


def _cyclic_product(a: Array, b: Array, length: int, conjugate: bool = False) -> Array:
    """The convolution, or correlation, of arrays along their last axis but one."""
    from scipy import fft

    period = fft.next_fast_len(length, real=True)
    other = fft.rfft(b, period, axis=-2)
    return fft.irfft(fft.rfft(a, period, axis=-2) * (other.conj() if conjugate else other), period, axis=-2)


def _convolve(a: Array, b: Array, size: int) -> Array:
    length = len(a) + len(b) - 1
    return np.maximum(_cyclic_product(a, b, length)[: min(size, length)], 0)


def _joint_likelihood(parts: Sequence[Outcome | Effects]) -> Array | None:
    found = [part.likelihood for part in parts if part.likelihood is not None]
    with np.errstate(divide="ignore"):
        return scaled_likelihood(np.log(found).sum(axis=0)) if found else None


@attrs.frozen(eq=False)
class Sum(Total):
    """Totals that are independent at each node."""

    parts: tuple[Total, ...]

    @property
    def cohorts(self) -> Sequence[Cohort]:
        return [cohort for part in self.parts for cohort in part.cohorts]

    @property
    def top(self) -> int:
        return sum(part.top for part in self.parts)

    def batch(self, size: int) -> int:
        return min(PIECE // max(min(size, self.top), 1) + 1, *(part.batch(size) for part in self.parts))

    def _laws(self, nodes: Nodes, size: int) -> tuple[list[Outcome], list[Array]]:
        limits.WORKING_NUMBERS.check(6 * nodes.size * min(size, self.top))
        outcomes = [part.outcome(nodes, size) for part in self.parts]
        return outcomes, [each.dense(min(size, part.top + 1)) for each, part in zip(outcomes, self.parts, strict=True)]

    def outcome(self, nodes: Nodes, size: int) -> Outcome:
        outcomes, laws = self._laws(nodes, size)
        while size and len(laws) > 1:
            # Pairing short laws with each other keeps the cost near linear in their number.
            laws = [*laws[2:], _convolve(laws[0], laws[1], size)]
        return Outcome(
            from_zero(laws[0]),
            _joint_likelihood(outcomes),
            np.sum([each.means for each in outcomes], axis=0),
            sum(each.nodes for each in outcomes),
            frozenset().union(*(each.engines for each in outcomes)),
            sum(each.error for each in outcomes),
        )

    def effects(self, nodes: Nodes, payoffs: Array, effect: Effect) -> Effects:
        size = payoffs.shape[1]
        seen = [payoffs] * len(self.parts)
        if payoffs.size:
            # Each part sees the payoffs averaged over the total of all the others.
            laws, nothing = self._laws(nodes, size)[1], np.ones((1, nodes.size))
            join = functools.partial(_convolve, size=size)
            before = itertools.accumulate(laws[:-1], join, initial=nothing)
            after = reversed(list(itertools.accumulate(laws[:0:-1], join, initial=nothing)))
            seen = [
                _cyclic_product(payoffs, others, size + len(others), conjugate=True)[:, : len(own)].copy()
                for own, others in zip(laws, map(join, before, after), strict=True)
            ]
        found = [part.effects(nodes, own, effect) for part, own in zip(self.parts, seen, strict=True)]
        return Effects(
            np.concatenate([each.values for each in found], axis=1),
            np.concatenate([np.broadcast_to(each.linear, each.scale.shape) for each in found]),
            np.concatenate([each.scale for each in found]),
            _joint_likelihood(found),
            sum(each.nodes for each in found),
            frozenset().union(*(each.engines for each in found)),
            np.max(np.broadcast_arrays(*(each.error for each in found)), axis=0),
            sum(each.guide for each in found) / len(found),
        )


@attrs.frozen(eq=False)
class Slice(Total):
    """A tranche of a total, on a grid of its own: it loses `amounts[k]` when the total is k steps.

    Any larger total loses the last amount.
    """

    whole: Total
    amounts: Array

    @property
    def cohorts(self) -> Sequence[Cohort]:
        return self.whole.cohorts

    @property
    def top(self) -> int:
        return self._mapping.shape[0] - 1

    @functools.cached_property
    def _mapping(self) -> Any:
        from scipy import sparse

        lower, share = grid.split(self.amounts, 1.0)
        places = np.r_[lower, lower + (share > 0)], np.tile(np.arange(len(lower)), 2)
        return sparse.csr_array((np.r_[1 - share, share], places))

    def batch(self, size: int) -> int:
        return min(PIECE // max(self._mapping.shape) + 1, self.whole.batch(len(self.amounts)))

    def outcome(self, nodes: Nodes, size: int) -> Outcome:
        inner = self.whole.outcome(nodes, len(self.amounts) - 1)
        below = inner.dense(len(self.amounts) - 1)
        pmf = self._mapping @ np.vstack([below, np.maximum(1 - below.sum(axis=0), 0)])
        means = np.array([np.einsum("k,kn->n", np.arange(len(pmf), dtype=float), pmf), inner.means[1]])
        return attrs.evolve(inner, laws=from_zero(pmf[:size]), means=means, copies=None)

    def effects(self, nodes: Nodes, payoffs: Array, effect: Effect) -> Effects:
        reached = self._mapping[: payoffs.shape[1]].T
        pulled = np.array([reached @ payoff[: self.top + 1] for payoff in payoffs])
        # A constant has no effect, so the payoffs can be moved to end in zero.
        return self.whole.effects(nodes, pulled[:, :-1] - pulled[:, -1:], effect)
