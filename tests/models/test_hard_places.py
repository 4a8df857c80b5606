"""Figures that a smooth rule or a sample could get wrong in silence, and sizes that would exhaust memory."""

import attrs
import numpy as np
import pytest
from scipy import special

from lossgrid import Given, LossgridError, Model, Portfolio
from lossgrid.core import accuracy
from lossgrid.numerics.conditional import large_exposures
from lossgrid.numerics.quadrature import sobol
from lossgrid_plugins import DFT, Auto, Gaussian, MonteCarlo, OneFactor, Recursion, Regimes, Sectors

from .cases import MOVING_LOSS, ONE_FACTOR, SECTORS, build

LINK = Gaussian(loading=0.7)
MATRIX = Sectors(copula=LINK, sector_correlation=(0.4 + 0.6 * np.eye(6)).tolist())
SAME_BY_BLOCKS = Sectors(copula=LINK, sector_copula=Gaussian(correlation=0.4))
SIX = Portfolio(names=[{"name": f"n{i}", "pd": 0.004 * (1 + i), "sector": str(1 + i)} for i in range(6)], lgd=1)
POOL = Model(Portfolio(size=100, pd=0.01, lgd=0.3), OneFactor(Gaussian(loading=0.5)))


def test_a_sampled_density_reports_its_sampling_error():
    times = {"n0": 0.6, "n1": 0.7, "n2": 0.9}
    exact = Model(SIX, SAME_BY_BLOCKS).joint_default_density(times)
    with accuracy.collecting() as found:
        sampled = Model(SIX, MATRIX, Auto(max_nodes=8192)).joint_default_density(times)
    assert abs(sampled / exact - 1) <= found[0].error < 0.03
    assert "was missed" in found[0].warnings[0]


@pytest.mark.parametrize("pd", [3e-7, 1e-5, 1.7e-4, 2e-3])
def test_the_slope_of_one_nearly_comonotone_name_is_found(pd):
    pds, loadings = np.r_[pd, np.linspace(0.005, 0.03, 19)], np.r_[0.99999, np.full(19, 0.4)]
    model = Model(Portfolio(frame={"pd": pds, "loading": loadings}, lgd=1), POOL.structure)
    # A full ladder takes each default whole, so its slopes add up to 1.
    slopes = model.layer_effects([1], [(0, 1), (1, 3), (3, 20)], "slope")[:, 0] @ [1, 2, 17]
    assert slopes == pytest.approx(1, abs=1e-4)


def test_a_very_safe_name_keeps_its_share_of_the_mean():
    pds = np.r_[1e-10, np.linspace(0.005, 0.03, 19)]
    model = Model(Portfolio(frame={"pd": pds, "loading": np.r_[0.9999, np.full(19, 0.4)]}, lgd=1), POOL.structure)
    assert model.contributions(1, 0.999).mean / pds == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("loading", [0.5, 0.9999, 1])
def test_the_large_pool_limit_follows_a_steep_link(loading):
    law = POOL.replace(structure=OneFactor(Gaussian(loading=loading))).large_pool_distribution(1)
    score = (special.ndtri(0.01) + loading * special.ndtri(0.9905)) / max(np.sqrt(1 - loading**2), 1e-100)
    assert (law.mean, law.var(0.9905)) == pytest.approx((0.3, 30 * special.ndtr(score)), rel=2e-4)


def test_the_large_pool_limit_follows_evidence_into_the_tail():
    names = [{"name": str(i), "pd": 1e-12} for i in range(12)] + [{"pd": 1e-12, "count": 100}]
    given = Given(defaults={str(i): 1 for i in range(12)})
    model = Model(Portfolio(names=names, lgd=1), OneFactor(LINK), given=given)
    assert model.large_pool_distribution(2).mean == pytest.approx(model.loss_distribution(2).mean, rel=1e-4)


@pytest.mark.parametrize("size", [1, 5, 60])
@pytest.mark.parametrize("unit", [1, 4])
def test_a_layers_error_covers_a_split_grid(size, unit):
    rng = np.random.default_rng(size)
    loans = {"pd": rng.uniform(0.01, 0.1, size), "notional": rng.integers(3, 12, size) * 2 + 0.5}
    total = loans["notional"].sum()
    layers = [(low * total, high * total) for low, high in [(0, 0.03), (0.03, 0.1), (0.1, 0.3), (0.3, 1), (0.99, 1)]]
    exact = Model(Portfolio(frame=loans, lgd=1), POOL.structure).expected_layers([0, 1, 5], layers)
    with accuracy.collecting():
        split = Model(Portfolio(frame=loans, lgd=1, loss_unit=unit), POOL.structure).expected_layers([0, 1, 5], layers)
    gaps = np.abs(split.values - exact.values)
    assert (gaps <= split.errors + exact.errors).all()
    assert size < 60 or split.errors[:, 1].max() < 50 * gaps.max()


