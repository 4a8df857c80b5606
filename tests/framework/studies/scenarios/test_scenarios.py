import copy

import pytest
from scipy import special

import lossgrid

BASE = {
    "portfolio": {
        "names": [
            {"name": "A", "pd": 0.02, "notional": 10, "sector": "oil", "recovery": 0.4},
            {"name": "B", "pd": 0.05, "notional": 5, "sector": "gas", "count": 8, "recovery": 0.2},
        ]
    },
    "model": {"copula": {"type": "gaussian", "correlation": 0.25}},
    "products": {"equity": {"type": "tranche", "attachment": 0, "detachment": 0.1, "maturity": 1}},
    "analyses": {"loss": {"type": "loss_distribution", "horizon": 1, "levels": [0.99]}},
}


def table(**scenarios):
    before = copy.deepcopy(BASE)
    rows = lossgrid.load(BASE | {"scenarios": scenarios}).run().to_dict()["scenarios"]["rows"]
    assert before == BASE
    return {(row["scenario"], row["measure"]): row for row in rows}


def test_a_names_key_changes_every_name_that_is_picked():
    found = table(
        all={"set": {"portfolio.recovery": 0}, "scale": {"portfolio": {"pd": 2}}},
        oil={"scale": {"portfolio.pd": 3}, "only": {"sector": "oil"}},
    )
    assert found["all", "mean"]["value"] == pytest.approx(0.4 + 4)
    assert found["oil", "mean"]["base"] == pytest.approx(0.12 + 1.6)
    assert found["oil", "mean"]["change"] == pytest.approx(0.24)


def test_a_grid_runs_every_combination_and_equals_separate_runs():
    found = table(g={"grid": {"model.copula.loading": [0.1, 0.9]}, "scale_grid": {"portfolio.pd": [1, 2]}})
    assert len({scenario for scenario, _ in found}) == 4
    alone = lossgrid.load(BASE, {"model.copula.loading": 0.9}).run()
    label = "g (model.copula.loading = 0.9, portfolio.pd × 1)"
    assert found[label, "es 99%"]["value"] == pytest.approx(alone.analyses["loss"]["es"][0], rel=1e-12)
    assert found[label, "upfront"]["value"] == pytest.approx(alone.products["equity"]["upfront"], rel=1e-12)


def test_a_fixed_factor_gives_the_conditional_mean():
    q = special.ndtr((special.ndtri([0.02, 0.05]) - 0.5 * special.ndtri(0.001)) / 0.75**0.5)
    assert table(crash={"factor": 0.001})["crash", "mean"]["value"] == pytest.approx(q @ [6, 32])


def test_a_named_default_costs_its_loss_and_drags_the_others_down():
    row = table(a={"defaults": {"A": 0.5}})["a", "mean"]
    assert row["value"] > 6 + 1.6 * 1.5


def test_a_whole_copula_can_be_swapped():
    found = table(i={"set": {"model.copula": {"type": "independence"}}})
    assert found["i", "std"]["value"] == pytest.approx((36 * 0.02 * 0.98 + 8 * 16 * 0.05 * 0.95) ** 0.5)


def test_a_bad_point_inside_a_grid_is_reported_and_the_rest_run():
    results = lossgrid.load(BASE | {"scenarios": {"g": {"grid": {"model.copula.loading": [0.1, 7, 0.2]}}}}).run()
    assert list(results.scenarios["failed"]) == ["g (model.copula.loading = 7)"]
    assert "was not run" in results.diagnostics.warnings[0]
    assert len({row["scenario"] for row in results.scenarios["rows"]}) == 2


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({}, "scenarios.s: it changes nothing"),
        ({"set": {"model.copula.lodaing": 0.1}}, "scenarios.s.model.copula.lodaing.*'loading'"),
        ({"set": {"title": "x"}}, "cannot change this"),
        ({"scale": {"market.rate": 2}}, "nothing to scale"),
        ({"grid": {"market.rate": 0.01}}, "not a list"),
        ({"defaults": {"Z": 1}}, "no live name is called 'Z'"),
        ({"set": {"market.rate": 0.01}, "only": {"sector": "oil"}}, "no name's key changes"),
        ({"grid": {key: [0.01] * 50 for key in ("market.rate", "portfolio.pd", "portfolio.lgd")}}, "125,000 scenarios"),
    ],
)
def test_bad_scenarios_are_refused_on_loading(scenario, words):
    with pytest.raises(lossgrid.LossgridError, match=words):
        lossgrid.load(BASE | {"scenarios": {"s": scenario}})
