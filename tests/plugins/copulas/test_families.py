"""Every family against pyvinecopulib, mpmath, and the identities that make it a copula."""

import pickle
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from lossgrid import Copula, LossgridError
from lossgrid_plugins.copulas import (
    Clayton,
    Frank,
    Gaussian,
    Gumbel,
    Implied,
    Independence,
    Joe,
    LinearFactor,
    Mixture,
    StudentT,
)

U, V = np.array([1e-4, 0.02, 0.3, 0.55, 0.99])[:, None], np.array([1e-3, 0.1, 0.6, 0.97])
EXTREMES = np.array([0, 5e-324, 1e-250, 1e-30, 1e-9, 0.2, 0.5, 0.8, 1 - 1e-9, 1 - 2.0**-53, 1])
T5 = {"type": "t", "dof": 5}
ORDINARY = [
    Independence(),
    Gaussian(correlation=0.3),
    StudentT(loading=-0.6, dof=2.5),
    Clayton(theta=2),
    Gumbel(theta=1.7, rotation=180),
    Frank(theta=-5),
    Frank(theta=1.5),
    Joe(theta=2.1, rotation=90),
    Mixture(weights=[0.3, 0.7], components=[Clayton(theta=3, rotation=270), Gaussian(loading=0.5)]),
    Implied(weights=[0.4, 0, 0.3, 0.2, 0.1], low=-2, high=2),
    LinearFactor(loading=-0.6, factor=T5, noise={"type": "nig", "alpha": 1.5, "beta": -0.5}),
]


def family(copula):
    return type(copula).__name__


@pytest.mark.parametrize(
    ("copula", "name", "parameters"),
    [
        (Gaussian(loading=-0.6), "gaussian", [-0.6]),
        (StudentT(loading=0.5, dof=4), "student", [0.5, 4]),
        (Frank(theta=6), "frank", [6]),
        (Frank(theta=-3), "frank", [-3]),
        *[
            (cls(theta=2.5, rotation=rotation), cls.__name__.lower(), [2.5])
            for cls in (Clayton, Gumbel, Joe)
            for rotation in (0, 90, 180, 270)
        ],
    ],
)
def test_matches_pyvinecopulib(copula, name, parameters):
    peers = pytest.importorskip("pyvinecopulib")
    peer = peers.Bicop(
        family=getattr(peers.BicopFamily, name),
        rotation=copula.rotation,
        parameters=np.array(parameters, dtype=float)[:, None],
    )
    u, v = (part.ravel() for part in np.broadcast_arrays(U, V))
    pairs = np.asfortranarray(np.column_stack([u, v]))
    assert_allclose(copula.h(u, v), peer.hfunc2(pairs), atol=2e-10)
    assert_allclose(copula.h_inverse(u, v), peer.hinv2(pairs), atol=1e-7)  # The peer iterates coarsely.
    assert_allclose(copula.density(u, v), peer.pdf(pairs), rtol=1e-8)
    assert_allclose(copula.cdf(u, v), peer.cdf(pairs), atol=1e-10)
    assert copula.kendall_tau() == pytest.approx(peer.tau, abs=1e-7)


@pytest.mark.parametrize(
    ("copula", "u", "v", "expected"),
    [
        (Gumbel(theta=150), 0.998, 0.998, 0.5023111794364716),
        (Joe(theta=60), 0.999999, 0.999999, 0.5058097201509613),
        (Clayton(theta=100), 1e-4, 1e-4, 0.49654624771851796),
        (Clayton(theta=1e-12), 0.02, 0.3, 0.02000000000001596),
        (Frank(theta=80), 0.5, 0.5, 0.5),
    ],
)
def test_inputs_that_break_textbook_formulas(copula, u, v, expected):
    assert copula.h(u, v) == pytest.approx(expected, rel=1e-14, abs=0)


TEXTBOOK = {
    Clayton: lambda u, v, t: (u**-t + v**-t - 1) ** (-1 / t),
    Gumbel: lambda u, v, t: mpmath.exp(-(((-mpmath.log(u)) ** t + (-mpmath.log(v)) ** t) ** (1 / t))),
    Frank: lambda u, v, t: (
        -mpmath.log(1 + (mpmath.exp(-t * u) - 1) * (mpmath.exp(-t * v) - 1) / (mpmath.exp(-t) - 1)) / t
    ),
    Joe: lambda u, v, t: 1 - ((1 - u) ** t + (1 - v) ** t - ((1 - u) * (1 - v)) ** t) ** (1 / t),
}


