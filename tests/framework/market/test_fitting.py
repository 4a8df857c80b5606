from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lossgrid.core.errors import LossgridError, LossgridWarning
from lossgrid.market import HazardCurves, Market, bootstrap, match_index

DATED = Market(date=date(2025, 3, 20), zero_rates={1: -0.005, 3: 0.02, 8: 0.035})
UNDATED = Market(rate=0.03)
both_markets = pytest.mark.parametrize("market", [DATED, UNDATED], ids=["dated", "undated"])
TENORS = ["5Y", "1Y", 10, "2Y"]
NAN = np.nan
POOL = HazardCurves([2, 4, 9], [[0.01, 0.02, 0.03], [0.05, 0.04, 0.06], [0.002, 0, 0.004]])
WEIGHTS, LOSSES = np.array([2.0, 1, 5]), np.array([0.6, 0.7, 0.3])


def legs(market, tenor, curves, losses, correction=None):
    schedule = market.schedule(tenor)
    default_leg, annuity = schedule.exact_legs(curves)
    protection = losses * default_leg
    if correction:
        nominal = losses[:, None] * curves.default_probability(schedule.times)
        protection += (correction(curves, schedule.times) - nominal) @ schedule.protection_weights
    return protection, annuity


def worse_in_bad_states(curves, times):
    """Rare defaults lose everything; the loss falls to its mean as default becomes sure."""
    defaults = curves.default_probability(times)
    return defaults * (1 - (1 - LOSSES[:, None]) * np.sqrt(defaults))


@both_markets
@pytest.mark.parametrize("as_upfronts", [False, True])
def test_random_curves_are_recovered_from_their_quotes(market, as_upfronts):
    rng = np.random.default_rng(0)
    knots = sorted(market.schedule(tenor).last_observation for tenor in TENORS)
    truth = HazardCurves(knots, np.exp(rng.uniform(-9, 0.5, (500, 4))))
    losses, coupons = rng.uniform(0.05, 1, 500), rng.choice([0, 0.01, 0.05], 500)
    priced = {tenor: legs(market, tenor, truth, losses) for tenor in TENORS}
    quotes = {tenor: p - coupons * a if as_upfronts else p / a for tenor, (p, a) in priced.items()}
    labels = list(map(str, range(500)))
    fitted = bootstrap(market, quotes, losses, labels=labels, coupons=coupons if as_upfronts else None)
    assert_allclose(fitted.rates, truth.rates, atol=1e-8, rtol=1e-7)


@both_markets
def test_the_hazard_has_no_cap_and_no_floor(market):
    spreads = np.array([0, 1e-12, 0.6, 3.0] + [50.0] * (market is DATED))
    curves = bootstrap(market, {5: spreads}, 0.4, labels=list("ABCDE")[: len(spreads)])
    assert_allclose(np.divide(*legs(market, 5, curves, 0.4)), spreads, rtol=1e-9)
    assert curves.rates[3, 0] > 7


@both_markets
def test_a_gap_is_the_same_as_leaving_the_tenor_out(market):
    quotes = {"1Y": [NAN, 0.01, 0.01], "3Y": [0.02, NAN, 0.02], "5Y": [0.03, 0.03, NAN]}
    together, times = bootstrap(market, quotes, 0.6, labels=list("ABC")), np.linspace(0, 8, 17)
    for row in range(3):
        own = {tenor: [column[row]] for tenor, column in quotes.items() if not np.isnan(column[row])}
        alone = bootstrap(market, own, 0.6, labels=["A"])
        assert_allclose(together.cumulative_hazard(times)[row], alone.cumulative_hazard(times)[0])


def test_names_may_spell_one_maturity_differently():
    curves = bootstrap(DATED, {"5Y": [0.01, NAN], date(2030, 6, 20): [NAN, 0.01]}, 0.6, labels=["A", "B"])
    assert_allclose(curves.rates, [curves.rates[0]] * 2)
    assert curves.rates.shape == (2, 1)


INVERTED = {"3Y": [0.01, 0.02, 0.1], "1Y": [0.2, 0.01, 0.1], "2030-06-20": [NAN, 0.03, 0.001]}


def test_every_negative_hazard_is_named_at_once():
    with pytest.raises(LossgridError, match=r"Acme at 3Y, Core at 2030-06-20: .*floor_hazards = true"):
        bootstrap(DATED, INVERTED, 0.6, labels=["Acme", "Bolt", "Core"])


def test_negative_hazards_are_floored_on_request():
    with pytest.warns(LossgridWarning, match="Acme at 3Y, Core at 2030-06-20"):
        curves = bootstrap(DATED, INVERTED, 0.6, labels=["Acme", "Bolt", "Core"], floor=True)
    assert (curves.rates == 0).tolist() == [[False, True, True], [False] * 3, [False, False, True]]


