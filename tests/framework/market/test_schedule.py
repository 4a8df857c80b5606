from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lossgrid.market import HazardCurves, Market

UNDATED = Market(zero_rates={1: 0.05, 4: 0.03})
DATED = Market(date=date(2025, 5, 7), zero_rates={1: 0.05, 4: 0.03})
BENT = HazardCurves([0.6, 2.2, 9], [[0.01, 0.08, 0.02], [0, 0, 0], [0.3, np.inf, 0], [np.inf, 0, 0]])


def on_the_grid(schedule, curves):
    defaults = curves.default_probability(schedule.times)
    annuity = schedule.riskless_annuity - defaults @ schedule.annuity_weights
    return np.array([defaults @ schedule.protection_weights, annuity])


def test_undated_legs_follow_their_definition_with_a_short_first_period():
    schedule = Market(rate=0.05).schedule(0.6)
    times, lost = np.array([0, 0.1, 0.35, 0.6]), np.array([0.1, 0.15, 0.3, 0.32])
    protection = np.exp(-0.05 * (times[1:] + times[:-1]) / 2) @ np.diff(lost)
    annuity = (np.diff(times) * np.exp(-0.05 * times[1:])) @ (1 - (lost[1:] + lost[:-1]) / 2)
    assert_allclose(schedule.times, times)
    assert schedule.protection_weights @ lost == pytest.approx(protection, rel=1e-14)
    assert schedule.riskless_annuity - schedule.annuity_weights @ lost == pytest.approx(annuity, rel=1e-14)
    assert schedule.accrued is None


def test_time_steps_refine_the_losses_but_not_the_coupons():
    coarse, fine = UNDATED.schedule(0.1 + 0.2, 10), UNDATED.schedule(0.1 + 0.2, 10, 3)
    assert (len(coarse.times), len(fine.times)) == (4, 10)
    assert fine.riskless_annuity == pytest.approx(coarse.riskless_annuity, rel=1e-14)


@pytest.mark.parametrize("start", [None, 0.4])
def test_undated_exact_legs_are_the_linear_maps(start):
    schedule = UNDATED.schedule(5.1, 2, 3, start=start)
    assert_allclose(schedule.exact_legs(BENT), on_the_grid(schedule, BENT), atol=1e-14)


@pytest.mark.parametrize("market", [UNDATED, DATED])
@pytest.mark.parametrize("start", [None, "4M"])
def test_what_is_lost_before_the_start_earns_and_pays_nothing(market, start):
    schedule = market.schedule(5, start=start)
    assert schedule.times[0] == 0 and (np.diff(schedule.times) > 0).all()
    assert schedule.protection_weights.sum() == pytest.approx(0, abs=1e-14)
    assert schedule.annuity_weights.sum() == pytest.approx(schedule.riskless_annuity, rel=1e-14)


# These fall on a Thursday, a Saturday and a Sunday, and between roll dates.
@pytest.mark.parametrize("maturity", ["2030-06-20", "2026-06-20", "2027-06-20", "2028-02-03"])
@pytest.mark.parametrize("start", [None, "2025-09-17"])
def test_dated_grids_converge_at_second_order(maturity, start):
    curves = HazardCurves.flat([0.02, 0.3])
    exact = DATED.schedule(maturity, start=start).exact_legs(curves)
    errors = [on_the_grid(DATED.schedule(maturity, 4, n, start=start), curves) - exact for n in (1, 2, 4)]
    assert_allclose(errors[0] / errors[1], 4, rtol=0.02)
    assert_allclose(errors[1] / errors[2], 4, rtol=0.02)
    assert np.abs(errors[0][:, 0]).max() < 1e-5


def test_a_forward_swap_is_the_swap_traded_at_its_start():
    expiry, curves = date(2025, 9, 17), HazardCurves.flat([0.04])
    forward = Market(date=DATED.date, rate=0.03).schedule("2030-06-20", start=expiry)
    then = Market(date=expiry, rate=0.03).schedule("2030-06-20")
    # Cash settles on 12 May and on 22 September.
    assert forward.settlement_discount == pytest.approx(np.exp(-0.03 * 133 / 365), rel=1e-14)
    scale = forward.settlement_discount * np.exp(-0.04 * forward.start)
    assert_allclose(forward.exact_legs(curves), scale * np.array(then.exact_legs(curves)), rtol=1e-13)
    assert forward.accrued == then.accrued


def test_sure_default_pays_at_once_and_leaves_half_a_day_of_coupon():
    default_leg, annuity = Market(date=DATED.date).schedule(5).exact_legs(HazardCurves.flat([np.inf]))
    assert_allclose([default_leg[0], annuity[0]], [1, 0.5 / 360], rtol=1e-12)


def test_a_hazard_that_cancels_a_negative_rate_is_no_special_case():
    schedule = Market(date=DATED.date, rate=-0.01).schedule(5)
    legs = np.array(schedule.exact_legs(HazardCurves.flat([0.0099, 0.01, 0.0101])))
    assert_allclose(legs[:, 1], (legs[:, 0] + legs[:, 2]) / 2, atol=1e-6)


@pytest.mark.parametrize(("trade", "days"), [("2014-06-17", 3), ("2014-06-18", 2), ("2014-06-19", 1)])
def test_the_last_days_before_maturity_are_protected_and_paid_for(trade, days):
    schedule = Market(date=trade).schedule("2014-06-20")
    default_leg, annuity = schedule.exact_legs(HazardCurves.flat([1e-9]))
    assert_allclose([default_leg[0], annuity[0]], [1e-9 * days / 365, days / 360], rtol=1e-8)


def test_a_holiday_moves_the_start_of_accrual():
    assert Market(date="2022-07-01").schedule(5).accrued == 12 / 360
    assert Market(date="2022-07-01", holidays=["2022-06-20"]).schedule(5).accrued == 11 / 360


def test_a_large_pool_is_valued_like_a_small_one():
    curves, schedule = HazardCurves.flat(np.linspace(0, 1, 30_000)), DATED.schedule(5)
    rows = [0, 15_000, 29_999]
    assert_allclose(np.array(schedule.exact_legs(curves))[:, rows], schedule.exact_legs(curves.take(rows)))
