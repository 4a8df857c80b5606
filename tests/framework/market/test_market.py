import pickle
import subprocess
import sys
from datetime import date

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lossgrid.core.errors import LossgridError
from lossgrid.market import Market

TODAY = date(2025, 3, 20)
DATED = Market(date=TODAY, zero_rates={"1Y": 0.04, "5Y": 0.03, "2Y": 0.035})


def test_times():
    assert [Market().time(when) for when in (2.5, "18M", "5Y", "73D")] == [2.5, 1.5, 5, 0.2]
    assert [DATED.time(when) * 365 for when in (TODAY, "2025-03-30", "1M", "5Y")] == pytest.approx([0, 10, 31, 1826])
    assert Market(date=date(2024, 1, 31)).time("1M") == 29 / 365


@pytest.mark.parametrize(
    ("trade", "tenor", "maturity"),
    [
        ("2025-03-19", "5Y", "2029-12-20"),
        ("2025-03-20", "5Y", "2030-06-20"),
        ("2025-09-19", 5, "2030-06-20"),
        ("2025-09-20", 0.5, "2026-06-20"),
        ("2026-01-05", "3M", "2026-03-20"),
    ],
)
def test_tenors_roll_in_march_and_september(trade, tenor, maturity):
    assert Market(date=trade).maturity(tenor) == date.fromisoformat(maturity)


def test_discount_factors_are_log_linear_and_keep_their_last_forward():
    market = Market(discount_factors={0: 1, 3: 0.81, 1: 0.95})
    expected = [1, 0.95**0.5, (0.95 * 0.81) ** 0.5, 0.81, 0.81**2 / 0.95]
    assert_allclose(market.discount([0, 0.5, 2, 3, 5]), expected, rtol=1e-14)
    assert Market().discount(7) == 1


@pytest.mark.parametrize("market", [Market(), Market(rate=0.05), attrs.evolve(DATED, holidays=[TODAY])])
def test_a_shift_moves_every_zero_rate_and_nothing_else(market):
    times, shifted = np.linspace(0, 12, 30), market.shifted(-0.01)
    assert_allclose(shifted.discount(times), market.discount(times) * np.exp(0.01 * times), rtol=1e-14)
    assert (shifted.date, shifted.holidays) == (market.date, market.holidays)


def test_markets_are_values():
    before = pickle.dumps(DATED)
    assert DATED.schedule("7Y") is DATED.schedule("7Y")
    assert pickle.dumps(DATED) == before
    copy = pickle.loads(before)
    assert {copy} == {DATED} != {DATED.shifted(1e-4)}
    assert copy.schedule("7Y").riskless_annuity == DATED.schedule("7Y").riskless_annuity


def test_importing_is_light():
    heavy = {"QuantLib", "numba", "scipy.optimize", "scipy.interpolate"}
    code = f"import sys, lossgrid.market; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Market(rate=5), "rate: 5 would mean"),
        (lambda: Market(rate=0, zero_rates={1: 0}), "alternatives"),
        (lambda: Market(zero_rates={}), "zero_rates: the curve has no point"),
        (lambda: Market(zero_rates={"1Y": 0.01, "12M": 0.02}), "12M: this is the same time as 1Y"),
        (lambda: Market(zero_rates={TODAY: 0.01}), "needs a trade date"),
        (lambda: Market(discount_factors={0: 0.99, 1: 0.9}), "today's discount factor is 1"),
        (lambda: Market(discount_factors={30: 41.0}), "like 0.97"),
        (lambda: Market(holidays=[TODAY]), "holidays need a trade date"),
        (lambda: Market().schedule(0), "nothing to protect"),
        (lambda: Market().schedule(5, start=5), "not before the maturity"),
        (lambda: Market().schedule(5, time_steps=0), "time_steps"),
        (lambda: Market().schedule(5, time_steps=10**9), "exceed the limit"),
        (lambda: Market().discount([np.nan]), "not a time"),
        (lambda: DATED.time(date(2025, 3, 19)), "before market.date"),
        (lambda: DATED.maturity(TODAY), "not after market.date"),
        (lambda: DATED.maturity(2.3), "not a standard tenor"),
        (lambda: DATED.maturity("9999Y"), "outside the calendar"),
        (lambda: DATED.schedule(5, frequency=5), "whole months"),
        (lambda: DATED.schedule(1, start="2Y"), "not before the maturity"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(LossgridError, match=words):
        call()
