"""The built-in loss laws."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lossgrid import LossgridError
from lossgrid_plugins.losses import BetaBinomial, Constant, Discrete

V = np.array([[0.01, 0.3, 0.5], [0.6, 0.9, 0.999]])


def test_laws_that_ignore_the_factor_return_one_dimension():
    discrete = Discrete(losses=["30%", 0.9], probabilities=[0.25, 0.75])
    assert (discrete.support().tolist(), discrete.pmf(V).tolist()) == ([0.3, 0.9], [0.25, 0.75])
    assert (Constant(lgd=0.6).support().tolist(), Constant(lgd=0.6).pmf(V).tolist()) == ([0.6], [1])
    assert BetaBinomial(n=4, alpha=1, beta=1).pmf(V).tolist() == pytest.approx([0.2] * 5)


def test_the_papers_recovery_law():
    law = BetaBinomial(n=9, alpha=1.1, beta=0.4, low=0.05, high=0.95)
    assert law.support().tolist() == [0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95]
    mean = law.support() @ law.pmf(V)
    assert 1 - mean == pytest.approx(0.29)
    assert np.sqrt((law.support() - mean) ** 2 @ law.pmf(V)) == pytest.approx(0.272, abs=5e-4)


@pytest.mark.parametrize("alpha", [{"alpha": 3, "alpha_slope": -2}, {"alpha": lambda v: 3 - 2 * v}])
def test_factor_dependent_shapes_match_scipy(alpha):
    law = BetaBinomial(n=100, beta=0.5, beta_slope=4, **alpha)
    expected = stats.betabinom.pmf(np.arange(101)[:, None, None], 100, 3 - 2 * V, 0.5 + 4 * V)
    assert_allclose(law.pmf(V), expected, rtol=1e-11)
    assert_allclose(law.pmf(0.01), expected[:, 0, 0], rtol=1e-11)


@pytest.mark.parametrize(
    ("n", "alpha", "beta"),
    [(2000, 1e6, 1e6), (50, 1e-300, 1e-300), (50, 1e-300, 1e30), (400, 1e300, 1), (30, 1e-200, 1e-100)],
)
def test_extreme_shapes_match_mpmath(n, alpha, beta):
    counts = [0, 1, n // 2, n - 1, n]
    with mpmath.workdps(700):
        a, b = mpmath.mpf(alpha), mpmath.mpf(beta)
        rising = lambda x, k: mpmath.fprod(x + i for i in range(k))  # noqa: E731
        expected = [mpmath.binomial(n, k) * rising(a, k) * rising(b, n - k) / rising(a + b, n) for k in counts]
    found = BetaBinomial(n=n, alpha=alpha, beta=beta).pmf(V)[counts]
    assert_allclose(found, np.array(expected, dtype=float), rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize("n", [1, 100])
def test_shapes_may_vanish_at_the_ends(n):
    v = np.array([0, 1e-300, 1e-16, 0.4, 1 - 1e-16, 1])
    linear = BetaBinomial(n=n, alpha=1, alpha_slope=-1, beta=0, beta_slope=1)
    assert_allclose(linear.support() @ linear.pmf(v), 1 - v, atol=1e-14)
    squared = BetaBinomial(n=n, alpha=lambda v: 1 - v**2, beta=np.square)
    assert_allclose(squared.support() @ squared.pmf(v), 1 - v**2, atol=1e-14)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"alpha": 0}, "alpha: "),
        ({"beta_slope": -1.5}, "beta_slope: .* from 1 to -0.5"),
        ({"alpha": lambda v: v - 0.5}, "alpha: the function gives"),
        ({"beta": lambda v: v * np.nan}, "beta: the function gives nan"),
        ({"alpha": np.exp, "alpha_slope": 1}, "alpha_slope"),
        ({"low": 0.6, "high": 0.4}, "low"),
        ({"n": 0}, "n: "),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(LossgridError, match=message):
        BetaBinomial(**{"n": 3, "alpha": 1, "beta": 1} | keys)


def test_a_nan_factor_is_refused():
    with pytest.raises(LossgridError, match="v = nan"):
        BetaBinomial(n=3, alpha=1, beta=1, beta_slope=1).pmf(np.array([0.5, np.nan]))


@pytest.mark.parametrize("probabilities", [[0.5, 0.6], [1]])
def test_discrete_probabilities_must_fit(probabilities):
    with pytest.raises(LossgridError, match="probabilities"):
        Discrete(losses=[0.1, 0.2], probabilities=probabilities)
