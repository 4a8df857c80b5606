"""A spec's tables as objects."""

import attrs
import pytest

import lossgrid
from lossgrid_plugins import Independence

POOL = {"size": 10, "pd": 0.1, "lgd": 0.5}


@attrs.frozen(kw_only=True)
class Doubtful(Independence):
    def __attrs_post_init__(self):
        lossgrid.warn("This copula doubts itself.")


def test_a_warning_from_a_constructor_reaches_the_results():
    results = lossgrid.load({"portfolio": POOL, "model": {"copula": {"type": Doubtful}}}).run()
    assert results.diagnostics.warnings == ("This copula doubts itself.",)


def test_results_hold_the_fitted_model_and_the_prices_as_objects():
    equity = {"type": "tranche", "attachment": 0, "detachment": 0.1, "maturity": 1, "quote": {"upfront": 0.4}}
    copula = {"type": "gaussian", "loading": {"fit": [0, 0.9]}}
    results = lossgrid.load({"portfolio": POOL, "model": {"copula": copula}, "products": {"equity": equity}}).run()
    assert results.model.structure.copula.loading == results.calibration["parameters"]["model.copula.loading"]
    assert results.prices["equity"].upfront == pytest.approx(0.4, abs=1e-6)


@attrs.frozen(kw_only=True)
class Odd(lossgrid.Copula):
    strength: float = lossgrid.parameter(-1, 1)

    def h(self, u, v):
        return u * (1 + self.strength * (1 - u) * (1 - 2 * v))


@pytest.mark.parametrize(
    ("copula", "changes"),
    [
        ({"type": Odd, "strength": 0.9}, {}),
        ({"type": "gaussian", "correlation": 0.3}, {"model.copula.type": "clayton"}),
        ({"type": "clayton", "theta": 2}, {"model.copula.type": "gaussian"}),
    ],
)
def test_setting_tau_replaces_the_parameter_whatever_it_is_called(copula, changes):
    spec = lossgrid.load({"portfolio": POOL, "model": {"copula": copula}}, changes | {"model.copula.tau": 0.1})
    assert spec.run().model.structure.copula.kendall_tau() == pytest.approx(0.1, abs=1e-6)
