"""The compiled and tabulated links against plain SciPy and mpmath."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from lossgrid import Copula, LossgridError
from lossgrid_plugins.copulas import Gaussian, LinearFactor, StudentT, _normal_kernels
from lossgrid_plugins.copulas._curve import Curve
from lossgrid_plugins.copulas._standard_laws import StandardLaw, tabulated

U = np.array([1e-12, 1e-4, 0.02, 0.3, 0.5, 0.99, 1 - 1e-9])[:, None]
V = np.array([1e-10, 1e-3, 0.1, 0.5, 0.97, 1 - 1e-7])
T3, NIG = {"type": "t", "dof": 3}, {"type": "nig", "alpha": 0.8, "beta": -0.3}


def average(copula, u):
    """The mean of h over the factor. Halving h keeps the cdf's cap at u from hiding an excess."""

    class Halved(Copula):
        def h(self, u, v):
            return copula.h(u, v) / 2

    return 2 * Halved().cdf(u, 1 - 2.0**-53)


def test_normal_cdf_kernel():
    x = np.concatenate([np.linspace(-37.5, 9, 20_001), [-np.inf, -1e300, -39, 39, np.inf, np.nan]])
    found = x.copy()
    _normal_kernels.cdf_in_place(found)
    assert_allclose(found, special.ndtr(x), rtol=6e-13)


def test_normal_quantile_kernel():
    p = np.concatenate([np.geomspace(3e-308, 0.5, 5000), np.linspace(0.001, 0.999, 999), [1 - 2.0**-53]])
    found = np.log(np.minimum(p, 1 - p))
    _normal_kernels.quantile_in_place(found, p, 1.0)
    assert_allclose(found, special.ndtri(p), rtol=3e-15, atol=1e-15)


@pytest.mark.parametrize("shapes", [[(40, 3, 1), (1, 3, 37)], [(5, 1), (1, 3001)], [(4, 1, 1), (1, 3, 5)]])
def test_gaussian_h(shapes):
    u, v = (np.random.default_rng(2).random(shape) ** 9 for shape in shapes)
    expected = special.ndtr((special.ndtri(u) - 0.6 * special.ndtri(v)) / 0.8)
    assert_allclose(Gaussian(loading=0.6).h(u, v), expected, rtol=1e-12)


def test_curve_kernels():
    curve, w = Curve(np.sinh, -5, 6, 1e-13), np.random.default_rng(0).uniform(-5, 6, 2000)
    assert_allclose(curve.in_place(w.copy()), np.sinh(w), atol=1e-12, rtol=1e-13)
    assert_allclose(curve.solve(np.sinh(w)), w, atol=1e-13)
    assert_allclose(curve.slope(w), np.cosh(w), rtol=1e-10)
    assert np.isnan(curve.in_place(np.array([np.nan, -9, -np.inf, np.inf]))).tolist() == [
        True,
        False,
        False,
        False,
    ]


@pytest.mark.parametrize("dof", [0.3, 1, 2.5, 7.7, 60, 1e7])
def test_t_h(dof):
    x, y = special.stdtrit(dof, U), special.stdtrit(dof, V)
    expected = special.stdtr(dof + 1, (x - 0.6 * y) / np.sqrt((dof + y * y) * 0.64 / (dof + 1)))
    assert_allclose(StudentT(loading=0.6, dof=dof).h(U, V), expected, rtol=5e-12)


@pytest.mark.parametrize("dof", [0.2, 3, 40])
@pytest.mark.parametrize("v", [3e-250, 0.3])
def test_t_h_where_quantiles_leave_the_floats(dof, v):
    def cdf(dof, x):
        tail = mpmath.betainc(dof / 2, 0.5, 0, dof / (dof + x * x), regularized=True) / 2
        return tail if x < 0 else 1 - tail

    def quantile(p):
        gap = lambda log_x: mpmath.log(cdf(n, -mpmath.exp(log_x)) / p)  # noqa: E731
        return -mpmath.exp(mpmath.findroot(gap, (-2, 2 - np.log(p) / dof), solver="illinois", maxsteps=200))

    with mpmath.workdps(30):
        n = mpmath.mpf(dof)
        x, y = quantile(1e-250), quantile(v)
        expected = float(cdf(n + 1, (x - y / 2) / mpmath.sqrt((n + y * y) * 0.75 / (n + 1))))
    assert StudentT(loading=0.5, dof=dof).h(1e-250, v) == pytest.approx(expected, rel=3e-12, abs=1e-305)


@pytest.mark.parametrize("loading", [-0.9, 1e-300, 0.3, 0.9999])
def test_a_linear_model_of_normals_is_the_gaussian_copula(loading):
    linear, gaussian = LinearFactor(loading=loading), Gaussian(loading=loading)
    for method in ("h", "h_inverse", "density"):
        assert_allclose(getattr(linear, method)(U, V), getattr(gaussian, method)(U, V), rtol=1e-7, atol=1e-200)


