"""The likelihood of a history, against quadrature, exact equivalences and the engines' own laws of the count."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import lossgrid
from lossgrid_plugins import (
    Clayton,
    Factors,
    GammaFactors,
    Gaussian,
    Gumbel,
    Independence,
    Mixture,
    MultivariateT,
    OneFactor,
    Regimes,
    Sectors,
    StudentT,
    Vine,
)

PDS = np.array([0.004, 0.03, 0.15])
FIRMS = np.array([[500, 300, 40], [520, 280, 35], [480, 310, 0], [510, 290, 45]])
DEFAULTS = np.array([[0, 2, 3], [9, 31, 14], [1, 7, 0], [2, 12, 5]])


def gaussian(correlation):
    return Gaussian(correlation=correlation)


def backtest(structure, firms=FIRMS, defaults=DEFAULTS, **keys):
    names = [{"name": name, "pd": pd, "sector": name} for name, pd in zip("abc", PDS[: firms.shape[1]], strict=False)]
    frame = {
        "period": np.repeat(np.arange(len(firms)), firms.shape[1]),
        "name": [each["name"] for each in names] * len(firms),
        "count": firms.ravel(),
        "defaults": defaults.ravel(),
    }
    model = lossgrid.Model(lossgrid.Portfolio(names=names, lgd=1), structure)
    return lossgrid.estimate(model, lossgrid.Observations(frame=frame, **keys))


def by_quadrature(conditional, firms=FIRMS, defaults=DEFAULTS):
    """`conditional` gives the classes' probabilities ``[classes, scores]``."""
    scores = np.linspace(-9, 8, 400_001)
    q = np.clip(conditional(scores), 0, 1)
    logs = [stats.binom.logpmf(k[:, None], n[:, None], q).sum(axis=0) for n, k in zip(firms, defaults, strict=True)]
    return sum(special.logsumexp(each + stats.norm.logpdf(scores), b=scores[1] - scores[0]) for each in logs)


def vasicek(correlation, pds=PDS):
    return lambda z: special.ndtr((special.ndtri(pds)[:, None] - correlation**0.5 * z) / (1 - correlation) ** 0.5)


@pytest.mark.parametrize(
    "copula",
    [
        Clayton(theta=0.4),
        Gumbel(theta=1.2, rotation=180),
        StudentT(correlation=0.1, dof=4),
        Mixture(weights=[0.9, 0.1], components=[gaussian(0.05), gaussian(0.9999)]),
    ],
    ids=repr,
)
def test_one_factor_agrees_with_a_fine_sum(copula):
    found = backtest(OneFactor(copula))
    expected = by_quadrature(lambda z: copula.h(PDS[:, None], special.ndtr(z)))
    assert found.log_likelihood == pytest.approx(expected, abs=found.log_likelihood_error + 1e-9)
    assert found.log_likelihood_error < 1e-6


@pytest.mark.parametrize(("correlation", "size"), [(0.1, 1), (0.3, 5000), (0.9999, 1)])
def test_narrow_peaks_are_found(correlation, size):
    firms, defaults = size * FIRMS[:, :1], size * (DEFAULTS[:, :1] + 1)
    found = backtest(OneFactor(gaussian(correlation)), firms, defaults)
    assert found.log_likelihood == pytest.approx(
        by_quadrature(vasicek(correlation, PDS[:1]), firms, defaults), abs=1e-6
    )


def test_independent_firms_are_binomial_over_a_period_of_any_length():
    found = backtest(OneFactor(Independence()), period_length="18M")
    assert found.log_likelihood == pytest.approx(stats.binom.logpmf(DEFAULTS, FIRMS, 1 - (1 - PDS) ** 1.5).sum())
    assert found.aic == -2 * found.log_likelihood


@pytest.mark.parametrize(("factors", "largest_error"), [(2, 1e-4), (3, 1e-4), (5, 0.02)])
def test_stacked_gaussian_factors_are_one(factors, largest_error):
    found = backtest(Vine([gaussian(0.04)] * factors))
    expected = by_quadrature(vasicek(1 - 0.96**factors))
    assert abs(found.log_likelihood - expected) <= found.log_likelihood_error < largest_error


