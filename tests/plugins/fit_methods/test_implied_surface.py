"""The implied surface, fitted to synthetic quotes that known copulas made, and to published ones."""

import datetime
import functools
import re
from pathlib import Path

import attrs
import numpy as np
import pytest

import lossgrid
from lossgrid import Quote
from lossgrid.testing import check_copula
from lossgrid_plugins import Gaussian, ImpliedSurface, Index, Krekel, Mixture, NthToDefault, OneFactor, Tranche
from lossgrid_plugins.fit_methods.surface import grid
from lossgrid_plugins.fit_methods.surface.approximation import Approximation
from lossgrid_plugins.fit_methods.surface.pool import Pool

SHIPPED = Path(__file__).parents[3] / "specs" / "implied-surface.toml"
TABLE = "model.copula.table"
TRUE = Mixture(weights=[0.75, 0.25], components=[Gaussian(loading=0.35), Gaussian(loading=0.95)])
STRIKES = [(0, 0.03), (0.03, 0.07), (0.07, 0.15), (0.15, 0.3)]
SPREADS = 0.007 * np.exp(0.7 * np.random.default_rng(0).standard_normal(30))
FALLING_RECOVERY = {"type": "beta_binomial", "n": 2, "alpha": 3, "beta": 2, "alpha_slope": -1}


def tranche(low, high, maturity=5):
    return Tranche(attachment=low, detachment=high, maturity=maturity, coupon=0.01, frequency=1)


def model(copula=TRUE, date=None, **pool):
    portfolio = lossgrid.Portfolio(**(pool or {"size": 60, "spread": 0.008, "recovery": 0.4}))
    return lossgrid.Model(portfolio, OneFactor(copula), market=lossgrid.Market(rate=0.03, date=date))


def quoted(true, maturities=(3, 5), **others):
    """Upfronts, spreads and prices in turn."""
    products = {f"{high:.0%} {years}": tranche(low, high, years) for years in maturities for low, high in STRIKES}
    for place, (name, product) in enumerate((products := products | others).items()):
        price = product.price(true)
        quote = [{"upfront": price.upfront}, {"spread": price.par_spread}, {"price": price.price}][place % 3]
        products[name] = attrs.evolve(product, quote=Quote(**quote))
    return products


def fitted(true, products, start=(), **settings):
    blank = true.replace(structure=OneFactor(ImpliedSurface(table=start)))
    return lossgrid.calibrate(blank, products, {TABLE: "fit"}, lossgrid.Calibration(**settings))


@functools.cache
def plain_fit():
    return fitted(model(), quoted(model()))


def moved(products, name, by):
    quote = products[name].quote
    return products | {name: attrs.evolve(products[name], quote=Quote(**{quote.kind: quote.mid + by}))}


def test_a_table_is_the_copula_that_it_describes():
    copula = ImpliedSurface(table=[[0.2, 0.5, 0.9], [0.8, 0.0, 0.15]])  # The columns' means are 0.1 and 0.3.
    assert copula.h([0.05, 0.1, 0.2, 0.3, 0.65], 0.1) == pytest.approx([0.25, 0.5, 0.7, 0.9, 0.95])
    assert copula.h([0.05, 0.2, 0.65], 0.5) == pytest.approx([0, 0.075, 0.575])
    assert copula.kendall_tau() == pytest.approx(lossgrid.Copula.kendall_tau(copula), abs=2e-3)
    check_copula(copula)
    assert ImpliedSurface(table=[]).h(0.3, 0.01) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ([[0.5, 0.1], [0.4, 0.2]], "sum to 0.9"),
        ([[0.5, 0.1, 0.2], [0.5, 0.2]], "table.1: give every row"),
        ([[0.5, 0.1, 0.2], [0.5, 0.3, 0.2]], "table.1.2: 0.2 is below the 0.3"),
    ],
)
def test_a_table_that_is_no_copula_is_refused(table, words):
    with pytest.raises(lossgrid.LossgridError, match=re.escape(words)):
        ImpliedSurface(table=table)


@pytest.mark.parametrize(
    "true",
    [
        lambda: model(Gaussian(loading=0.99)),
        lambda: model(ImpliedSurface(table=[[0.01, 0.1, 0.9], [0.2, 0.03, 0.2], [0.79, 0.005, 0.05]])),
        lambda: model(frame={"spread": SPREADS, "recovery": np.resize([0.2, 0.4], 30)}),
        lambda: model(size=40, hazard=0.012, loss=Krekel()),
        lambda: (
            lossgrid.load(
                {"portfolio": {"size": 30, "hazard": 0.012, "loss": FALLING_RECOVERY}, "model": {"copula": TRUE}}
            )
            .run()
            .model
        ),
        lambda: model(
            date=datetime.date(2025, 3, 28), recovery=0.4, spread=0.01, names=[{"count": 59}, {"defaulted": True}]
        ),
    ],
    ids=["steep", "three states", "distinct", "krekel", "falling recovery", "dated and seasoned"],
)
def test_it_meets_the_quotes_of_any_factor_copula(true):
    true = true()
    products = quoted(true)
    fit = fitted(true, products)
    assert fit.converged
    assert fit.findings["conflicts"] == {}
    assert max(abs(each.quote.error(each.price(fit.model))) for each in products.values()) < 1e-5