@pytest.mark.parametrize(
    "copula",
    [Clayton(theta=theta) for theta in (1e-12, 2, 300)]
    + [cls(theta=theta) for cls in (Gumbel, Joe) for theta in (1 + 1e-9, 2, 150)]
    + [Frank(theta=theta) for theta in (-300, -1e-9, 1e-9, 2, 300)],
    ids=repr,
)
def test_archimedeans_match_derivatives_taken_in_mpmath(copula):
    points = [(1e-30, 2e-30), (1e-4, 1e-4), (0.02, 0.3), (0.5, 0.51), (0.9, 0.1), (0.999999, 0.999998)]
    with mpmath.workdps(450):
        step = mpmath.mpf(10) ** -70
        for u, v in points:
            base, up, right, both = (
                TEXTBOOK[type(copula)](u + i * step, v + j * step, mpmath.mpf(copula.theta))
                for i in (0, 1)
                for j in (0, 1)
            )
            expected = [base, (up - base) / step, (both - up - right + base) / step**2]
            found = [copula.cdf(u, v), copula.h(u, v), copula.density(u, v)]
            assert_allclose(found, np.array(expected, dtype=float), rtol=2e-11, atol=1e-250)
            if 1e-250 < found[1] < 0.999:
                assert copula.h_inverse(found[1], v) == pytest.approx(u, rel=1e-11, abs=0)


@pytest.mark.parametrize("copula", ORDINARY, ids=family)
def test_functions_agree_with_those_derived_from_h(copula):
    class OnlyH(Copula):
        def h(self, u, v):
            return copula.h(u, v)

    class Reflected(Copula):
        def h(self, u, v):
            return copula.h(u, 1 - v)

    assert_allclose(copula.cdf(U, V), OnlyH().cdf(U, V), atol=1e-11)
    assert_allclose(copula.density(U, V), OnlyH().density(U, V), rtol=1e-6, atol=1e-7)
    assert_allclose(copula.h_inverse(U, V), OnlyH().h_inverse(U, V), rtol=1e-9)
    assert_allclose(OnlyH().cdf(U, 0.5) + Reflected().cdf(U, 0.5), U, rtol=1e-9)


@pytest.mark.parametrize("copula", ORDINARY, ids=family)
def test_samples_have_the_stated_tau(copula):
    from scipy.stats import kendalltau

    u, v = copula.sample(10_000, np.random.default_rng(3))
    assert kendalltau(u, v).statistic == pytest.approx(copula.kendall_tau(), abs=0.02)
    assert u.mean() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("copula", ORDINARY, ids=family)
def test_layout_and_pickling_change_nothing(copula):
    rng = np.random.default_rng(0)
    u, v = rng.random((9, 5, 1)), rng.random((1, 5, 61))
    u.flags.writeable = v.flags.writeable = False
    found = copula.h(u, v)
    assert found.flags.c_contiguous
    copy = pickle.loads(pickle.dumps(copula))
    assert {copy} == {copula}
    assert_allclose(copy.h(*(part.T for part in np.broadcast_arrays(u, v))).T, found, atol=1e-14)


SIZES = st.floats(0, 1.7e308) | st.floats(-30, 12).map(lambda power: 10**power)
ANY_COPULA = st.one_of(
    st.builds(Gaussian, loading=st.floats(-1, 1)),
    st.builds(StudentT, loading=st.floats(-1, 1), dof=SIZES.filter(bool)),
    st.builds(Clayton, theta=SIZES, rotation=st.sampled_from([0, 90, 180, 270])),
    st.builds(Gumbel, theta=SIZES.map(lambda size: 1 + size)),
    st.builds(Joe, theta=SIZES.map(lambda size: 1 + size)),
    st.builds(Frank, theta=SIZES | SIZES.map(lambda size: -size)),
    st.lists(st.floats(0, 1), min_size=1, max_size=9)
    .filter(any)
    .map(lambda sizes: Implied(weights=np.divide(sizes, sum(sizes)))),
)


@settings(derandomize=True, deadline=None, max_examples=250, database=None)
@given(ANY_COPULA)
def test_no_parameter_or_argument_is_too_extreme(copula):
    u, v = EXTREMES[:, None], EXTREMES
    for values in (copula.h(u, v), copula.h_inverse(u, v)):
        assert ((values >= 0) & (values <= 1)).all()
        assert (np.diff(values, axis=0) >= -1e-12).all()
        assert_array_equal(values[[0, -1]].T, [[0, 1]] * len(v))
    joint = copula.cdf(u[::2], v[::2])
    assert (joint <= np.minimum(u[::2], v[::2]) + 1e-13).all()
    assert (joint >= np.maximum(u[::2] + v[::2] - 1, 0) - 1e-11).all()
    assert -1 <= copula.kendall_tau() <= 1
    if abs(getattr(copula, "loading", 0)) < 1:
        assert (copula.density(u, v) >= 0).all()


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
@pytest.mark.parametrize("tau", [0, 1e-6, 0.4, 0.999])
def test_tau_is_that_of_the_rotated_copula(tau, rotation):
    tau *= -1 if rotation in (90, 270) else 1
    copulas = [cls(tau=tau, rotation=rotation) for cls in (Gaussian, Clayton, Gumbel, Frank, Joe)]
    for copula in [*copulas, StudentT(tau=tau, dof=3, rotation=rotation)]:
        assert copula.kendall_tau() == pytest.approx(tau, abs=1e-12)
    assert Frank(tau=-tau, rotation=rotation).kendall_tau() == pytest.approx(-tau, abs=1e-12)


