"""Each kind of change equals the spec with that change made by hand, on tables and on objects."""

import attrs
import pytest

import lossgrid
from lossgrid import Scenario
from lossgrid.spec.report import formats
from lossgrid_plugins import Gaussian, LossDistribution, Mixture, MonteCarlo, OneFactor, Tranche

SPEC = {
    "portfolio": {
        "lgd": 0.5,
        "names": [
            {"name": "A", "count": 3, "pd": 0.02, "sector": "oil", "tags": {"country": "DE"}, "correlation": 0.1},
            {"name": "B", "count": 4, "pd": 0.05, "sector": "gas", "tags": {"country": "FR"}},
        ],
    },
    "model": {
        "type": "sectors",
        "copula": {"type": "gaussian", "loading": 0.5},
        "sectors": ["oil", "gas"],
        "sector_correlation": [[1, 0.4], [0.4, 1]],
    },
    "market": {"zero_rates": {"1Y": "2%", "3Y": "3%"}},
    "products": {"equity": {"type": "tranche", "attachment": 0, "detachment": 0.1, "maturity": 1}},
    "analyses": {"loss": {"type": "loss_distribution", "horizon": 1, "levels": [0.99]}},
}
HIGHER_RATES = {"market.zero_rates": {"1Y": "3%", "3Y": "4%"}}


@pytest.mark.parametrize(
    ("scenario", "by_hand"),
    [
        ({"shift": {"portfolio.pd": "1%"}}, {"portfolio.names.A.pd": 0.03, "portfolio.names.B.pd": 0.06}),
        ({"shift": {"portfolio.lgd": -0.25}, "only": {"tags": {"country": "FR"}}}, {"portfolio.names.B.lgd": 0.25}),
        ({"scale": {"portfolio.correlation": 3}}, {"portfolio.names.A.correlation": 0.3}),
        ({"shift": {"model.copula.loading": 0.1}}, {"model.copula.loading": 0.6}),
        ({"shift": {"model.copula.correlation": 0.11}}, {"model.copula.loading": 0.6}),
        ({"scale": {"model.sector_correlation": 2}}, {"model.sector_correlation": [[1, 0.8], [0.8, 1]]}),
        ({"shift": {"market.rate": "100bp"}}, HIGHER_RATES),
        ({"shift": {"market.zero_rates": "1%"}}, HIGHER_RATES),
        ({"shift_grid": {"products.equity.coupon": ["5%"]}}, {"products.equity.coupon": 0.05}),
        (
            {
                "set": {"portfolio.spreads": {"1Y": 0.01}},
                "shift": {"portfolio.spreads.1Y": "5bp"},
                "only": {"name": "A"},
            },
            {"portfolio.names.A.spreads": {"1Y": "105bp"}},
        ),
        ({"factors": {"gas": 0.01}}, {"given.factors.gas": 0.01}),
        (
            {"set": {"portfolio.spreads": {"1Y": "90bp"}}, "only": {"name": "A"}},
            {"portfolio.names.A.spreads": {"1Y": "90bp"}},
        ),
    ],
)
def test_a_change_equals_the_spec_edited_by_hand(scenario, by_hand):
    alone, results = lossgrid.load(SPEC, by_hand).run(), lossgrid.load(SPEC | {"scenarios": {"s": scenario}}).run()
    deal = results.deal
    on_objects = lossgrid.run_scenarios(
        results.model, {"s": Scenario(**scenario)}, products=deal.products, analyses=deal.analyses
    )
    objects = {key: getattr(deal, key) for key in SPEC}
    in_a_spec = lossgrid.load(objects | {"scenarios": {"s": Scenario(**scenario)}}).run()
    (label,) = on_objects.points
    assert on_objects.figure(label, "equity", "upfront").value == pytest.approx(alone.prices["equity"].upfront, 1e-9)
    assert on_objects.figure(label, "loss", "es 99%").value == pytest.approx(alone.analyses["loss"]["es"][0], 1e-9)
    assert on_objects.to_dict() == results.scenarios == in_a_spec.scenarios
    assert results.scenario_results.rows == on_objects.rows


def test_a_random_loss_laws_mean_is_scaled():
    law = {"type": "discrete", "losses": [0.2, 0.6], "probabilities": [0.5, 0.5]}
    spec = SPEC | {"portfolio": {"size": 10, "pd": 0.1, "sector": "oil", "loss": law}}
    found = lossgrid.load(spec | {"scenarios": {"s": {"scale": {"portfolio.lgd": 1.25}}}}).run().scenario_results
    assert found.figure("s", "loss", "mean").value == pytest.approx(0.5)


