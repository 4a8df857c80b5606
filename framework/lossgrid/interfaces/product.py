"""The interface of a product: its terms, and the expected losses from which it is priced."""

import abc
import datetime
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import attrs

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import Number, Terms, When, parameter
from lossgrid.interfaces.name_keys import NameKeys
from lossgrid.io.table import Table
from lossgrid.io.units import Unit
from lossgrid.market import Market, Schedule
from lossgrid.model.distribution import Distribution
from lossgrid.model.model import Model
from lossgrid.pricing.price import Price
from lossgrid.pricing.pricer import price_from_profile, price_product
from lossgrid.pricing.profile import Profile
from lossgrid.pricing.quote import Quote
from lossgrid.pricing.risk import Risk


@attrs.frozen(kw_only=True)
class Product(Terms):
    """Protection paid for by a running coupon. A subclass need only give its `profile`."""

    hook: ClassVar[str] = "lossgrid_products"
    #: Its own keys that the risk measure "parameters" should bump, such as an option's volatility.
    risk_keys: ClassVar[tuple[str, ...]] = ()
    #: The keys that it reads from each name, through `Names.read`.
    per_name_keys: ClassVar[type[NameKeys] | None] = None
    #: Whether its results give its upfront as a conventional spread too, as an index's do.
    reports_conventional_spread: ClassVar[bool] = False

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
        """Refuse, without computing, a product that does not suit the model. One that has ended passes."""
        if not self.why_ended(model):
            model.check_tradable(float(self.schedule(model.market).times[-1]))

    def why_ended(self, model: Model) -> str | None:
        """Why nothing is left of it, such as "it matured on 2025-03-20"; None while it is alive.

        A product that has ended is priced at 0 with a warning, and is never passed to `price_all`.
        """
        today = model.market.date
        if today is not None and isinstance(self.maturity, datetime.date) and self.maturity <= today:
            return f"it matured on {self.maturity}"
        return None

    def schedule(self, market: Market) -> Schedule:
        """The times at which the product is priced, and the weights that turn its profile there into legs."""
        return market.schedule(self.maturity, self.frequency, self.time_steps)

    def price(self, model: Model, market: Market | None = None) -> Price:
        """The price in `market`, or else in the model's own."""
        return price_product(self, model, market)

    @classmethod
    def price_all(cls, products: Sequence[Self], model: Model) -> list[Price]:
        """The prices of several products of this class, per unit. The caller adds the amounts in currency.

        Override it to serve them from one pass, or if the price does not follow from a profile. An override
        should still honour a subclass's own `profile`.
        """
        return [
            each.price_of(each.profile(model, each.schedule(model.market).times), model.market) for each in products
        ]

    def price_of(self, profile: Profile, market: Market) -> Price:
        """The price per unit that follows from a profile at the times of `schedule`. It is for use in `price_all`.

        In an override, keep `par_spread` the coupon at which the upfront is 0: quoted spreads are compared with it.
        """
        return price_from_profile(profile, self.schedule(market), self.coupon)

    @staticmethod
    def sensitivities(
        products: Mapping[str, "Product"], model: Model, measures: Sequence[str] | None = None
    ) -> dict[str, dict[str, Any]]:
        """The risk of each of these products, as in the analysis `sensitivities`. They share their passes."""
        return Risk(products, model).figures(measures)

    def with_implied_keys(self, model: Model) -> Self:
        """A copy that states any key which it would imply from its `quote`, so that bumps leave that key alone.

        An option that is quoted by its premium returns a copy with the implied `volatility`.
        """
        return self

    def with_dates(self, market: Market) -> Self:
        """A copy with each tenor replaced by its date in this market, so that it is the same contract a day later."""
        if isinstance(self.maturity, datetime.date):
            return self
        return attrs.evolve(self, maturity=market.maturity(self.maturity))

    def protection_paid(self, model: Model) -> float | None:
        """What it has paid for the portfolio's settled defaults, per unit of original notional; None if unknown.

        The P&L of a default is the rise in this, plus the change in value.
        """
        return None

    @classmethod
    def name_effects(cls, products: Sequence[Self], model: Model, moved: Model | None) -> Array | None:
        """An optional short cut for risk by name: changes in upfront, ``[products, rows of model.names]``.

        With `moved`, whose curves are near the model's, each is the change if one name of the row alone takes
        its curve from there. Without, it is the payout plus the change if that name defaults today.
        Return None, or NaN for some rows, to have those repriced. A subclass does not inherit the short cut.
        """
        return None

    @classmethod
    def name_effects_of_moves(cls, products: Sequence[Self], model: Model, moves: Sequence[Model]) -> Array | None:
        """`name_effects` for each of several moves, stacked. Define it beside that if the moves can share a pass."""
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
