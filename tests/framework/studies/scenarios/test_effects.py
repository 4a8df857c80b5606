"""A change that does nothing, or is largely undone, is named with its cause. A sound one gets no warning."""

import pytest

import lossgrid

GAUSSIAN = {"copula": {"type": "gaussian", "loading": 0.5}}
LOSS = {"loss": {"type": "loss_distribution", "horizon": 1, "levels": [0.99]}}
BOOK = {"portfolio": {"size": 20, "pd": 0.02, "lgd": 0.5}, "model": GAUSSIAN, "analyses": LOSS}
OWN = BOOK | {"portfolio": {"pd": 0.02, "lgd": 0.5, "names": [{"correlation": 0.15, "count": 18}, {"count": 2}]}}
ALL_OWN = BOOK | {"portfolio": BOOK["portfolio"] | {"correlation": 0.15}}
COUNT = BOOK | {"analyses": {"count": {"type": "default_count", "horizon": 1}}}
NAMES = [{"sector": sector, "count": 10, "spreads": {"5Y": spread}} for sector, spread in (("a", 0.005), ("b", 0.008))]
POOL = {
    "portfolio": {"names": NAMES, "recovery": 0.4},
    "model": GAUSSIAN,
    "market": {"date": "2025-05-07", "rate": 0.04},
    "products": {"junior": {"type": "tranche", "attachment": 0.03, "detachment": 0.07, "maturity": "5Y"}},
}
MATCHED = POOL | {"portfolio": POOL["portfolio"] | {"index": {"spreads": {"5Y": "60bp"}}}}
PAYER = {
    "type": "index_option",
    "expiry": "3M",
    "maturity": "5Y",
    "coupon": 0.01,
    "strike_spread": "70bp",
    "right": "payer",
}
OPTION = POOL | {"products": POOL["products"] | {"payer": PAYER | {"quote": {"upfront": "25bp"}}}}
QUOTED = {"equity": POOL["products"]["junior"] | {"attachment": 0, "quote": {"upfront": "22%"}}}
SURFACE = POOL | {"model": {"type": "base_correlation", "curves": "fit"}, "products": QUOTED}
DOUBLED = {"portfolio.pd": 2}


def warnings_of(spec, scenario):
    found = lossgrid.load(spec | {"scenarios": {"test": scenario}}).run().diagnostics.warnings
    return [each for each in found if "scenario" in each]


@pytest.mark.parametrize(
    ("spec", "scenario", "key", "cause"),
    [
        (ALL_OWN, {"scale": {"model.copula.loading": 1.5}}, "loading has no effect", "every name has its own"),
        (ALL_OWN, {"scale": {"model.copula.loading": 1.5} | DOUBLED}, "loading has no effect", "every name has"),
        (ALL_OWN, {"grid": {"model.copula.loading": [0.1, 0.9]}, "scale": DOUBLED}, "loading has no", "every name"),
        (ALL_OWN, {"grid": {"model.copula.loading": [0.9, 0.5]}}, "loading has no effect", "every name"),
        (OWN, {"set": {"model.copula.loading": 0.9}}, "loading is largely undone", "90% of the notional"),
        (MATCHED, {"scale": {"portfolio.spreads": 2}}, "portfolio.spreads", "portfolio.index scales them back"),
        (MATCHED, {"shift": {"portfolio.spreads": "50bp"}, "only": {"sector": "a"}}, "largely undone", "index"),
        (MATCHED, {"scale": {"portfolio.spreads": 2}, "set": {"market.rate": 0}}, "largely undone", "index"),
        (MATCHED, {"scale_grid": {"portfolio.spreads": [3, 1]}}, "portfolio.spreads", "index"),
        (POOL, {"set": {"portfolio.recovery": 0.2}}, "recovery is largely undone", "fitted to spreads"),
        (OPTION, {"scale": {"portfolio.spreads": 1.1}}, "price of payer is undone", "implied from its `quote`"),
        (SURFACE, {"set": {"products.equity.quote.upfront": 0.5}}, "quote.upfront has no effect", "none of the"),
        (SURFACE, {"set": {"portfolio.sector": "c"}, "scale": DOUBLED}, "sector has no effect", "does not read it"),
        (BOOK, {"shift": {"market.rate": "1%"}}, "market.rate has no effect", "none of the products and analyses"),
        (BOOK, {"shift": {"market.rate": "1%"}, "scale": DOUBLED}, "market.rate has no effect", "none of the"),
        (COUNT, {"scale": {"portfolio.lgd": 1.5} | DOUBLED}, "portfolio.lgd has no effect", "none of the"),
        (BOOK, {"set": {"model.copula.loading": 0.5}}, "has no effect", "that value anyway"),
        (BOOK, {"set": {"portfolio.lgd": 0.5}}, "has no effect", "that value anyway"),
        (BOOK, {"set": {"portfolio.sector": "oil"}}, "sector has no effect", "does not read it"),
        (BOOK, {"set": {"portfolio.pd": 0.3}, "grid": {"portfolio.pd": [0.1, 0.2]}}, "pd has no effect", "overrides"),
        (BOOK, {"set": {"portfolio.pd": 0.01}, "scale": DOUBLED}, "together have no effect", "cancel out"),
        (BOOK | {"model": {"copula": {"type": "independence"}}}, {"factor": 0.01}, "given.factor has no", "none of"),
        (BOOK, {"scale": {"portfolio.lgd": 10}}, "portfolio.lgd", "was cut off"),
        (BOOK | {"analyses": {}}, {"scale": DOUBLED}, "shows nothing", "no product or analysis"),
    ],
)
def test_the_warning_names_the_scenario_the_change_and_the_cause(spec, scenario, key, cause):
    (warning,) = warnings_of(spec, scenario)
    assert "scenario test" in warning
    assert key in warning
    assert cause in warning


@pytest.mark.parametrize(
    ("spec", "scenario"),
    [
        (BOOK, {"scale": {"portfolio.pd": 1.0001, "portfolio.lgd": 1.5, "model.copula.loading": 1.001}}),
        (BOOK, {"scale_grid": {"portfolio.pd": [2, 1]}, "shift_grid": {"model.copula.loading": [0.1, 0]}}),
        (BOOK, {"set": {"model.copula.type": "t", "model.copula.dof": 4}}),
        (BOOK, {"set": {"engine.type": "dft"}}),
        (ALL_OWN, {"scale": {"portfolio.correlation": 2}}),
        (MATCHED, {"scale": {"portfolio.spreads": 2, "portfolio.index.spreads": 2}}),
        (SURFACE, {"shift": {"portfolio.spreads": "20bp", "model.correlation_shift": "5%"}}),
        (POOL, {"scale": {"portfolio.spreads": 2}, "shift": {"market.rate": "1bp"}}),
    ],
)
def test_a_sound_scenario_gets_none(spec, scenario):
    assert warnings_of(spec, scenario) == []


def test_a_costly_book_is_not_run_again_for_a_change_that_moves_its_model(monkeypatch):
    monkeypatch.setattr("lossgrid.studies.scenarios.effects._COSTLY_RUN", 0)
    scenario = {"scale": {"portfolio.pd": 2, "model.copula.loading": 1.2}, "shift": {"market.rate": 0.01}}
    jobs = []
    spec = lossgrid.load(BOOK | {"scenarios": {"s": scenario}})
    (warning,) = spec.run(progress=lambda *step: jobs.append(step)).diagnostics.warnings
    assert "market.rate has no effect" in warning
    assert jobs.count(("scenario check", 1, 1)) == 1
