"""What a tranche and a base correlation tranche share."""

import abc
import datetime
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from lossgrid import Array, LossgridError, Market, Model, Number, Price, Product, Profile, When, parameter
from lossgrid_plugins.products import _slices
from lossgrid_plugins.products._effects import Moves
from lossgrid_plugins.products._overrides import overrides
from lossgrid_plugins.products._slices import DatedSlice, Slice
from lossgrid_plugins.products._strikes import check_strikes

Ends = tuple[float, float]


@attrs.frozen(kw_only=True)
class Layered(Product):
    """Protection on the pool's loss between two strikes."""

    attachment: Number = parameter(0, 1, doc="Where its losses begin, as a fraction of the original pool.")
    detachment: Number = parameter(0, 1, doc="Where they end.")
    amortize: bool = parameter(default=True, doc="Whether recoveries write the pool down from the top.")
    forward_start: When | None = parameter(
        default=None, doc="When protection and coupons start. Earlier losses write it down, but are not paid."
    )

    def __attrs_post_init__(self) -> None:
        check_strikes(self.attachment, self.detachment)

    def why_ended(self, model: Model) -> str | None:
        wiped_out = model.portfolio.settled_count and not whole_slice(self).left(model)
        return super().why_ended(model) or ("settled defaults have wiped it out" if wiped_out else None)

    def schedule(self, market: Market) -> Any:
        if (start := self._start(market)) is None:
            return super().schedule(market)
        try:
            return market.schedule(self.maturity, self.frequency, self.time_steps, start=start)
        except LossgridError as error:
            raise (error if error.path else error.under("forward_start")) from None

    def price_of(self, profile: Profile, market: Market) -> Price:
        price = super().price_of(profile, market)
        if (start := self._start(market)) is None or not market.time(start):
            return price
        # The second time of a forward schedule is its start. Nothing is paid or accrues before it.
        accrued = None if price.accrued is None else 0.0
        return attrs.evolve(price, accrued=accrued, expected_loss=float(profile.loss[-1] - profile.loss[1]))

    def with_dates(self, market: Market) -> Self:
        dated = super().with_dates(market)
        return dated if self.deferred_to is None else attrs.evolve(dated, forward_start=market.day(self.deferred_to))

    def protection_paid(self, model: Model) -> float | None:
        if overrides(self, Layered, "profile"):
            return None
        if self._start(model.market) is not None:
            return 0.0
        lost = model.portfolio.settled_loss / model.portfolio.total_notional
        return float(np.clip((lost - self.attachment) / (self.detachment - self.attachment), 0, 1))

    def profile(self, model: Model, times: Array) -> Profile:
        (ends,) = self.correlations_at_ends([self], model)
        return _slices.profiles(model, [DatedSlice(whole_slice(self), ends, np.asarray(times, float))])[0]

    @classmethod
    @abc.abstractmethod
    def correlations_at_ends(cls, products: Sequence[Self], model: Model) -> Sequence[Ends | None]:
        """The correlations at each one's attachment and detachment, or None to price it under the model."""

    @property
    def deferred_to(self) -> When | None:
        """The key `forward_start`, unless a subclass has declared one of its own, which is then its own affair."""
        if self.forward_start is None:
            return None
        declared = [attrs.fields_dict(cls)["forward_start"].metadata for cls in (type(self), Layered)]
        return self.forward_start if declared[0] == declared[1] else None

    def _start(self, market: Market) -> When | None:
        """The forward start, unless it has come."""
        start = self.deferred_to
        has_come = isinstance(start, datetime.date) and market.date is not None and start <= market.date
        return None if has_come or not start else start


def whole_slice(tranche: Layered) -> Slice:
    return Slice(tranche.attachment, tranche.detachment, tranche.amortize)


def requests(tranches: Sequence[Layered], model: Model, ends: Sequence[Ends | None]) -> list[DatedSlice]:
    pairs = zip(tranches, ends, strict=True)
    return [DatedSlice(whole_slice(each), own, each.schedule(model.market).times) for each, own in pairs]


def name_effects(tranches: Sequence[Layered], ends: Sequence[Ends | None], moves: Moves) -> Array:
    """``[moves, tranches, rows]``, with any base correlations held fixed."""
    found = _slices.effects(moves.model, requests(tranches, moves.model, ends), moves.jump)
    return np.stack([moves.upfront_changes(each, *own) for each, own in zip(tranches, found, strict=True)], axis=1)


def faults(profile: Profile) -> list[str]:
    """What no loss distribution could give, but two different correlations can."""
    slack = 2 * np.max(profile.error) + 1e-12
    if profile.loss[-1] < -slack:
        return ["its expected loss is negative"]
    return ["its expected loss falls with time"] if (np.diff(profile.loss) < -slack).any() else []


def with_correlations(price: Price, ends: Ends, arbitrage: bool) -> Price:
    details = {"attachment_correlation": ends[0], "detachment_correlation": ends[1], "arbitrage": arbitrage}
    return attrs.evolve(price, details={**price.details, **details})
