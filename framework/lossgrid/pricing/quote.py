"""A product's market quote."""

import attrs

from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import Number, Terms, parameter
from lossgrid.core.parameters.values import Stated
from lossgrid.pricing.price import Price


@attrs.frozen(kw_only=True)
class Quote(Terms):
    """One of `upfront`, `spread` and `price`, and optionally a bid and an ask in the same terms."""

    upfront: Number | None = parameter(-5, 1, default=None, doc="The clean upfront at the product's coupon.")
    spread: Number | None = parameter(0, default=None, rate=True, doc="The running spread with no upfront.")
    price: Number | None = parameter(0, 600, default=None, doc="100 × (1 − upfront).")
    bid: Number | None = parameter(default=None, doc="The lower end of the quote.")
    ask: Number | None = parameter(default=None, doc="The upper end of the quote.")

    @classmethod
    def alternative_keys(cls) -> tuple[tuple[str, ...], ...]:
        return (("upfront", "spread", "price"),)

    def __attrs_post_init__(self) -> None:
        kind = self.one_of("upfront", "spread", "price")
        if kind == "price" and isinstance(self.price, Stated):
            raise LossgridError("a price is in points already. Write it without a unit, like 98.5.", "price")
        if (self.bid is None) != (self.ask is None):
            raise LossgridError("bid and ask go together. Give both, or neither.")
        if self.bid is not None and self.ask is not None:
            mid = getattr(self, str(kind))
            if not (self.bid <= mid <= self.ask and self.bid < self.ask):
                raise LossgridError(
                    f"the bid {self.bid:g} and ask {self.ask:g} do not lie either side of the {kind} {mid:g}. "
                    "Give all three in the same unit, with the bid below the ask."
                )

    def error(self, price: Price, at: float | None = None) -> float:
        """Model less quoted upfront. A spread is a zero upfront at that coupon; `at` stands in for the mid."""
        if self.spread is not None:
            if price.protection_leg is None or price.annuity is None:
                raise LossgridError("this product has no running spread. Quote its upfront.", "quote")
            return price.protection_leg - (self.spread if at is None else at) * price.annuity
        if self.price is not None:
            return price.upfront - (1 - (self.price if at is None else at) / 100)
        return price.upfront - ((self.upfront or 0.0) if at is None else at)