def test_sectors_agree_with_nested_quadrature_in_both_their_forms():
    scores, weights = np.polynomial.hermite_e.hermegauss(120)
    weights /= weights.sum()
    q = vasicek(0.15)((0.6**0.5 * scores[:, None] + 0.4**0.5 * scores).ravel()).reshape(3, 120, 120)
    cells = stats.binom.pmf(DEFAULTS[:, :, None, None], FIRMS[:, :, None, None], q)
    expected = np.log((cells @ weights).prod(axis=1) @ weights).sum()
    for keys in ({"sector_copula": gaussian(0.6)}, {"sector_correlation": 0.6 + 0.4 * np.eye(3)}):
        found = backtest(Sectors(copula=gaussian(0.15), **keys))
        assert found.log_likelihood == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("structure", "keys"),
    [
        (MultivariateT(correlation=0.1, dof=6), {}),
        (Vine([Clayton(theta=0.2), gaussian(0.1)]), {}),
        (Sectors(copula=Clayton(theta=0.3), sector_copula=gaussian(0.5), dof=10), {"sector": "s"}),
        (Regimes(weights=[0.8, 0.2], models=[OneFactor(Independence()), MultivariateT(correlation=0.3, dof=9)]), {}),
        (Factors(factors=["x", "y"], factor_correlation=[[1, 0.3], [0.3, 1]]), {"weights": {"x": 0.3, "y": 0.2}}),
        (GammaFactors(variances={"x": 0.8, "y": 1.5}), {"weights": {"x": 0.5, "y": 0.3}}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_any_structure_agrees_with_the_law_of_the_default_count(structure, keys):
    model = lossgrid.Model(lossgrid.Portfolio(size=60, pd=0.05, lgd=1, **keys), structure)
    defaults = [0, 3, 12]
    history = lossgrid.Observations(frame={"period": [1, 2, 3], "count": [60] * 3, "defaults": defaults})
    found, law = lossgrid.estimate(model, history), model.default_count(1)
    slack = found.log_likelihood_error + (2 * law.diagnostics.error / law.pmf[defaults]).sum()
    assert found.log_likelihood == pytest.approx(np.log(law.pmf[defaults]).sum(), abs=slack)
    assert slack < 0.05
    cumulative, (low, high) = np.r_[0, law.pmf.cumsum()], (int(found.periods[key][0]) for key in ("low", "high"))
    for count, level in zip((low, high), found.band_levels, strict=True):
        assert cumulative[count] - found.band_error < level < cumulative[count + 1] + found.band_error


def test_the_likeliest_factor_is_the_mode_of_its_score():
    found = backtest(OneFactor(gaussian(0.1)))
    for period, (n, k) in enumerate(zip(FIRMS, DEFAULTS, strict=True)):
        mode = optimize.minimize_scalar(
            lambda z, n=n, k=k: z * z / 2 - stats.binom.logpmf(k, n, vasicek(0.1)(z)[:, 0]).sum(), bounds=(-5, 5)
        ).x
        assert found.periods["factor_score"][period] == pytest.approx(mode, abs=2e-3)
        assert found.periods["factor"][period] == pytest.approx(special.ndtr(mode), abs=1e-3)


def test_a_regime_is_told_from_its_defaults():
    regimes = Regimes(weights=[0.7, 0.3], models=[OneFactor(Independence()), OneFactor(gaussian(0.2))])
    assert backtest(regimes).periods["regime"][[1, 3]].tolist() == [1, 0]
    after_an_empty_one = Regimes(weights=[0, *regimes.weights], models=[OneFactor(gaussian(0.5)), *regimes.models])
    assert backtest(after_an_empty_one).periods["regime"][[1, 3]].tolist() == [2, 1]


def test_a_history_that_the_model_rules_out_is_flagged():
    with pytest.warns(lossgrid.LossgridWarning, match="defaults of 0, 1, 2, 3 all but impossible"):
        backtest(OneFactor(gaussian(1)))
