"""Steps, sure events and empty names, where quadrature and grids are most likely to slip."""

import numpy as np
import pytest
from scipy import special

from lossgrid import LossgridError

from .brute_force import worst_gap
from .cases import CLAYTON, GIVENS, MATRIX, build, case, gaussian

PDS = np.array([0.002, 0.0488, 0.05, 0.21, 0.5, 0.9])
# Notionals of 1, 2, 4, ... give every set of defaults a loss of its own.
NAMES = [{"name": str(i), "pd": pd, "notional": 2**i, "lgd": 1, "sector": str(1 + i % 2)} for i, pd in enumerate(PDS)]
LOSSES = np.arange(2 ** len(PDS))
DEFAULTED = (LOSSES[:, None] >> np.arange(len(PDS))) % 2 == 1
ENGINES = ["dft", "recursion"]


def one_gaussian_factor(loadings):
    """The probability of each set of defaults, on Legendre panels that close in on every name's step."""
    loadings, barriers = np.broadcast_to(loadings, PDS.shape), special.ndtri(PDS)
    noise, steps = np.sqrt(1 - loadings**2), barriers / np.where(loadings == 0, 1, loadings)
    edges = np.unique(np.r_[np.arange(-9, 9.1, 0.25), (steps + noise * np.arange(-9, 10)[:, None]).ravel()])
    points, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + half * (1 + points)).ravel()
    q = special.ndtr((barriers - loadings * z[:, None]) / np.maximum(noise, 1e-200))
    weights = (half * weights).ravel() * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return np.where(DEFAULTED[:, None], q, 1 - q).prod(axis=2) @ weights


def assert_within_error(model, expected):
    law = model.loss_distribution(1)
    assert worst_gap(law, LOSSES, expected) <= law.diagnostics.error + 1e-12
    layers = [(0, 2.5), (7, 33.3), (48, 63)]
    found = model.expected_layers([1], layers)
    truth = [expected @ np.clip((LOSSES - low) / (high - low), 0, 1) for low, high in layers]
    assert (np.abs(found.values[0] - truth) <= found.errors[0] + 1e-12).all()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7, 1e-10])
@pytest.mark.parametrize("loading", [-1, -0.999999, 0, 0.3, 0.9, 0.99, 0.999, 0.9999, 0.999999, 1 - 1e-12, 1])
def test_reported_error_bounds_the_true_one_at_any_loading(loading, tolerance, engine):
    model = build({"copula": gaussian(loading)}, NAMES, type=engine, tolerance=tolerance)
    assert_within_error(model, one_gaussian_factor(loading))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("by", ["loading", "copula"])
@pytest.mark.parametrize("shift", range(3))
def test_each_name_at_an_extreme_of_its_own(shift, by, engine):
    loadings = np.roll([1, -1, 0.999999, 0, 0.5, -0.9999], shift)
    names = [name | {by: gaussian(own) if by == "copula" else own} for name, own in zip(NAMES, loadings, strict=True)]
    model = {} if by == "copula" else {"copula": gaussian(0.2)}
    assert_within_error(build(model, names, type=engine), one_gaussian_factor(loadings))


def sectors(name_loading, **keys):
    return {"type": "sectors", "copula": gaussian(name_loading), **keys}


#: Structures that are one Gaussian factor in disguise, with its loading.
DISGUISES = {
    "vine_of_gaussians": ({"type": "vine", "copulas": [gaussian(0.6), gaussian(-0.5)]}, np.sqrt(1 - 0.64 * 0.75)),
    "vine_step_first": ({"type": "vine", "copulas": [gaussian(1), CLAYTON]}, 1),
    "vine_step_last": ({"type": "vine", "copulas": [CLAYTON, gaussian(-1)]}, 1),
    "vine_near_step": ({"type": "vine", "copulas": [gaussian(0), gaussian(0.999999)]}, 0.999999),
    "sectors_as_one": (sectors(0.7, sector_copula=gaussian(1)), 0.7),
    "sectors_as_one_step": (sectors(1, sector_copula=gaussian(1)), 1),
    "sectors_as_one_near_step": (sectors(0.999999, sector_copula=gaussian(-1)), 0.999999),
    "sectors_unlinked": (sectors(0, sector_copula=CLAYTON), 0),
    "matrix_of_ones": (sectors(0.7, sector_correlation=[[1, 1], [1, 1]]), 0.7),
    "matrix_of_ones_step": (sectors(1, sector_correlation=[[1, 1], [1, 1]]), 1),
    "matrix_opposed": (sectors(0.999999, sector_correlation=[[1, -1], [-1, 1]]), [0.999999, -0.999999] * 3),
    "classic_t_step": ({"type": "multivariate_t", "loading": 1, "dof": 4}, 1),
    "t_link_step": ({"copula": {"type": "t", "loading": -1, "dof": 3}}, 1),
    "linear_factor_step": ({"copula": {"type": "linear_factor", "loading": 1, "noise": {"type": "t", "dof": 4}}}, 1),
    "rotated_step": ({"copula": gaussian(1) | {"rotation": 90}}, 1),
}


@pytest.mark.parametrize("disguise", DISGUISES)
def test_structures_that_reduce_to_one_factor(disguise):
    structure, loading = DISGUISES[disguise]
    assert_within_error(build(structure, NAMES, tolerance=1e-6), one_gaussian_factor(np.array(loading)))


