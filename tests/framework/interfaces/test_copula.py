"""What the base class gives a family that defines only h."""

import pickle

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import lossgrid
from lossgrid import LossgridError
from lossgrid.core import registry
from lossgrid.testing import check_copula
from lossgrid_plugins import Gaussian, OneFactor

U, V = np.array([1e-6, 0.02, 0.3, 0.5, 0.999])[:, None], np.array([1e-5, 0.1, 0.6, 0.97])
ROTATIONS = [(0, 1), (90, -1), (180, 1), (270, -1)]


@attrs.frozen(kw_only=True)
class FGM(lossgrid.Copula):
    theta: float = lossgrid.parameter(-1, 1)

    def h(self, u, v):
        return u * (1 + self.theta * (1 - u) * (1 - 2 * v))


@attrs.frozen(kw_only=True)
class TextbookClayton(lossgrid.Copula):
    theta: float = lossgrid.parameter(0, exclusive="low")

    def h(self, u, v):
        return np.exp(-(1 + 1 / self.theta) * np.log1p((v / u) ** self.theta - v**self.theta))


@attrs.frozen(kw_only=True)
class Broken(lossgrid.Copula):
    def h(self, u, v):
        return np.where(v > 0.5, np.nan, u)


@pytest.mark.parametrize(("rotation", "sign"), ROTATIONS)
def test_fallbacks_match_closed_forms_at_every_rotation(rotation, sign):
    copula, theta = FGM(theta=0.7, rotation=rotation), 0.7 * sign
    assert_allclose(copula.h(U, V), U * (1 + theta * (1 - U) * (1 - 2 * V)), atol=1e-15)
    assert_allclose(copula.cdf(U, V), U * V * (1 + theta * (1 - U) * (1 - V)), atol=1e-13)
    assert_allclose(copula.density(U, V), 1 + theta * (1 - 2 * U) * (1 - 2 * V), atol=1e-8)
    assert_allclose(copula.h(copula.h_inverse(U, V), V), U + 0 * V, atol=1e-15)
    assert copula.kendall_tau() == pytest.approx(2 * theta / 9, abs=1e-9)
    u, v = copula.sample(20_000, np.random.default_rng(1))
    assert np.corrcoef(u, v)[0, 1] == pytest.approx(theta / 3, abs=0.025)


@pytest.mark.parametrize("theta", [0.5, 10])
def test_fallbacks_follow_a_strong_link_into_its_tail(theta):
    copula, total = TextbookClayton(theta=theta), U**-theta + V**-theta - 1
    assert_allclose(copula.cdf(U, V), total ** (-1 / theta), rtol=1e-10)
    density = (1 + theta) * (U * V) ** (-1 - theta) * total ** (-2 - 1 / theta)
    assert_allclose(copula.density(U, V), density, rtol=1e-7, atol=1e-9)
    with np.errstate(over="ignore"):
        assert copula.kendall_tau() == pytest.approx(theta / (theta + 2), abs=1e-7)


@pytest.mark.parametrize(("rotation", "sign"), ROTATIONS[:2])
def test_tau_stands_in_for_the_parameter(rotation, sign):
    assert FGM(tau="10%", rotation=rotation).theta == pytest.approx(0.45 * sign, abs=1e-8)


