"""Today's date, the calendar and the discount curve."""

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import Number, Terms, When, parameter
from lossgrid.core.parameters.values import FrozenDict, Stated, as_number, as_when
from lossgrid.market import dates
from lossgrid.market.discount_curve import DiscountCurve
from lossgrid.market.grids import dated_schedule, undated_schedule
from lossgrid.market.isda import IsdaContract
from lossgrid.market.quantlib_curves import bootstrapped_factors, sampled_factors
from lossgrid.market.rate_quotes import RateQuotes
from lossgrid.market.rate_table import RateTable
from lossgrid.market.schedule import Schedule

_SOURCES = ("rate", "zero_rates", "discount_factors", "rate_table", "rate_quotes")
_MOST_SCHEDULES_KEPT = 256


class _Schedules(dict[tuple[Any, ...], Schedule]):
    """Schedules already built. Left out of pickles, so that equal markets pickle alike."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Schedules, ()


@attrs.frozen(kw_only=True)
class Market(Terms):
    """Today's date and the discount curve. Give at most one source of rates; with none, rates are zero."""

    date: datetime.date | None = parameter(
        default=None, doc="The trade date. With it, contracts follow the ISDA conventions."
    )
    holidays: Sequence[datetime.date] = parameter(default=(), doc="Days other than weekends on which nothing is paid.")
    rate: Number | None = parameter(
        default=None, rate=True, doc="A flat interest rate, continuously compounded; 0 if no curve is given."
    )
    zero_rates: Mapping[When, Number] | None = parameter(
        default=None, rate=True, doc="Continuously compounded ACT/365F zero rates, by years, tenor or date."
    )
    discount_factors: Mapping[When, Number] | None = parameter(
        0, default=None, exclusive="low", doc="Discount factors by years, tenor or date."
    )
    rate_table: RateTable | None = parameter(
        default=None, doc="Zero rates or discount factors from a file, with one row for each time."
    )
    rate_quotes: RateQuotes | None = parameter(
        default=None, doc="Deposit, swap or OIS quotes, from which QuantLib builds the curve."
    )
    curve: Any = parameter(
        default=None,
        doc="From Python, a QuantLib yield term structure or handle. It is read at once into "
        "`discount_factors`, and its reference date is the default `date`.",
    )
    _discount_curve: DiscountCurve = attrs.field(init=False, repr=False)
    _schedules: _Schedules = attrs.field(init=False, repr=False, eq=False, factory=_Schedules)

    @classmethod
    def alternative_keys(cls) -> tuple[tuple[str, ...], ...]:
        return (_SOURCES,)

    @classmethod
    def resolve_extra_keys(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        """Replace a QuantLib curve, which can change and cannot be pickled, by its discount factors."""
        if arguments.get("curve") is None:
            return arguments
        for source in _SOURCES:
            if arguments.get(source) is not None:
                raise LossgridError(f"curve and {source} are alternatives. Give only one of them.")
        with inside("curve"):
            today, factors = sampled_factors(arguments["curve"])
            if arguments.get("date") not in (None, today):
                raise LossgridError(
                    f"its reference date, {today}, is not market.date, {arguments['date']}. "
                    "Build it from the trade date, with no settlement days."
                )
        return arguments | {"curve": None, "date": today, "discount_factors": FrozenDict(factors)}

    def __attrs_post_init__(self) -> None:
        if self.holidays and self.date is None:
            raise LossgridError("holidays need a trade date. Set `market.date`, or remove them.", "holidays")
        object.__setattr__(self, "_discount_curve", self._built_curve())

    def time(self, when: When) -> float:
        """Years from today, ACT/365F. A tenor is not moved to a business day or a roll date."""
        when = as_when(when)
        if isinstance(when, float):
            return when
        if isinstance(when, str) and self.date is None:
            return dates.tenor_years(when)
        return (self._day(when) - self._today(when)).days / dates.DAYS_A_YEAR

    def maturity(self, when: When) -> datetime.date | float:
        """When a default swap ends: a date if the market has one, and years otherwise.

        With a date, a tenor or a number of years rolls as standard contracts do.
        """
        when = as_when(when)
        if self.date is None:
            if (years := self.time(when)) > 0:
                return years
            raise LossgridError(f"a maturity of {when} leaves nothing to protect. Give one above 0.")
        if isinstance(when, datetime.date):
            day = when
        else:
            months = dates.tenor_months(when) if isinstance(when, str) else 12 * when
            if months is None or months % 3:
                raise LossgridError(f"{when} is not a standard tenor. Give whole quarters, like 5Y or 6M, or a date.")
            day = dates.standard_maturity(self.date, int(months))
        if day <= self.date:
            ends = f"the maturity {when}" + ("" if day == when else f", which is {day},")
            raise LossgridError(f"{ends} is not after market.date, {self.date}. Give a later one.")
        return day

    def discount(self, times: ArrayLike) -> Array:
        """Today's value of 1 paid at each of these times, in years."""
        times = np.asarray(times, dtype=float)
        if (wrong := times[~(np.isfinite(times) & (times >= 0))]).size:
            raise LossgridError(f"{shown(wrong[0])} is not a time. Give finite years from 0 up.", "times")
        return self._discount_curve.discount(times)

    def shifted(self, amount: float) -> "Market":
        """This market with `amount` added to every continuously compounded zero rate."""
        return self._restated(self.date, as_number(amount))

    def rolled(self, date: datetime.date) -> "Market":
        """This market on another day, with the same zero rate for each length of time."""
        return self._restated(date, 0.0)

    def _restated(self, date: datetime.date | None, shift: float) -> "Market":
        curve = self._discount_curve
        rates = [Stated(rate + shift) for rate in curve.zero_rates]
        if len(rates) == 1:
            return Market(date=date, holidays=self.holidays, rate=rates[0])
        zero_rates: dict[When, float] = dict(zip(curve.knots, rates, strict=True))
        return Market(date=date, holidays=self.holidays, zero_rates=zero_rates)

    def day(self, when: When) -> datetime.date:
        """The date that a time falls on. A date stays as it is, even if it has passed."""
        when = as_when(when)
        return when if isinstance(when, datetime.date) else self._day(when)

    def schedule(
        self, maturity: When, frequency: int = 4, time_steps: int = 1, *, start: When | None = None
    ) -> Schedule:
        """The legs of a swap with `frequency` coupons a year, on `time_steps` points for each coupon.

        With `start`, it is the swap that will be traded then, seen from today.
        """
        key = (as_when(maturity), frequency, time_steps, None if start is None else as_when(start))
        schedule = self._schedules.get(key)
        if schedule is None:
            if len(self._schedules) >= _MOST_SCHEDULES_KEPT:
                self._schedules.clear()
            schedule = self._schedules[key] = self._built_schedule(*key)
        return schedule

    def _built_schedule(self, when: When, frequency: int, time_steps: int, start: When | None) -> Schedule:
        for name, count in (("frequency", frequency), ("time_steps", time_steps)):
            if not isinstance(count, int | np.integer) or count < 1:
                raise LossgridError(f"{shown(count)} is not valid. Give a whole number from 1 up.", name)
        with inside("maturity"):
            maturity = self.maturity(when)
        begins = start or 0.0
        too_late = f"the start, {start}, is not before the maturity, {maturity}. Give an earlier one."
        if not isinstance(maturity, datetime.date):
            if (years := self.time(begins)) >= maturity:
                raise LossgridError(too_late)
            return undated_schedule(self._discount_curve, years, maturity, frequency, time_steps)
        if 12 % frequency:
            message = f"{frequency} coupons a year do not fall on whole months. Give 1, 2, 3, 4, 6 or 12."
            raise LossgridError(message, "frequency")
        if (trade := self._day(begins)) >= maturity:
            raise LossgridError(too_late)
        today, holidays = self._today(maturity), self.holidays
        contract = IsdaContract.traded(self._discount_curve, today, trade, maturity, frequency, holidays)
        return dated_schedule(contract, time_steps)

    def _today(self, needed_for: When) -> datetime.date:
        if self.date is None:
            raise LossgridError(f"{needed_for} needs a trade date. Set `market.date`, or give years.")
        return self.date

    def _day(self, when: When) -> datetime.date:
        today = self._today(when)
        if isinstance(when, str):
            return dates.after_tenor(today, when)
        if not isinstance(when, datetime.date):
            return today + round(when * dates.DAYS_A_YEAR) * dates.ONE_DAY
        if when < today:
            raise LossgridError(f"{when} is before market.date, {today}. Give that day or a later one.")
        return when

    def _built_curve(self) -> DiscountCurve:
        source = self.one_of(*_SOURCES, required=False)
        if source is None or source == "rate":
            return DiscountCurve.flat(float(self.rate or 0.0))
        with inside(source):
            if self.rate_table is not None:
                return self._curve_through(*self.rate_table.points())
            if self.rate_quotes is None:
                return self._curve_through(getattr(self, source), are_factors=source == "discount_factors")
            if self.date is None:
                raise LossgridError("quotes need a trade date. Set `market.date`, or give `zero_rates`.")
            factors = bootstrapped_factors(self.date, self.holidays, self.rate_quotes)
            return self._curve_through(factors, are_factors=True)

    def _curve_through(self, points: Mapping[When, float], are_factors: bool) -> DiscountCurve:
        written: dict[float, When] = {}
        zero_rates = {}
        for when, value in points.items():
            with inside(when):
                years = self.time(when)
                if written.setdefault(years, when) != when:
                    raise LossgridError(f"this is the same time as {written[years]}. Remove one of them.")
                if years > 0:
                    zero_rates[years] = _zero_rate(value, years) if are_factors else float(value)
                elif are_factors and abs(value - 1) > 1e-12:
                    raise LossgridError(f"today's discount factor is 1, not {shown(value)}. Remove it.")
        if not zero_rates:
            raise LossgridError("the curve has no point after today. Add one, or give `market.rate`.")
        knots = tuple(sorted(zero_rates))
        return DiscountCurve(knots, tuple(zero_rates[knot] for knot in knots))


def _zero_rate(factor: float, years: float) -> float:
    rate = -math.log(factor) / years
    if factor > 1 and rate < -0.1:
        raise LossgridError(
            f"a discount factor of {shown(factor)} means a rate of {rate:.0%} a year. "
            "Give the value today of 1 paid then, like 0.97."
        )
    return rate
