import pickle

import numpy as np
import pytest

import lossgrid
from lossgrid import LossgridError, Portfolio
from lossgrid.portfolio import grid
from lossgrid_plugins import Gaussian, OneFactor, Tranche


def model(portfolio):
    return lossgrid.Model(portfolio, OneFactor(Gaussian(loading=0.4)))


def hazards(portfolio):
    return model(portfolio).curves.rates[:, 0]


@pytest.mark.parametrize(
    ("amounts", "unit"),
    [([1 - 0.3, 1 - 0.4], 0.1), ([7, 3, 21], 1), ([1 / 3, 0.5], 1 / 6), ([1.5e9, 2.25e9], 7.5e8), ([0, 0.6], 0.6)],
)
def test_floats_do_not_spoil_the_common_divisor(amounts, unit):
    assert grid.common_unit(np.array(amounts, float), 1e-6) == pytest.approx(unit, rel=1e-15)


def test_amounts_with_no_affordable_divisor_have_none():
    assert grid.common_unit(np.array([1, np.sqrt(2)]), 1e-6) is None


def test_grid_points_are_clean_decimals():
    law = model(Portfolio.homogeneous(30, hazard=0.01, recovery=0.4)).loss_distribution(1)
    assert (law.diagnostics.loss_unit, law.losses[26]) == (0.6, 15.6)


def test_each_kind_of_curve_gives_its_hazard():
    names = [{"hazard": 0.02}, {"pd": 0.1, "pd_horizon": 5}, {"spread": "60bp"}, {"rating": "BB"}, {}]
    pool = Portfolio(names=names, recovery=0.4, pd=0.3, ratings={"BB": "1%"})
    assert hazards(pool) == pytest.approx([0.02, -np.log(0.9) / 5, 0.01, -np.log(0.99), -np.log(0.7)])


def test_a_file_is_filled_in_from_the_defaults(tmp_path):
    (tmp_path / "book.csv").write_text("Name,EAD,Rating,LGD,Defaulted\nA,10,AA,,\nB,20,B,0.5,no\nC,5,,0.8,yes\n")
    pool = Portfolio(
        file=tmp_path / "book.csv", columns={"notional": "EAD"}, ratings={"AA": 0.001, "B": 0.05}, recovery=0.3
    )
    assert model(pool).loss_distribution(1).mean == pytest.approx(7 * 0.001 + 10 * 0.05)
    assert (pool.total_notional, pool.settled_count, pool.settled_loss) == (35, 1, 4)


def test_adjustments_reach_names_that_have_their_own_keys():
    names = [{"pd": 0.01, "sector": "oil", "lgd": 0.5}, {"hazard": 0.03, "sector": "oil"}, {"pd": 0.6, "sector": "gas"}]
    adjust = [
        {"only": {"sector": "oil"}, "scale": {"pd": 2, "lgd": 1.5}},
        {"only": {"sector": "gas"}, "set": {"hazard": 1}},
    ]
    pool = Portfolio(names=names, recovery=0.2, adjust=adjust)
    assert hazards(pool) == pytest.approx([-np.log(0.98), 0.06, 1])
    assert model(pool).names.lgds == pytest.approx([0.75, 1, 0.8])


def test_a_default_that_no_name_uses_is_pointed_out():
    pool = Portfolio(names=[{"pd": 0.1, "lgd": 1}], recovery=0.4)
    with pytest.warns(lossgrid.LossgridWarning, match="portfolio.recovery changes nothing"):
        model(pool).loss_distribution(1)


def test_listed_names_and_adjustments_survive_pickling():
    pool = Portfolio(names=[{"pd": 0.1}], lgd=1, adjust=[{"set": {"notional": 2}}])
    assert pickle.loads(pickle.dumps(pool)) == pool


def test_a_model_survives_pickling_without_its_file(tmp_path):
    (tmp_path / "book.csv").write_text("pd,lgd\n0.1,0.5\n0.2,1\n")
    saved = pickle.dumps(model(Portfolio(file=tmp_path / "book.csv")))
    (tmp_path / "book.csv").unlink()
    assert pickle.loads(saved).loss_distribution(1).mean == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"size": 2, "hazard": 0.1}, "loss at default is missing"),
        ({"size": 2, "lgd": 1}, "default curve is missing"),
        ({"size": 2, "lgd": 1, "pd": 0.1, "hazard": 0.1}, "hazard and pd are alternatives"),
        ({"names": [{"name": "A", "pd": 0.1}, {"name": "B"}], "lgd": 1}, r"names.1 \(B\).*curve is missing"),
        ({"names": [{"name": "A"}, {"name": "A"}], "pd": 0.1, "lgd": 1}, "'A' is repeated"),
        ({"names": [{"rating": "BBX"}], "ratings": {"BBB": 0.1}, "lgd": 1}, "Did you mean 'BBB'"),
        ({"names": [{"pd": 0.1, "notionel": 2}], "lgd": 1}, "names.0.notionel.*'notional'"),
        ({"size": 2, "spread": 0.01, "recovery": 1}, "no loss at default"),
        ({"size": 10**9, "pd": 0.1, "lgd": 1}, "size: 1,000,000,000 names exceed"),
        ({"size": 2, "pd": 0.1, "lgd": 1, "units": {"pd": "%"}}, "units: this applies only"),
        ({"frame": {"pd": [0.1], "hazard": [0.1]}, "lgd": 1}, "`ignore`"),
        ({"size": 2, "pd": 0.1, "lgd": 1, "adjust": [{"only": {"sector": "x"}}]}, "adjust.0.only.sector"),
    ],
)
def test_bad_portfolios_are_refused(keys, words):
    with pytest.raises(LossgridError, match=words):
        Portfolio(**keys)


def test_a_grid_past_the_limit_is_refused_before_it_is_made():
    with pytest.raises(LossgridError, match=r"loss_unit: .* grid points exceed"):
        model(Portfolio(size=125, pd=0.1, lgd=1, loss_unit=1e-12)).loss_distribution(1)
    with pytest.raises(LossgridError, match="grid points exceed"):
        model(Portfolio(size=10_000, pd=0.1, lgd=1)).joint_distribution(1)


def test_a_portfolio_and_its_law_print_briefly():
    pool = Portfolio.homogeneous(125, pd=0.02, lgd=1)
    assert repr(pool) == "<Portfolio: 125 live names, notional 125>"
    assert repr(model(pool).loss_distribution(1)).startswith("<Distribution: 126 outcomes, mean 2.5, std ")


def test_a_portfolio_is_not_taken_for_a_model():
    pool = Portfolio.homogeneous(125, pd=0.02, lgd=1)
    with pytest.raises(LossgridError, match="is not a Model"):
        Tranche(attachment=0, detachment=1, maturity=1).price(pool)
    with pytest.raises(LossgridError, match="not all layers"):
        model(pool).expected_layers([1], [0, 1])


def test_another_loss_unit_changes_the_grid_alone():
    book = Portfolio(names=[{"notional": 4}, {"notional": 6}], pd=0.1, lgd=1)
    law = lossgrid.Model(book.with_loss_unit(0.5), OneFactor(Gaussian(loading=0))).loss_distribution(1)
    assert law.diagnostics.loss_unit == 0.5
    assert law.pmf[[0, 8, 12, 20]] == pytest.approx([0.81, 0.09, 0.09, 0.01])
    with pytest.raises(LossgridError, match="above 0"):
        book.with_loss_unit(0)
