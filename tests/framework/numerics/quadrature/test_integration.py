"""Averages over the factors, against closed forms and SciPy's own quadrature."""

import attrs
import numpy as np
import pytest
from scipy import integrate, special, stats

import lossgrid
from lossgrid.numerics.conditional import kernels
from lossgrid.numerics.quadrature.rule import NODES, RULES
from lossgrid_plugins import Auto, Gaussian, OneFactor, Vine

POOL = lossgrid.Portfolio.homogeneous(125, pd=0.05, lgd=1)


def test_the_rule_has_degree_31_and_its_null_rules_see_only_high_degrees():
    moments = RULES @ np.polynomial.legendre.legvander(NODES, 32)
    np.testing.assert_allclose(moments[0, :32], np.eye(32)[0] * 2, atol=1e-10)
    assert np.abs(moments[1:, :19]).max() < 1e-10
    assert abs(moments[1, 20]) > 0.01 and abs(moments[2, 19]) > 0.001


def test_the_weighing_kernels_match_plain_numpy():
    rng = np.random.default_rng(0)
    values, weights, payoffs = rng.random((9, 42)), rng.normal(size=(2, 3, 21)), rng.random((5, 12))
    expected = np.einsum("prn,kpn->prk", weights, values.reshape(9, 2, 21))
    by_rows, by_bands = np.zeros((2, 2, 3, 9))
    kernels.weigh_rows(values, weights, by_rows, 0)
    kernels.weigh_bands(values.T.copy(), np.zeros(42, np.int64), weights, by_bands)
    np.testing.assert_allclose([by_rows, by_bands], [expected, expected])
    projected = np.dstack([expected[:, :, :4], expected @ payoffs[:, [0, 1, 2, 3, 6, 7, 8, 9, 10]].T])
    np.testing.assert_allclose(kernels.project(expected, payoffs, 4, 2), projected)


@pytest.mark.parametrize("loading", [-0.999, -0.3, 0.55, 0.9, 0.99, 0.9999])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_the_error_estimate_covers_the_true_error(loading, tolerance):
    barrier, noise = special.ndtri(0.05), np.sqrt(1 - loading**2)

    def integrand(z):
        return stats.binom.cdf(np.arange(126), 125, special.ndtr((barrier - loading * z) / noise)) * stats.norm.pdf(z)

    edges = np.clip((barrier + noise * np.linspace(-8, 8, 33)) / loading, -9, 9)
    edges = np.unique(np.r_[edges, np.arange(-9, 10)])
    x, w = special.roots_legendre(30)
    z = (edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2).ravel()
    exact = (np.diff(edges)[:, None] * w / 2).ravel() @ integrand(z[:, None])
    law = lossgrid.Model(POOL, OneFactor(Gaussian(loading=loading)), Auto(tolerance=tolerance)).loss_distribution(1)
    assert np.abs(law.pmf.cumsum() - exact).max() <= max(law.diagnostics.error, 2e-12) <= tolerance


def test_a_pair_matches_the_bivariate_normal():
    pair = lossgrid.Portfolio(names=[{"name": "A", "pd": 0.01}, {"name": "B", "pd": 0.2}], lgd=1)
    a, b = special.ndtri([0.01, 0.2])
    exact = integrate.quad(lambda x: stats.norm.pdf(x) * special.ndtr((b - 0.49 * x) / np.sqrt(1 - 0.49**2)), -12, a)[0]
    found = lossgrid.Model(pair, OneFactor(Gaussian(loading=0.7))).joint_default_probability({"A": 1, "B": 1})
    assert found == pytest.approx(exact, abs=1e-10)


@attrs.frozen(kw_only=True)
class UndeclaredStep(lossgrid.Copula):
    def h(self, u, v):
        return (v <= u).astype(float)


def test_steps_that_are_not_declared_are_found():
    pds = np.linspace(0.01, 0.4, 12)
    model = lossgrid.Model(lossgrid.Portfolio(frame={"pd": pds}, lgd=1), OneFactor(UndeclaredStep()))
    law = model.default_count(1)
    assert np.abs(1 - law.pmf.cumsum()[:-1] - pds[::-1]).max() <= law.diagnostics.error <= 1e-7


def test_a_missed_tolerance_warns():
    model = lossgrid.Model(POOL, OneFactor(UndeclaredStep()), Auto(max_nodes=256))
    with pytest.warns(lossgrid.LossgridWarning, match="tolerance of 1e-07 was missed"):
        assert model.loss_distribution(1).diagnostics.error > 1e-7


@attrs.frozen(kw_only=True)
class Misprinted(lossgrid.Copula):
    def h(self, u, v):
        return special.ndtr((special.ndtri(u) - 0.25 * special.ndtri(v)) / (1 - 0.25**2))


def test_the_mean_check_catches_the_papers_misprinted_h():
    model = lossgrid.Model(POOL, OneFactor(Misprinted()))
    with pytest.warns(lossgrid.LossgridWarning, match="mean is off"):
        model.loss_distribution(1)
    with pytest.warns(lossgrid.LossgridWarning, match="mean is off"):
        model.expected_layers([1], [(0, 3)])


@attrs.frozen(kw_only=True)
class NotANumber(lossgrid.Copula):
    def h(self, u, v):
        return np.where(v < 0.01, np.nan, u)


def test_a_nan_from_a_plugin_is_refused():
    with pytest.raises(lossgrid.LossgridError, match="default probability of nan"):
        lossgrid.Model(POOL, OneFactor(NotANumber())).loss_distribution(1)


@pytest.mark.parametrize(("depth", "tolerance"), [(2, 1e-7), (3, 1e-6), (6, 1e-4)])
def test_stacked_gaussian_factors_equal_one(depth, tolerance):
    pool = lossgrid.Portfolio.homogeneous(20, pd=0.05, lgd=1)
    one = lossgrid.Model(pool, OneFactor(Gaussian(correlation=1 - 0.91**depth))).default_count(1)
    many = lossgrid.Model(pool, Vine([Gaussian(loading=0.3)] * depth), Auto(tolerance=tolerance)).default_count(1)
    assert np.abs(many.pmf.cumsum() - one.pmf.cumsum()).max() <= many.diagnostics.error <= tolerance


def test_evidence_beyond_the_range_of_floats_is_refused():
    pool = lossgrid.Portfolio.homogeneous(4000, pd=0.05, lgd=1)
    model = lossgrid.Model(pool, OneFactor(Gaussian(loading=0.05)), given=lossgrid.Given(others_alive_at=1))
    with pytest.raises(lossgrid.LossgridError, match="given: these events are too unlikely"):
        model.default_count(2)


def test_results_do_not_depend_on_the_number_of_threads():
    rng = np.random.default_rng(0)
    pool = lossgrid.Portfolio(frame={"pd": rng.uniform(0.01, 0.1, 2000), "notional": rng.integers(1, 9, 2000)}, lgd=1)
    one, three = (lossgrid.Model(pool, OneFactor(Gaussian(loading=0.5)), Auto(threads=n)) for n in (1, 3))
    assert np.array_equal(one.loss_distribution(1).pmf, three.loss_distribution(1).pmf)
