"""The errors that a law states for its own figures."""

import math

import numpy as np
import pytest

import lossgrid
from lossgrid import Diagnostics, Distribution, LossgridWarning, Model, Portfolio
from lossgrid.core import accuracy
from lossgrid_plugins import Auto, Gaussian, OneFactor

SIMULATED = {
    "portfolio": {"size": 100, "pd": 0.01, "lgd": 1},
    "model": {"copula": {"type": "gaussian", "loading": 0.5}},
    "engine": {"type": "monte_carlo", "paths": 20_000, "tolerance": 0.1},
    "analyses": {"loss": {"type": "loss_distribution", "horizon": 1, "levels": [0.99, 0.99999]}},
}


def law_of(names, unit=None, loading=0.9):
    model = Model(
        Portfolio(names=names, lgd=1, loss_unit=unit), OneFactor(Gaussian(loading=loading)), Auto(tolerance=1e-10)
    )
    with accuracy.collecting():
        return model.loss_distribution(1), model


def test_the_grids_error_allows_for_all_the_defaults_in_the_tail():
    law, _ = law_of([{"notional": 1e6, "pd": 0.3}, {"notional": 10025.3, "pd": 0.001, "count": 100}])
    errors = law.errors(0.99999)
    # By the binomial law of the small names, averaged over the factor.
    for key, true in (("var", 1962428.8), ("es", 1986098.10581)):
        assert abs(getattr(law, key)(0.99999) - true) <= errors[f"grid_{key}"] + errors[key] + 0.05 < 2000


def test_a_payoffs_grid_error_covers_its_kink():
    names = [{"notional": 2.5, "pd": 0.05, "count": 30}]
    (exact, _), (split, model) = law_of(names, loading=0.5), law_of(names, 1, 0.5)
    with accuracy.collecting():
        joint = model.joint_distribution(1)
    for strike in (2.5, 5, 6, 20):

        def call(losses, strike=strike):
            return np.maximum(losses - strike, 0)

        gap = split.pmf @ call(split.losses) - exact.pmf @ call(exact.losses)
        assert -1e-12 < gap <= split.grid_error(call) < 0.5
        assert joint.grid_error(lambda counts, losses: call(losses)) == pytest.approx(split.grid_error(call))
        assert exact.grid_error(call) == 0


def test_a_layer_keeps_the_grids_error_of_its_mean():
    names = [{"notional": 2.5, "pd": 0.05, "count": 30}]
    exact, split = (law_of(names, unit, 0.5)[0].layer(5, 10) for unit in (None, 1))
    assert 0 < abs(split.mean - exact.mean) <= split.moment_errors()["grid_mean"] < 0.5 * exact.mean
    assert split.shifted(-3).errors(0.9) == split.errors(0.9)


def test_a_rougher_variant_adds_how_far_each_figure_moves():
    def law(top, **keys):
        return Distribution(
            losses=np.array([-1, 0, top]), pmf=np.array([0.1, 0.8, 0.1]), diagnostics=Diagnostics(), **keys
        )

    found = law(5.0, variants=(law(5.5),), grid_variants=(law(4.0),))
    assert found.errors(0.95) == pytest.approx({"var": 0.5, "es": 0.5, "grid_var": 1, "grid_es": 1})
    assert found.moment_errors()["grid_mean"] == pytest.approx(0.1)


def test_a_level_beyond_the_paths_has_an_unknown_error_in_every_format():
    results = lossgrid.load(SIMULATED).run()
    figures = results.to_dict()["analyses"]["loss"]
    assert figures["es_error"][0] > 0
    assert figures["es_error"][1] is figures["var_error"][1] is None
    assert "Only 0.2 of the 20,000 effective paths lie beyond the level 99.999%" in results.diagnostics.warnings[0]
    assert "An error of n/a is unknown" in str(results)
    assert np.isnan(results.to_columns("loss")["error"]).tolist() == [False] * 5 + [True] * 3
    with pytest.warns(LossgridWarning, match="too few"):
        assert results.model.loss_distribution(1).errors(0.99999)["es"] == math.inf
