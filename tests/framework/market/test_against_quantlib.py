import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from lossgrid.core.errors import LossgridError
from lossgrid.market import HazardCurves, Market

TODAY = date(2025, 11, 19)
OIS = {"1W": "3.9%", "6M": "3.7%", "18M": "3.4%", "2Y": "3.3%", "5Y": "3.35%"}
DAYS = ql.Actual365Fixed()
day = ql.Date.from_date


@pytest.fixture(autouse=True)
def evaluation_date_is_put_back():
    before = ql.Settings.instance().evaluationDate
    yield
    ql.Settings.instance().evaluationDate = before


def assert_legs_agree(rng, trade, maturity, holidays=()):
    today = ql.Settings.instance().evaluationDate = day(trade)
    calendar = ql.BespokeCalendar("test")
    for weekday in (ql.Saturday, ql.Sunday):
        calendar.addWeekend(weekday)
    for holiday in holidays:
        calendar.addHoliday(day(holiday))
    # QuantLib integrates only as far as its curves' last node, so one lies beyond every maturity.
    rate_days, hazard_days = (np.append(np.sort(rng.choice(4000, 5, replace=False)) + 2, 5000) for _ in "rh")
    factors = np.exp(-np.cumsum(rng.uniform(-0.01, 0.08, 6) * np.diff(rate_days, prepend=0) / 365))
    hazards = np.exp(rng.uniform(-6, 0.5, 6))
    rates = ql.DiscountCurve([today, *(today + int(n) for n in rate_days)], [1, *factors], DAYS)
    credit = ql.HazardRateCurve([today, *(today + int(n) for n in hazard_days)], [0, *hazards], DAYS)
    periods = ql.Schedule(
        today,
        day(maturity),
        ql.Period("3M"),
        calendar,
        ql.Following,
        ql.Unadjusted,
        ql.DateGeneration.CDS,
        False,
    )
    settlement = calendar.advance(today, 3, ql.Days)
    # QuantLib does not apply its last period's day count to an only period.
    only_period = len(periods) == 2
    swap = ql.CreditDefaultSwap(
        *(ql.Protection.Buyer, 1, 0, 1, periods, ql.Following, ql.Actual360(only_period), True, True),
        *(today, settlement, ql.FaceValueClaim(), ql.Actual360(True), True, today),
    )
    handles = ql.DefaultProbabilityTermStructureHandle(credit), ql.YieldTermStructureHandle(rates)
    swap.setPricingEngine(ql.IsdaCdsEngine(handles[0], 0, handles[1]))
    accrued = swap.accrualRebate().amount() - only_period / 360
    numeraire = rates.discount(settlement)
    expected = [swap.defaultLegNPV() / numeraire, -swap.couponLegNPV() / numeraire - accrued]

    points = dict(zip(rate_days / 365, factors, strict=True))
    schedule = Market(date=trade, holidays=holidays, discount_factors=points).schedule(maturity)
    legs = schedule.exact_legs(HazardCurves(hazard_days / 365, [hazards]))
    assert_allclose(np.ravel(legs), expected, atol=1e-9, rtol=0, err_msg=f"{trade} to {maturity}")
    assert schedule.accrued == pytest.approx(accrued, abs=1e-14)


def test_random_swaps_agree_with_the_isda_engine():
    rng = np.random.default_rng(1)
    for _ in range(300):
        trade = date(2016, 1, 1) + timedelta(int(rng.integers(4000)))
        tenor = f"{3 * rng.integers(2, 41)}M"
        maturity = Market(date=trade).maturity(tenor)
        assert maturity == ql.cdsMaturity(day(trade), ql.Period(tenor), ql.DateGeneration.CDS2015).to_date()
        assert_legs_agree(rng, trade, maturity)


@pytest.mark.parametrize("roll", [date(2025, 3, 20), date(2025, 9, 20), date(2026, 9, 20), date(2022, 6, 20)])
def test_trades_around_a_roll_date_agree(roll):
    rng, holidays = np.random.default_rng(2), [date(2022, 6, 20), date(2027, 12, 20)]
    for offset in range(-4, 5):
        assert_legs_agree(rng, roll + timedelta(offset), date(2027, 12, 20), holidays)


