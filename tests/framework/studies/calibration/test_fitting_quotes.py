"""Quotes made from known parameters give them back, and a fit that fails says so."""

import datetime
import re
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

import lossgrid
from lossgrid_plugins import BetaBinomial

S42 = Path(__file__).parents[4] / "specs" / "itraxx-s42.toml"
FREE = {"fit": [0, 0.999]}
LAW = {"type": "beta_binomial", "n": 4, "alpha": 3, "beta": 2}


def gaussian(loading):
    return {"type": "gaussian", "loading": loading}


def mixture(weights, *loadings):
    return {"copula": {"type": "mixture", "weights": weights, "components": [gaussian(each) for each in loadings]}}


def student(loading, dof):
    return {"copula": {"type": "t", "loading": loading, "dof": dof}}


def vine(loading, theta):
    return {"type": "vine", "copulas": [gaussian(loading), {"type": "clayton", "theta": theta}]}


def regimes(weights, *loadings):
    return {"type": "regimes", "weights": weights, "models": [{"copula": gaussian(each)} for each in loadings]}


def fitted(spec, changes=None):
    return lossgrid.load(spec, changes).run().calibration


def values(fit):
    return np.hstack(list(fit["parameters"].values()))


@pytest.mark.parametrize(
    ("true", "free", "expected", "portfolio"),
    [
        ({"copula": gaussian(0.55)}, {"copula": gaussian(FREE)}, [0.55], {}),
        (student(0.5, 6), student(FREE, {"fit": [2, 50]}), [0.5, 6], {}),
        (vine(0.4, 0.3), vine(FREE, {"fit": [0.05, 5]}), [0.4, 0.3], {}),
        # The components come back in ascending order, whichever way they went in.
        (mixture([0.3, 0.7], 0.95, 0.4), mixture("fit", FREE, FREE), [0.7, 0.3, 0.4, 0.95], {}),
        (mixture([0.3, 0.7], 0.99, 0.4), mixture("fit", 0.99, FREE), [0.3, 0.7, 0.4], {}),
        (mixture([0.6, 0.4], 0.3, 0.9), mixture("fit", FREE, FREE), [0.6, 0.4, 0.3, 0.9], {"loss": LAW}),
        (mixture([0.2, 0.5, 0.3], 0, 0.6, 0.95), mixture("fit", 0, 0.6, 0.95), [0.2, 0.5, 0.3], {}),
        (regimes([0.2, 0.8], 0.9, 0.3), regimes("fit", FREE, FREE), [0.8, 0.2, 0.3, 0.9], {}),
        (
            {"copula": {"type": "clayton", "theta": 0.5}},
            {"copula": {"type": "clayton", "tau": {"fit": [0.01, 0.9]}}},
            [0.5 / 2.5],
            {},
        ),
    ],
)
def test_known_parameters_are_recovered(deal, quoted, true, free, expected, portfolio):
    fit = fitted(quoted(deal(true, **portfolio)) | {"model": free})
    assert values(fit) == pytest.approx(expected, rel=1e-3)
    assert fit["rmse"] < 1e-6
    assert (fit["converged"], fit["at_bound"], fit["unreachable"]) == (True, [], {})