@pytest.mark.parametrize(("factor", "noise"), [(T3, T3), (NIG, NIG), ({}, T3), (T3, {})])
@pytest.mark.parametrize("loading", [0.55, -0.99])
def test_linear_factor_keeps_the_marginal_far_into_the_tail(factor, noise, loading):
    copula = LinearFactor(loading=loading, factor=factor, noise=noise)
    # Floats resolve a step at low v but not at high v, which is where a negative loading puts it.
    u = np.array([1e-200, 1e-12, 1e-5, 0.05, 0.9] if loading > 0 else [1e-5, 0.05, 0.9])
    assert_allclose(average(copula, u), u, rtol=1e-9)


@pytest.mark.parametrize(
    ("factor", "noise"),
    [
        (stats.uniform(), stats.uniform(3, 2)),
        (stats.expon(), stats.laplace()),
        (stats.gumbel_l(5, 1e-3), stats.gamma(2.5)),
        (stats.logistic(), stats.lognorm(0.5)),
        (stats.pareto(3), stats.norm()),
    ],
    ids=lambda law: law.dist.name,
)
def test_scipy_laws_match_direct_integration(factor, noise):
    copula, v = LinearFactor(loading=0.6, factor=factor, noise=noise), np.array([0.01, 0.3, 0.8])

    def given_factor(v, barrier):
        common = 0.6 * (factor.ppf(v) - centre) / spread
        return noise.cdf(noise_centre + noise_spread * (barrier - common) / 0.8)

    centre, spread, noise_centre, noise_spread = factor.mean(), factor.std(), noise.mean(), noise.std()
    for barrier in (-1.3, 0.9):
        edges = np.concatenate([[0], np.geomspace(1e-12, 0.5, 3000)[:-1], 1 - np.geomspace(0.5, 1e-12, 3000)])
        nodes, weights = special.roots_sh_legendre(12)
        u = given_factor(edges[:-1, None] + np.diff(edges)[:, None] * nodes, barrier) @ weights @ np.diff(edges)
        assert_allclose(copula.h(u, v), given_factor(v, barrier), atol=2e-7)
    assert_allclose(average(copula, U), U, atol=1e-10)


@pytest.mark.parametrize("law", [stats.cauchy(), {"type": "nig", "alpha": 1e-30}])
def test_cauchy_laws_add_their_scales(law):
    copula = LinearFactor(loading=0.6, factor=law, noise=law)
    expected = stats.cauchy.cdf((1.4 * stats.cauchy.ppf(U) - 0.6 * stats.cauchy.ppf(V)) / 0.8)
    assert_allclose(copula.h(U, V), expected, rtol=1e-9)


def test_bounded_noise_declares_its_kinks():
    copula = LinearFactor(loading=0.8, noise=stats.uniform())
    certain, impossible = np.sort(copula.breakpoints(0.3))
    assert_allclose(copula.h(0.3, [certain, impossible]), [1, 0], atol=1e-9)
    assert 1e-4 < copula.h(0.3, impossible - 1e-3) < copula.h(0.3, certain + 1e-3) < 1 - 1e-4


@pytest.mark.parametrize(("alpha", "beta"), [(0.8, -0.3), (0.05, 0), (30, 20)])
def test_nig_is_scipys_with_unit_variance(alpha, beta):
    delta = (alpha**2 - beta**2) ** 1.5 / alpha**2
    law = stats.norminvgauss(alpha * delta, beta * delta, scale=delta)
    assert law.var() == pytest.approx(1)
    p = np.array([0.001, 0.3, 0.8])
    quantiles = tabulated(StandardLaw(type="nig", alpha=alpha, beta=beta)).quantile(special.logit(p))
    centred = quantiles + (law.mean() if alpha > 1 else 0)
    masses = [integrate.quad(law.pdf, *centred[i : i + 2], epsabs=1e-12)[0] for i in range(2)]
    assert_allclose(masses, np.diff(p), atol=1e-10)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({"type": "t"}, "noise.dof: this key is missing"),
        ({"type": "t", "dof": 2}, "noise.dof: 2.0 is out of range"),
        ({"dof": 4}, "noise.dof: a normal law has no dof"),
        ({"type": "nig", "alpha": 1, "beta": -1}, "noise.beta"),
        ({"type": "cauchy"}, "noise.type"),
        ("t", "noise: 't' is not a continuous law"),
        (stats.poisson(3), "not a continuous law"),
        (stats.gamma(-1), "noise: this SciPy law has no quartiles"),
        (stats.gamma(0.05), "noise: this law"),
    ],
)
def test_bad_laws_are_refused(law, message):
    with pytest.raises(LossgridError, match=message):
        LinearFactor(loading=0.5, noise=law).h(0.1, 0.2)
