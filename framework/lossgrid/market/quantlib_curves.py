"""Discount factors from QuantLib, which is imported only here and only when it is needed."""

import datetime
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import When
from lossgrid.market.dates import DAYS_A_YEAR, ONE_DAY
from lossgrid.market.rate_quotes import RateQuotes

# QuantLib has one evaluation date for the whole process.
_QUANTLIB_LOCK = threading.RLock()
_SAMPLED_YEARS = 60
_SAMPLING_TOLERANCE = 1e-7


def bootstrapped_factors(
    today: datetime.date,
    holidays: Iterable[datetime.date],
    quotes: RateQuotes,
) -> dict[When, float]:
    """The nodes of the log-linear curve that reprices the `quotes`."""
    ql = _quantlib()
    with _QUANTLIB_LOCK, _refusing("QuantLib could not build the curve"), _evaluated_on(ql, today):
        # A calendar of our own: holidays added to a built-in one would reach every other user of it.
        calendar = ql.BespokeCalendar("lossgrid")
        calendar.addWeekend(ql.Saturday)
        calendar.addWeekend(ql.Sunday)
        for day in holidays:
            calendar.addHoliday(ql.Date.from_date(day))
        helpers, ending = [], dict[int, str]()
        for kind, rates in quotes.by_kind().items():
            if not rates:
                raise LossgridError("there are no quotes. Add one, or remove the key.", kind)
            for when, rate in rates.items():
                place = f"{kind}.{when}"
                with inside(place):
                    helpers.append(_helper(ql, calendar, quotes, kind, _period(ql, when), float(rate)))
                    if (other := ending.setdefault(helpers[-1].pillarDate().serialNumber(), place)) != place:
                        raise LossgridError(f"this ends on the same day as {other}. Remove one of them.")
        curve = ql.PiecewiseLogLinearDiscount(ql.Date.from_date(today), helpers, ql.Actual365Fixed())
        return {day.to_date(): factor for day, factor in curve.nodes()[1:]}


def sampled_factors(curve: Any) -> tuple[datetime.date, dict[When, float]]:
    """A term structure's reference date, and the days between which it is log-linear."""
    if not all(hasattr(curve, method) for method in ("referenceDate", "maxDate", "discount")):
        raise LossgridError(
            f"{shown(curve)} is not a QuantLib YieldTermStructure or a handle to one. "
            "In a spec file, give `zero_rates`, `discount_factors` or `rate_quotes`."
        )
    with _QUANTLIB_LOCK, _refusing("QuantLib could not read the curve"):
        start = curve.referenceDate()
        days = curve.maxDate() - start
        if curve.allowsExtrapolation():
            days = _quantlib().Date.maxDate() - start
        days = min(days, _SAMPLED_YEARS * DAYS_A_YEAR)
        factors = np.array([curve.discount(start + day) for day in range(days + 1)])
    if not (np.isfinite(factors) & (factors > 0)).all():
        raise LossgridError("the curve has a discount factor that is not above 0. Check how it was built.")
    today = start.to_date()
    return today, {today + day * ONE_DAY: float(factors[day]) for day in _corners(np.log(factors))}


def _corners(values: Array) -> list[int]:
    """Indices between which straight lines stay within the tolerance of every value."""
    kept, spans = [0], [(0, len(values) - 1)]
    while spans:
        left, right = spans.pop()
        gaps = np.abs(values[left : right + 1] - np.linspace(values[left], values[right], right - left + 1))
        if gaps.max() > _SAMPLING_TOLERANCE:
            corner = left + int(gaps.argmax())
            spans += [(corner, right), (left, corner)]
        else:
            kept.append(right)
    return kept


def _helper(ql: Any, calendar: Any, terms: RateQuotes, kind: str, tenor: Any, rate: float) -> Any:
    day_counts = {
        "ACT/360": ql.Actual360(),
        "ACT/365F": ql.Actual365Fixed(),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30E/360": ql.Thirty360(ql.Thirty360.European),
    }
    roll = ql.Following if terms.roll == "following" else ql.ModifiedFollowing
    lag, day_count = terms.spot_lag, day_counts[terms.day_count]
    if kind == "deposits":
        return ql.DepositRateHelper(rate, tenor, lag, calendar, roll, False, day_count)
    if kind == "swaps":
        # On one curve a floating leg is worth par, whatever its own tenor and currency.
        index = ql.IborIndex("lossgrid", ql.Period("3M"), lag, ql.USDCurrency(), calendar, roll, False, day_count)
        fixed = day_counts[terms.swap_day_count]
        return ql.SwapRateHelper(rate, tenor, calendar, terms.swap_frequency, roll, fixed, index)
    return ql.OISRateHelper(
        lag,
        tenor,
        rate,
        ql.OvernightIndex("lossgrid", 0, ql.USDCurrency(), calendar, day_count),
        telescopicValueDates=True,
        paymentLag=terms.ois_payment_lag,
        paymentFrequency=terms.ois_frequency,
        paymentCalendar=calendar,
        endOfMonth=False,
        convention=roll,
    )


def _period(ql: Any, when: When) -> Any:
    if isinstance(when, float) and (12 * when).is_integer():
        when = f"{12 * when:.0f}M"
    if not isinstance(when, str) or int(when[:-1]) == 0:
        raise LossgridError(f"{when} is not the tenor of an instrument. Write it like 1W, 6M or 5Y.")
    return ql.Period(when)


def _quantlib() -> Any:
    try:
        import QuantLib
    except ImportError:
        raise LossgridError(
            "QuantLib builds curves from quotes, and it is not installed. "
            "Run `pip install 'lossgrid[quantlib]'`, or give `zero_rates` or `discount_factors`."
        ) from None
    return QuantLib


@contextmanager
def _evaluated_on(ql: Any, today: datetime.date) -> Iterator[None]:
    settings = ql.Settings.instance()
    before = _pinned_date(ql)
    settings.evaluationDate = ql.Date.from_date(today)
    try:
        yield
    finally:
        settings.evaluationDate = before


def _pinned_date(ql: Any) -> Any:
    """QuantLib's evaluation date, or the null date if it follows the clock. This unpins it.

    A date that follows the clock reads as today, and writing that back would pin it. The two differ only in whether
    unpinning the date is a change, which a curve that moves with it is told of.
    """
    settings, changes = ql.Settings.instance(), []
    date, moving = settings.evaluationDate, ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual360())
    (observer := ql.Observer(lambda: changes.append(True))).registerWith(moving)
    settings.evaluationDate = ql.Date()
    observer.unregisterWith(moving)
    return date if changes or date != settings.evaluationDate else ql.Date()


@contextmanager
def _refusing(failure: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise LossgridError(f"{failure}: {error}. Check its rates, their units and its dates.") from None
