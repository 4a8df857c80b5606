"""Dated and seasoned indices and tranches. Portfolios are synthetic unless a source is named."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

import lossgrid
from lossgrid import Given, LossgridError, LossgridWarning, Market, Model, Portfolio
from lossgrid_plugins import BetaBinomial, Gaussian, Independence, Index, Krekel, OneFactor, Tranche

MARKET = Market(date="2025-05-07", zero_rates={"1Y": 0.045, "5Y": 0.035})
GAUSSIAN = OneFactor(Gaussian(correlation=0.3))
CYCLICAL = BetaBinomial(n=5, alpha=3, alpha_slope=-2, beta=1, beta_slope=2)
STRIKES = [(0, 0.1), (0.1, 0.2), (0.2, 0.5), (0.5, 1)]
SETTLED = {"recovery": 0.3, "defaulted": True}


def quoted_names(**loss):
    return [{"count": 6, "spreads": {"3Y": 0.7 * each, "5Y": each}, **loss} for each in (0.005, 0.015, 0.06)]


def test_random_swaps_agree_with_quantlibs_isda_engine():
    rng, days, calendar = np.random.default_rng(4), ql.Actual365Fixed(), ql.WeekendsOnly()
    for _ in range(40):
        trade = date(2018, 1, 1) + timedelta(int(rng.integers(3000)))
        rate, hazard, recovery = rng.uniform(-0.01, 0.07), np.exp(rng.uniform(-6, 0.5)), rng.uniform(0, 0.8)
        market, coupon = Market(date=trade, rate=rate), float(rng.choice([0.01, 0.05]))
        maturity = market.maturity(f"{rng.integers(1, 11)}Y")
        model = Model(Portfolio(size=1, hazard=hazard, recovery=recovery), OneFactor(Independence()), market=market)
        price = Index(maturity=maturity, coupon=coupon, notional=1e7, side="seller").price(model)
        with ql.SavedSettings():
            today = ql.Settings.instance().evaluationDate = ql.Date.from_date(trade)
            rules = (ql.Period("3M"), calendar, ql.Following, ql.Unadjusted, ql.DateGeneration.CDS, False)
            periods = ql.Schedule(today, ql.Date.from_date(maturity), *rules)
            swap = ql.CreditDefaultSwap(
                *(ql.Protection.Buyer, 1, 0, coupon, periods, ql.Following, ql.Actual360(), True, True, today),
                *(calendar.advance(today, 3, ql.Days), ql.FaceValueClaim(), ql.Actual360(True), True, today),
            )
            credit = ql.FlatHazardRate(today, ql.makeQuoteHandle(hazard), days)
            rates = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days))
            swap.setPricingEngine(ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(credit), recovery, rates))
            upfront, accrued = swap.fairUpfront(), swap.accrualRebate().amount()
        assert price.upfront == pytest.approx(upfront, abs=1e-8)
        assert price.cash_value == pytest.approx(-1e7 * (upfront - accrued), abs=0.1)


@pytest.mark.parametrize("market", [MARKET, Market(rate=0.04)], ids=["dated", "undated"])
@pytest.mark.parametrize("settled", [[], [SETTLED, SETTLED]], ids=["fresh", "seasoned"])
@pytest.mark.parametrize("loss", [{"recovery": 0.4}, {"loss": Krekel()}, {"loss": CYCLICAL}], ids=["fixed", "k", "b"])
def test_a_ladder_adds_up_to_the_index(market, settled, loss):
    model = Model(Portfolio(names=quoted_names(**loss) + settled), GAUSSIAN, market=market)
    index = Index(maturity="5Y", coupon=0.01).price(model)
    prices = Tranche.price_all([Tranche(attachment=a, detachment=d, maturity="5Y") for a, d in STRIKES], model)
    weights = np.ravel(np.diff(STRIKES)) * [price.outstanding for price in prices] / index.outstanding
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    for leg, error in (("protection_leg", "time_error"), ("annuity", "annuity_time_error")):
        stated = weights @ [getattr(price, error) or 0 for price in prices]
        assert stated < 3e-4 * getattr(index, leg)
        assert weights @ [getattr(price, leg) for price in prices] == pytest.approx(
            getattr(index, leg), abs=stated + 1e-8
        )


@pytest.mark.parametrize("maturity", ["2025-06-20", "2025-09-20", "5Y"])
@pytest.mark.parametrize("hazard", [0.005, 0.05, 1.0])
def test_the_stated_time_error_covers_the_distance_to_a_fine_grid(maturity, hazard):
    model = Model(Portfolio(size=50, hazard=hazard, recovery=0.4), GAUSSIAN, market=MARKET)
    for low, high in ((0, 0.03), (0.03, 0.07), (0.15, 1)):
        terms = {"attachment": low, "detachment": high, "maturity": maturity, "coupon": 0.05}
        coarse, fine = Tranche(**terms).price(model), Tranche(**terms, time_steps=32).price(model)
        assert abs(coarse.upfront - fine.upfront) <= coarse.time_error
        assert abs(coarse.annuity - fine.annuity) <= coarse.annuity_time_error
        assert fine.time_error < coarse.time_error / 10


def test_settled_defaults_shrink_tranches_from_both_ends():
    model = Model(Portfolio(names=[{"count": 98, "hazard": 0.02, "recovery": 0.3}, SETTLED, SETTLED]), GAUSSIAN)
    equity, senior = (Tranche(attachment=a, detachment=d, maturity=5).price(model) for a, d in ((0, 0.15), (0.35, 1)))
    assert (equity.outstanding, senior.outstanding) == pytest.approx((1 - 0.014 / 0.15, 1 - 0.006 / 0.65))
    fresh = Model(Portfolio(size=98, hazard=0.02, recovery=0.3), GAUSSIAN)
    same = Tranche(attachment=0, detachment=13.6 / 98, maturity=5).price(fresh)
    assert equity.par_spread == pytest.approx(same.par_spread, rel=1e-9)
    with pytest.warns(LossgridWarning, match="wiped"):
        assert Tranche(attachment=0, detachment=0.014, maturity=5).price(model).outstanding == 0


@pytest.mark.parametrize("loss", [{"recovery": 0.4}, {"loss": Krekel()}, {"loss": CYCLICAL}], ids=["fixed", "k", "b"])
@pytest.mark.parametrize("market", [MARKET, Market(rate=0.04)], ids=["dated", "undated"])
def test_matched_names_reprice_the_index(loss, market):
    upfronts = {"3Y": 0.03, "5Y": 0.07}
    pool = Portfolio(names=[*quoted_names(**loss), SETTLED], index={"upfronts": upfronts, "coupon": 0.01})
    model = Model(pool, GAUSSIAN, market=market)
    for tenor, upfront in upfronts.items():
        assert Index(maturity=tenor, coupon=0.01).price(model).upfront == pytest.approx(upfront, abs=1e-9)


def test_a_name_reprices_its_quote_under_losses_that_depend_on_the_factor():
    model = Model(Portfolio(size=1, upfronts={"5Y": 0.1}, coupon=0.05, loss=CYCLICAL), GAUSSIAN, market=MARKET)
    assert Index(maturity="5Y", coupon=0.05).price(model).upfront == pytest.approx(0.1, abs=1e-9)


@pytest.mark.parametrize("given", [Given(factor=0.1), Given(defaults={"a": 0.6}, others_alive_at=1)])
def test_an_undated_index_is_the_whole_tranche_whatever_is_given(given):
    names = [{"name": "a", "hazard": 0.05, "recovery": 0.2}, {"count": 4, "notional": 2, "hazard": 0.02, "lgd": 0.5}]
    model = Model(Portfolio(names=names), GAUSSIAN, given=given, market=Market(rate=0.03))
    index, tranche = Index(maturity=5).price(model), Tranche(attachment=0, detachment=1, maturity=5).price(model)
    assert (index.protection_leg, index.annuity) == pytest.approx((tranche.protection_leg, tranche.annuity), abs=1e-7)


def test_dated_tranche_spreads_agree_with_financepy():
    """The output of FinancePy's golden_tests/TestFinCDSTranche.py, at base correlations of 30% and 35%."""
    swaps = {1: 0.0502, 2: 0.0502, 3: 0.0501, 4: 0.0502, 5: 0.0501}
    market = Market(date="2007-03-01", rate_quotes={"swaps": swaps, "spot_lag": 0})
    spreads = {"2010-03-20": "12bp", "2012-03-20": "25bp", "2014-03-20": "34bp", "2017-03-20": "46bp"}
    pool = Portfolio(size=125, recovery=0.4, spreads=spreads)

    def base_legs(strike, correlation):
        model = Model(pool, OneFactor(Gaussian(correlation=correlation)), market=market)
        price = Tranche(attachment=0, detachment=strike, maturity="2011-12-20", amortize=False).price(model)
        return strike * np.array([price.protection_leg, price.annuity])

    published = {(0, 0.03): 582.505, (0.03, 0.06): 105.376, (0.06, 0.09): 29.9795, (0.09, 0.12): 8.56385}
    published |= {(0.12, 0.22): 4.78420, (0.22, 0.6): 0.152943, (0, 0.6): 39.9616}
    for (low, high), spread in published.items():
        protection, annuity = base_legs(high, 0.35) - (base_legs(low, 0.3) if low else 0)
        assert 1e4 * protection / annuity == pytest.approx(spread, rel=0.003)


