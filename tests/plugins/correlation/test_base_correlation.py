"""Base correlation surfaces and mappings, against loss distributions computed at each correlation. All synthetic."""

import itertools

import attrs
import numpy as np
import pytest
from scipy import optimize

import lossgrid
from lossgrid import LossgridError, LossgridWarning, Market, Model, Portfolio, Risk
from lossgrid_plugins import BaseCorrelation, Gaussian, OneFactor, Tranche
from lossgrid_plugins.correlation.skew import MappedSkew, Pool

POOL = Portfolio(size=125, spread=0.006, recovery=0.4)
STEEP = {"strikes": [0.03, 0.07, 0.1, 0.15, 0.3], "correlations": [0.2, 0.32, 0.39, 0.49, 0.7]}
CURVE = {"strikes": [0.03, 0.07, 0.15], "correlations": [0.3, 0.4, 0.55]}


def model(curves, pool=POOL, **keys):
    return Model(pool, BaseCorrelation(curves=curves, **keys), market=Market(rate=0.03))


def gaussian(correlation, pool=POOL):
    return Model(pool, OneFactor(Gaussian(correlation=correlation)), market=Market(rate=0.03))


def tranche(low, high, **keys):
    return Tranche(attachment=low, detachment=high, **{"maturity": 5, "coupon": 0.01, "frequency": 1} | keys)


def test_a_tranche_between_two_curves_is_a_difference_of_base_tranches():
    later = {"strikes": [0.03, 0.15], "correlations": [0.4, 0.7]}
    price = tranche(0.03, 0.07, maturity=4).price(model({3: CURVE, 7: later}))
    low, high = 0.75 * 0.3 + 0.25 * 0.4, 0.75 * 0.4 + 0.25 * 0.5
    bases = [
        strike * tranche(0, strike, maturity=4).price(gaussian(each)).upfront
        for strike, each in ((0.03, low), (0.07, high))
    ]
    assert price.upfront == pytest.approx((bases[1] - bases[0]) / 0.04, abs=1e-9)


def test_interpolating_expected_losses_removes_the_arbitrage_of_a_steep_curve():
    thin = [tranche(low, high) for low, high in itertools.pairwise(np.arange(0, 41) / 100)]
    with pytest.warns(LossgridWarning, match="imply arbitrage"):
        linear = [each.expected_loss for each in Tranche.price_all(thin, model({5: STEEP}))]
    assert np.diff(linear).max() > 1e-3
    smooth = model({5: STEEP}, interpolation="expected_loss")
    losses = np.array([each.profile(smooth, np.array([5.0])).loss[0] for each in thin])
    assert losses.min() > 0 and np.diff(losses).max() < 1e-6
    assert smooth.structure.correlations_at(smooth, 5, STEEP["strikes"]).tolist() == STEEP["correlations"]


def test_a_flat_curve_stays_flat_and_an_impossible_one_is_flagged():
    flat = model({5: {"strikes": [0.03, 0.07], "correlations": [0.3, 0.3]}}, interpolation="expected_loss")
    assert flat.structure.correlations_at(flat, 5, [0.01, 0.05, 0.2]) == pytest.approx([0.3] * 3, abs=1e-6)
    bad = model({5: {"strikes": [0.06, 0.07], "correlations": [0.2, 0.6]}}, interpolation="expected_loss")
    with pytest.warns(LossgridWarning, match="no loss distribution meets"):
        assert bad.structure.correlations_at(bad, 5, [0.065]) == pytest.approx(0.4)


@pytest.mark.parametrize("rule", ["at_the_money", "probability", "loss_proportion"])
def test_mapped_strikes_meet_their_definitions(rule):
    bespoke = Portfolio(names=[{"count": 58, "spread": 0.011}, {"count": 2, "defaulted": True}], recovery=0.4)

    def measure(pool, strike, correlation):
        law = gaussian(correlation, pool).loss_distribution(5)
        left = strike * pool.total_notional - pool.settled_loss
        return {
            "at_the_money": left / law.mean,
            # Each step of the distribution function is spread over one default.
            "probability": np.interp(left, law.losses + 0.3, law.pmf.cumsum()),
            "loss_proportion": law.pmf @ np.minimum(law.losses, left) / law.mean,
        }[rule]

    def gap(strike):
        correlation = np.interp(strike, *CURVE.values())
        return measure(POOL, strike, correlation) - measure(bespoke, 0.11, correlation)

    index = model({5: CURVE})
    mapped = MappedSkew(index.structure.skew(index), Pool(gaussian(0, bespoke)), rule)
    assert mapped.equivalent_strikes(5, np.array([0.11])) == pytest.approx(optimize.brentq(gap, 0.01, 0.3), abs=1e-6)


