"""An option on the index."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import attrs
import numpy as np

from lossgrid import Array, LossgridError, Model, Number, Price, Product, Profile, When, parameter, report, warn
from lossgrid_plugins.products import _pool
from lossgrid_plugins.products._spread_law import FlatValues, expected_payoffs

_HIGHEST_VOLATILITY = 10.0
_NEGLIGIBLE = 1e-18


@attrs.frozen(kw_only=True, eq=False)
class _States:
    """What may have happened by expiry, as fractions of today's live notional."""

    chances: Array
    loss: Array
    surviving: Array
    error: float = 0.0


@attrs.frozen(kw_only=True)
class IndexOption(Product):
    """The right to buy or sell index protection at expiry, with the losses until then. It has no knock-out.

    `maturity` and `coupon` are the index's, and `upfront` is the premium.
    """

    risk_keys: ClassVar[tuple[str, ...]] = ("volatility",)
    report_note: ClassVar[str] = "An option's upfront is its premium."
    figure_units: ClassVar[Mapping[str, report.Unit]] = {
        "forward_spread": "bp",
        **dict.fromkeys(("forward_upfront", "strike_upfront", "volatility", "implied_volatility"), "percent"),
    }

    expiry: When = parameter(doc="When it can be exercised: years, a tenor or a date.")
    right: Literal["payer", "receiver"] = parameter(doc="A payer may buy protection, and a receiver sell it.")
    strike_spread: Number | None = parameter(0, default=None, exclusive="low", rate=True, doc="The strike as a spread.")
    strike_price: Number | None = parameter(
        2, 600, default=None, doc="The strike as a price in points, like 104.5: 100 × (1 − upfront)."
    )
    volatility: Number | None = parameter(
        0, _HIGHEST_VOLATILITY, default=None, doc="Of the spread's logarithm; implied from `quote` if left out."
    )
    method: Literal["joint", "mean_loss"] = parameter(
        default="joint", doc="Sum over the joint law of defaults and loss, or put the mean loss into the forward."
    )
    recovery: Number | None = parameter(
        0,
        1,
        default=None,
        exclusive="high",
        doc="The recovery that converts spreads to upfronts; by default the index's, or else the pool's mean.",
    )

    @classmethod
    def alternative_keys(cls) -> tuple[tuple[str, ...], ...]:
        return (("strike_spread", "strike_price"),)

    def __attrs_post_init__(self) -> None:
        self.one_of("strike_spread", "strike_price")
        if self.quote is None and self.volatility is None:
            raise LossgridError("this key is missing. Add it, or a `quote` to imply it from.", "volatility")
        if self.quote is not None and self.quote.upfront is None:
            raise LossgridError('an option is quoted by its premium. Write it like { upfront = "35bp" }.', "quote")

    def check(self, model: Model) -> None:
        super().check(model)
        self._forward_schedule(model)
        if not self._quoted_loss(model) > 0:
            raise LossgridError("the names lose nothing at default, so no spread exists. Give one.", "recovery")
        if self.method == "joint" and np.ptp(model.names.notionals) and _common_loss(model) is None:
            raise LossgridError(
                "notionals and losses both differ, so the number of defaults and the loss do not tell the "
                'surviving notional. Use "mean_loss", or give the names one notional or one recovery.',
                "method",
            )

    def report_label(self) -> str:
        strike = report.formatted(self.strike_spread, "round_bp") or report.formatted(self.strike_price)
        return f"{report.formatted(self.expiry, 'time')} {self.right} {strike}"

    def _forward_schedule(self, model: Model) -> Any:
        try:
            schedule = model.market.schedule(self.maturity, self.frequency, self.time_steps, start=self.expiry)
        except LossgridError as error:
            raise error.under("expiry") from None
        if not schedule.start:
            raise LossgridError(f"{self.expiry} is today. Give a later expiry.", "expiry")
        return schedule

    def _quoted_loss(self, model: Model) -> float:
        index = model.portfolio.index
        recovery = index.recovery if self.recovery is None and index is not None else self.recovery
        return float(_pool.shares(model) @ model.names.lgds) if recovery is None else 1 - recovery

    def profile(self, model: Model, times: Array) -> Profile:
        raise LossgridError("an option has no expected loss of its own. Ask the index for its profile.")

    def with_implied_keys(self, model: Model) -> Self:
        volatility = self.price(model).details["volatility"] if self.volatility is None else self.volatility
        return attrs.evolve(self, volatility=volatility, quote=None)

    @classmethod
    def price_all(cls, products: Sequence[Self], model: Model) -> list[Price]:
        joint = functools.cache(functools.partial(_joint_states, model))
        return [each._price(model, joint) for each in products]

    def _price(self, model: Model, joint: Callable[[float], _States]) -> Price:
        self.check(model)
        schedule = self._forward_schedule(model)
        legs, discount = _pool.pool_legs(model, schedule), schedule.settlement_discount
        # The second time of a forward schedule is its start.
        loss, surviving = float(legs.loss[:, 1].sum()), 1 - float(legs.written_down[:, 1].sum())
        swap = float(legs.protection.sum() - self.coupon * legs.annuity.sum()) / discount
        flat = FlatValues.of(model, schedule, self.coupon, self._quoted_loss(model))
        strike = self._strike_upfront(flat)
        if self.method == "joint":
            states, mean = joint(schedule.start), swap / surviving if surviving > 1e-12 else 0.0
        else:
            # As in Pedersen (2003), the mean loss is part of the forward that the spread is fitted to.
            states, mean = _States(chances=np.ones(1), loss=np.zeros(1), surviving=np.ones(1)), loss + swap

        def premium(volatility: float) -> float:
            values = flat.lognormal(mean, volatility * math.sqrt(schedule.start))
            sign = 1 if self.right == "payer" else -1
            return discount * float(
                states.chances @ expected_payoffs(values, states.loss - strike, states.surviving, sign)
            )

        details = {"forward_upfront": loss + swap, "forward_spread": flat.spread(loss + swap), "strike_upfront": strike}
        implied = None
        if self.quote is not None:
            implied = details["implied_volatility"] = self._implied(premium, self.quote.upfront or 0.0)
        details["volatility"] = volatility = (implied or 0.0) if self.volatility is None else self.volatility
        outstanding = _pool.outstanding(model)
        return Price(upfront=premium(volatility), outstanding=outstanding, error=states.error, details=details)

    def _strike_upfront(self, flat: FlatValues) -> float:
        if self.strike_spread is None:
            return 1 - (self.strike_price or 0.0) / 100
        if self.strike_spread > flat.widest:
            message = f"{self.strike_spread:g} is wider than sure default, {flat.widest:.3g}. Check its unit."
            raise LossgridError(message, "strike_spread")
        return float(flat.at_log(math.log(self.strike_spread)))

    def _implied(self, premium: Callable[[float], float], quoted: float) -> float | None:
        from scipy.optimize import brentq

        low, high = premium(0.0), premium(_HIGHEST_VOLATILITY)
        if low <= quoted <= high:
            return brentq(lambda volatility: premium(volatility) - quoted, 0, _HIGHEST_VOLATILITY, xtol=1e-12)
        message = (
            f"no volatility gives the {self.right}'s premium of {quoted:g}: those from 0 to "
            f"{_HIGHEST_VOLATILITY:.0%} give {low:.4g} to {high:.4g}. Check the quote, the strike and the curves."
        )
        if self.volatility is None:
            raise LossgridError(message, "quote")
        warn(message.capitalize())
        return None


def _common_loss(model: Model) -> float | None:
    """The loss fraction, if it is one constant above 0 for all names."""
    names = model.names
    return float(names.lgds[0]) if (names.law < 0).all() and not np.ptp(names.lgds) and names.lgds[0] else None


def _joint_states(model: Model, expiry: float) -> _States:
    notional = _pool.live_notional(model)
    if (lgd := _common_loss(model)) is not None:
        # The loss then tells the defaulted notional, and its own law is the joint one.
        law = model.loss_distribution(expiry)
        loss = law.losses / notional
        return _States(chances=law.pmf, loss=loss, surviving=1 - loss / lgd, error=law.diagnostics.error)
    joint = model.joint_distribution(expiry)
    counts, steps = np.nonzero(joint.pmf > _NEGLIGIBLE)
    return _States(
        chances=joint.pmf[counts, steps],
        loss=joint.losses[steps] / notional,
        surviving=1 - counts / model.names.counts.sum(),
        error=joint.diagnostics.error,
    )
