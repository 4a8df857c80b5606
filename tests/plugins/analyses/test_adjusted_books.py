"""An adjusted book gives the figures of the same book written out in full."""

import attrs
import numpy as np
import pytest

import lossgrid
from lossgrid import Name
from lossgrid_plugins import BaselIrb, Gaussian, Index, Migration, OneFactor, Tranche, WhatIf

TRANSITIONS = {"ratings": ["A", "B", "D"], "matrix": [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1]]}
STRUCTURE = OneFactor(Gaussian(correlation=0.3))


def model(structure=STRUCTURE, **keys):
    return lossgrid.Model(lossgrid.Portfolio(**keys), structure)


@pytest.mark.parametrize("factor", [0, 2])
def test_a_resized_position_migrates_in_proportion(factor):
    def figures(size, *adjust):
        names = [
            {"name": label, "rating": "A", "notional": 100 * each, "values": {"A": 100 * each, "B": 90 * each}}
            for label, each in (("a", 1), ("b", size))
        ]
        found = Migration(horizon=1, levels=[0.99]).run(
            model(names=names, lgd=0.5, transitions=TRANSITIONS, adjust=adjust), {}
        )
        return found["mean"], found["es"][0]

    assert figures(1, {"only": {"name": "b"}, "scale": {"notional": factor}}) == pytest.approx(figures(factor))


def test_an_adjustment_elsewhere_does_not_excuse_probabilities_that_miss_1():
    names = [{"name": label, "rating_probabilities": {"A": own}} for label, own in (("a", 0.17), ("b", 0.98))]
    adjust = [{"only": {"name": "b"}, "scale": {"pd": 2}}]
    with pytest.raises(lossgrid.LossgridError, match=r"sum to 0\.19"):
        Migration(horizon=1, ratings=["A"]).run(
            model(names=names, pd=0.02, lgd=0.5, rating_losses={"A": 0}, adjust=adjust), {}
        )


def test_a_proposed_loan_is_not_in_the_book_before_even_if_notionals_are_set():
    book = model(size=10, pd=0.02, lgd=0.5, adjust=[{"set": {"notional": 10}}])
    found = WhatIf(horizon=1, level=0.99, add=[Name(pd=0.1)]).run(book, {})
    assert (found["before"]["mean"], found["change"]["mean"]) == pytest.approx((1, 0.5))


def test_a_link_of_losses_to_the_factor_leaves_the_formulas_own_steps_alone():
    def steps(**link):
        with pytest.warns(lossgrid.LossgridWarning, match="grid"):
            found = BaselIrb().run(model(size=20, pd=0.02, lgd=0.5, lgd_std=0.2, **link), {})["capital"]
        return found["maturity"], found["correlation"]

    assert steps(lgd_loading=0.5) == pytest.approx(steps(), rel=1e-4)


@pytest.mark.parametrize("curve", [{"pds": {"1Y": 0.2, "5Y": 0.55}}, {"pd": 0.55, "pd_horizon": 5}])
def test_a_stress_that_makes_a_late_default_sure_warns_that_it_comes_early(curve):
    with pytest.warns(lossgrid.LossgridWarning, match="default at the start of that period"):
        model(size=1, lgd=1, adjust=[{"scale": {"pd": 2}}], **curve).default_count(2)


@attrs.frozen(kw_only=True)
class Reach(lossgrid.NameKeys):
    reach: lossgrid.Number = lossgrid.parameter(0, 1, default=0.8)


def test_scaling_a_plugins_key_reaches_the_names_that_take_its_default():
    pool = lossgrid.Portfolio(names=[{"reach": 0.4}, {}], pd=0.1, lgd=1, adjust=[{"scale": {"reach": 0.5}}])
    assert pool.holdings.names.read(Reach)["reach"] == pytest.approx([0.2, 0.4])


@attrs.frozen(kw_only=True)
class ByTag(lossgrid.FactorStructure):
    def dimension(self, names):
        return 1

    def conditional(self, u, v, names):
        tied = (names.tags["kind"] == "tied")[:, None, None]
        return np.where(tied, Gaussian(loading=0.8).h(u, v[0]), u)


@pytest.mark.parametrize("kinds", [("tied", "free"), ("free", "tied")])
def test_a_structure_may_read_tags(kinds):
    tagged = [{"tags": {"kind": kind}, "count": 5} for kind in kinds]
    loaded = [{"loading": each, "count": 5} for each in (0.8, 0)]
    found = model(ByTag(), names=tagged, pd=0.05, lgd=1).default_count(1).pmf
    assert found == pytest.approx(model(names=loaded, pd=0.05, lgd=1).default_count(1).pmf, abs=1e-7)


def test_the_price_of_an_index_repeats_the_doubts_about_its_file():
    with pytest.warns(lossgrid.LossgridWarning, match="Outstanding"):
        Index(maturity=5).price(model(frame={"pd": [0.01, 0.2], "Outstanding": [9e6, 1e5]}, lgd=0.5))


@attrs.frozen(kw_only=True)
class OwnForward(Tranche):
    forward_start: float = lossgrid.parameter(0)


def test_a_subclass_keeps_a_key_that_the_base_class_has_since_gained():
    pool, terms = model(size=10, pd=0.02, lgd=0.5), {"attachment": 0, "detachment": 0.1, "maturity": 5}
    assert OwnForward(forward_start=2, **terms).price(pool).upfront == Tranche(**terms).price(pool).upfront