@both_markets
@pytest.mark.parametrize(
    ("quotes", "keys", "words"),
    [
        (
            {"5Y": [0.7]},
            {"coupons": 0.01, "floor": True},
            "no finite hazard reaches the quote of Acme at 5Y:",
        ),
        ({"1Y": [0.01], "3Y": [0.9], "5Y": [0.02]}, {}, "of Acme at 3Y: .* recovery.$"),
        ({"5Y": [-0.2]}, {"coupons": 0.01}, "negative hazard"),
        ({"5Y": [-0.01]}, {"floor": True}, "spread is negative for Acme at 5Y"),
        ({"5Y": [np.inf]}, {}, "infinite"),
        ({"5Y": [NAN]}, {}, "no quote at any tenor for Acme"),
        ({"5Y": [0.01], 5: [0.02]}, {}, "same maturity"),
        ({"5Y": [0.01, 0.02]}, {}, "for each of 1 names"),
        ({}, {}, "no quotes"),
    ],
)
def test_bad_quotes_are_refused(market, quotes, keys, words):
    with pytest.raises(LossgridError, match=words):
        bootstrap(market, quotes, 0.6, labels=["Acme"], **keys)


def test_a_name_that_loses_nothing_has_no_spread():
    with pytest.raises(LossgridError, match="no finite hazard"):
        bootstrap(DATED, {"5Y": [0.01]}, 0, labels=["Acme"])


@both_markets
def test_names_reprice_under_factor_dependent_losses(market):
    quotes = {"3Y": np.array([0.01, 0.1, 0.001]), "5Y": np.array([0.015, 0.09, 0.002])}
    curves = bootstrap(market, quotes, LOSSES, labels=list("ABC"), loss_correction=worse_in_bad_states)
    for tenor, spreads in quotes.items():
        assert_allclose(np.divide(*legs(market, tenor, curves, LOSSES, worse_in_bad_states)), spreads, atol=1e-10)


@both_markets
@pytest.mark.parametrize("correction", [None, worse_in_bad_states])
def test_the_index_reprices_its_par_spreads(market, correction):
    quotes = {"5Y": 0.012, "3Y": 0.007}
    matched = match_index(market, POOL, WEIGHTS, LOSSES, quotes, loss_correction=correction)
    for tenor, spread in quotes.items():
        protection, annuity = legs(market, tenor, matched, LOSSES, correction)
        assert WEIGHTS @ protection / (WEIGHTS @ annuity) == pytest.approx(spread, abs=1e-10)
    powers = matched.hazard([1, 2.5, 4.5, 20])[:2] / POOL.hazard([1, 2.5, 4.5, 20])[:2]
    assert_allclose(powers, [[powers[0, 0]] * 2 + [powers[0, 2]] * 2] * 2)


@both_markets
def test_a_conventional_spread_is_its_upfront_on_a_flat_curve(market):
    protection, annuity = legs(market, 5, bootstrap(market, {5: [0.02]}, 0.6, labels=["flat"]), 0.6)
    upfront = float(protection[0] - 0.01 * annuity[0])
    quoted = match_index(market, POOL, WEIGHTS, LOSSES, {5: 0.02}, coupon=0.01, quoted_recovery=0.4)
    direct = match_index(market, POOL, WEIGHTS, LOSSES, {5: upfront}, coupon=0.01, upfronts=True)
    assert_allclose(quoted.rates, direct.rates)
    protection, annuity = legs(market, 5, direct, LOSSES)
    assert np.average(protection - 0.01 * annuity, weights=WEIGHTS) == pytest.approx(upfront, abs=1e-12)


def test_a_sure_default_stays_sure_when_the_index_is_matched():
    pool, weights = HazardCurves.flat([np.inf, 0.01]), np.array([1, 99])
    matched = match_index(DATED, pool, weights, 0.6, {5: 0.01})
    protection, annuity = legs(DATED, 5, matched, 0.6)
    assert weights @ protection / (weights @ annuity) == pytest.approx(0.01, abs=1e-12)
    assert np.isinf(matched.rates[0]).all()


@pytest.mark.parametrize(
    ("quotes", "keys", "words"),
    [
        ({"3Y": 0.05, "5Y": 0.001}, {}, "5Y: this index quote needs negative hazards"),
        ({"5Y": 0.9}, {"coupon": 0.01, "upfronts": True}, "5Y: no multiple"),
        ({"5Y": 0.01}, {"upfronts": True}, "coupon"),
        ({"5Y": NAN}, {}, "5Y: nan is not a finite number"),
    ],
)
def test_bad_index_quotes_are_refused(quotes, keys, words):
    with pytest.raises(LossgridError, match=words):
        match_index(DATED, POOL, WEIGHTS, LOSSES, quotes, **keys)
