"""Conventional spreads: upfronts that are quoted as the par spread of a flat hazard curve."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import When
from lossgrid.market.bootstrapping import bootstrap
from lossgrid.market.market import Market


def conventional_upfronts(
    market: Market, maturity: When, spreads: ArrayLike, coupons: ArrayLike, lgds: ArrayLike, labels: Sequence[str]
) -> Array:
    """The clean upfront at each coupon, on the flat curve whose par spread is the quote. This is ISDA's converter."""
    flat = bootstrap(market, {maturity: spreads}, lgds, labels=labels)
    default_legs, annuities = market.schedule(maturity).exact_legs(flat)
    return np.asarray(lgds) * default_legs - np.asarray(coupons) * annuities


@attrs.frozen(eq=False)
class SpreadConverter:
    """Turns one contract's conventional spread into its upfront, and back."""

    market: Market
    maturity: When
    coupon: float
    lgd: float

    def upfront(self, spread: float) -> float:
        labels = ["the conventional spread"]
        return float(conventional_upfronts(self.market, self.maturity, [spread], self.coupon, self.lgd, labels)[0])

    def spread(self, upfront: float) -> float | None:
        """None if no flat curve gives this upfront."""
        try:
            flat = bootstrap(self.market, {self.maturity: [upfront]}, self.lgd, labels=[""], coupons=self.coupon)
        except LossgridError:
            return None
        default_leg, annuity = self.market.schedule(self.maturity).exact_legs(flat)
        return float(self.lgd * default_leg[0] / annuity[0]) if annuity[0] > 0 and self.lgd > 0 else None
