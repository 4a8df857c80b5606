"""Krekel's law through a model, on synthetic names."""

import numpy as np
import pytest
from scipy import special

from lossgrid import Market, Model, Portfolio
from lossgrid_plugins import Clayton, Discrete, Gaussian, Independence, Krekel, OneFactor, Tranche

POOL = Portfolio(size=10, hazard=0.04, loss=Krekel())
GAUSSIAN = OneFactor(Gaussian(correlation=0.5))


@pytest.mark.parametrize("copula", [Gaussian(correlation=0.5), Gaussian(loading=1), Clayton(theta=3)])
def test_each_name_keeps_its_expected_loss(copula):
    assert Model(POOL, OneFactor(copula)).loss_distribution(5).mean == pytest.approx(6 * -np.expm1(-0.2), abs=1e-7)


def test_the_law_agrees_with_simulated_barriers():
    rng, paths = np.random.default_rng(0), 400_000
    uniforms = special.ndtr((rng.standard_normal((paths, 1)) + rng.standard_normal((paths, 10))) / 2**0.5)
    tenths = np.array([9, 6, 3, 0])[np.searchsorted([0.35, 0.65, 1], uniforms / -np.expm1(-0.2))].sum(axis=1)
    law = Model(POOL, GAUSSIAN).loss_distribution(5)
    simulated = np.searchsorted(np.sort(tenths), 10 * law.losses + 0.5) / paths
    assert law.pmf.cumsum() == pytest.approx(simulated, abs=2 / paths**0.5)


def test_without_dependence_it_is_a_discrete_law():
    plain = Portfolio(size=10, hazard=0.04, loss=Discrete(losses=(0.3, 0.6, 0.9), probabilities=(0.35, 0.3, 0.35)))
    first, second = (Model(pool, OneFactor(Independence())).loss_distribution(5).pmf for pool in (POOL, plain))
    assert first == pytest.approx(second, abs=1e-12)


def test_it_gives_a_spread_to_a_tranche_that_a_constant_recovery_cannot_reach():
    tranche, market = Tranche(attachment=0.6, detachment=1, maturity="5Y"), Market(date="2025-05-07", rate=0.04)
    assert tranche.price(Model(POOL, GAUSSIAN), market).par_spread > 1e-4
    assert tranche.price(Model(Portfolio(size=10, hazard=0.04, recovery=0.4), GAUSSIAN), market).par_spread == 0