def test_a_shifts_labels_carry_its_sign():
    scenario = {"shift_grid": {"market.rate": ["-25bp", "25bp"]}}
    results = lossgrid.load(SPEC | {"scenarios": {"rate": scenario}}).run()
    assert list(results.scenarios["points"]) == ["rate (market.rate - 25bp)", "rate (market.rate + 25bp)"]
    assert results.scenarios["points"]["rate (market.rate - 25bp)"]["values"] == {"+market.rate": "-25bp"}
    assert "\nrate + 25bp " in repr(results)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"shift": {"market.rate": 50}}, "shift.market.rate: 50 would mean 5000% a year"),
        ({"set": {"portfolio.spread": 0.01}, "shift": {"portfolio.spread": 50}}, "50 would mean"),
        ({"shift": {"model.copula.loading": 0.6}}, "1.1 is out of range"),
        ({"shift": {"model.copula.lodaing": 0.1}}, "Did you mean 'loading'"),
        ({"scale": {"model.copula": 2}}, "not a list or a table of numbers"),
        ({"shift": {"model.dof": 2}}, "nothing to scale or shift"),
        ({"shift": {"model.copula.loading": "more"}}, "'more' is not a number"),
        ({"factors": {"coal": 0.01}}, "coal"),
        ({"scale": {"portfolio.pd": 2}, "only": {"tags": {"country": "IT"}}}, "no name has 'IT'"),
    ],
)
def test_a_bad_change_is_refused_on_loading(scenario, words):
    with pytest.raises(lossgrid.LossgridError, match=words):
        lossgrid.load(SPEC | {"scenarios": {"s": scenario}})


def test_each_figure_states_an_error_that_covers_the_truth_in_every_format():
    exact = lossgrid.Model(lossgrid.Portfolio(size=50, pd=0.05, lgd=0.5), OneFactor(Gaussian(loading=0.5)))
    asked = {
        "products": {"equity": Tranche(attachment=0, detachment=0.05, maturity=1, coupon=0.01, notional=1e6)},
        "analyses": {"loss": LossDistribution(horizon=1, levels=[0.95])},
    }
    scenarios = {"s": Scenario(scale={"portfolio.pd": 2})}
    truth = lossgrid.run_scenarios(exact, scenarios, **asked)
    sampled = exact.replace(engine=MonteCarlo(paths=5000, tolerance=0.1))
    found = lossgrid.run_scenarios(sampled, scenarios, **asked)
    for row, true in zip(found.rows, truth.rows, strict=True):
        assert abs(row.value - true.value) <= row.error < 0.3 * row.value
        assert abs(row.base - true.base) <= row.base_error
    assert "Largest errors: equity ±" in repr(found)
    assert "Largest errors: Mean ±" in found._repr_html_()
    tables = {"portfolio": exact.portfolio, "model": exact.structure, "engine": sampled.engine}
    results = lossgrid.load(tables | asked | {"scenarios": scenarios}).run()
    assert f"s,analyses.loss es 95%,error,{found.figure('s', 'loss', 'es 95%').error}" in formats.as_csv(results)


def test_a_new_export_does_not_reach_the_scenarios(tmp_path):
    (file := tmp_path / "loans.csv").write_text("name,pd,notional\nA,0.1,10\n")
    model = lossgrid.Model(lossgrid.Portfolio(file=file, lgd=1), OneFactor(Gaussian(loading=0.5)))
    scenarios, loss = {"s": Scenario(scale={"portfolio.pd": 2})}, {"loss": LossDistribution(horizon=1)}
    spec = lossgrid.load(
        {"portfolio": {"file": file, "lgd": 1}, "model": model.structure, "analyses": loss, "scenarios": scenarios}
    )
    file.write_text("name,pd,notional\nA,0.1,1000\n")
    for found in (lossgrid.run_scenarios(model, scenarios, analyses=loss), spec.run().scenario_results):
        row = found.figure("s", "loss", "mean")
        assert (row.base, row.value) == pytest.approx((1, 2))


def test_an_analysis_keeps_what_it_implied_in_the_base_case():
    @attrs.frozen(kw_only=True)
    class Gap(lossgrid.Analysis):
        held: float | None = None

        def run(self, model, products):
            mean = model.loss_distribution(1).mean
            return {"implied": mean, "gap": mean - (self.held or mean)}

        def in_scenario(self, base, base_model, base_figures):
            return attrs.evolve(self, held=base_figures["implied"])

    model = lossgrid.Model(lossgrid.Portfolio(size=10, pd=0.1, lgd=1), OneFactor(Gaussian(loading=0.5)))
    found = lossgrid.run_scenarios(model, {"s": Scenario(scale={"portfolio.pd": 3})}, analyses={"gap": Gap()})
    assert found.figure("s", "gap", "gap").value == pytest.approx(2)
    assert "No error is known for implied, gap." in repr(found)
    with pytest.raises(lossgrid.LossgridError, match=r"measure: there is no 'gpa'.*'gap'"):
        found.figure("s", "gap", "gpa")


def test_a_negative_loading_keeps_its_sign_when_its_correlation_moves():
    def mixed(loading):
        copula = Mixture(weights=[0.5, 0.5], components=[Gaussian(loading=loading), Gaussian(loading=0.5)])
        return lossgrid.Model(lossgrid.Portfolio(size=20, pd=0.05, lgd=1), OneFactor(copula))

    equity = Tranche(attachment=0, detachment=0.1, maturity=1)
    scenarios = {"up": Scenario(shift={"model.copula.components.0.correlation": 0.11})}
    found = lossgrid.run_scenarios(mixed(-0.5), scenarios, products={"equity": equity})
    assert found.figure("up", "equity", "upfront").value == pytest.approx(equity.price(mixed(-0.6)).upfront)
