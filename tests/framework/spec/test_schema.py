import copy
import importlib.util
import re
from pathlib import Path

import attrs
import jsonschema
import pytest

import lossgrid
from lossgrid.core import limits, registry
from lossgrid.spec import vocabulary
from lossgrid.spec.run import Studies
from lossgrid.spec.schema import json_schema
from lossgrid.studies import paths
from lossgrid.studies.deal import Deal
from lossgrid_plugins import hooks

BASE = {
    "portfolio": {"size": 10, "hazard": 0.01, "recovery": 0.4},
    "model": {"copula": {"type": "gaussian", "loading": 0.5}},
    "products": {"a": {"type": "tranche", "attachment": 0, "detachment": 0.1, "maturity": 5}},
}
QUOTED = {"products.a.quote": {"upfront": "20%"}}
DATED = {"market.date": "2025-03-28"}
GAUSSIAN = BASE["model"]["copula"]


def changed(changes):
    tree = copy.deepcopy(BASE)
    for key, value in changes.items():
        tree = paths.with_value(tree, paths.parse(key), value)
    return tree


@pytest.fixture(scope="module")
def validator():
    schema = json_schema(Deal, Studies)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"model.type": "one_factor", "title": "A", "spec_version": 1, "engine": {"tolerance": 1e-6}},
        {"products.a.coupon": "58bp", "products.a.detachment": "3 %", "products.a.maturity": "5 years"},
        {"products.a.coupon": "150%"},
        DATED | {"products.a.maturity": "2030-06-20"},
        DATED | {"portfolio.hazard": None, "portfolio.spreads": {"3Y": "50bp", "2030-06-20": 0.006}},
        {"market.zero_rates": {"0.5": 0.01, "5Y": "2%"}},
        {"model.copula": {"type": "clayton", "tau": 0.3, "rotation": 180}},
        QUOTED | {"model.copula.loading": {"fit": [0, "99%"], "start": 0.4}, "calibration": {"seed": 3}},
        QUOTED | {"model.copula": {"type": "frank", "tau": {"fit": [0.1, 0.5]}}},
        QUOTED | {"model.copula": {"type": "mixture", "weights": "fit", "components": [GAUSSIAN, GAUSSIAN]}},
        {"model.copula": {"type": "linear_factor", "loading": 0.5, "factor": {"type": "t", "dof": 4}}},
        {"portfolio.size": None, "portfolio.names": [{"name": 7, "group": ["x", "y"]}, {"copula": GAUSSIAN}]},
        {"scenarios.up": {"grid": {"model.copula.loading": [0.1, 0.2]}, "scale": {"portfolio.hazard": 2}}},
    ],
    ids=str,
)
def test_it_accepts_what_load_accepts(changes, validator):
    lossgrid.load(tree := changed(changes))
    validator.validate(tree)


@pytest.mark.parametrize(
    "changes",
    [
        {"modle": {}},
        {"portfolio": None},
        {"model.copula.rho": 0.3},
        {"model.copula.loading": 1.5},
        {"model.copula.loading": "high"},
        {"model.copula.loading": {"fit": [0.5]}},
        {"model.copula.rotation": 45},
        {"model.copula.type": "gauss"},
        {"model.copula.type": None},
        {"model.copula.type": "t"},
        {"model.copula": {"type": "independence", "tau": 0.2}},
        {"model.copula": {"type": "mixture", "weights": [1], "components": [{"type": "clayton", "dof": 3}]}},
        {"model.copulas": []},
        {"products.a.coupon": 100},
        {"products.a.maturity": "soon"},
        {"products.a.maturity": None},
        {"products.a.frequency": 2.5},
        {"products.a.amortize": "yes"},
        {"market.date": "28/03/2025"},
        {"market.zero_rates": {"long": 0.01}},
        {"scenarios.up": {"factor": 1}},
        {"history": {"fiel": "days.csv"}},
        {"calibration": {"weighting": "odd"}},
    ],
    ids=str,
)
def test_it_refuses_what_load_refuses(changes, validator):
    with pytest.raises(lossgrid.LossgridError):
        lossgrid.load(tree := changed(changes))
    assert not validator.is_valid(tree)


@attrs.frozen(kw_only=True)
class FGM(lossgrid.Copula):
    theta: float = lossgrid.parameter(-1, 1)

    def h(self, u, v):
        return u * (1 + self.theta * (1 - u) * (1 - 2 * v))


class Plugin:
    @lossgrid.hookimpl
    def lossgrid_copulas(self):
        return {"fgm": FGM}


def test_it_holds_installed_plugins(validator, monkeypatch):
    found = registry.Registry([("lossgrid", hooks), ("fgm", Plugin())])
    monkeypatch.setattr(registry, "installed", lambda: found)
    extended = jsonschema.Draft7Validator(json_schema(Deal, Studies))
    tree = changed({"model.copula": {"type": "fgm", "theta": 0.5}})
    assert extended.is_valid(tree)
    assert not validator.is_valid(tree)
    assert not extended.is_valid(changed({"model.copula": {"type": "fgm", "theta": 2}}))


def test_the_reference_has_every_type_key_and_limit(tmp_path):
    found = importlib.util.spec_from_file_location("pages", Path(__file__).parents[3] / "docs/reference_pages.py")
    found.loader.exec_module(pages := importlib.util.module_from_spec(found))
    pages.write(tmp_path)
    text = (tmp_path / "spec.md").read_text("utf-8")
    for interface in vocabulary.INTERFACES.values():
        for name, entry in registry.installed().types(interface).items():
            assert f"### `{name}`" in text
            assert all(f"| `{key.name}` |" in text for key in vocabulary.spec_keys(entry.cls))
    assert set(re.findall(r"<(spec-\w+)>", text)) <= set(re.findall(r"^\((spec-\w+)\)=", text, re.MULTILINE))
    assert f"| Scenarios | {limits.SCENARIOS.most:,} |" in (tmp_path / "limits.md").read_text("utf-8")
