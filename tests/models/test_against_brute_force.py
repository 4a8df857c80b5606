"""Every structure, loss law and kind of conditioning against a listing of all outcomes."""

import functools

import numpy as np
import pytest

from lossgrid import LossgridError
from lossgrid_plugins import CDOSquared

from . import brute_force
from .brute_force import worst_gap
from .cases import GIVENS, STRUCTURES, build, case

HORIZON = 5.0
# What the brute force itself is good for: its density is a finite difference, and four factors get a coarse grid.
OWN_ERROR = {name: 2e-6 if name == "sectors_dof" else 3e-8 for name in STRUCTURES}
TOLERANCE = {name: 2e-4 if name.endswith("dof") else 1e-6 for name in STRUCTURES}


def pairs(*givens):
    """Each structure under these events. Those with most factors are dear, and get only the first and the last."""
    ends = dict.fromkeys([givens[0], givens[-1]])
    return [(name, given) for name in STRUCTURES for given in (ends if name.endswith("dof") else givens)]


@functools.cache
def truth(structure, given):
    return brute_force.outcomes(*case(structure), HORIZON, GIVENS[given])


def exact(structure, given, **engine):
    return build(*case(structure), GIVENS[given], tolerance=TOLERANCE[structure], **engine)


@pytest.mark.parametrize(("structure", "given"), pairs(*GIVENS))
def test_loss_law_is_within_its_reported_error(structure, given):
    chances, _, losses = truth(structure, given)
    law = exact(structure, given).loss_distribution(HORIZON)
    assert worst_gap(law, losses.sum(axis=1), chances) <= law.diagnostics.error + OWN_ERROR[structure]


@pytest.mark.parametrize(("structure", "given"), pairs("nothing", "two_defaults_others_alive", "everything"))
def test_simulation_is_within_its_reported_error(structure, given):
    chances, _, losses = truth(structure, given)
    model = build(*case(structure), GIVENS[given], type="monte_carlo", paths=20_000, tolerance=0.05, seed=1)
    law = model.loss_distribution(HORIZON)
    assert law.diagnostics.engine == "monte_carlo"
    # The reported error is three standard errors, which one of so many cases may pass; none should pass 4.5.
    assert worst_gap(law, losses.sum(axis=1), chances) <= 1.5 * law.diagnostics.error


@pytest.mark.parametrize(("structure", "given"), pairs("nothing", "everything"))
def test_joint_law(structure, given):
    chances, defaults, losses = truth(structure, given)
    joint = exact(structure, given, type="dft").joint_distribution(HORIZON)
    expected = np.zeros(joint.pmf.shape)
    np.add.at(expected, (defaults.sum(axis=1), np.searchsorted(joint.losses, losses.sum(axis=1))), chances)
    assert joint.pmf == pytest.approx(expected, abs=2 * joint.diagnostics.error + OWN_ERROR[structure])
    likely = expected.sum(axis=1) > 0.01
    means = expected[likely] @ joint.losses / expected[likely].sum(axis=1)
    assert joint.mean_loss_given_count[likely] == pytest.approx(means, abs=100 * TOLERANCE[structure])


@pytest.mark.parametrize(("structure", "given"), pairs("everything"))
def test_expected_layers_of_each_total(structure, given):
    chances, defaults, losses = truth(structure, given)
    recovered = defaults @ [name["notional"] for name in case(structure)[1]] - losses.sum(axis=1)
    layers = [(0, 0.7), (1.5, 3), (2, 12)]
    for of, total in {"loss": losses.sum(axis=1), "count": defaults.sum(axis=1), "recovery": recovered}.items():
        found = exact(structure, given, type="recursion").expected_layers([HORIZON], layers, of=of)
        expected = [chances @ np.clip((total - low) / (high - low), 0, 1) for low, high in layers]
        assert (np.abs(found.values[0] - expected) <= found.errors[0] + OWN_ERROR[structure]).all(), of


@pytest.mark.parametrize(("structure", "given"), pairs("nothing", "everything"))
def test_joint_default_probability_and_density(structure, given):
    times, model = {"a": 2.0, "b": 7.0, "c": 3.5}, exact(structure, given)
    probability = brute_force.joint_default(*case(structure), times, GIVENS[given])
    density = brute_force.joint_default(*case(structure), times, GIVENS[given], density=True)
    assert model.joint_default_probability(times) == pytest.approx(probability, abs=TOLERANCE[structure])
    assert model.joint_default_density(times) == pytest.approx(density, rel=10 * TOLERANCE[structure])