def quoted_spec(**keys):
    true, products = model({5: CURVE}), {}
    for low, high in itertools.pairwise([0, *CURVE["strikes"]]):
        quote = (
            {"upfront": tranche(low, high).price(true).upfront}
            if not low
            else {"spread": tranche(low, high).price(true).par_spread}
        )
        products[f"to{high}"] = attrs.evolve(tranche(low, high), quote=quote)
    tree = {"portfolio": {"size": 125, "spread": 0.006, "recovery": 0.4}, "market": {"rate": 0.03}}
    return (
        tree
        | {"model": {"type": "base_correlation", "curves": "fit"}, "products": products | {"odd": tranche(0.04, 0.08)}}
        | keys
    )


def test_one_run_implies_the_surface_and_uses_it_for_prices_risk_and_scenarios():
    analyses = {
        "risk": {"type": "sensitivities", "measures": ["index_delta", "parameters"]},
        "implied": {"type": "implied_correlation"},
    }
    scenarios = {"wider": {"shift": {"portfolio.spread": 0.001}}, "up": {"shift": {"model.correlation_shift": 0.05}}}
    results = lossgrid.load(quoted_spec(analyses=analyses, scenarios=scenarios)).run().to_dict()
    assert results["calibration"]["curves"]["5"]["correlations"] == pytest.approx(CURVE["correlations"], abs=1e-7)
    odd, wider = tranche(0.04, 0.08), attrs.evolve(POOL, spread=0.007)
    rows = {
        row["scenario"]: row["value"]
        for row in results["scenarios"]["rows"]
        if (row["item"], row["measure"]) == ("products.odd", "upfront")
    }
    raised = CURVE | {"correlations": np.add(CURVE["correlations"], 0.05)}
    assert list(rows.values()) == pytest.approx(
        [odd.price(model({5: CURVE}, wider)).upfront, odd.price(model({5: raised})).upfront], abs=1e-7
    )
    risk = results["analyses"]["risk"]["by_product"]["odd"]
    assert results["analyses"]["implied"]["index_delta"]["odd"] == pytest.approx(risk["index_delta"], rel=1e-5)
    up, down = (
        odd.price(model({5: CURVE | {"correlations": [0.3, 0.4 + step, 0.55]}})).upfront for step in (1e-4, -1e-4)
    )
    assert risk["parameters"]["model.curves.5.correlations.1"] == pytest.approx((up - down) / 2e-4, rel=1e-4)


def test_refitted_risk_is_that_of_running_the_fit_again():
    risk = {"type": "sensitivities", "measures": ["parallel_spread", "index_delta"], "refit": ["model.curves"]}
    found = lossgrid.load(quoted_spec(analyses={"risk": risk})).run().analyses["risk"]
    up, down = (lossgrid.load(quoted_spec(), {"portfolio.spread": 0.006 + step}).run().prices for step in (5e-5, -5e-5))
    for name, own in found["by_product"].items():
        error = found["errors"]["by_product"][name]["parallel_spread"]
        assert own["parallel_spread"] == pytest.approx(
            up[name].upfront - down[name].upfront, abs=min(error + 1e-8, 2e-6)
        )


def test_deltas_from_a_model_that_misses_the_quotes_are_flagged():
    spec = quoted_spec(
        analyses={"risk": {"type": "sensitivities", "measures": ["index_delta"]}},
        model={"copula": Gaussian(correlation=0.1)},
    )
    assert "misses the quotes of to0.03" in " ".join(lossgrid.load(spec).run().diagnostics.warnings)


def test_risk_holds_interpolated_correlations_fixed():
    smooth, odd = model({5: CURVE}, interpolation="expected_loss"), tranche(0.04, 0.09)
    ends = [odd.price(smooth).details[f"{end}_correlation"] for end in ("attachment", "detachment")]
    fixed = model({5: {"strikes": [0.04, 0.09], "correlations": ends}})
    found, expected = (Risk({"odd": odd}, each).measure("parallel_spread").values for each in (smooth, fixed))
    assert found == pytest.approx(expected, rel=1e-9)


def test_a_joint_law_needs_a_copula():
    with pytest.raises(LossgridError, match="no joint law"):
        model({5: CURVE}).loss_distribution(5)
    assert (
        model({5: CURVE}, copula=Gaussian(correlation=0.3)).loss_distribution(5).std
        == gaussian(0.3).loss_distribution(5).std
    )