@pytest.mark.parametrize("loading", [1, 0.999999])
@pytest.mark.parametrize("tie", [{"sector_copula": gaussian(np.sqrt(0.4))}, {"sector_correlation": MATRIX}])
def test_steps_inside_sectors(tie, loading):
    """With one name in each, two sectors are two names with the correlation 0.4 × loading²."""
    law = build(sectors(loading, **tie), NAMES[2:4], tolerance=1e-6).loss_distribution(1)
    expected = one_gaussian_factor(np.sqrt(0.4) * loading)
    assert worst_gap(law, LOSSES & 0b1100, expected) <= law.diagnostics.error + 1e-12


@pytest.mark.parametrize("loading", [-1, 0, 0.999999, 1])
def test_simulation_at_extreme_loadings(loading):
    law = build({"copula": gaussian(loading)}, NAMES, type="monte_carlo", paths=50_000).loss_distribution(1)
    assert worst_gap(law, LOSSES, one_gaussian_factor(loading)) <= 1.5 * law.diagnostics.error


@pytest.mark.parametrize("loading", [0.99, 0.9999, 0.999999])
def test_given_a_default_at_a_steep_loading(loading):
    """Its score is then known, and the other name's is normal with the correlation loading²."""
    names = [{"name": "a", "hazard": 0.05, "lgd": 1}, {"name": "b", "hazard": 0.0251, "lgd": 1}]
    law = build({"copula": gaussian(loading)}, names, {"defaults": {"a": 1}}).default_count(2)
    seen, barrier = special.ndtri(-np.expm1([-0.05, -0.0502]))
    expected = special.ndtr((barrier - loading**2 * seen) / np.sqrt(1 - loading**4))
    assert law.pmf == pytest.approx([0, 1 - expected, expected], abs=law.diagnostics.error + 1e-10)


@pytest.mark.parametrize(("loading", "size", "defaults"), [(0.55, 125, 60), (0.99, 125, 3), (0.3, 5000, 40)])
def test_evidence_that_pins_the_factor_down(loading, size, defaults):
    times, z = np.linspace(0.1, 0.5, defaults), np.linspace(-10, 10, 8001)

    def score(time):
        return (special.ndtri(-np.expm1(-0.01 * time)) - loading * z) / np.sqrt(1 - loading**2)

    log_weights = size * special.log_ndtr(-score(1)) - (z**2 + sum(score(time) ** 2 for time in times)) / 2
    q = -np.expm1(special.log_ndtr(-score(6)) - special.log_ndtr(-score(1)))
    further = np.arange(0, size, size // 25)
    expected = special.bdtr(further[:, None], size, q) @ special.softmax(log_weights)

    given = {"defaults": {f"n{index}": time for index, time in enumerate(times)}, "others_alive_at": 1}
    names = [{"hazard": 0.01, "lgd": 1} | row for row in [*({"name": n} for n in given["defaults"]), {"count": size}]]
    law = build({"copula": gaussian(loading)}, names, given).default_count(6)
    assert np.cumsum(law.pmf)[defaults + further] == pytest.approx(expected, abs=law.diagnostics.error + 1e-11)


def test_a_default_time_cannot_be_given_where_there_is_no_density():
    with pytest.raises(LossgridError, match="no density"):
        build({"copula": gaussian(1)}, NAMES, {"defaults": {"3": 0.5}}).loss_distribution(1)


def test_survival_can_be_given_at_a_step():
    law = build({"copula": gaussian(1)}, NAMES[:4], {"others_alive_at": 0.1}).default_count(1)
    floor = 1 - (1 - PDS[3]) ** 0.1
    at_least = np.r_[1, np.maximum(PDS[3::-1] - floor, 0) / (1 - floor), 0]
    assert law.pmf == pytest.approx(-np.diff(at_least), abs=law.diagnostics.error + 1e-12)


EVERY_ENGINE = [
    {"type": "dft", "tolerance": 1e-4},
    {"type": "recursion", "tolerance": 1e-4},
    {"type": "monte_carlo", "paths": 5000, "tolerance": 0.05},
]


@pytest.mark.parametrize("engine", EVERY_ENGINE)
@pytest.mark.parametrize("structure", ["own_t_loadings", "matrix_dof", "multivariate_t", "nested_regimes"])
def test_sure_impossible_and_empty_names(structure, engine):
    model, names = case(structure)
    changes = [{"pd": 1}, {"pd": 0}, {"pd": 0.3, "notional": 0}, {"pd": 1, "notional": 0}]
    names = [
        {key: name[key] for key in name if key != "hazard"} | own for name, own in zip(names, changes, strict=True)
    ]
    built = build(model, names, **engine)
    loss, count = built.loss_distribution(1), built.default_count(1)
    assert worst_gap(loss, [1.0], np.ones(1)) <= 1e-12
    assert count.pmf == pytest.approx([0, 0, 0.7, 0.3, 0], abs=1.5 * count.diagnostics.error + 1e-12)
    assert built.loss_distribution(0).pmf[0] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("engine", EVERY_ENGINE)
@pytest.mark.parametrize("given", ["nothing", "default", "everything"])
def test_nothing_is_lost_by_horizon_zero(given, engine):
    model = build(*case("one_factor"), GIVENS[given], **engine)
    assert model.loss_distribution(0).pmf[0] == pytest.approx(1, abs=1e-12)
    assert model.joint_distribution(0).pmf[0, 0] == pytest.approx(1, abs=1e-12)
    assert model.joint_default_probability({"a": 0, "b": 5}) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_book_that_can_lose_nothing(engine):
    model = build({"copula": CLAYTON}, [{"pd": 0.2, "lgd": 0, "count": 3}], type=engine)
    law = model.loss_distribution(1)
    assert (law.mean, law.es(0.99), law.pmf.sum()) == pytest.approx((0, 0, 1))
    assert model.joint_distribution(1).pmf.sum(axis=1) == pytest.approx(model.default_count(1).pmf, abs=2e-7)
