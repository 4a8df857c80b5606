"""What pricing a product gives."""

from collections.abc import Mapping
from typing import Any

import attrs

from lossgrid.core import display
from lossgrid.core.accuracy import Diagnostics


@attrs.frozen(kw_only=True)
class Price:
    """Figures per unit of outstanding notional, for the protection buyer. One that does not apply is None."""

    #: The clean amount that the buyer pays.
    upfront: float
    par_spread: float | None = None
    protection_leg: float | None = None
    #: The clean value of a coupon of 1 a year.
    annuity: float | None = None
    #: At maturity, undiscounted.
    expected_loss: float | None = None
    #: The accrued coupon that the buyer gets back, when dated.
    accrued: float | None = None
    #: The fraction of the original notional that is outstanding.
    outstanding: float = 1.0
    #: In currency, for the product's `notional` and `side`: without the accrued, and with it.
    clean_value: float | None = None
    cash_value: float | None = None
    #: The estimated error of the upfront from averaging over the factors, and from losses split between grid
    #: points; and its standard error if sampled.
    error: float = 0.0
    standard_error: float | None = None
    #: When dated, the estimated error from the time grid: of the upfront or the protection leg, and of the annuity.
    time_error: float | None = None
    annuity_time_error: float | None = None
    #: Further figures of this kind of product.
    details: Mapping[str, Any] = attrs.field(factory=dict)
    #: How the details are shown, from the product's `figure_units`.
    units: Mapping[str, Any] = attrs.field(factory=dict, repr=False, eq=False)
    diagnostics: Diagnostics = attrs.field(factory=Diagnostics, repr=False)

    @property
    def cash_upfront(self) -> float:
        """What changes hands: the upfront less the accrued."""
        return self.upfront - (self.accrued or 0.0)

    @property
    def price(self) -> float:
        """The price quote, 100 × (1 − upfront)."""
        return 100 * (1 - self.upfront)

    def to_dict(self) -> dict[str, Any]:
        """The figures that apply, as in a spec's results."""
        figures = {
            key: getattr(self, key) for key in ("upfront", "par_spread", "protection_leg", "annuity", "expected_loss")
        }
        if self.accrued is not None:
            figures |= {"accrued": self.accrued, "cash_upfront": self.cash_upfront, "price": self.price}
        if self.clean_value is not None:
            figures |= {"clean_value": self.clean_value, "cash_value": self.cash_value}
        figures |= {"outstanding": self.outstanding, "error": self.error}
        if self.time_error is not None:
            figures |= {"time_error": self.time_error, "annuity_time_error": self.annuity_time_error}
        if self.standard_error is not None:
            figures["standard_error"] = self.standard_error
        return figures | dict(self.details)

    def _repr_html_(self) -> str:
        return display.as_html(self)
