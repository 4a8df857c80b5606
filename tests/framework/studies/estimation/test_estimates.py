"""Estimates, their intervals, and what a spec does with them."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, special, stats

import lossgrid
from lossgrid.spec.report import formats
from lossgrid_plugins import Gaussian, Independence, LossDistribution, OneFactor, Regimes, Vine

SPEC = Path(__file__).parents[4] / "specs" / "default-history.toml"
CORRELATION, PD = "model.copula.correlation", "portfolio.pd"
HALF_CHI_SQUARED = stats.chi2.ppf(0.95, 1) / 2
SCORES, WEIGHTS = np.polynomial.hermite_e.hermegauss(150)


def conditional(pd, correlation, scores):
    return special.ndtr((special.ndtri(pd) - correlation**0.5 * scores) / (1 - correlation) ** 0.5)


def drawn(seed, correlation=0.1, years=20):
    rng = np.random.default_rng(seed)
    return rng.binomial(400, conditional(0.03, correlation, rng.standard_normal(years)))


def history(defaults, firms=400, **keys):
    frame = {"period": np.arange(len(defaults)), "count": np.full(len(defaults), firms), "defaults": defaults}
    return lossgrid.Observations(frame=frame, **keys)


def model(structure=None):
    return lossgrid.Model(lossgrid.Portfolio(size=100, pd=0.1, lgd=1), structure or OneFactor(Gaussian(correlation=0)))


def warnings_of(*arguments):
    with pytest.warns(lossgrid.LossgridWarning):
        found = lossgrid.estimate(*arguments)
    return found, "\n".join(found.diagnostics.warnings)


@pytest.fixture(scope="module")
def results():
    return lossgrid.load(SPEC).run()


@pytest.mark.parametrize("search", ["global", "local"])
def test_estimates_and_intervals_agree_with_nested_searches_on_gauss_hermite_sums(search):
    defaults = drawn(1)

    def height(pd, correlation):
        likelihoods = stats.binom.pmf(defaults[:, None], 400, conditional(pd, correlation, SCORES)) @ WEIGHTS
        return np.log(likelihoods / WEIGHTS.sum()).sum()

    def best(function, low, high):
        found = optimize.minimize_scalar(lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-8})
        return found.x, -found.fun

    profiles = {
        CORRELATION: lambda correlation: best(lambda pd: height(pd, correlation), 0.005, 0.2)[1],
        PD: lambda pd: best(lambda correlation: height(pd, correlation), 0.001, 0.3)[1],
    }
    free = {CORRELATION: (0, 1), PD: (0, 1)}
    found = lossgrid.estimate(model(), history(defaults), free, lossgrid.Calibration(search=search))
    for path, profile in profiles.items():
        centre, top = best(profile, 0.01, 0.2)
        ends = [
            optimize.brentq(lambda x, profile=profile, top=top: top - profile(x) - HALF_CHI_SQUARED, centre, far)
            for far in (0.01, 0.25)
        ]
        assert found.parameters[path] == pytest.approx(centre, rel=1e-4)
        assert found.intervals[path] == pytest.approx(ends, abs=found.interval_errors[path])
        assert found.interval_errors[path] < 1e-4
    assert (found.log_likelihood, found.aic) == pytest.approx((top, 4 - 2 * top), abs=1e-6)
    assert found.model.structure.copula.correlation == found.parameters[CORRELATION]
    assert found.model.loss_distribution(1).mean == pytest.approx(100 * found.parameters[PD])


def test_each_of_three_weights_gets_its_multinomial_interval():
    """The regimes' default rates are so far apart that each period's regime is known."""

    class Scaled(lossgrid.FactorStructure):
        def dimension(self, names):
            return 1

        def conditional(self, u, v, names):
            return u * self.times + 0 * v[0]

    regimes = [type("Scaled", (Scaled,), {"times": times})() for times in (0.1, 3, 8)]
    periods = np.array([12, 6, 2])
    start = model(Regimes(weights=[0.3, 0.3, 0.4], models=regimes))
    found = lossgrid.estimate(start, history(np.repeat([4, 120, 320], periods)), {"model.weights": "fit"})
    assert found.parameters["model.weights"] == pytest.approx(periods / 20, abs=1e-4)
    for count, ends in zip(periods, found.intervals["model.weights"], strict=True):
        drops = stats.binom.logpmf(count, 20, count / 20) - stats.binom.logpmf(count, 20, ends)
        assert drops == pytest.approx([HALF_CHI_SQUARED] * 2, abs=2e-3)
    assert "model.weights.2" in repr(found)


@pytest.mark.filterwarnings("ignore::lossgrid.LossgridWarning")
def test_intervals_cover_the_true_correlation_about_95_times_in_100():
    free, settings = {CORRELATION: (0, 0.9), PD: (1e-4, 0.5)}, lossgrid.Calibration(search="local")
    fits = [
        lossgrid.estimate(model(), history(drawn(seed), intervals=[CORRELATION]), free, settings) for seed in range(40)
    ]
    lows, highs = np.transpose([each.intervals[CORRELATION] for each in fits])
    assert np.sum((lows < 0.1) & (highs > 0.1)) >= 35
    assert np.median(highs / lows) < 5


def test_rates_that_never_vary_put_the_correlation_at_zero():
    found, text = warnings_of(model(), history([12] * 10), {CORRELATION: (0, 0.5), PD: (0, 1)})
    assert found.parameters == pytest.approx({CORRELATION: 0, PD: 0.03}, abs=1e-6)
    assert found.at_bound == [CORRELATION]
    assert found.intervals[CORRELATION][0] == 0 < found.intervals[CORRELATION][1] < 0.02
    assert "at an end of its range" in text


def test_a_class_with_no_default_is_named_and_bounded_from_above():
    book = lossgrid.Portfolio(names=[{"name": "AAA"}, {"name": "B"}], pd=0.03, lgd=1)
    frame = {"period": range(10), "n": [100] * 10, "none": [0] * 10, "m": [400] * 10, "some": [12] * 10}
    columns = {"count": {"AAA": "n", "B": "m"}, "defaults": {"AAA": "none", "B": "some"}}
    observed = lossgrid.Observations(frame=frame, columns=columns)
    found, text = warnings_of(
        lossgrid.Model(book, OneFactor(Independence())), observed, {"portfolio.names.AAA.pd": (0, 1)}
    )
    assert "'AAA' has no default" in text
    assert "cannot identify" in text
    assert found.intervals["portfolio.names.AAA.pd"] == pytest.approx(
        [0, -np.expm1(-HALF_CHI_SQUARED / 1000)], rel=1e-3
    )


def test_a_key_that_defaults_do_not_depend_on_is_not_identified():
    found, text = warnings_of(model(), history(drawn(2)), {CORRELATION: (0, 0.5), PD: (0, 1), "portfolio.lgd": (0, 1)})
    assert found.unidentified == ["portfolio.lgd"]
    assert "cannot identify portfolio.lgd: its interval is its whole range" in text


def test_keys_that_make_up_for_each_other_are_not_identified():
    free = {f"model.copulas.{factor}.correlation": (0, 0.4) for factor in (0, 1)}
    stacked = model(Vine([Gaussian(correlation=0.1)] * 2))
    found, text = warnings_of(stacked, history([2, 9, 4, 1, 6, 3], 40), free, lossgrid.Calibration(search="local"))
    assert found.unidentified
    assert "other values are as likely" in text or "its whole range" in text


def test_a_loading_and_its_negative_are_two_peaks():
    found, text = warnings_of(model(), history(drawn(1)), {"model.copula.loading": (-0.9, 0.9), PD: (0, 1)})
    assert found.parameters["model.copula.loading"] > 0
    assert "second peak, with model.copula.loading near -0." in text


def test_a_range_that_cuts_an_interval_short_and_a_short_history_are_flagged():
    _, text = warnings_of(model(), history(drawn(1)), {CORRELATION: (0, 0.07), PD: (0, 1)})
    assert "stops at 0.07 only because its range does" in text
    assert "only 3 periods" in warnings_of(model(), history([3, 20, 9]), {CORRELATION: (0, 0.9), PD: (0, 1)})[1]


def test_compared_models_are_ranked_as_their_own_fits_would_be(results):
    ranking = results.calibration["ranking"]
    assert [row["aic"] for row in ranking] == sorted(row["aic"] for row in ranking)
    rows = {row["model"]: row for row in ranking}
    assert rows["model"]["aic"] == results.calibration["aic"]
    assert rows["independent"]["free_parameters"] == 5
    changes = {"model.copula": {"type": "clayton", "theta": {"fit": [0.001, 5]}}, "observations.compare": None}
    alone = lossgrid.load(SPEC, changes | {"observations.intervals": []}).run()
    assert rows["clayton"]["aic"] == pytest.approx(alone.calibration["aic"], abs=1e-6)
    assert alone.scenarios is None
    assert results.diagnostics.warnings == ()


def test_the_ends_of_a_correlations_interval_reach_the_expected_shortfall(results):
    shortfalls = [row["value"] for row in results.scenarios["rows"] if row["measure"] == "es 99.9%"]
    for end, shortfall in zip(results.estimate.intervals[CORRELATION], shortfalls, strict=True):
        moved = results.model.replace(structure=OneFactor(Gaussian(correlation=end)))
        assert shortfall == pytest.approx(moved.loss_distribution(1).es(0.999), rel=1e-3)
    other = model(results.model.structure)
    loss = {"loss": LossDistribution(horizon=1, levels=[0.99])}
    stressed = lossgrid.run_scenarios(other, results.estimate.scenarios, analyses=loss)
    low, high = (row.change for row in stressed.rows if row.measure == "es 99%")
    assert low < 0 < high


def test_the_saved_spec_has_nothing_left_to_fit(results, tmp_path):
    results.save_spec(tmp_path / "fitted.toml")
    again = lossgrid.load(tmp_path / "fitted.toml").run()
    assert again.calibration is None
    assert again.analyses["loss"]["es"] == results.analyses["loss"]["es"]


def test_every_format_holds_the_intervals_and_the_errors(results):
    found = json.loads(formats.as_json(results))["calibration"]
    values = {row["value"] for row in csv.DictReader(io.StringIO(formats.as_csv(results)))}
    wanted = [*found["intervals"][CORRELATION], found["interval_errors"][CORRELATION], found["log_likelihood_error"]]
    assert {repr(each) for each in wanted} <= values
    assert f"{found['log_likelihood']:.3f} ±" in repr(results)
    assert "Models ranked by AIC" in results.estimate._repr_html_()


def test_the_plot_shows_the_observed_rates(results):
    counts = results.estimate.classes["B"]
    (dots,) = results.estimate.plot("B", Figure().add_subplot()).lines
    assert dots.get_ydata() == pytest.approx(100 * counts["defaults"] / counts["firms"])
    with pytest.raises(lossgrid.LossgridError, match="Did you mean 'BB'"):
        results.estimate.plot("bb")


def test_keys_to_stress_with_nothing_to_compare_give_a_warning():
    changes = {"analyses": None, "observations.compare": None, "observations.intervals": [CORRELATION]}
    results = lossgrid.load(SPEC, changes | {"observations.stress": [CORRELATION]}).run()
    assert "observations.stress has no figure to move" in results.diagnostics.warnings[0]
