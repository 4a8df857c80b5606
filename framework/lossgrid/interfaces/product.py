"""Contracts: expected losses in, cash flows and a price out."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import attrs
import numpy as np

from lossgrid.core import accuracy, registry
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import Number, Terms, When, parameter
from lossgrid.io.table import Table
from lossgrid.io.units import Unit
from lossgrid.market import Market, Schedule
from lossgrid.model.distribution import Distribution
from lossgrid.model.model import Model
from lossgrid.numerics.quadrature.sobol import STANDARD_ERRORS
from lossgrid.pricing.price import Price
from lossgrid.pricing.quote import Quote
from lossgrid.pricing.sensitivities.measures import Risk


@attrs.frozen(kw_only=True, eq=False)
class Profile:
    """A product's expected loss and write-down at some times, as fractions of its outstanding notional."""

    loss: Array
    written_down: Array
    #: The estimated error of each, at each time.
    error: Array | float = 0.0
    #: Whether that error is three standard errors of sampling.
    sampled: bool = False
    #: The fraction of the original notional that is outstanding today.
    outstanding: float = 1.0


@attrs.frozen(kw_only=True)
class Product(Terms):
    """Protection paid for by a running coupon. A subclass need only give its `profile`."""

    hook: ClassVar[str] = "lossgrid_products"
    #: Its own keys that the risk measure "parameters" should bump, such as an option's volatility.
    risk_keys: ClassVar[tuple[str, ...]] = ()

    #: How a reader sees each of its price's `details`, like ``{"forward_spread": "bp"}``.
    figure_units: ClassVar[Mapping[str, Unit]] = {}
    #: A sentence to print under a table of prices that holds this kind of product.
    report_note: ClassVar[str | None] = None

    maturity: When = parameter(doc="Years, a tenor or a date.")
    coupon: Number = parameter(0, default=0.0, rate=True, doc="The running coupon.")
    frequency: int = parameter(1, 366, default=4, doc="Coupons a year.")
    time_steps: int = parameter(1, 1000, default=1, doc="Points of the time grid in each coupon period.")
    notional: Number | None = parameter(
        0,
        1e30,
        default=None,
        exclusive="low",
        doc="The original notional of the position, for amounts in currency.",
    )
    side: Literal["buyer", "seller"] = parameter(default="buyer", doc="Whose amounts in currency are given.")
    quote: Quote | None = parameter(default=None, doc="Its market quote.")

    @abc.abstractmethod
    def profile(self, model: Model, times: Array) -> Profile:
        """The expected loss and write-down at these times, which are years that ascend from 0."""

    def check(self, model: Model) -> None:
        """Refuse, without computing, a product that does not suit the model."""
        self.schedule(model.market)

    def schedule(self, market: Market) -> Schedule:
        """The times at which the product is priced, and the weights that turn its profile there into legs."""
        return market.schedule(self.maturity, self.frequency, self.time_steps)

    def price(self, model: Model, market: Market | None = None) -> Price:
        """The price in `market`, or else in the model's own."""
        if not isinstance(model, Model):
            raise LossgridError(f"{shown(model)} is not a Model. Make one like Model(portfolio, structure).", "model")
        if market is not None and market != model.market:
            model = model.replace(market=market)
        self.check(model)
        with accuracy.collecting() as found:
            (price,) = self.price_all([self], model)
        diagnostics = accuracy.merged(found)
        accuracy.report(diagnostics)
        return self._completed(price, diagnostics)

    @classmethod
    def price_all(cls, products: Sequence[Self], model: Model) -> list[Price]:
        """The prices of several products of this class, per unit. The caller adds the amounts in currency.

        Override it to serve them from one pass, or if the price does not follow from a profile.
        """
        return [
            each.price_of(each.profile(model, each.schedule(model.market).times), model.market) for each in products
        ]

    def price_of(self, profile: Profile, market: Market) -> Price:
        """The price per unit that follows from a profile at the times of `schedule`. It is for use in `price_all`."""
        schedule = self.schedule(market)
        sizes = schedule.weight_sizes * profile.error
        protection_error, annuity_error = np.add.reduce(sizes, axis=1).tolist()
        error = protection_error + self.coupon * annuity_error
        missed = schedule.time_errors(profile.loss, profile.written_down)
        protection = float(schedule.protection_weights @ profile.loss)
        annuity = schedule.riskless_annuity - float(schedule.annuity_weights @ profile.written_down)
        return Price(
            upfront=protection - self.coupon * annuity,
            par_spread=protection / annuity if annuity > 0 else None,
            protection_leg=protection,
            annuity=annuity,
            expected_loss=float(profile.loss[-1]),
            accrued=None if schedule.accrued is None else self.coupon * schedule.accrued,
            outstanding=profile.outstanding,
            error=error,
            standard_error=error / STANDARD_ERRORS if profile.sampled else None,
            time_error=missed and missed[0] + self.coupon * missed[1],
            annuity_time_error=missed and missed[1],
        )

    def _position(self, outstanding: float) -> float | None:
        """What turns a figure per unit into currency: the outstanding `notional`, negative for a seller."""
        return self.notional and self.notional * outstanding * (1 if self.side == "buyer" else -1)

    def _completed(self, price: Price, diagnostics: accuracy.Diagnostics) -> Price:
        if (held := self._position(price.outstanding)) is None:
            return attrs.evolve(price, diagnostics=diagnostics, units=self.figure_units)
        clean, cash = held * price.upfront, held * price.cash_upfront
        return attrs.evolve(price, clean_value=clean, cash_value=cash, diagnostics=diagnostics, units=self.figure_units)

    @staticmethod
    def sensitivities(
        products: Mapping[str, "Product"], model: Model, measures: Sequence[str] | None = None
    ) -> dict[str, dict[str, Any]]:
        """The risk of each of these products, as in the analysis `sensitivities`. They share their passes."""
        for name, product in products.items():
            with inside(f"products.{name}"):
                product.check(model)
        with accuracy.collecting() as found:
            fixed = {name: product.with_implied_keys(model) for name, product in products.items()}
            index = registry.installed().find_type(Product, "index")
            figures = Risk(fixed, model, price_products, index).measured(measures)
        accuracy.report(accuracy.merged(found))
        return figures

    def with_implied_keys(self, model: Model) -> Self:
        """A copy that states any key implied from `quote`, such as a volatility, so that risk holds it fixed."""
        return self

    @classmethod
    def name_effects(cls, products: Sequence[Self], model: Model, moved: Model | None) -> Array | None:
        """An optional short cut for risk by name: changes in upfront, ``[products, rows of model.names]``.

        With `moved`, whose curves are near the model's, each is the change if one name of the row alone takes
        its curve from there. Without, it is the payout plus the change if that name defaults today.
        Return None, or NaN for some rows, to have those repriced. A subclass does not inherit the short cut.
        """
        return None

    def strike_range(self) -> tuple[float, float] | None:
        """The part of the pool that it covers, for its label and for ``weighting = "width"``.

        By default it is the keys `attachment` and `detachment`, if the product declares both.
        """
        keys = attrs.asdict(self, recurse=False)
        low, high = keys.get("attachment"), keys.get("detachment")
        return (low, high) if isinstance(low, float) and isinstance(high, float) else None

    def report_label(self) -> str | None:
        """What tells it from its neighbours in a table. By default the report uses its strikes and its `type`."""
        return None

    def report_tables(self, details: Mapping[str, Any]) -> Sequence[Table]:
        """Tables and plots of its price's `details`. Any detail that this does not look at gets a plain table."""
        return []

    def loss_distribution(self, model: Model, horizon: When) -> Distribution:
        """The law of the product's own loss by the horizon, in currency. It is refused unless overridden."""
        raise LossgridError(f"a {type(self).__name__} has no loss distribution. Name a tranche or a CDO-squared.", "of")


def price_products(products: Mapping[str, Product], model: Model) -> dict[str, Price]:
    """Price a book of products, those of one class together."""
    classes: dict[type[Product], list[str]] = {}
    for name, product in products.items():
        classes.setdefault(type(product), []).append(name)
    prices: dict[str, Price] = {}
    for cls, names in classes.items():
        with accuracy.collecting() as found:
            try:
                together = cls.price_all([products[name] for name in names], model)
            except LossgridError:
                _blame(names, products, model)
                raise
        diagnostics = accuracy.merged(found)
        accuracy.report(diagnostics)
        for name, price in zip(names, together, strict=True):
            prices[name] = products[name]._completed(price, diagnostics)
    return {name: prices[name] for name in products}


def _blame(names: list[str], products: Mapping[str, Product], model: Model) -> None:
    """Refuse under the name of the product at fault, if one is."""
    for name in names:
        with inside(f"products.{name}"):
            products[name].check(model)
