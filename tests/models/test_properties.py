"""What must hold for any portfolio, and for any model that the installed types can make."""

import itertools

import attrs
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lossgrid import Copula, Market, Portfolio
from lossgrid.testing import check_structure, instances, models, portfolios
from lossgrid_plugins import DFT, Auto, Gaussian, MonteCarlo, OneFactor, Recursion, Tranche

quick = settings(derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=[*HealthCheck])
one_factor_models = models(structure=st.builds(OneFactor, instances(Copula)))
gaussian_models = models(structure=st.builds(OneFactor, instances(Gaussian)))
whole_models = models(portfolio=portfolios(max_rows=3), engine=Auto(tolerance=1e-3))
horizons = st.floats(0.01, 30)


@quick
@given(one_factor_models, horizons)
def test_engines_agree_on_a_law(model, horizon):
    dft, recursion = (model.replace(engine=engine).loss_distribution(horizon) for engine in (DFT(), Recursion()))
    assert min(dft.pmf.min(), recursion.pmf.min()) >= 0
    assert [dft.pmf.sum(), recursion.pmf.sum()] == pytest.approx([1, 1], abs=1e-12)
    assert dft.pmf == pytest.approx(recursion.pmf, abs=1e-12)


@quick
@given(one_factor_models.filter(lambda model: not model.names.loss_depends_on_factor), horizons)
def test_mean_is_the_sum_of_expected_losses(model, horizon):
    expected = 0
    for name in model.portfolio.names:
        lgd = name.lgd or name.loss.support() @ name.loss.pmf(np.array([0.5]))
        expected += name.count * name.notional * lgd * -np.expm1(-name.hazard * horizon)
    law = model.loss_distribution(horizon)
    assert law.mean == pytest.approx(expected, abs=law.diagnostics.error * law.losses[-1] + 1e-12)


@quick
@given(gaussian_models, st.sets(st.integers(1, 999), max_size=4))
def test_a_ladder_of_tranches_adds_up_to_the_pool(model, cuts):
    strikes, market = [0, *(cut / 1000 for cut in sorted(cuts)), 1], Market(rate=0.03)
    terms = {"maturity": 3, "frequency": 1, "coupon": 0.01}
    whole = Tranche(attachment=0, detachment=1, **terms).price(model, market)
    prices = [Tranche(attachment=a, detachment=b, **terms).price(model, market) for a, b in itertools.pairwise(strikes)]
    for figure in ("expected_loss", "protection_leg", "annuity"):
        total = np.diff(strikes) @ [getattr(price, figure) for price in prices]
        assert total == pytest.approx(getattr(whole, figure), abs=6e-7 if figure == "annuity" else 2e-7)
    assert whole.expected_loss * model.portfolio.total_notional == pytest.approx(
        model.loss_distribution(3).mean, abs=2e-7 * model.portfolio.total_notional
    )


@quick
@given(one_factor_models, st.data())
def test_order_of_names_changes_nothing(model, data):
    shuffled = model.replace(portfolio=Portfolio(names=data.draw(st.permutations(model.portfolio.names))))
    assert shuffled.loss_distribution(5).pmf == pytest.approx(model.loss_distribution(5).pmf, abs=1e-13)


@quick
@given(gaussian_models, st.floats(0, 0.9), st.floats(0.001, 0.1))
def test_expected_tranche_loss_never_falls(model, low, width):
    profile = Tranche(attachment=low, detachment=low + width, maturity=10).profile(model, np.linspace(0, 10, 11))
    assert profile.loss[0] == 0
    assert np.diff(profile.loss).min() >= -2 * np.max(profile.error)


@settings(quick, max_examples=15)
@given(whole_models)
def test_any_structure_keeps_the_marginals(model):
    check_structure(model.structure, model.portfolio)


@settings(quick, max_examples=15)
@given(whole_models)
def test_any_model_through_every_engine(model):
    laws = [model.replace(engine=engine(tolerance=1e-3)).loss_distribution(3) for engine in (DFT, Recursion)]
    assert laws[0].pmf.min() >= 0
    assert laws[0].pmf.sum() == pytest.approx(1, abs=1e-12)
    assert laws[0].pmf == pytest.approx(laws[1].pmf, abs=1e-12)
    simulated = attrs.evolve(model, engine=MonteCarlo(paths=10_000, tolerance=0.03)).loss_distribution(3)
    gap = np.abs(np.cumsum(simulated.pmf - laws[0].pmf)).max()
    assert gap <= 1.5 * simulated.diagnostics.error + laws[0].diagnostics.error


@settings(quick, max_examples=10)
@given(models(portfolio=portfolios(max_rows=2), engine=Auto(tolerance=1e-3)))
def test_margins_of_the_joint_law(model):
    joint = model.joint_distribution(3)
    for axis, margin in enumerate([model.loss_distribution(3), model.default_count(3)]):
        allowed = joint.diagnostics.error + margin.diagnostics.error
        assert np.abs(np.cumsum(joint.pmf.sum(axis=axis) - margin.pmf)).max() <= allowed
