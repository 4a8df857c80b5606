"""Contributions, returns, migration, proposals and Basel capital, from specs."""

import numpy as np
import pytest
from scipy import special

import lossgrid
from lossgrid import LossgridError

GAUSSIAN = {"copula": {"type": "gaussian", "correlation": 0.2}}
MATRIX = np.array([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]])
BONDS = {
    "names": [{"name": "safe", "rating": "A"}, {"name": "risky", "rating": "B", "count": 2}],
    "notional": 100,
    "recovery": 0.4,
    "values": {"A": 104, "B": 95},
    "transitions": {"ratings": ["A", "B", "D"], "matrix": MATRIX.tolist()},
}


def run(portfolio, analysis, model=GAUSSIAN, **more):
    spec = {"portfolio": portfolio, "model": model, "analyses": {"it": analysis}, **more}
    results = lossgrid.load(spec).run()
    assert "Traceback" not in str(results)
    return results.to_dict()["analyses"]["it"]


def test_shares_are_summed_by_borrower_and_tag_with_their_returns():
    names = [
        {"name": "a", "borrower": "X", "tags": {"land": "DE"}, "maturity": 0.5, "margin": "4%"},
        {"name": "b", "borrower": "X", "tags": {"land": "FR"}, "notional": 300},
        {"name": "c", "tags": {"land": "FR"}, "pd": 0.0, "notional": 50},
    ]
    pool = {"names": names, "pd": 0.0396, "lgd": 1, "notional": 100, "margin": "5%"}
    found = run(pool, {"type": "contributions", "horizon": 1, "level": 0.99})
    assert found["by_borrower"]["es"] == pytest.approx({"X": 400, "(none)": 0})
    assert found["by_tag"]["land"]["mean"] == pytest.approx({"DE": 2, "FR": 11.88})
    assert max(found["errors"]["by_tag"]["land"]["es"].values()) < 0.01
    assert found["returns"]["raroc"] == pytest.approx({"a": 0, "b": 3.12 / 288.12, "c": None}, abs=1e-6)
    assert found["returns"]["total"]["income"] == pytest.approx(2 + 15 + 2.5)


def test_several_horizons_each_give_their_own_figures():
    pool, asked = {"size": 8, "pd": 0.05, "lgd": 1, "maturity": 2}, {"type": "loss_distribution", "levels": [0.99]}
    found = run(pool, asked | {"horizon": [1, "2Y", 5]})
    assert [each["mean"] for each in found["by_horizon"]] == pytest.approx([0.4, 0.78, 0.78])
    assert found["by_horizon"][0]["es"] == run(pool, asked | {"horizon": 1})["es"]
    assert found["es"] == found["by_horizon"][-1]["es"]