@pytest.mark.parametrize(("market", "start"), [(Market(rate=0.04), 2), (MARKET, date(2027, 6, 21))])
def test_a_forward_tranche_is_the_long_one_less_the_short_one(market, start):
    model, terms = (
        Model(Portfolio(names=quoted_names(recovery=0.4)), GAUSSIAN, market=market),
        {"attachment": 0.03, "detachment": 0.2},
    )
    forward, long, short = (
        Tranche(**terms, **keys, time_steps=4).price(model)
        for keys in ({"maturity": 5, "forward_start": start}, {"maturity": 5}, {"maturity": start})
    )
    for leg in ("protection_leg", "annuity", "expected_loss"):
        assert getattr(forward, leg) == pytest.approx(
            getattr(long, leg) - getattr(short, leg), rel=1e-9 if start == 2 else 1e-3
        )
    assert not forward.accrued


def test_a_forward_start_that_has_come_is_a_spot_trade():
    model, terms = (
        Model(Portfolio(size=10, hazard=0.02, recovery=0.4), GAUSSIAN, market=MARKET),
        {"attachment": 0, "detachment": 0.1, "maturity": "1Y"},
    )
    assert Tranche(**terms, forward_start="2025-01-02").price(model) == Tranche(**terms).price(model)
    with pytest.raises(LossgridError, match=r"forward_start: .*not before the maturity"):
        Tranche(**terms, forward_start="2Y").price(model)