def test_baskets_and_the_index_may_be_quoted_and_a_matured_quote_is_left_out():
    true = model(date=datetime.date(2025, 3, 28), size=10, spread=0.02, recovery=0.4)
    products = quoted(true, (), first=NthToDefault(n=1, maturity=2), third=NthToDefault(n=3, maturity=2))
    products |= quoted(true, (), forward=attrs.evolve(tranche(0.1, 0.3, 3), forward_start=2))
    index = Index(maturity=2, coupon=0.01)
    products["index"] = attrs.evolve(index, quote=Quote(conventional_spread=index.price(true).conventional_spread))
    products["old"] = attrs.evolve(tranche(0, 0.1, datetime.date(2025, 3, 20)), quote=Quote(upfront=0.3))
    fit = fitted(true, products)
    assert list(fit.errors) == ["first", "third", "forward", "index"]
    assert fit.rmse < 1e-6


def test_no_seed_or_start_changes_the_answer_and_it_conforms():
    again = fitted(model(), quoted(model()), [[0.1, 1.0], [0.9, 0.0]], seed=7, search="local")
    assert again.parameters == plain_fit().parameters
    check_copula(again.model.structure.copula)


def test_unquoted_prices_and_deltas_come_near_those_of_the_copula_that_made_the_quotes():
    def delta(model, product, scale):
        curves = lossgrid.HazardCurves(model.curves.knots, scale * model.curves.rates)
        return (product.price(model.replace(fixed_curves=curves)).upfront - product.price(model).upfront) / (scale - 1)

    surface = plain_fit().model
    for strikes in STRIKES:
        true = delta(model(), tranche(*strikes), 1.001)
        found = [delta(surface, tranche(*strikes), scale) for scale in (0.97, 0.9999, 1.0001, 1.03)]
        assert found == pytest.approx([true] * 4, rel=0.2)
        assert found[1] == pytest.approx(found[2], rel=0.12)
    bespoke, other_pool = tranche(0.04, 0.1, 4), {"frame": {"spread": SPREADS}, "recovery": 0.4}
    assert bespoke.price(surface).upfront == pytest.approx(bespoke.price(model()).upfront, abs=3e-3)
    on_other = [bespoke.price(model(each, **other_pool)).upfront for each in (surface.structure.copula, TRUE)]
    assert on_other[0] == pytest.approx(on_other[1], abs=5e-3)


def test_a_refit_moves_an_unquoted_price_in_proportion_to_the_bump():
    fit, bespoke = plain_fit(), tranche(0.04, 0.1, 4)
    base = bespoke.price(fit.model).upfront
    refits = {by: fit.refit(products=moved(fit.products, "3% 3", by)) for by in (1e-5, 5e-5)}
    slopes = [(bespoke.price(each.model).upfront - base) / by for by, each in refits.items()]
    assert slopes[0] == pytest.approx(slopes[1], rel=0.15)


def test_bids_and_asks_absorb_mids_that_conflict():
    products = moved(quoted(model()), "7% 3", 0.05)
    with pytest.warns(lossgrid.LossgridWarning, match="No factor copula meets"):
        assert fitted(model(), products).rmse > 1e-3
    for name, each in products.items():
        half = {"upfront": 0.002, "spread": 1e-4, "price": 0.2}[each.quote.kind] if name != "7% 3" else 0.0501
        products[name] = attrs.evolve(
            each, quote=attrs.evolve(each.quote, bid=each.quote.mid - half, ask=each.quote.mid + half)
        )
    for weighting in ("equal", "bid_ask"):
        assert set(fitted(model(), products, weighting=weighting).inside_bid_ask.values()) == {True}


def test_a_conflict_names_the_bad_quote_and_the_change_that_ends_it():
    products = moved(quoted(model(), (5,)), "30% 5", 0.2)
    with pytest.warns(lossgrid.LossgridWarning) as caught:
        fit = fitted(model(), products)
    conflicts = fit.findings["conflicts"]
    assert "the conflict are: 30% 5 from" in str(caught[0].message)
    assert fit.findings["conflicts_proven"]
    assert [name for name, row in conflicts.items() if row["change"]] == ["30% 5"]
    assert -0.2 < conflicts["30% 5"]["change"] < -0.1
    assert fit.unreachable["30% 5"][1] < products["30% 5"].quote.mid
    # The change is enough, and nearly all of it is needed.
    assert fitted(model(), moved(products, "30% 5", 1.01 * conflicts["30% 5"]["change"])).rmse < 1e-5
    with pytest.warns(lossgrid.LossgridWarning, match="No factor copula meets"):
        fitted(model(), moved(products, "30% 5", 0.95 * conflicts["30% 5"]["change"]))
    # The positions are an arbitrage under other copulas too.
    for copula in (TRUE, Gaussian(loading=0), Gaussian(loading=0.7), Gaussian(loading=1)):
        errors = {name: each.quote.error(each.price(model(copula))) for name, each in products.items()}
        assert sum(row["position"] * errors[name] for name, row in conflicts.items()) > 0.1


