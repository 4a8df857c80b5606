"""Given events that are unlikely, many, or tied to the factor by a steep link."""

import attrs
import numpy as np
import pytest
from scipy import special, stats

import lossgrid
from lossgrid import Given, LossgridError, Model, Portfolio
from lossgrid.core import accuracy
from lossgrid_plugins import Auto, Gaussian, LinearFactor, Mixture, MonteCarlo, OneFactor, Regimes, Sectors, Vine

from .error_study import reference


def model_of(structure, defaults, rest, pd, time=0.5, engine=None, **keys):
    names = [*({"name": f"d{place}"} for place in range(defaults)), {"count": rest}]
    given = Given(defaults={f"d{place}": time for place in range(defaults)})
    structure = OneFactor(structure) if isinstance(structure, lossgrid.Copula) else structure
    return Model(Portfolio(names=names, pd=pd, lgd=1, **keys), structure, engine or Auto(), given=given)


def true_mean(copula, defaults, rest, pd, time=0.5):
    terms = {"hazard": -np.log1p(-pd), "notional": 1}
    names = [*({"name": f"d{place}", **terms} for place in range(defaults)), {"count": rest, **terms}]
    given = {"defaults": {f"d{place}": time for place in range(defaults)}}
    return reference.by_enumeration(copula, names, 1, given).mean()


def steep_mixture(loading=0.9999):
    return Mixture(weights=[0.7, 0.3], components=[Gaussian(loading=0), Gaussian(loading=loading)])


@attrs.frozen(kw_only=True)
class Undeclared(lossgrid.Copula):
    """A stranger's steep link, with no break points to show where it moves."""

    scale: float = 1.0

    def h(self, u, v):
        return steep_mixture(1 - 1e-9).h(u, v)

    def density(self, u, v):
        return self.scale * steep_mixture(1 - 1e-9).density(u, v)


# With probability 0.3 the default puts the factor at its own uniform, and then 0.3 of the others default with it.
STEEP_MEAN = 1 + 20 * (0.0019 + 0.3 * 0.3 * (1 - 0.0019))


@pytest.mark.parametrize(
    "structure",
    [
        steep_mixture(),
        Undeclared(),
        Vine(copulas=[Gaussian(loading=0), steep_mixture()]),
        Vine(copulas=[steep_mixture(), Gaussian(loading=0)]),
        Sectors(copula=steep_mixture(), sector_copula=Gaussian(loading=0.6)),
    ],
)
def test_a_narrow_peak_of_the_likelihood_is_found(structure):
    law = model_of(structure, 1, 20, 0.0019, 0.28, Auto(tolerance=1e-6), sector="a").default_count(1)
    assert law.mean == pytest.approx(STEEP_MEAN, abs=1e-5)


def test_a_density_that_does_not_average_to_one_is_caught():
    with pytest.raises(LossgridError, match=r"given\.defaults\.d0: the likelihood of this default averages to 1\.1 "):
        model_of(Undeclared(scale=1.1), 3, 20, 0.0019).default_count(1)
    with pytest.warns(lossgrid.LossgridWarning, match="misses its known average by 1.0e-04"):
        model_of(Undeclared(scale=1.0001), 3, 20, 0.0019).default_count(1)


@pytest.mark.parametrize(("defaults", "loading"), [(60, 0.9), (600, 0.5)])
def test_many_unlikely_defaults_do_not_overflow(defaults, loading):
    expected = true_mean({"type": "gaussian", "loading": loading}, defaults, 65, 1e-6)
    link = Gaussian(loading=loading)
    in_one_sector = Sectors(copula=link, sector_copula=Gaussian(loading=0.5))
    for structure in (link, Regimes(weights=[0.01, 0.99], models=[OneFactor(link), OneFactor(Gaussian(loading=0))])):
        assert model_of(structure, defaults, 65, 1e-6).default_count(1).mean == pytest.approx(expected, abs=1e-5)
    law = model_of(in_one_sector, defaults, 65, 1e-6, engine=Auto(tolerance=1e-5), sector="a").default_count(1)
    assert law.mean == pytest.approx(expected, abs=1e-3)


def test_many_survivals_do_not_underflow():
    model = Model(Portfolio(size=3000, pd=0.4, lgd=1), OneFactor(Gaussian(loading=0)), given=Given(others_alive_at=1))
    assert model.default_count(2).pmf == pytest.approx(stats.binom.pmf(np.arange(3001), 3000, 0.4), abs=1e-9)


def test_a_joint_density_keeps_its_scale():
    model = model_of(Gaussian(loading=0.9), 30, 1, 1e-3).replace(given=None)
    hazard, u = -np.log1p(-1e-3), 1 - (1 - 1e-3) ** 0.5
    scores = np.full(30, special.ndtri(u))
    log_copula = (
        stats.multivariate_normal(cov=0.81 + 0.19 * np.eye(30)).logpdf(scores) - stats.norm.logpdf(scores).sum()
    )
    found = model.joint_default_density({f"d{place}": 0.5 for place in range(30)})
    assert np.log(found) == pytest.approx(log_copula + 30 * np.log(hazard * (1 - u)), abs=1e-6)


@pytest.mark.parametrize(
    "link",
    [
        Gaussian(loading=0.3, rotation=180),
        Mixture(weights=[1], components=[Gaussian(loading=0.3, rotation=90)], rotation=270),
    ],
)
def test_a_rotation_keeps_the_far_tail(link):
    expected = true_mean({"type": "gaussian", "loading": 0.3}, 60, 65, 1e-4)
    assert model_of(link, 60, 65, 1e-4).default_count(1).mean == pytest.approx(expected, abs=1e-5)


def test_a_rotation_that_loses_the_far_tail_is_refused():
    link = LinearFactor(loading=0.3, rotation=180)
    with pytest.raises(LossgridError, match="given: these events are too unlikely"):
        model_of(link, 60, 65, 1e-4).default_count(1)
    expected = true_mean({"type": "gaussian", "loading": 0.3}, 2, 65, 1e-2)
    assert model_of(link, 2, 65, 1e-2).default_count(1).mean == pytest.approx(expected, abs=1e-5)


def test_a_simulation_refuses_evidence_that_few_paths_carry():
    with pytest.raises(LossgridError, match=r"weight on about \S+ of the 10,000 paths"):
        model_of(Gaussian(loading=0.7), 10, 5, 1e-3, 0.05, MonteCarlo(paths=10_000)).default_count(1)


def test_a_simulation_refuses_evidence_whose_peak_no_path_found():
    with pytest.raises(LossgridError, match=r"the paths found 0\.7 times the likelihood"):
        model_of(steep_mixture(1 - 1e-9), 1, 20, 0.0019, 0.28, MonteCarlo(paths=5000)).default_count(1)


def test_every_path_survives_as_it_is_told():
    exact = Model(
        Portfolio(size=20, pd=0.4, lgd=1), OneFactor(Gaussian(loading=0.2)), given=Given(others_alive_at=0.95)
    )
    with accuracy.collecting():
        law = exact.replace(engine=MonteCarlo(paths=10_000)).default_count(1)
    assert np.abs(np.cumsum(law.pmf - exact.default_count(1).pmf)).max() <= law.diagnostics.error < 0.1
