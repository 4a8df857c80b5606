"""The cash flows of a standard default swap, as the ISDA standard model sees them."""

import datetime
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.market import dates
from lossgrid.market.dates import ACCRUAL_DAYS_A_YEAR, DAYS_A_YEAR
from lossgrid.market.discount_curve import DiscountCurve
from lossgrid.market.legs import Pieces

# The standard model pays half a day more of accrued coupon than the time of default implies.
_HALF_DAY = 0.5 / DAYS_A_YEAR


def accrual_starts(
    trade: datetime.date, maturity: datetime.date, frequency: int, holidays: Sequence[datetime.date]
) -> Array:
    """Days from the trade to the start of each coupon period, from the one that holds the step-in date."""
    last = dates.month_number(maturity) + (maturity.day > dates.ROLL_DAY)
    last += -last % 3
    # A year before the trade is early enough at any frequency, with a month to spare for moved dates.
    months = np.arange(last, dates.month_number(trade) - 14, -(12 // frequency))[::-1]
    starts = (dates.moved_roll_days(months, holidays) - np.datetime64(trade)).astype(float)
    starts = starts[starts < (maturity - trade).days]
    return starts[starts.searchsorted(1, side="right") - 1 :]


@attrs.frozen(kw_only=True, eq=False)
class IsdaContract:
    """Times are years from today to the end of a day. Values are at today's cash settlement."""

    curve: DiscountCurve
    #: Today's value of 1 at today's cash settlement.
    numeraire: float
    start: float
    maturity: float
    #: For each period: when its coupon starts to accrue, the time that a name must survive to pay it
    #: in full, and its value.
    accrues_from: Array
    observations: Array
    coupons: Array
    accrued: float
    settlement_discount: float

    @classmethod
    def traded(
        cls,
        curve: DiscountCurve,
        today: datetime.date,
        trade: datetime.date,
        maturity: datetime.date,
        frequency: int,
        holidays: Sequence[datetime.date],
    ) -> "IsdaContract":
        """The contract traded on `trade`, which is today or an option's expiry."""

        def days(*when: datetime.date) -> Array:
            return np.array([(day - today).days for day in when], dtype=float)

        from_trade = accrual_starts(trade, maturity, frequency, holidays)
        starts = from_trade + (trade - today).days
        payments = np.concatenate((starts[1:], days(dates.following(maturity, holidays))))
        fractions = (np.concatenate((starts[1:], days(maturity) + 1)) - starts) / ACCRUAL_DAYS_A_YEAR
        settlements = days(dates.cash_settlement(today, holidays), dates.cash_settlement(trade, holidays))
        numeraire, settlement = curve.discount(settlements / DAYS_A_YEAR)
        return cls(
            curve=curve,
            numeraire=float(numeraire),
            start=(trade - today).days / DAYS_A_YEAR,
            maturity=(maturity - today).days / DAYS_A_YEAR,
            accrues_from=(starts - 1) / DAYS_A_YEAR - _HALF_DAY,
            observations=(payments - 1) / DAYS_A_YEAR,
            coupons=fractions * curve.discount(payments / DAYS_A_YEAR) / numeraire,
            accrued=float(1 - from_trade[0]) / ACCRUAL_DAYS_A_YEAR,
            settlement_discount=float(settlement / numeraire),
        )

    @property
    def last_observation(self) -> float:
        return max(self.maturity, float(self.observations[-1]))

    @property
    def riskless_annuity(self) -> float:
        return float(self.coupons.sum()) - self.accrued * self.settlement_discount

    def pieces(self, kinks: Array) -> Pieces:
        """The legs, cut at every observation, every jump of the forward rate, and these times."""
        edges = np.unique(np.concatenate(([self.start, self.maturity], self.observations, self.curve.kinks, kinks)))
        edges = edges[(edges >= self.start) & (edges <= self.last_observation)]
        exponents = self.curve.exponent(edges)
        left, discounts = edges[:-1], np.exp(-exponents[:-1]) / self.numeraire
        period = np.searchsorted(self.observations[:-1], left, side="right")
        accruing = discounts * (left < self.observations[-1]) * (DAYS_A_YEAR / ACCRUAL_DAYS_A_YEAR)
        earned = np.zeros(len(edges))
        earned[np.searchsorted(edges, self.observations)] = self.coupons
        return Pieces(
            edges=edges,
            interest=exponents[1:] - exponents[:-1],
            protection=discounts * (left < self.maturity),
            accrual=accruing * (left - self.accrues_from[period]),
            accrual_growth=accruing * (edges[1:] - left),
            coupon=earned[1:],
            # On the eve of maturity the last coupon is already earned.
            rebate=self.accrued * self.settlement_discount - earned[0],
        )