@pytest.mark.parametrize("high", [1e15, np.inf])
def test_a_layer_may_end_far_out_of_reach(high):
    law = POOL.loss_distribution(1)
    assert law.layer(0.5, high).mean == pytest.approx(law.pmf @ np.maximum(law.losses - 0.5, 0), rel=1e-10)
    assert law.layer(40, high).to_columns()["loss"].tolist() == [0]


def test_no_times_and_an_unknown_effect_are_refused():
    with pytest.raises(LossgridError, match="at least one time"):
        POOL.expected_layers([], [(0, 3)])
    with pytest.raises(LossgridError, match="not an effect"):
        POOL.layer_effects([1], [(0, 3)], "defaults")


@pytest.mark.parametrize("engine", [DFT, Recursion])
@pytest.mark.parametrize("model", [ONE_FACTOR, SECTORS])
def test_keeping_giants_apart_changes_nothing(engine, model, monkeypatch):
    names = [{"pd": 0.05 * i, "notional": i, "lgd": 1, "sector": "ab"[i % 2]} for i in range(1, 5)]
    names += [{"name": "G", "pd": 0.03, "notional": 400, "loss": MOVING_LOSS, "sector": "a"}]
    figures = []
    for shortest in (0, np.inf):
        monkeypatch.setattr(large_exposures, "_SHORTEST", shortest)
        built = build(model, names, {"defaults": {"G": 0.5}}).replace(engine=engine(tolerance=1e-3))
        layers = [(0, 5), (203, 404)]
        figures.append([built.expected_layers([1], layers).values, built.layer_effects([1], layers, "slope")])
    for apart, together in zip(*figures, strict=True):
        np.testing.assert_allclose(apart, together, atol=1e-12)


def test_sobol_points_are_turned_without_distortion():
    tilted = next(sobol.points(np.zeros(2), np.array([1, 5e-9]), 0))[0]
    assert special.ndtri(tilted[1]).std() == pytest.approx(1, abs=0.01)


def test_sobol_points_drawn_in_parts_give_the_same_law(monkeypatch):
    model = Model(SIX, MATRIX, Auto(max_nodes=2**14))
    with accuracy.collecting():
        whole = model.loss_distribution(1)
        monkeypatch.setattr(sobol, "_DRAWS_AT_A_TIME", 2**14)
        parts = model.loss_distribution(1)
    assert parts.diagnostics.nodes == 2**14
    np.testing.assert_allclose(parts.pmf, whole.pmf, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("structure", "engine"),
    [(MATRIX, Auto()), (SAME_BY_BLOCKS, Auto()), (POOL.structure, Auto()), (POOL.structure, MonteCarlo())],
)
def test_a_grid_that_is_allowed_but_would_not_fit_is_refused(structure, engine):
    with pytest.raises(LossgridError, match="numbers held at once"):
        Model(attrs.evolve(SIX, loss_unit=4e-7), structure, engine).loss_distribution(1)


def test_too_many_rows_times_dates_are_refused():
    model = Model(Portfolio(frame={"pd": np.linspace(0.01, 0.02, 20_000)}, lgd=1), POOL.structure)
    with pytest.raises(LossgridError, match="numbers held at once"):
        model.expected_layers(np.linspace(1, 2, 20_000), [(0, 3)])


@pytest.mark.parametrize("in_regimes", [False, True])
def test_sobol_points_follow_the_evidence(in_regimes):
    def law(structure, **engine):
        if in_regimes:
            structure = Regimes(weights=(0.9, 0.1), models=(structure, OneFactor(Gaussian(loading=0.6))))
        given = Given(defaults={"n0": 0.1, "n1": 0.1, "n2": 0.1})
        return Model(SIX, structure, Auto(tolerance=1e-5, **engine), given=given).loss_distribution(1)

    with accuracy.collecting():
        exact, sampled = law(SAME_BY_BLOCKS), law(MATRIX, max_nodes=8192)
    assert np.abs(np.cumsum(sampled.pmf - exact.pmf)).max() <= sampled.diagnostics.error < 5e-3
    assert abs(sampled.es(0.9) - exact.es(0.9)) <= sampled.errors(0.9)["es"]


def test_hundreds_of_factors_match_the_same_model_on_one():
    book = Portfolio(frame={"sector": [str(1 + i) for i in range(200)]}, pd=0.01, lgd=1)
    matrix = Sectors(copula=LINK, sector_correlation=(0.4 + 0.6 * np.eye(200)).tolist())
    # With one name in each sector, only the sectors' common part ties the names.
    exact = Model(book, OneFactor(Gaussian(correlation=0.4 * 0.49))).loss_distribution(1)
    sampled = Model(book, matrix, Auto(tolerance=0.02)).loss_distribution(1)
    assert np.abs(np.cumsum(sampled.pmf - exact.pmf)).max() <= sampled.diagnostics.error
