"""What pricing a product gives."""

from collections.abc import Mapping
from typing import Any

import attrs

from lossgrid.core import display
from lossgrid.core.accuracy import Diagnostics
from lossgrid.market.conventional import SpreadConverter


@attrs.frozen(kw_only=True, slots=False)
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
    #: Why it is worth nothing, if it has matured, expired or been wiped out.
    ended: str | None = None
    #: Further figures of this kind of product.
    details: Mapping[str, Any] = attrs.field(factory=dict)
    #: How the details are shown, from the product's `figure_units`.
    units: Mapping[str, Any] = attrs.field(factory=dict, repr=False, eq=False)
    diagnostics: Diagnostics = attrs.field(factory=Diagnostics, repr=False)

    # The pricer fills in the rest, which serve `errors` and `conventional_spread`.
    #: :meta private:
    annuity_error: float = attrs.field(default=0.0, repr=False, eq=False)
    #: :meta private:
    expected_loss_error: float | None = attrs.field(default=None, repr=False, eq=False)
    #: :meta private:
    position: float | None = attrs.field(default=None, repr=False, eq=False)
    #: :meta private:
    converter: SpreadConverter | None = attrs.field(default=None, repr=False, eq=False)
    #: :meta private:
    shows_conventional_spread: bool = attrs.field(default=False, repr=False, eq=False)

    @property
    def cash_upfront(self) -> float:
        """What changes hands: the upfront less the accrued."""
        return self.upfront - (self.accrued or 0.0)

    @property
    def price(self) -> float:
        """The price quote, 100 × (1 − upfront)."""
        return 100 * (1 - self.upfront)

    @property
    def conventional_spread(self) -> float | None:
        """The par spread of the flat hazard curve that gives this upfront at the product's coupon, if one does."""
        return None if self.converter is None or self.annuity is None else self.converter.spread(self.upfront)

    def errors(self) -> dict[str, float]:
        """The whole error, with the time grid's, of the upfront, par spread, expected loss and clean value."""
        upfront = self.error + (self.time_error or 0.0)
        found = {"upfront": upfront}
        if self.par_spread is not None and self.annuity:
            annuity = self.annuity_error + (self.annuity_time_error or 0.0)
            found["par_spread"] = (upfront + abs(self.par_spread) * annuity) / abs(self.annuity)
        if self.expected_loss is not None:
            found["expected_loss"] = self.error if self.expected_loss_error is None else self.expected_loss_error
        if self.position is not None:
            found["clean_value"] = abs(self.position) * upfront
        return found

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
        if self.shows_conventional_spread:
            figures["conventional_spread"] = self.conventional_spread
        if self.ended:
            figures["ended"] = self.ended
        return figures | dict(self.details)

    def _repr_html_(self) -> str:
        return display.as_html(self)