@pytest.mark.parametrize("years", [1, 2])
def test_migration_agrees_with_simulated_asset_values(years):
    found = run(BONDS, {"type": "migration", "horizon": years, "levels": [0.95], "contributions": 0.95})
    rng, rows, paths = np.random.default_rng(0), np.linalg.matrix_power(MATRIX, years)[[0, 1, 1]], 400_000
    u = special.ndtr(0.2**0.5 * rng.normal(size=(paths, 1)) + 0.8**0.5 * rng.normal(size=(paths, 3)))
    losses = np.array([104, 95, 95]) - np.select([u < rows[:, 2], u < rows[:, 2] + rows[:, 1]], [40, 95], 104)
    tail = losses[np.argsort(losses.sum(axis=1), kind="stable")[-paths // 20 :]].mean(axis=0)
    assert min(found["losses"]) == -18
    assert found["mean"] == pytest.approx(([104, 95, 95] - rows @ [104, 95, 40]).sum())
    assert found["es"][0] == pytest.approx(tail.sum(), rel=0.01)
    assert found["contributions"]["es"] == pytest.approx({"safe": tail[0], "risky": tail[1:].sum()}, rel=0.03)
    assert found["contributions"]["total"]["es"] == pytest.approx(found["es"][0])


def test_a_name_s_own_probabilities_and_losses_equal_its_rating_s():
    asked = {"type": "migration", "horizon": 1, "levels": [0.95]}
    names = [
        {"pd": 0.02, "rating_probabilities": {"A": 0.9, "B": 0.08}, "rating_losses": {"A": 0, "B": 9}, "lgd": 0.64},
        {
            "pd": 0.1,
            "rating_probabilities": {"A": 0.1, "B": 0.8},
            "values": BONDS["values"],
            "value_today": 95,
            "count": 2,
        },
    ]
    own = run({"names": names, "notional": 100, "recovery": 0.4}, asked | {"ratings": ["A", "B"]})
    assert own["pmf"] == pytest.approx(run(BONDS, asked)["pmf"], abs=1e-7)


@pytest.mark.parametrize(
    ("change", "horizon", "words"),
    [
        ({"values": {"A": 104, "B": 95, "D": 40}}, 1, "'D' is not one of the ratings A, B"),
        ({"values": {"A": 104}}, 1, "'risky' has no value in its `rating`"),
        ({"rating_probabilities": {"A": 0.5, "B": 0.48}}, 1, "those of 'risky' .* sum to 1.08"),
        ({"maturity": 0.5}, 1, "'safe' repays before the horizon"),
        ({}, 1.5, "Give whole years"),
    ],
)
def test_migration_refuses_what_it_cannot_value(change, horizon, words):
    with pytest.raises(LossgridError, match=words):
        run(BONDS | change, {"type": "migration", "horizon": horizon})


def test_a_proposal_s_effect_is_the_difference_of_two_runs():
    kept, sold, new = {"count": 20}, {"name": "old", "notional": 3}, {"notional": 2, "pd": 0.1, "margin": "12%"}
    defaults, law = {"pd": 0.02, "lgd": 1}, {"type": "loss_distribution", "horizon": 1, "levels": [0.99]}
    proposal = {"type": "what_if", "horizon": 1, "level": 0.99, "add": [new], "sell": ["old"]}
    found = run({"names": [kept, sold], "margin": "3%", **defaults}, proposal)
    before, after = (run({"names": [kept, other], **defaults}, law) for other in (sold, new))
    for key in ("var", "es", "economic_capital"):
        assert found["change"][key] == pytest.approx(after[key][0] - before[key][0], abs=1e-6)
    assert found["raroc"] == pytest.approx((0.24 - 0.09 - 0.14) / found["change"]["capital"])


def test_a_small_loan_s_effect_stands_out_from_the_noise_of_sampling():
    rng, size = np.random.default_rng(0), 1500
    frame = {"notional": rng.lognormal(0, 1, size), "sector": rng.integers(1, 7, size).astype(str)}
    pool, loan = {"frame": frame, "pd": 0.02, "lgd": 0.5}, {"name": "new", "sector": "1", "notional": 0.5}
    model = {"type": "sectors", **GAUSSIAN, "sector_correlation": (0.5 + 0.5 * np.eye(6)).tolist()}
    at = {"horizon": 1, "level": 0.999}
    found = run(pool, {"type": "what_if", "add": [loan], **at}, model)
    # So small a loan moves ES by its own contribution, as Euler's theorem has it.
    shares = run(pool | {"add": [loan]}, {"type": "contributions", **at}, model)
    change, error = found["change"]["es"], found["errors"]["change"]["es"]
    assert abs(change - shares["es"]["new"]) <= error + shares["errors"]["es"]["new"] + 0.01 * change
    assert error < 0.1 * change < found["errors"]["after"]["es"]


@pytest.mark.parametrize(
    ("keys", "weights"),
    [
        ({}, [0.1965, 0.9232, 1.1486]),
        ({"irb_turnover": 5}, [0.1539, 0.7240, 0.8855]),
        ({"irb_class": "mortgage"}, [0.0623, 0.5640, 0.8794]),
        ({"irb_class": "retail"}, [0.0663, 0.4577, 0.5799]),
        ({"irb_class": "revolving"}, [0.0151, 0.1722, 0.2892]),
    ],
)
def test_risk_weights_are_those_of_basel_ii_annex_5(keys, weights):
    found = run({"names": [{"pd": pd} for pd in (0.0001, 0.01, 0.02)], "lgd": 0.45, **keys}, {"type": "basel_irb"})
    assert list(found["rwa"].values()) == pytest.approx(weights, abs=6e-5)


def test_the_gap_to_irb_vanishes_under_its_own_assumptions_and_is_split_otherwise():
    pool = {"pd": 0.01, "lgd": 1, "irb_class": "mortgage"}
    link = {"copula": {"type": "gaussian", "correlation": 0.15}}
    steps = run(pool | {"size": 20_000}, {"type": "basel_irb"}, link)["capital"]
    assert [steps[key] for key in ("maturity", "correlation", "sector_concentration")] == pytest.approx([0] * 3, abs=1)
    assert 0 < steps["name_concentration"] < 0.003 * steps["irb_capital"]
    sectors = {"type": "sectors", **GAUSSIAN, "sector_correlation": [[1, 0.3], [0.3, 1]]}
    found = run(pool | {"names": [{"sector": each, "count": 50} for each in "12"]}, {"type": "basel_irb"}, sectors)
    *parts, ours = found["capital"].values()
    assert sum(parts) == pytest.approx(ours)
    assert found["total"]["model_correlation"] == pytest.approx(0.2)
    assert found["capital"]["sector_concentration"] < 0 < found["capital"]["name_concentration"]
