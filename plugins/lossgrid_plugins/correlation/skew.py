"""Base correlations at any strike and maturity: on the pool of a surface, and mapped to another pool."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal, Protocol

import attrs
import numpy as np

from lossgrid import Array, IndexPricer, LossgridError, Model, When, warn
from lossgrid_plugins.correlation._roots import bracketed_roots
from lossgrid_plugins.correlation.base_losses import BaseLosses, base_losses
from lossgrid_plugins.correlation.entropy import nearest_law

Interpolation = Literal["linear", "expected_loss"]
Rule = Literal["none", "at_the_money", "probability", "loss_proportion"]
#: Strikes and their correlations.
Curve = tuple[Array, Array]


class Skew(Protocol):
    """A pool's base correlations, wherever they come from."""

    def at(self, maturity: When, strikes: Array) -> Array:
        """The base correlations at strikes of any shape, which are fractions of the original pool."""

    def equivalent_strikes(self, maturity: When, strikes: Array) -> Array:
        """The strikes at which the index's surface is read for these."""


@attrs.frozen(eq=False)
class Pool:
    """A pool as it stood when correlations were read off for it. It keeps the laws that this took."""

    model: Model
    _losses: dict[float, BaseLosses] = attrs.field(factory=dict, init=False)

    def time(self, maturity: When) -> float:
        return self.model.market.time(self.model.market.maturity(maturity))

    def losses(self, maturity: When) -> BaseLosses:
        if (time := self.time(maturity)) not in self._losses:
            self._losses[time] = BaseLosses(self.model, time)
        return self._losses[time]

    def left(self, strikes: Array) -> Array:
        """What settled losses have left below each strike, as a fraction of the live notional."""
        return np.maximum(strikes - self._lost, 0) / IndexPricer(self.model).outstanding

    def original(self, left: Array) -> Array:
        """The reverse of `left`."""
        return self._lost + left * IndexPricer(self.model).outstanding

    @property
    def _lost(self) -> float:
        return self.model.portfolio.settled_loss / self.model.portfolio.total_notional


@attrs.frozen(eq=False)
class IndexSkew:
    """A surface on its own pool. It is linear in maturity, and flat before the first curve and after the last."""

    pool: Pool
    curves: Mapping[When, Curve]
    interpolation: Interpolation
    _in_strike: dict[float, Callable[[Array], Array]] = attrs.field(factory=dict, init=False)

    def at(self, maturity: When, strikes: Array) -> Array:
        if (time := self.pool.time(maturity)) not in self._in_strike:
            self._in_strike[time] = self._interpolator(maturity)
        return self._in_strike[time](np.ravel(strikes)).reshape(np.shape(strikes))

    def equivalent_strikes(self, maturity: When, strikes: Array) -> Array:
        return strikes

    def curve(self, maturity: When) -> Curve:
        """The points at one maturity: at the strikes of the curves either side of it."""
        times = list(self._by_time)
        weights = [np.interp(self.pool.time(maturity), times, each) for each in np.eye(len(times))]
        near = [(weight, curve) for weight, curve in zip(weights, self._by_time.values(), strict=True) if weight]
        strikes = np.unique(np.concatenate([own for _, (own, _) in near]))
        return strikes, np.sum([weight * np.interp(strikes, *curve) for weight, curve in near], axis=0)

    def shifted(self, amount: float, point: tuple[When, int] | None = None) -> "IndexSkew":
        """With `amount` added to every correlation, or to the one at a maturity and place, within 0 to 1."""
        curves = {}
        for when, (strikes, correlations) in self.curves.items():
            moved = 1 if point is None else (when == point[0]) * (np.arange(len(strikes)) == point[1])
            curves[when] = strikes, np.clip(correlations + amount * moved, 0, 1)
        return attrs.evolve(self, curves=curves)

    @functools.cached_property
    def _by_time(self) -> dict[float, Curve]:
        found: dict[float, Curve] = {}
        for when, curve in self.curves.items():
            if found.setdefault(self.pool.time(when), curve) is not curve:
                raise LossgridError(f"{when} is the maturity of another curve. Remove one of them.", "model.curves")
        return dict(sorted(found.items()))

    def _interpolator(self, maturity: When) -> Callable[[Array], Array]:
        strikes, correlations = self.curve(maturity)
        linear: Callable[..., Any] = functools.partial(np.interp, xp=strikes, fp=correlations)
        if self.interpolation == "linear":
            return linear
        table, left = self.pool.losses(maturity), self.pool.left(strikes)
        inside = (left > 0) & (left < table.losses[-1])
        prior = np.mean([table.pmf(each) for each in correlations], axis=0)
        if not inside.any() or table.is_riskless:
            return linear
        # The pool's own expected loss is the base loss at its largest.
        knots = np.append(left[inside], table.losses[-1])
        expected = np.append(table.expected(left[inside], correlations[inside]), prior @ table.losses)
        if (pmf := nearest_law(table.losses, prior, knots, expected)) is None:
            warn(
                f"At maturity {maturity}, no loss distribution meets the base correlation curve's own points, so "
                "they imply arbitrage. They are interpolated linearly."
            )
            return linear
        return functools.partial(_on_law, self.pool, table, base_losses(table.losses, pmf), (strikes, correlations))


