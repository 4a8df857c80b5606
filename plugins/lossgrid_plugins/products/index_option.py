"""An option on the index."""

import datetime
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import attrs
import numpy as np

from lossgrid import (
    Array,
    IndexPricer,
    LossgridError,
    Market,
    Model,
    Number,
    Price,
    Product,
    Profile,
    When,
    inside,
    parameter,
    report,
    warn,
)
from lossgrid_plugins.products._option_states import Payoff, States, check_states, joint_states
from lossgrid_plugins.products._overrides import priced
from lossgrid_plugins.products._spread_law import FlatValues, price_payoffs, spread_payoffs
from lossgrid_plugins.products._strikes import check_traded_names

_HIGHEST_VOLATILITY = 10.0
_FORWARD_STEP = 1e-7


@attrs.frozen(kw_only=True, eq=False)
class _Underlying:
    """The index as an option sees it. Amounts are at expiry, per unit of today's live notional."""

    #: Years to expiry, and today's value of 1 paid then.
    time: float
    discount: float
    #: The expected loss before expiry, the expected surviving fraction, and the expected value of what survives.
    loss: float
    surviving: float
    swap: float
    #: What has been lost since the trade, and the notional on the trade date.
    collected: float
    notional: float
    flat: FlatValues
    #: What the payer pays to exercise, per unit of the notional on the trade date.
    strike: float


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
        0,
        _HIGHEST_VOLATILITY,
        default=None,
        doc="Lognormal, of the spread or the price; implied from `quote` if left out.",
    )
    volatility_of: Literal["spread", "price"] = parameter(
        default="spread", doc="What is lognormal. High-yield options are quoted by the volatility of the price."
    )
    trade_date: datetime.date | None = parameter(
        default=None, doc="When it was traded; today by default. It collects the loss of each later `default_date`."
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
        if self.why_ended(model):
            return
        check_traded_names(model)
        self._forward_schedule(model)
        today = model.market.date
        if self.trade_date is not None and (today is None or self.trade_date > today):
            raise LossgridError(f"{self.trade_date} needs a `market.date` on or after it. Set one.", "trade_date")
        if not self._quoted_loss(model) > 0:
            raise LossgridError("the names lose nothing at default, so no spread exists. Give one.", "recovery")
        if self.method == "joint":
            check_states(model)

    def why_ended(self, model: Model) -> str | None:
        today = model.market.date
        if today is not None and isinstance(self.expiry, datetime.date) and self.expiry < today:
            return f"it expired on {self.expiry}. If it was exercised, list the index trade in its place"
        return super().why_ended(model)

    def report_label(self) -> str:
        strike = report.formatted(self.strike_spread, "round_bp") or report.formatted(self.strike_price)
        return f"{report.formatted(self.expiry, 'time')} {self.right} {strike}"

    def profile(self, model: Model, times: Array) -> Profile:
        raise LossgridError("an option has no expected loss of its own. Ask the index for its profile.")

    def protection_paid(self, model: Model) -> float:
        return 0.0  # Losses are paid only on exercise.

    def with_implied_keys(self, model: Model) -> Self:
        volatility = self.price(model).details["volatility"] if self.volatility is None else self.volatility
        return attrs.evolve(self, volatility=volatility, quote=None)

    def with_dates(self, market: Market) -> Self:
        trade_date = self.trade_date or market.date
        return attrs.evolve(super().with_dates(market), expiry=market.day(self.expiry), trade_date=trade_date)

    @classmethod
    def price_all(cls, products: Sequence[Self], model: Model) -> list[Price]:
        joint = functools.cache(functools.partial(joint_states, model))
        return priced(
            products, model, IndexOption, ["profile"], lambda own: [each._price(model, joint) for each in own]
        )

    @classmethod
    def name_effects(cls, products: Sequence[Self], model: Model, moved: Model | None) -> Array:
        """Under "mean_loss", a name moves the premium only through the forward."""
        unknown = np.full(len(model.names), np.nan)
        return np.array([unknown if each.method == "joint" else each._by_name(model, moved) for each in products])

    def _price(self, model: Model, joint: Callable[[float], States]) -> Price:
        self.check(model)
        index = self._underlying(model)
        if not index.time:
            warn(f"The option {self.report_label()} expires today, so it is worth its exercise value.")
        if self.method == "joint" and index.time:
            states, mean = joint(index.time), index.swap / index.surviving if index.surviving > 1e-12 else 0.0
        else:
            # As in Pedersen (2003), the mean loss is part of the forward that the spread is fitted to.
            states, mean = States.no_defaults(), index.loss + index.swap

        def premium(volatility: float) -> float:
            return float(states.probabilities @ self._payoff(index, mean, volatility)(states.loss, states.surviving))

        forward = (index.collected + index.loss + index.swap) / index.notional
        details = {
            "forward_upfront": forward,
            "forward_spread": index.flat.spread(forward),
            "strike_upfront": index.strike,
        }
        implied = None
        if self.quote is not None:
            implied = details["implied_volatility"] = self._implied(premium, self.quote.mid) if index.time else None
        details["volatility"] = volatility = (implied or 0.0) if self.volatility is None else self.volatility
        return Price(
            upfront=premium(volatility),
            outstanding=round(IndexPricer(model).outstanding * index.notional, 13),
            error=states.error + states.grid_error(self._payoff(index, mean, volatility)),
            details=details,
        )

    def _by_name(self, model: Model, moved: Model | None) -> Array:
        index, schedule = self._underlying(model), self._forward_schedule(model)
        forward = index.loss + index.swap

        def premium(mean: float, loss: float = 0.0, surviving: float = 1.0) -> float:
            payoff = self._payoff(index, mean, self.volatility or 0.0)
            return float(payoff(np.array([loss]), np.array([surviving]))[0])

        def forwards(own: Model) -> Array:
            legs = IndexPricer(own).legs(schedule)
            return legs.loss[:, 1 if schedule.start else 0] + legs.upfronts(self.coupon) / index.discount

        counts = model.names.counts
        if moved is None:
            # The defaulted name's loss is cash, and the spread's volatility acts only on the names that are left.
            shares, parts = IndexPricer(model).shares / counts, forwards(model) / counts
            means = (forward - parts) / np.maximum(1 - shares, 1e-300) * (shares < 1)
            return np.array(list(map(premium, means, shares * model.names.lgds, 1 - shares))) - premium(forward)
        changes = (forwards(moved) - forwards(model)) / counts
        return changes * (premium(forward + _FORWARD_STEP) - premium(forward - _FORWARD_STEP)) / (2 * _FORWARD_STEP)

    def _payoff(self, index: _Underlying, mean: float, volatility: float) -> Payoff:
        """The premium in each state of defaults, when a unit of the surviving index is worth `mean` on average."""
        deviation, sign = volatility * math.sqrt(index.time), 1 if self.right == "payer" else -1
        if self.volatility_of == "price" or not index.time:
            expected = functools.partial(price_payoffs, 1 - mean, deviation)
        else:
            expected = functools.partial(spread_payoffs, index.flat.lognormal(mean, deviation))
        cash, scale = index.collected - index.strike * index.notional, index.discount / index.notional
        return lambda loss, surviving: scale * expected(loss + cash, surviving, sign)

    def _underlying(self, model: Model) -> _Underlying:
        schedule, pool = self._forward_schedule(model), IndexPricer(model)
        legs, discount = pool.legs(schedule), schedule.settlement_discount
        # The second time of a forward schedule is its start.
        expiry = 1 if schedule.start else 0
        flat = FlatValues.of(schedule, self.coupon, self._quoted_loss(model))
        lost, defaulted = self._since_trade(model)
        return _Underlying(
            time=schedule.start,
            discount=discount,
            loss=float(legs.loss[:, expiry].sum()),
            surviving=1 - float(legs.written_down[:, expiry].sum()),
            swap=float(legs.upfronts(self.coupon).sum()) / discount,
            collected=lost / pool.live_notional,
            notional=1 + defaulted / pool.live_notional,
            flat=flat,
            strike=self._strike_upfront(flat),
        )

    def _since_trade(self, model: Model) -> tuple[float, float]:
        """The loss and the notional, in currency, of the names that have defaulted since the trade date."""
        names, dates = model.portfolio.settled_names, model.portfolio.default_dates
        if self.trade_date is None or not len(names):
            return 0.0, 0.0
        if undated := [label for label, day in zip(names.labels, dates, strict=True) if day is None]:
            warn(
                f"Options with a trade_date take {', '.join(undated[:8])} to have defaulted before it. "
                "Give each defaulted name a default_date."
            )
        amounts = names.counts * names.notionals * [day is not None and day > self.trade_date for day in dates]
        return float(amounts @ names.lgds), float(amounts.sum())

    def _forward_schedule(self, model: Model) -> Any:
        with inside("expiry"):
            schedule = model.market.schedule(self.maturity, self.frequency, self.time_steps, start=self.expiry)
        if not schedule.start and not isinstance(self.expiry, datetime.date):
            raise LossgridError(f"{self.expiry} is today. Give a later expiry, or today's date.", "expiry")
        return schedule

    def _quoted_loss(self, model: Model) -> float:
        return IndexPricer(model).quoted_lgd if self.recovery is None else 1 - self.recovery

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
        warn(message[0].upper() + message[1:])
        return None
