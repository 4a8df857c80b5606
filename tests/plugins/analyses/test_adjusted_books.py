"""An adjusted book gives the figures of the same book written out in full."""

import datetime
import math
import pickle

import attrs
import numpy as np
import pytest

import lossgrid
from lossgrid import Name
from lossgrid_plugins import (
    BaselIrb,
    BetaBinomial,
    Gaussian,
    Index,
    LossDistribution,
    Migration,
    OneFactor,
    Tranche,
    WhatIf,
)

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


def test_so_does_a_loss_law_that_follows_the_factor():
    def steps(**loss):
        found = BaselIrb().run(model(size=20, pd=0.02, **loss), {})["capital"]
        return found["maturity"], found["correlation"]

    # The shapes are mirror images, so the law's mean over the factor is a half.
    linked = BetaBinomial(n=4, alpha=6, alpha_slope=-5, beta=1, beta_slope=5)
    assert steps(loss=linked) == pytest.approx(steps(lgd=0.5))


def test_the_formula_s_run_off_counts_the_mean_balance_at_default():
    def one_year(**keys):
        book = model(size=5, hazard=2, lgd=1, maturity=4, **keys)
        found = lossgrid.load({"portfolio": book.portfolio, "model": STRUCTURE, "analyses": {"irb": BaselIrb()}}).run()
        return sum(found.analyses["irb"]["capital"][key] for key in ("irb_capital", "maturity"))

    mean_default_time = 1 / 2 - 1 / math.expm1(2)
    assert one_year(amortization="linear") / one_year() == pytest.approx(1 - mean_default_time / 4, rel=1e-9)


def test_an_adjustment_elsewhere_keeps_a_position_that_has_no_notional():
    names = [{"name": "swap", "notional": 0, "rating_losses": {"A": 0, "B": 10}}, {"name": "bond", "notional": 100}]
    keys = {"names": names, "rating": "A", "lgd": 0.5, "rating_losses": {"A": 0, "B": 0}, "transitions": TRANSITIONS}
    book = model(**keys, adjust=[{"only": {"name": "bond"}, "set": {"lgd": 1}}])
    assert Migration(horizon=1).run(book, {})["mean"] == pytest.approx(0.08 * 10 + 0.02 * 100)


@pytest.mark.parametrize("notional", [1, 1000])
def test_values_per_100_beside_another_notional_warn(notional):
    book = model(size=2, rating="A", notional=notional, lgd=0.5, values={"A": 104, "B": 95}, transitions=TRANSITIONS)
    with pytest.warns(lossgrid.LossgridWarning, match="different units .* worth up to 104"):
        Migration(horizon=1).run(book, {})


def test_keys_that_contradict_each_other_are_refused_without_a_spec_too():
    with pytest.raises(lossgrid.LossgridError, match="one horizon"):
        Migration(horizon=[1, 2])
    with pytest.raises(lossgrid.LossgridError, match="large_pool"):
        LossDistribution(horizon=1, of="equity", large_pool=True)
    with pytest.raises(lossgrid.LossgridError, match="sheet: this applies only to a `file`"):
        lossgrid.Transitions(**TRANSITIONS, sheet="S&P")


def test_a_row_with_no_name_is_sold_by_its_number():
    found = WhatIf(horizon=1, level=0.9, sell=["#2"]).run(model(names=[{"pd": 0.1}, {"pd": 0.3}], lgd=1), {})
    assert found["change"]["mean"] == pytest.approx(-0.3)


def test_a_proposal_is_not_made_against_fixed_curves():
    book = model(size=2, pd=0.1, lgd=1).replace(fixed_curves=lossgrid.HazardCurves.flat([0.1]))
    with pytest.raises(lossgrid.LossgridError, match="fixed curves"):
        WhatIf(horizon=1, level=0.9, adjust=[{"scale": {"pd": 2}}]).run(book, {})


def test_a_selected_pool_never_turns_back_into_the_whole_portfolio():
    whole = lossgrid.Portfolio(names=[{"name": "a"}, {"name": "b"}], pd=0.1, lgd=1)
    pool = pickle.loads(pickle.dumps(whole.select({"a": 10})))
    assert pool.total_notional == 10
    with pytest.raises(lossgrid.LossgridError, match="selected"):
        pool.changed(add=[Name()])
    scenarios, analyses = {"s": lossgrid.Scenario(scale={"portfolio.pd": 2})}, {"loss": LossDistribution(horizon=1)}
    with pytest.raises(lossgrid.LossgridError, match="cannot be changed"):
        lossgrid.run_scenarios(lossgrid.Model(pool, STRUCTURE), scenarios, analyses=analyses)
    with pytest.raises(lossgrid.LossgridError, match="the notional of 'a' is -10"):
        whole.select({"a": -10, "b": 3})


def test_doubling_the_pds_of_a_matrix_does_not_warn_of_years_that_nobody_asked_for():
    book = model(size=1, rating="B", lgd=1, transitions=TRANSITIONS, adjust=[{"scale": {"pd": 2}}])
    assert book.portfolio.notes == ()
    assert book.default_count(2).mean == pytest.approx(2 * (0.1 + 0.8 * 0.1 + 0.1 * 0.02))


@pytest.mark.parametrize(
    "curves",
    [
        [{"2Y": 0.55}, {"1Y": 0.1, "2Y": 0.2}],
        [{datetime.date(2026, 1, 1): 0.2, datetime.date(2030, 1, 1): 0.55}],
    ],
)
def test_each_row_s_own_period_decides_whether_its_default_comes_early(curves):
    pool = lossgrid.Portfolio(names=[{"pds": each} for each in curves], lgd=1, adjust=[{"scale": {"pd": 2}}])
    assert "to 1 in 1 rows, such as names.0" in pool.notes[0]


def test_scenarios_compare_numpy_figures_too():
    figures = {"levels": np.array([0.9, 0.99]), "var": np.array([1.0, 2.0]), "count": np.int64(3)}
    found = lossgrid.Analysis.scenario_figures(BaselIrb(), figures)
    assert {each.key: each.value for each in found} == {"var 90%": 1, "var 99%": 2, "count": 3}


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