@pytest.mark.parametrize(
    ("cls", "keys", "message"),
    [
        (Clayton, {"tau": -0.2}, r"from 0 to 1 \(excluded\)"),
        (Joe, {"tau": 1}, r"from 0 to 1 \(excluded\)"),
        (Gumbel, {"tau": 0.2, "rotation": 90}, r"from -1 \(excluded\) to 0"),
        (Gumbel, {"theta": 0.5}, "theta: 0.5"),
        (Gaussian, {"tau": 1.2}, "tau: 1.2"),
        (Gaussian, {"tau": 0.2, "correlation": 0.3}, "correlation and tau"),
        (Gaussian, {"loading": 0.3, "correlation": 0.3}, "loading and correlation"),
        (StudentT, {"tau": 0.2}, "dof"),
        (Mixture, {"weights": [0.5, 0.6], "components": ORDINARY[:2]}, "weights"),
        (Mixture, {"weights": [1], "components": ORDINARY[:2]}, "weights"),
        (Implied, {"weights": [1], "low": 10}, "low"),
    ],
)
def test_refusals(cls, keys, message):
    with pytest.raises(LossgridError, match=message):
        cls(**keys)


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
@pytest.mark.parametrize("loading", [1, -1, 1 - 1e-9, -1 + 1e-9])
@pytest.mark.parametrize(("cls", "keys"), [(Gaussian, {}), (StudentT, {"dof": 9}), (LinearFactor, {})])
def test_breakpoints_enclose_the_step_of_a_tight_link(cls, keys, loading, rotation):
    copula = cls(loading=loading, rotation=rotation, **keys)
    points = copula.breakpoints(U)
    assert points.shape[1:] == U.shape
    assert (np.ptp(points, axis=0) < 1e-3).all()
    jump = copula.h(U, points.min(axis=0) - 1e-12) - copula.h(U, points.max(axis=0) + 1e-12)
    assert_allclose(np.abs(jump), 1, atol=1e-4)


def test_a_singular_copula_has_all_but_a_density():
    copula = Gaussian(correlation=1)
    assert_allclose(copula.cdf(U, V), np.minimum(U, V), rtol=1e-12)
    assert_allclose(Gaussian(loading=-1).cdf(U, V), np.maximum(U + V - 1, 0), atol=1e-13)
    assert copula.kendall_tau() == 1
    with pytest.raises(LossgridError, match="no density"):
        Mixture(weights=[0.5, 0.5], components=[copula, Independence()]).density(0.2, 0.3)


def test_a_mixture_gathers_its_components_breakpoints():
    ladder, step = Implied(weights=[0.5, 0.3, 0.2], rotation=180), Gaussian(loading=1)
    assert_allclose(Mixture(weights=[1, 0], components=[ladder, step]).breakpoints(U), [0.5, 0.8])
    both = Mixture(weights=[0.2, 0.3, 0.5], components=[ladder, step, Independence()])
    assert_allclose(both.breakpoints([0.1, 0.3]), [[0.8, 0.8], [0.5, 0.5], [0.1, 0.3]])
    assert both.breakpoints(0.1).shape == (3,)


def test_tau_of_a_mixture_of_the_bounds():
    parts = [Gaussian(loading=1), Gaussian(loading=-1), Independence()]
    expected = (0.5 - 0.2) * (0.5 + 0.2 + 2) / 3
    assert Mixture(weights=[0.5, 0.2, 0.3], components=parts).kendall_tau() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("concentration", [0.02, 1])
def test_implied_keeps_the_marginal_and_ranks_its_states(concentration):
    weights = np.random.default_rng(5).dirichlet(np.full(57, concentration))
    weights = np.where(weights < 1e-6, 0, weights) / weights[weights >= 1e-6].sum()
    copula, u = Implied(weights=weights), np.concatenate([EXTREMES[2:], np.linspace(0, 1, 2500)])
    edges = np.concatenate([[0], copula.breakpoints(u), [1]])
    given_state = copula.h(u[:, None], (edges[1:] + edges[:-1]) / 2)
    assert_allclose(given_state @ weights[weights > 0][::-1], u, rtol=1e-13)
    hazards = -np.log1p(-given_state[1])
    frailties = np.exp(np.linspace(-5, 9, 57))[weights > 0][::-1]
    assert_allclose(hazards / hazards[0], frailties / frailties[0], rtol=1e-12)


def test_importing_and_constructing_stay_light():
    script = """
import sys
import lossgrid_plugins.losses
from lossgrid_plugins.copulas import Gaussian, Implied, LinearFactor, StudentT
Gaussian(tau=0.3), StudentT(loading=0.3, dof=4), Implied(weights=[1]), LinearFactor(loading=0.3)
print(*{"numba", "scipy.stats", "scipy.optimize", "scipy.integrate", "scipy.interpolate"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