def _on_law(pool: Pool, table: BaseLosses, expected: Array, curve: Curve, strikes: Array) -> Array:
    """The correlations that give a law's base losses. Where any would do, and at the curve's points, the curve's."""
    left = pool.left(strikes)
    solved = table.correlations(left, np.interp(left, table.losses, expected))
    needed = (left > 0) & (left < table.losses[-1]) & ~np.isin(strikes, curve[0])
    return np.where(needed, solved, np.interp(strikes, *curve))


@attrs.frozen(eq=False)
class MappedSkew:
    """A bespoke pool's strike takes the index's correlation at the equivalent strike."""

    index: IndexSkew
    pool: Pool
    rule: Rule
    _known: dict[tuple[When, float], float] = attrs.field(factory=dict, init=False)

    def at(self, maturity: When, strikes: Array) -> Array:
        wanted = np.ravel(strikes).tolist()
        if new := [each for each in dict.fromkeys(wanted) if (maturity, each) not in self._known]:
            found = self.index.at(maturity, self.equivalent_strikes(maturity, np.array(new)))
            self._known.update({(maturity, each): own for each, own in zip(new, found.tolist(), strict=True)})
        return np.reshape([self._known[maturity, each] for each in wanted], np.shape(strikes))

    def equivalent_strikes(self, maturity: When, strikes: Array) -> Array:
        """The index's strikes at which the rule's measure is the bespoke's, with one correlation on both sides."""
        if self.rule == "none":
            return strikes
        own, other = self.pool.losses(maturity), self.index.pool.losses(maturity)
        if own.is_riskless or other.is_riskless:
            raise LossgridError('a pool with no expected loss cannot be mapped. Use the mapping "none".')
        left, measure = self.pool.left(strikes), _MEASURES[self.rule]

        def gap(equivalent: Array) -> Array:
            correlations = self.index.at(maturity, self.index.pool.original(equivalent))
            return measure(other, equivalent, correlations) - measure(own, left, correlations)

        return self.index.pool.original(bracketed_roots(gap, np.zeros(len(left)), np.ones(len(left))))


_MEASURES: dict[str, Callable[[BaseLosses, Array, Array], Array]] = {
    "at_the_money": lambda table, strikes, correlations: strikes / table.mean(correlations),
    "probability": lambda table, strikes, correlations: -table.exceeding(strikes, correlations),
    "loss_proportion": lambda table, strikes, correlations: (
        table.expected(strikes, correlations) / table.mean(correlations)
    ),
}


@attrs.frozen(eq=False)
class ShiftedSkew:
    """Another skew plus an amount, or plus one amount at attachments and another at detachments."""

    skew: Skew
    amounts: Array | float

    def at(self, maturity: When, strikes: Array) -> Array:
        return np.clip(self.skew.at(maturity, strikes) + self.amounts, 0, 1)

    def equivalent_strikes(self, maturity: When, strikes: Array) -> Array:
        return self.skew.equivalent_strikes(maturity, strikes)
