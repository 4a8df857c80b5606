"""Tenors, business days and the dates on which standard default swaps roll."""

import calendar
import datetime
from collections.abc import Container, Sequence

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError

#: Times are ACT/365F, and coupons accrue ACT/360.
DAYS_A_YEAR, ACCRUAL_DAYS_A_YEAR = 365, 360
ONE_DAY = datetime.timedelta(days=1)
ROLL_DAY = 20

_NUMPY_EPOCH = 12 * 1970 + 1
_MONTHS = {"M": 1, "Y": 12}
_DAYS = {"D": 1, "W": 7}


def tenor_months(tenor: str) -> int | None:
    """The months in a tenor, or None if it counts days or weeks."""
    return int(tenor[:-1]) * _MONTHS[tenor[-1]] if tenor[-1] in _MONTHS else None


def tenor_years(tenor: str) -> float:
    """A tenor as a plain year fraction, for markets with no date."""
    months = tenor_months(tenor)
    return int(tenor[:-1]) * _DAYS[tenor[-1]] / DAYS_A_YEAR if months is None else months / 12


def month_number(day: datetime.date) -> int:
    """Months since the year 0, counted so that March, June, September and December divide by 3."""
    return 12 * day.year + day.month


def day_in_month(number: int, day: int) -> datetime.date:
    """That day of a `month_number`, or the month's last day if it is shorter."""
    year, month = divmod(number - 1, 12)
    if not datetime.MINYEAR <= year <= datetime.MAXYEAR:
        raise LossgridError(f"the year {year} is outside the calendar. Check the date and the tenor.")
    if day > 28:
        day = min(day, calendar.monthrange(year, month + 1)[1])
    return datetime.date(year, month + 1, day)


def after_tenor(day: datetime.date, tenor: str) -> datetime.date:
    """The day a tenor later, not moved for weekends."""
    months = tenor_months(tenor)
    if months is None:
        return day + int(tenor[:-1]) * _DAYS[tenor[-1]] * ONE_DAY
    return day_in_month(month_number(day) + months, day.day)


def standard_maturity(trade: datetime.date, months: int) -> datetime.date:
    """The maturity of a tenor of whole quarters. It rolls on 20 March and 20 September."""
    month = month_number(trade) - (trade.day < ROLL_DAY)
    last_roll = month - (month - 3) % 6
    return day_in_month(last_roll + months + 3, ROLL_DAY)


def following(day: datetime.date, holidays: Container[datetime.date]) -> datetime.date:
    """The first business day on or after this one."""
    while day.weekday() > 4 or day in holidays:
        day += ONE_DAY
    return day


def moved_roll_days(months: Array, holidays: Sequence[datetime.date]) -> Array:
    """The 20th of each `month_number`, moved to the following business day."""
    firsts = (months - _NUMPY_EPOCH).astype("datetime64[M]").astype("datetime64[D]")
    return np.busday_offset(firsts + np.timedelta64(ROLL_DAY - 1, "D"), 0, roll="following", holidays=holidays)


def cash_settlement(trade: datetime.date, holidays: Container[datetime.date]) -> datetime.date:
    """The third business day after the trade."""
    for _ in range(3):
        trade = following(trade + ONE_DAY, holidays)
    return trade