def test_tau_on_an_unbounded_domain_and_at_the_end_of_a_bounded_one():
    assert TextbookClayton(tau=0.6).theta == pytest.approx(3, abs=1e-6)
    assert FGM(tau=2 / 9).theta == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tau": 0.5}, "tau: 0.5 is out of reach.*-0.222222 to 0.222222"),
        ({"tau": 0.1, "theta": 0.1}, "alternatives"),
        ({"tau": "high"}, "tau: 'high' is not a number"),
        ({"theta": 0.1, "rotation": 45}, "rotation: 45"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(LossgridError, match=message):
        FGM(**keys)


def test_only_one_parameter_families_take_tau():
    with pytest.raises(LossgridError, match="unknown key"):
        Broken(tau=0.1)


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_edges_are_exact(rotation):
    copula, v = TextbookClayton(theta=0.5, rotation=rotation), [0, 0.3, 1]
    for method in (copula.h, copula.h_inverse):
        assert_array_equal(method([[0], [1], [1 + 2e-16]], v), [[0] * 3, [1] * 3, [1] * 3])
    assert_array_equal(copula.cdf([[0], [1]], v), [[0] * 3, v])
    assert_array_equal(copula.cdf(0.2, [0, 1]), [0, 0.2])


@pytest.mark.parametrize("bad", [np.nan, -0.1, 1.5, "high"])
def test_arguments_must_be_probabilities(bad):
    for arguments in (([0.5, bad], 0.5), (0.5, bad)):
        with pytest.raises(LossgridError, match="is not a"):
            FGM(theta=0.5).h(*arguments)


def test_a_nan_from_a_formula_stays_a_nan():
    for method in (Broken().h, Broken().h_inverse, Broken().density, Broken().cdf):
        assert_array_equal(np.isnan(method(0.3, [0.2, 0.8])), [False, True])


def test_results_are_new_arrays_of_the_full_shape():
    @attrs.frozen(kw_only=True)
    class Lazy(lossgrid.Copula):
        def h(self, u, v):
            return u

    u = np.array([0.2, 0.4])
    assert not np.shares_memory(Lazy().h(u, u), u)
    assert Lazy().h(u[:, None], V).shape == (2, 4)
    assert Lazy().cdf(np.empty((0, 1)), V).shape == (0, 4)
    assert isinstance(Lazy().h(u=0.2, v=0.3), float)


def test_super_is_rotated_only_once():
    @attrs.frozen(kw_only=True)
    class Halved(FGM):
        def h(self, u, v):
            return (super().h(u, v) + u) / 2

    assert_allclose(Halved(theta=0.8, rotation=90).h(U, V), FGM(theta=-0.4).h(U, V), atol=1e-15)


def test_a_used_copula_is_still_a_plain_value():
    copula = FGM(theta=0.5, rotation=90)
    before = copula.h(0.3, 0.6)
    copy = pickle.loads(pickle.dumps(copula))
    assert {copy} == {copula}
    assert copy.h(0.3, 0.6) == before


def test_super_works_under_a_decorator():
    @attrs.frozen(kw_only=True)
    class Quiet(FGM):
        @np.errstate(over="ignore")
        def h(self, u, v):
            return super().h(u, v)

    assert_allclose(Quiet(theta=0.8, rotation=270).h(U, V), FGM(theta=-0.8).h(U, V), atol=1e-15)


def normal_link(loading, u, v):
    return special.ndtr((special.ndtri(u) - loading * special.ndtri(v)) / np.sqrt(1 - loading**2))


@attrs.frozen(kw_only=True)
class OnlyLoading(lossgrid.Copula):
    loading: float = lossgrid.parameter(-1, 1, exclusive="both")

    def h(self, u, v):
        return normal_link(self.loading, u, v)

    def kendall_tau(self):
        return 2 / np.pi * np.arcsin(self.loading)


@attrs.frozen(kw_only=True)
class Rho(lossgrid.Copula):
    rho: float = lossgrid.parameter(-1, 1, exclusive="both")

    def h(self, u, v):
        return normal_link(self.rho, u, v)

    def kendall_tau(self):
        return 2 / np.pi * np.arcsin(self.rho)

    def with_loading(self, loading):
        return attrs.evolve(self, rho=loading)


@attrs.frozen(kw_only=True)
class OwnTau(OnlyLoading):
    tau: float = lossgrid.parameter(0)


@attrs.frozen(kw_only=True)
class DeafToLoadings(Rho):
    def with_loading(self, loading):
        return self


@attrs.frozen(kw_only=True)
class WrongFastPath(Rho):
    def with_loadings(self, loadings):
        return Gaussian(loading=0.5).with_loadings(loadings**2)


@attrs.frozen(kw_only=True)
class NeedsBoth(OnlyLoading):
    correlation: float = lossgrid.parameter(0, 1)


@attrs.frozen(kw_only=True)
class ForgetsTau(Rho):
    @classmethod
    def alternative_keys(cls):
        return ()


@attrs.frozen(kw_only=True)
class WronglySymmetric(FGM):
    def without_rotation(self):
        return attrs.evolve(self, rotation=0)


@pytest.mark.parametrize("copula", [OnlyLoading(loading=0.1), Rho(rho=0.1), OwnTau(loading=0.1, tau=3)])
def test_a_name_has_its_own_loading_under_a_strangers_copula(copula):
    check_copula(copula)
    pool = lossgrid.Portfolio(names=[{"loading": 0.3, "count": 4}, {"loading": 0.7, "count": 3}, {}], pd=0.05, lgd=1)
    found, expected = (
        lossgrid.Model(pool, OneFactor(each)).default_count(1).pmf for each in (copula, Gaussian(loading=0.1))
    )
    assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize(("family", "key"), [(OnlyLoading, "loading"), (Rho, "rho")])
def test_setting_tau_replaces_a_parameter_of_any_name(family, key, monkeypatch):
    monkeypatch.setitem(registry.installed().types(lossgrid.Copula), "stranger", entry_for(family))
    spec = {"portfolio": {"size": 3, "pd": 0.05, "lgd": 1}, "model": {"copula": {"type": "stranger", key: 0.1}}}
    spec["analyses"] = {"count": {"type": "default_count", "horizon": 1}}
    copula = lossgrid.load(spec, {"model.copula.tau": 1 / 3}).run().model.structure.copula
    assert getattr(copula, key) == pytest.approx(0.5)


def entry_for(family):
    return attrs.evolve(registry.installed().types(lossgrid.Copula)["clayton"], cls=family)


@pytest.mark.parametrize(
    ("copula", "complaint"),
    [
        (DeafToLoadings(rho=0.4), "ignores the loading"),
        (WrongFastPath(rho=0.4), "with_loadings differs"),
        (NeedsBoth(loading=0.4, correlation=0.2), "fails for a name that has its own loading"),
        (ForgetsTau(rho=0.4), "setting tau leaves rho in place"),
        (WronglySymmetric(theta=0.5, rotation=90), "without_rotation gives another copula"),
    ],
)
def test_the_conformance_check_catches(copula, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_copula(copula)


def test_a_loading_may_be_left_to_the_names():
    names = [{"loading": 0.4}, {"loading": 0.5}]
    found, expected = (
        lossgrid.Model(lossgrid.Portfolio(names=names, pd=0.02, lgd=1), OneFactor(each)).default_count(1).pmf
        for each in (Gaussian(), Gaussian(loading=0.9))
    )
    assert_array_equal(found, expected)
    with pytest.raises(LossgridError, match="Give loading or correlation"):
        lossgrid.Model(lossgrid.Portfolio(names=[*names, {}], pd=0.02, lgd=1), OneFactor(Gaussian())).default_count(1)