def test_conventional_spreads_are_converted_on_a_flat_curve():
    """A name on one conventional spread has a flat curve, so there the spread is its par spread too."""
    flat = Model(Portfolio(size=1, spreads={"5Y": 0.09}, recovery=0.4), GAUSSIAN, market=MARKET)
    steep = flat.replace(
        portfolio=Portfolio(names=[{"spreads": {"1Y": 0.02, "5Y": 0.09}, "coupon": 0.05}], recovery=0.4)
    )
    swap = Index(maturity="5Y", coupon=0.05, quote={"conventional_spread": 0.09})
    price = swap.price(steep)
    assert price.upfront == pytest.approx(swap.price(flat).upfront, abs=1e-12)
    assert (swap.quote.error(price), price.to_dict()["conventional_spread"]) == pytest.approx((0, 0.09), abs=1e-11)
    assert price.par_spread < 0.0895


def test_a_matured_trade_is_worth_nothing_and_has_no_risk():
    products = {
        name: {"type": "index", "maturity": day, "notional": 1e6}
        for name, day in (("old", "2025-03-20"), ("live", "1Y"))
    }
    spec = {
        "portfolio": {"size": 3, "hazard": 0.02, "recovery": 0.4},
        "model": GAUSSIAN,
        "market": MARKET,
        "products": products,
    }
    results = lossgrid.load(spec | {"analyses": {"risk": {"type": "sensitivities"}}}).run()
    risk = results.analyses["risk"]["in_currency"]
    assert (results.products["old"]["cash_value"], risk["old"]["parallel_spread"], risk["old"]["index_delta"]) == (
        0,
        0,
        0,
    )
    assert risk["live"]["index_delta"] == pytest.approx(1e6)
    assert results.diagnostics.warnings == ("The trade old is worth nothing: it matured on 2025-03-20.",)
    assert "matured" in str(results)