@pytest.mark.parametrize("seed", range(3))
def test_series_42_is_fitted_to_two_basis_points_from_any_seed(seed):
    fit = fitted(S42, {"calibration.seed": seed})
    assert fit["rmse"] < 2.05e-4
    assert fit["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(list(fit["errors"].values())))))
    assert fit["evaluations"] < 350


@pytest.mark.parametrize(
    ("key", "mark", "true"),
    [
        ("portfolio.loss.alpha", {"fit": [0.5, 10]}, 3),
        ("portfolio.spread", {"fit": ["10bp", "150%"], "start": "1%"}, 0.008),
        ("market.rate", {"fit": [-0.01, 0.1]}, 0.02),
    ],
)
def test_keys_outside_the_model_are_fitted(deal, quoted, key, mark, true):
    spec = quoted(deal({"copula": gaussian(0.5)}, loss=LAW))
    assert fitted(spec, {key: mark})["parameters"] == {key: pytest.approx(true, rel=1e-3)}


def test_a_names_own_copula_is_fitted_to_dated_quotes_of_two_maturities(deal, quoted):
    names = [{"count": 20}, {"count": 20, "copula": gaussian(0.8)}]
    spec = deal({"copula": gaussian(0.4)}, recovery=0.4, size=None, names=names)
    spec["market"]["date"] = datetime.date(2025, 3, 28)
    spec["products"] |= {f"{name}3": each | {"maturity": "3Y"} for name, each in spec["products"].items()}
    changes = {"portfolio.names.1.copula.loading": {"fit": [0.6, 0.99]}, "model.copula.loading": {"fit": [0, 0.6]}}
    fit = fitted(quoted(spec), changes)
    assert values(fit) == pytest.approx([0.4, 0.8], abs=1e-4)
    assert len(fit["errors"]) == 8


@attrs.frozen(kw_only=True)
class FGM(lossgrid.Copula):
    theta: float = lossgrid.parameter(-1, 1)

    def h(self, u, v):
        return u * (1 + self.theta * (1 - u) * (1 - 2 * v))


def test_an_unregistered_plugin_is_fitted(deal, quoted):
    spec = quoted(deal({"copula": FGM(theta=0.6)})) | {"model": {"copula": {"type": FGM, "theta": {"fit": [-1, 1]}}}}
    assert values(fitted(spec)) == pytest.approx([0.6], abs=1e-4)


@pytest.mark.parametrize("weighting", ["equal", "width", "bid_ask"])
def test_each_weighting_minimises_its_own_sum(deal, quoted, weighting):
    spec = quoted(deal(mixture([0.6, 0.4], 0.3, 0.9))) | {"model": {"copula": gaussian(FREE)}}
    for product, half in zip(spec["products"].values(), [0.2, 1e-4, 1e-3, 5e-5], strict=True):
        (mid,) = product["quote"].values()
        product["quote"] |= {"bid": mid - half, "ask": mid + half}

    def total(loading):
        prices, found = lossgrid.load(spec, {"model.copula.loading": loading}).run().products, 0
        for name, product in spec["products"].items():
            quote, price = product["quote"], prices[name]
            gap = (quote["ask"] - quote["bid"]) * (price["annuity"] if "spread" in quote else 1)
            weight = {"equal": 1, "width": product["detachment"] - product["attachment"], "bid_ask": 1 / gap}
            found += (weight[weighting] * price["quote"]["error"]) ** 2
        return found

    fit = fitted(spec, {"calibration.weighting": weighting})
    (best,) = values(fit)
    assert total(best) < min(map(total, [best - 1e-3, best + 1e-3, *np.linspace(0, 0.99, 12)]))
    assert fit["inside_bid_ask"]["equity"] == (abs(fit["errors"]["equity"]) <= 0.2)
    assert fit["inside_bid_ask"]["junior"] is False


def test_a_bound_and_an_unreachable_quote_are_reported(deal, quoted):
    spec = quoted(deal({"copula": gaussian(0.8)}))
    results = lossgrid.load(spec, {"model.copula.loading": {"fit": [0.2, 0.5]}}).run()
    ends = [lossgrid.load(spec, {"model.copula.loading": each}).run().products for each in (0.2, 0.5)]
    fit = results.calibration
    assert fit["parameters"] == {"model.copula.loading": 0.5}
    assert fit["at_bound"] == ["model.copula.loading"]
    assert fit["unreachable"]["equity"] == pytest.approx([ends[1]["equity"]["upfront"], ends[0]["equity"]["upfront"]])
    assert fit["unreachable"]["top"] == pytest.approx([each["top"]["par_spread"] for each in ends])
    assert fit["inside_bid_ask"]["equity"] is None
    assert any("reaches the quote of equity" in text for text in results.diagnostics.warnings)


def test_the_attainable_range_includes_a_peak_inside_it(deal):
    spec = deal({"copula": gaussian(0.5)})
    scan = [lossgrid.load(spec, {"model.copula.loading": x}).run().products for x in np.linspace(0, 0.999, 60)]
    spreads = [each["senior"]["par_spread"] for each in scan]
    assert max(spreads) > 1.2 * max(spreads[0], spreads[-1])
    fit = fitted(spec, {"model.copula.loading": FREE, "products.senior.quote": {"spread": 0.2}})
    assert fit["unreachable"] == {"senior": pytest.approx([min(spreads), max(spreads)], rel=1e-3)}


def test_a_search_cut_short_says_so():
    results = lossgrid.load(S42, {"calibration": {"search": "local", "max_steps": 1}}).run()
    assert results.calibration["converged"] is False
    assert any("did not converge" in text for text in results.diagnostics.warnings)


def test_too_few_quotes_are_a_warning(deal):
    spec = deal(mixture("fit", FREE, FREE))
    results = lossgrid.load(spec, {"products.equity.quote": {"upfront": 0.3}}).run()
    assert any("(3) than quotes (1)" in text for text in results.diagnostics.warnings)


def test_points_that_the_model_refuses_are_passed_over(deal, quoted):
    spec = quoted(deal({"copula": gaussian(0.5)}, spread=None, hazard=0.01, loss=LAW | {"alpha_slope": -2}))
    results = lossgrid.load(spec, {"portfolio.loss.alpha_slope": {"fit": [-6, 2], "start": 0}}).run()
    assert values(results.calibration) == pytest.approx([-2], abs=1e-3)
    assert any("passed over" in text for text in results.diagnostics.warnings)


# The second quotes lie at the edge of what weights can reach, where round-off decides how close the search ends.
@pytest.mark.parametrize(("shares", "error"), [((0.7, 0.28, 0.02), 1e-6), ((0.6, 0.37, 0.03), 5e-5)])
def test_the_implied_copula_matches_quotes_more_smoothly_than_the_weights_that_made_them(deal, quoted, shares, error):
    true = np.zeros(57)
    true[[16, 22, 34]] = shares
    spec = quoted(deal({"copula": {"type": "implied", "weights": true.tolist()}}))
    fit = fitted(spec, {"model.copula.weights": "fit"})
    weights = values(fit)
    assert fit["converged"]
    assert fit["rmse"] < error
    assert weights.min() >= 0
    assert np.sum(np.diff(weights, 2) ** 2) < 0.01 * np.sum(np.diff(true, 2) ** 2)


def test_a_ladder_is_fitted_together_with_a_number(deal, quoted):
    spec = quoted(deal(mixture([0.6, 0.4], 0.3, 0.9)))
    changes = {"model.copula": {"type": "implied", "weights": "fit"}, "portfolio.spread": {"fit": [0.002, 0.007]}}
    assert fitted(spec, changes)["at_bound"] == ["portfolio.spread"]


def test_scenarios_start_from_the_fitted_model(deal, quoted):
    spec = quoted(deal({"copula": gaussian(0.5)})) | {"scenarios": {"up": {"scale": {"model.copula.loading": 1.2}}}}
    found, known = (lossgrid.load(spec, each).run().scenarios["rows"] for each in ({"model.copula.loading": FREE}, {}))
    assert [row["value"] for row in found] == pytest.approx([row["value"] for row in known], abs=1e-5)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_saved_spec_reprices_identically_from_another_folder(deal, quoted, tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    Path("names.csv").write_text("name,count,spread\nA,30,0.008\nB,10,0.02\n")
    Path("out").mkdir()
    spec = deal({"copula": gaussian(0.5)})
    spec["portfolio"] = {"file": "names.csv", "loss": BetaBinomial(n=2, alpha=3, beta=2)}
    spec["market"]["date"] = datetime.date(2025, 3, 28)
    spec = quoted(spec)
    spec["products"]["rich"] = spec["products"]["equity"] | {"coupon": {"fit": ["100%", "300%"]}}
    results = lossgrid.load(spec, {"model.copula.loading": FREE, "calibration.search": "local"}).run()
    results.save_spec(f"out/fitted.{suffix}")
    monkeypatch.chdir("out")
    again = lossgrid.load(f"fitted.{suffix}").run()
    assert again.calibration is None
    assert again.products == results.products


def test_what_a_file_cannot_hold_is_refused(deal, tmp_path):
    results = lossgrid.load(deal({"copula": FGM(theta=0.5)})).run()
    with pytest.raises(lossgrid.LossgridError, match=r"model\.copula\.type: FGM has no name"):
        results.save_spec(tmp_path / "fitted.toml")
    with pytest.raises(lossgrid.LossgridError, match=r"\.toml or \.json"):
        results.save_spec(tmp_path / "fitted.yaml")
    assert not list(tmp_path.iterdir())


LOADING = "model.copula.components.0.loading"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({LOADING: {"fit": [0, 1.5]}}, f"{LOADING}.fit: 1.5 is out of range"),
        ({LOADING: {"fit": [0.9, 0.1]}}, "lower end first"),
        ({LOADING: {"fit": 0.5}}, "not a range"),
        ({LOADING: {"fit": [0, "high"]}}, "not a number"),
        ({LOADING: {"fit": [0, 0.5], "start": 0.7}}, "start: 0.7 is outside"),
        ({LOADING: {"fit": [0, 0.5], "strat": 0.2}}, "Did you mean 'start'"),
        ({LOADING: "fit"}, "needs a range"),
        ({"model.copula.components.0.rho": FREE}, "rho: unknown key"),
        ({"model.copula.components.0.tau": {"fit": [0, 1.5]}}, "tau: 1.5 is out of range"),
        ({"model.copula.weights": [FREE, 0.5]}, "fitted together"),
        ({"portfolio.size": {"fit": [1, 200]}}, "varies continuously"),
        ({"portfolio.spread": {"fit": [20, 100]}}, "Give its unit"),
        ({"calibration.weighting": "bid_ask"}, 'products.equity.quote: weighting = "bid_ask" needs'),
        ({"products": {}}, "no quote"),
        ({"model.copula": gaussian(0.5), "calibration.seed": 1}, "no key is free"),
    ],
)
def test_loading_refuses(changes, words):
    with pytest.raises(lossgrid.LossgridError, match=re.escape(words)):
        lossgrid.load(S42, changes)


def test_loading_imports_no_compiler_or_optimiser():
    specs = [str(S42.with_name(name)) for name in (S42.name, "history.toml", "implied-correlations.toml")]
    code = (
        f"import sys, lossgrid; [*map(lossgrid.load, {specs})]; print({{'numba', 'scipy.optimize'}} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.parametrize(
    "product",
    [
        {"type": "index"},
        # Its implied volatility absorbs the quote at any loading.
        {"type": "index_option", "expiry": 0.5, "right": "payer", "strike_spread": 0.009},
    ],
)
def test_a_key_that_no_quote_responds_to_is_a_warning(deal, product):
    products = {"only": product | {"maturity": 5, "coupon": 0.007, "quote": {"upfront": 0.004}}}
    spec = deal({"copula": {"type": "gaussian", "loading": {"fit": [0, 0.9]}}}) | {"products": products}
    warnings = lossgrid.load(spec).run().diagnostics.warnings
    assert any("No quote responds to model.copula.loading" in text for text in warnings)
