"""A product's market quote."""

import math

import attrs

from lossgrid.core.errors import LossgridError, inside
from lossgrid.core.parameters import Number, Terms, parameter
from lossgrid.core.parameters.values import Stated
from lossgrid.pricing.price import Price

KINDS = ("upfront", "spread", "price", "conventional_spread")


@attrs.frozen(kw_only=True)
class Quote(Terms):
    """An upfront, a spread, a price or a conventional spread, and optionally a bid and an ask in the same terms."""

    upfront: Number | None = parameter(-5, 1, default=None, doc="The clean upfront at the product's coupon.")
    spread: Number | None = parameter(0, default=None, rate=True, doc="The running spread with no upfront.")
    price: Number | None = parameter(0, 600, default=None, doc="100 × (1 − upfront).")
    conventional_spread: Number | None = parameter(
        0, default=None, rate=True, doc="The par spread of the flat curve that gives the upfront at the coupon."
    )
    bid: Number | None = parameter(default=None, doc="The lower end of the quote.")
    ask: Number | None = parameter(default=None, doc="The upper end of the quote.")

    @classmethod
    def alternative_keys(cls) -> tuple[tuple[str, ...], ...]:
        return (KINDS,)

    def __attrs_post_init__(self) -> None:
        kind = self.one_of(*KINDS)
        if kind == "price" and isinstance(self.price, Stated):
            raise LossgridError("a price is in points already. Write it without a unit, like 98.5.", "price")
        if (self.bid is None) != (self.ask is None):
            raise LossgridError("bid and ask go together. Give both, or neither.")
        if self.bid is not None and self.ask is not None:
            mid = self.mid
            if not (self.bid <= mid <= self.ask and self.bid < self.ask):
                raise LossgridError(
                    f"the bid {self.bid:g} and ask {self.ask:g} do not lie either side of the {kind} {mid:g}. "
                    "Give all three in the same unit, with the bid below the ask."
                )

    @property
    def kind(self) -> str:
        """The key that gives it, such as "upfront"."""
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def mid(self) -> float:
        """That key's value."""
        return getattr(self, self.kind)

    def in_terms(self, price: Price) -> float:
        """The model's figure in the quote's own terms, or NaN if it has none."""
        figure = getattr(price, "par_spread" if self.kind == "spread" else self.kind)
        return math.nan if figure is None else figure

    def error(self, price: Price, at: float | None = None) -> float:
        """Model less quoted upfront. A spread is a zero upfront at that coupon; `at` stands in for the mid."""
        level = self.mid if at is None else at
        if self.upfront is not None:
            return price.upfront - level
        if self.price is not None:
            return price.upfront - (1 - level / 100)
        if price.protection_leg is None or price.annuity is None:
            raise LossgridError("this product has no running spread. Quote its upfront.", "quote")
        if self.spread is not None:
            # The par spread counts whatever else the buyer pays, such as a step-up, which the protection leg does not.
            if price.par_spread is not None:
                return (price.par_spread - level) * price.annuity
            return price.protection_leg - level * price.annuity
        if price.ended:
            return 0.0
        if price.converter is None:
            raise LossgridError("a conventional spread needs a price from `Product.price`. Use that.", "quote")
        with inside("quote"):
            return price.upfront - price.converter.upfront(level)
