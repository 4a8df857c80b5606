"""The effects that the paper's numerical section describes, from the specs in specs/paper/."""

import functools
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import lossgrid
from lossgrid_plugins import BetaBinomial

ROOT = Path(__file__).parents[2]
PD = -np.expm1(-0.25)
# The trapezoid rule in the factor's normal score.
SCORES = np.linspace(-8, 8, 801)
WEIGHTS = stats.norm.pdf(SCORES) * 0.02


def conditional(pd):
    return special.ndtr((special.ndtri(pd) - 0.25 * SCORES) / np.sqrt(1 - 0.25**2))


def read(spec):
    return tomllib.loads((ROOT / "specs" / "paper" / f"{spec}.toml").read_text(encoding="utf-8"))


@functools.cache
def analyses(spec, scenario=None):
    tree = read(spec)
    scenarios = tree.pop("scenarios", {})
    for product in tree.get("products", {}).values():
        product["maturity"] = 0.25  # Their laws have horizons of their own, and their prices are not needed.
    return lossgrid.load(tree, scenarios[scenario]["set"] if scenario else {}).run().analyses


def peaks(pmf):
    padded = np.r_[0, pmf, 0]
    return list(np.flatnonzero((pmf > padded[:-2]) & (pmf > padded[2:]) & (pmf > 1e-9)))


@pytest.mark.parametrize("pair", [(None, "recursion"), ("two_factors", "two_factors_by_recursion")])
def test_dft_and_recursion_give_one_law(pair):
    dft, recursion = (analyses("engines", scenario)["loss"] for scenario in pair)
    assert dft["pmf"] == pytest.approx(recursion["pmf"], abs=1e-12)
    assert dft["mean"] == pytest.approx(400 * PD)


def test_joint_default_under_the_mixture_lies_between_its_parts():
    gaussian, mixed, clayton = (analyses("mixture", each)["pair"] for each in ("gaussian", None, "clayton"))
    assert gaussian["probability"] == pytest.approx(WEIGHTS @ conditional(PD) ** 2, abs=1e-7)
    for figure in ("probability", "density"):
        assert gaussian[figure] < mixed[figure] < clayton[figure]
    # It is not their average: half of the time the two names draw different links.
    crossed = WEIGHTS @ (conditional(PD) * (1 + special.ndtr(SCORES) ** 5 * (PD**-5 - 1)) ** -1.2)
    expected = gaussian["probability"] / 4 + crossed / 2 + clayton["probability"] / 4
    assert mixed["probability"] == pytest.approx(expected, abs=2e-7)


def test_the_mixture_has_a_gaussian_bump_and_a_fat_tail():
    gaussian, mixed, clayton = (analyses("mixture", each)["defaults"] for each in ("gaussian", None, "clayton"))
    assert [gaussian["mean"], mixed["mean"], clayton["mean"]] == pytest.approx([125 * PD] * 3, abs=1e-5)
    (bump,), (low, high) = peaks(gaussian["pmf"]), peaks(mixed["pmf"])
    assert 0 < low < bump < 70 < high
    assert peaks(clayton["pmf"]) == [0, 125]
    assert 100 * gaussian["pmf"][70:].sum() < mixed["pmf"][70:].sum() < clayton["pmf"][70:].sum()


def test_a_tranche_has_a_mass_at_each_end():
    pool, tranche = (analyses("tranche")[name]["pmf"] for name in ("portfolio_loss", "tranche_loss"))
    expected = stats.binom.pmf(np.arange(1001)[:, None], 1000, conditional(-np.expm1(-0.05))) @ WEIGHTS
    assert np.cumsum(pool) == pytest.approx(np.cumsum(expected), abs=1e-7)
    assert peaks(tranche) == [0, 100]
    assert [tranche[0], tranche[100]] == pytest.approx([expected[:101].sum(), expected[200:].sum()], abs=1e-7)


def test_cdo_squared_on_a_common_factor_has_no_loss_91_times_in_100():
    law = analyses("cdo-squared")["loss"]
    assert round(law["pmf"][0], 4) == 0.9102
    untouched = stats.binom.cdf(100, 1000, conditional(-np.expm1(-0.05)))
    assert law["pmf"][0] == pytest.approx(WEIGHTS @ untouched**10, abs=1e-7)
    assert law["losses"][-1] == 1000


def test_separate_factors_give_spikes_and_a_riskless_senior_tranche():
    common, separate = (analyses("cdo-squared", each)["loss"] for each in (None, "separate_factors"))
    single = analyses("tranche")
    convolved = functools.reduce(np.convolve, [single["tranche_loss"]["pmf"]] * 10)
    assert np.cumsum(separate["pmf"]) == pytest.approx(np.cumsum(convolved), abs=1e-6)
    assert peaks(separate["pmf"]) == [0, 100, 200, 300]
    assert separate["mean"] == pytest.approx(common["mean"], abs=1e-4)
    assert separate["es"][0] < single["portfolio_loss"]["es"][0] < common["es"][0]
    assert separate["pmf"][300:].sum() < 1e-6 < 0.01 < common["pmf"][300:].sum()


def test_each_loss_law_has_a_mean_of_one_half_and_is_worse_in_bad_states():
    v = special.ndtr(SCORES)
    for name, scenario in read("stochastic-losses")["scenarios"].items():
        _, m1, _, m2 = name.split("_")
        law = BetaBinomial(**{key: value for key, value in scenario["set"]["portfolio.loss"].items() if key != "type"})
        means = law.support() @ law.pmf(v)
        assert means == pytest.approx((int(m1) + int(m2) * (1 - v)) / (2 * int(m1) + int(m2)))
        assert WEIGHTS @ means == pytest.approx(0.5)


def test_losses_that_move_with_the_factor_raise_the_mean_and_the_tail():
    # In the order of m2 / (2 m1 + m2), the slope of the mean loss in the factor.
    slopes = {None: 0, "m1_3_m2_1": 1 / 7, "m1_1_m2_1": 1 / 3, "m1_3_m2_5": 5 / 11}
    laws = [analyses("stochastic-losses", scenario)["loss"] for scenario in slopes]
    for law, slope in zip(laws, slopes.values(), strict=True):
        mean = 125 * WEIGHTS @ (conditional(PD) * (0.5 + slope * (0.5 - special.ndtr(SCORES))))
        assert law["mean"] == pytest.approx(mean, abs=1e-5)
    assert (np.diff([[law["mean"], *law["var"], *law["es"]] for law in laws], axis=0) > 0).all()


def test_the_joint_law_lies_on_a_band_near_the_origin():
    joint = analyses("defaults-and-loss")["joint"]
    count, loss = np.indices(joint["pmf"].shape)
    assert joint["pmf"][loss > count].sum() < 1e-12
    assert joint["pmf"][(count < 60) & (np.abs(loss - joint["mean_loss_given_count"][:, None]) < 10)].sum() > 0.97


def test_mean_loss_given_the_count_starts_flat_and_nears_the_largest_possible():
    moving = analyses("defaults-and-loss")["joint"]["mean_loss_given_count"][:91]
    chances = stats.binom.pmf(np.arange(91)[:, None], 125, conditional(PD)) * WEIGHTS
    assert moving == pytest.approx(np.arange(91) * (chances @ special.ndtr(-SCORES)) / chances.sum(axis=1), abs=1e-4)
    assert (np.diff(moving) > 0).all()
    assert moving[1] < 0.01
    assert moving[90] > 0.999 * 90
    independent = analyses("defaults-and-loss", "independent_losses")["joint"]["mean_loss_given_count"][:91]
    assert independent == pytest.approx(np.arange(91) / 2, abs=1e-4)
