"""Finding types by name, and containing the faults of plugins."""

import types

import pytest

import lossgrid
from lossgrid import Copula, Engine, FactorStructure, LossgridError, LossLaw
from lossgrid.core.registry import Registry, installed
from lossgrid_plugins import Auto, Clayton, Constant, Gaussian, OneFactor


def plugin(**tables):
    """A module whose hooks return these tables, or call these functions."""
    module = types.ModuleType("plugin")
    for hook, table in tables.items():
        setattr(module, hook, lossgrid.hookimpl(table if callable(table) else _returning(table)))
    return module


def _returning(table):
    return lambda: table


GOOD = ("good 1.0", plugin(lossgrid_copulas={"gaussian": Gaussian}, lossgrid_loss_laws={"constant": Constant}))


def test_built_ins_come_through_the_entry_point():
    registry = installed()
    assert registry.find_type(Copula, "clayton") is Clayton
    assert (registry.find_type(Engine, None), registry.find_type(FactorStructure, None)) == (Auto, OneFactor)
    assert registry.types(Copula)["clayton"].package.startswith("lossgrid ")
    assert not registry.failures


@pytest.mark.parametrize(
    ("name", "message"), [("gausian", "Did you mean 'gaussian'"), (None, "missing"), (["gaussian"], "not a known")]
)
def test_a_bad_type_is_refused_with_the_choices(name, message):
    with pytest.raises(LossgridError, match=f"^type: .*{message}.*Choose from: gaussian"):
        Registry([GOOD]).find_type(Copula, name)


def test_a_duplicate_is_refused_naming_both_packages():
    registry = Registry([GOOD, ("rival 2.0", plugin(lossgrid_copulas={"gaussian": Clayton}))])
    with pytest.raises(LossgridError, match=r"good 1\.0 and rival 2\.0 both offer a Copula called 'gaussian'"):
        registry.find_type(Copula, "gaussian")
    assert registry.find_type(LossLaw, "constant") is Constant


def test_two_interfaces_may_share_a_name():
    registry = Registry([GOOD, ("other", plugin(lossgrid_copulas={"constant": Clayton}))])
    assert (registry.find_type(Copula, "constant"), registry.find_type(LossLaw, "constant")) == (Clayton, Constant)


@pytest.mark.parametrize(
    ("hooks", "cause"),
    [
        ({"lossgrid_copulas": lambda: 1 / 0}, "ZeroDivisionError"),
        ({"lossgrid_copula": {"mine": Clayton}}, "lossgrid_copula"),
        ({"lossgrid_copulas": lambda argument: {}}, "argument"),
        ({"lossgrid_copulas": [Clayton]}, "list"),
        ({"lossgrid_copulas": {"mine": Constant}}, "not a subclass of lossgrid.Copula"),
        ({"lossgrid_copulas": {"mine": Clayton(theta=1)}}, "not a subclass of lossgrid.Copula"),
    ],
)
def test_a_faulty_plugin_is_named_and_stops_nothing_else(hooks, cause):
    registry = Registry([("faulty 3.0", plugin(**hooks)), GOOD])
    assert registry.find_type(Copula, "gaussian") is Gaussian
    with pytest.raises(LossgridError, match=rf"(?s)The plugin faulty 3\.0 failed to load .*{cause}"):
        registry.find_type(Copula, "mine")