@pytest.mark.parametrize("maturity", [date(2025, 6, 20), date(2026, 6, 20), date(2027, 6, 20)])
def test_trades_in_the_last_period_agree(maturity):
    rng = np.random.default_rng(3)
    for days_left in (2, 3, 4, 30, *range(88, 95)):
        assert_legs_agree(rng, maturity - timedelta(days_left), maturity)


@pytest.mark.parametrize(
    ("tenor", "payments"),
    [("1W", ["2025-11-27"]), ("18M", ["2026-05-21", "2027-05-21"]), ("2Y", ["2026-11-23", "2027-11-22"])],
)
def test_an_ois_curve_reprices_its_quotes(tenor, payments):
    market = Market(date=TODAY, holidays=["2025-11-28"], rate_quotes={"ois": OIS})
    times = np.array([market.time(when) for when in ["2025-11-21", *payments]])
    factors = market.discount(times)
    par = (factors[0] - factors[-1]) / (np.diff(times) * 365 / 360 @ factors[1:])
    assert par == pytest.approx(float(OIS[tenor][:-1]) / 100, abs=1e-10)


def test_swap_conventions_are_options():
    quotes = {"swaps": {"2Y": 0.04}, "swap_frequency": 1, "swap_day_count": "ACT/365F", "spot_lag": 0}
    market = Market(date=TODAY, rate_quotes=quotes)
    assert_allclose(market.discount([1, 2]), [1.04**-1, 1.04**-2], rtol=1e-11)


def test_building_curves_leaves_quantlib_as_it_was():
    ql.Settings.instance().evaluationDate = ql.Date(1, 2, 2003)

    def built(days):
        trade = TODAY + timedelta(days)
        return Market(date=trade, holidays=["2025-11-28"], rate_quotes={"ois": OIS})

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(built, range(8))) == [built(days) for days in range(8)]
    assert ql.Settings.instance().evaluationDate == ql.Date(1, 2, 2003)
    assert ql.WeekendsOnly().isBusinessDay(ql.Date(28, 11, 2025))


def test_a_log_linear_curve_is_copied_exactly():
    points = {TODAY + timedelta(n): factor for n, factor in [(0, 1), (40, 0.996), (700, 0.93), (2000, 0.8)]}
    curve = ql.DiscountCurve([day(when) for when in points], list(points.values()), DAYS)
    market = Market(curve=ql.YieldTermStructureHandle(curve))
    assert market.date == TODAY
    assert market.discount_factors == pytest.approx(points, rel=1e-14)
    assert pickle.loads(pickle.dumps(market)) == market


def test_a_smooth_curve_is_followed_on_every_day():
    dates = [day(TODAY) + n for n in (0, 300, 1000, 3000)]
    curve = ql.CubicZeroCurve(dates, [0.05, 0.04, 0.03, 0.045], ql.Actual360())
    market = Market(date=TODAY, curve=curve)
    expected = [curve.discount(dates[0] + n) for n in range(3001)]
    assert_allclose(market.discount(np.arange(3001) / 365), expected, rtol=1.01e-7)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rate_quotes": {}}, "there are no quotes"),
        ({"rate_quotes": {"ois": OIS}, "date": None}, "need a trade date"),
        ({"rate_quotes": {"ois": {"5Y": 3.3}}}, "rate_quotes.ois.5Y: 3.3 would mean"),
        ({"rate_quotes": {"ois": {"2030-01-01": 0.03}}}, "not the tenor"),
        ({"rate_quotes": {"deposits": {"12M": 0.03}, "swaps": {"1Y": 0.03}}}, "swaps.1Y: .* deposits.12M"),
        ({"rate_quotes": {"swaps": {"10Y": 0.01, "11Y": 0.9}}}, "QuantLib could not build"),
        ({"curve": "sofr"}, "not a QuantLib"),
        ({"curve": ql.YieldTermStructureHandle()}, "QuantLib could not read"),
        ({"curve": ql.FlatForward(ql.Date(1, 1, 2190), 0.03, DAYS)}, "reference date, 2190-01-01"),
        ({"curve": ql.YieldTermStructureHandle(), "rate": 0.01}, "alternatives"),
    ],
)
def test_bad_input_is_refused(keys, words):
    with pytest.raises(LossgridError, match=words):
        Market(**{"date": TODAY, **keys})


def test_without_quantlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "QuantLib", None)
    with pytest.raises(LossgridError, match=r"lossgrid\[quantlib\]"):
        Market(date=TODAY, rate_quotes={"ois": OIS})