def test_the_approximations_derivatives_are_those_of_its_errors():
    names = [{"spread": spread, "loss": law} for spread, law in zip(SPREADS, [Krekel()] * 3, strict=False)]
    spec = {"portfolio": {"names": [*names, {"count": 9, "hazard": 0.02, "loss": FALLING_RECOVERY}]}}
    true = lossgrid.load(spec | {"model": {"copula": TRUE}}).run().model
    products = list(quoted(true, (3,)).values())
    pool, rng = Pool(true, products, grid.levels(40)), np.random.default_rng(1)
    approximation = Approximation(pool, [pool.error(each) for each in products])
    weights, entries = np.array([0.05, 0.25, 0.7]), np.outer([6, 1.5, 0.4], [0.013, 0.04, 0.11])
    to_weights, to_entries = 1e-7 * np.array([1, 2, -3]), 1e-7 * rng.standard_normal((3, 3))
    here, there = approximation.at(weights, entries), approximation.at(weights + to_weights, entries + to_entries)
    predicted = here.by_weight @ to_weights + np.sum(here.by_entry * to_entries, axis=(1, 2))
    assert there.errors - here.errors == pytest.approx(predicted, rel=1e-4)


def test_cdx_ig_7_is_fitted_to_its_conflict_and_saved_exactly(tmp_path):
    spreads = {"2011-12-20": "31.37bp", "2013-12-20": "43.53bp", "2016-12-20": "55.81bp"}
    changes = {"quotes.where.Index": "CDX IG 7", "portfolio.spreads": spreads, "market.rate": "5.2%", "analyses": None}
    results = lossgrid.load(SHIPPED, changes).run()
    assert 2.1e-4 < results.calibration["rmse"] < 2.6e-4
    conflicts = results.calibration["conflicts"]
    assert [name for name, row in conflicts.items() if row["change"]] == ["15-30% 2011-12-20", "15-30% 2013-12-20"]
    laws = results.to_columns("calibration.loss_laws")
    assert laws["2011-12-20"][0] == pytest.approx(1 - results.model.loss_distribution("2011-12-20").pmf[0], abs=1e-3)
    results.report(tmp_path / "report.html")
    assert "quotes that conflict" in (tmp_path / "report.html").read_text("utf-8")
    for suffix in ("toml", "json"):
        results.save_spec(tmp_path / f"fitted.{suffix}")
        again = lossgrid.load(tmp_path / f"fitted.{suffix}").run()
        assert (again.calibration, again.products) == (None, results.products)


def test_a_history_fits_each_day_afresh():
    days, wider = {}, model(size=60, spread=0.009, recovery=0.4)
    for day, true in enumerate((wider, model()), 1):
        days[datetime.date(2025, 4, day)] = {"portfolio": true.portfolio, "products": quoted(true)}
    history = lossgrid.calibrate_history(model(ImpliedSurface(table=[])), {}, {TABLE: "fit"}, days)
    assert [(day.status, day.search) for day in history.days] == [("fitted", "global")] * 2
    assert history.days[1].parameters == plain_fit().parameters
    assert len(repr(history).splitlines()) < 30


OPTION = {"type": "index_option", "maturity": 5, "coupon": 0.007, "expiry": 0.5, "right": "payer"}
BASE = {"type": "base_correlation_tranche", "attachment": 0, "detachment": 0.03, "maturity": 5}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"market.rate": {"fit": [0, 0.1]}}, "market.rate: the implied surface bends to the quotes"),
        ({"model.copula.table": {"fit": [0, 1]}}, 'takes no range. Write "fit"'),
        ({"model.copula.rotation": 180}, "model.copula.rotation: a fitted table"),
        ({"model": {"type": "vine", "copulas": [{"type": "implied_surface", "table": "fit"}]}}, "one-factor model"),
        ({"portfolio.copula": {"type": "gaussian", "loading": 0.5}}, "Remove their own copulas"),
        ({"engine.type": "monte_carlo"}, "need exact prices"),
        ({"given.factor": 0.1}, "nothing given"),
        ({"products.x": OPTION | {"strike_spread": 0.004, "quote": {"upfront": 0.001}}}, "products.x: its price does"),
        ({"products.x": BASE | {"strikes": [0.03], "correlations": [0.2], "quote": {"upfront": 0.3}}}, "products.x: "),
    ],
)
def test_what_the_fit_cannot_serve_is_refused(changes, words):
    with pytest.raises(lossgrid.LossgridError, match=re.escape(words)):
        lossgrid.load(SHIPPED, changes | {"analyses": None})