@pytest.mark.parametrize("given", ["nothing", "everything"])
@pytest.mark.parametrize("structure", ["own_vines", "sectors", "multivariate_t", "nested_regimes"])
def test_contributions(structure, given):
    chances, _, losses = truth(structure, given)
    model, total = exact(structure, given), losses.sum(axis=1)
    var = min(loss for loss in total if chances[total <= loss].sum() >= 0.9)
    in_tail = (total > var) + (total == var) * (chances[total <= var].sum() - 0.9) / chances[total == var].sum()
    found = model.contributions(HORIZON, 0.9)
    assert found.mean == pytest.approx(chances @ losses, abs=1e-6)
    assert found.es == pytest.approx((chances * in_tail) @ losses / 0.1, abs=1e-5)


#: Each name's group, and the inner tranches. The names' sectors are 1, 1, 2, 2.
POOLS = {
    "one_for_each_sector": ("xxyy", [("x", 0.1, 0.55), ("y", 0.25, 0.7)]),
    "cut_across_sectors": ("xyxy", [("x", 0.1, 0.55), ("y", 0.25, 0.7)]),
    "spans_sectors": ("xxxz", [("x", 0.07, 0.43)]),
    "two_tranches_of_a_group": ("xxyy", [("x", 0.0, 0.3), ("x", 0.2, 0.9), ("y", 0.5, 1.0)]),
    "shared_names": (["x", ["x", "y"], ["x", "y"], "y"], [("x", 0.1, 0.5), ("y", 0.15, 0.6)]),
}


def squared(structure, given, pools):
    """The model's table and names, the product, and its loss in each outcome."""
    (model, names), (groups, tranches) = case(structure), POOLS[pools]
    names = [name | {"group": group} for name, group in zip(names, groups, strict=True)]
    notionals, losses = np.array([name["notional"] for name in names]), truth(structure, given)[2]
    total = width = 0
    for group, low, high in tranches:
        member = np.array([group in own for own in groups])
        size = notionals[member].sum()
        total += np.clip(losses[:, member].sum(axis=1) - low * size, 0, (high - low) * size)
        width += (high - low) * size
    inner = [{"group": group, "attachment": low, "detachment": high} for group, low, high in tranches]
    product = CDOSquared(tranches=inner, attachment=0.13, detachment=0.77, maturity=HORIZON, frequency=1)
    return model, names, product, np.clip(total - 0.13 * width, 0, 0.64 * width), 0.64 * width


@pytest.mark.parametrize("given", ["nothing", "everything"])
@pytest.mark.parametrize("pools", list(POOLS)[:-1])
@pytest.mark.parametrize("structure", ["own_links", "sectors", "matrix"])
def test_cdo_squared(structure, pools, given):
    table, names, product, loss, width = squared(structure, given, pools)
    chances, model = truth(structure, given)[0], build(table, names, GIVENS[given], tolerance=2e-4)
    law = product.loss_distribution(model, HORIZON)
    assert worst_gap(law, loss, chances) <= law.diagnostics.error + OWN_ERROR[structure]
    profile = product.profile(model, np.array([HORIZON]))
    assert abs(profile.loss[0] - chances @ loss / width) <= profile.error[0] + OWN_ERROR[structure]


@pytest.mark.parametrize("given", ["nothing", "default"])
@pytest.mark.parametrize("pools", POOLS)
def test_simulation_prices_any_cdo_squared(pools, given):
    table, names, product, loss, width = squared("sectors", given, pools)
    price = product.price(build(table, names, GIVENS[given], type="monte_carlo", paths=50_000, tolerance=0.02))
    assert abs(price.expected_loss - truth("sectors", given)[0] @ loss / width) <= 4 * price.standard_error


@pytest.mark.parametrize("engine", ["auto", "dft", "recursion"])
def test_exact_engines_refuse_pools_that_share_names(engine):
    table, names, product, *_ = squared("one_factor", "nothing", "shared_names")
    with pytest.raises(LossgridError, match=r"'x' and 'y' share '[bc]'.*monte_carlo"):
        product.price(build(table, names, type=engine))
