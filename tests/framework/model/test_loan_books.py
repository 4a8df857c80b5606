"""Risk measures and contributions of synthetic loan books."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import lossgrid
from lossgrid_plugins import DFT, Auto, Discrete, Gaussian, OneFactor, Recursion, Sectors

pytestmark = pytest.mark.filterwarnings("ignore:Losses do not all lie on the grid")
Z, W = special.roots_hermitenorm(120)
W = W / W.sum()
GAUSSIAN = OneFactor(Gaussian(loading=0.5))


def conditional(pds, loading, z):
    return special.ndtr((special.ndtri(pds) - loading * z[..., None]) / np.sqrt(1 - loading**2))


def enumerated(losses, q, weights):
    """Every set of defaults: each name's loss in it, and its probability."""
    sets = np.array(list(itertools.product([0, 1], repeat=len(losses))))
    return sets * losses, np.where(sets[:, None, :], q, 1 - q).prod(axis=2) @ weights


def euler(own, chances, level):
    total, order = own.sum(axis=1).round(6), np.argsort(own.sum(axis=1))
    var = total[order][np.searchsorted(chances[order].cumsum(), level)]
    atom, beyond = chances * (total == var), chances * (total > var)
    tail = beyond + atom * (1 - level - beyond.sum()) / atom.sum()
    centred = total - chances @ total
    return {
        "es": tail @ own / (1 - level),
        "var": atom @ own / atom.sum(),
        "std": (chances * centred) @ own / np.sqrt(chances @ centred**2),
        "mean": chances @ own,
    }


PDS = np.array([0.01, 0.2, 0.05, 0.002, 0.1, 0.03, 0.5, 0.04, 0.07])
LOSSES = np.array([50, 1, 7, 20, 3, 3, 2, 11, 5.0])


@pytest.mark.parametrize("engine", [Recursion(), DFT()])
@pytest.mark.parametrize("level", [0.9, 0.9997])
@pytest.mark.parametrize("giant", [50, 1e6])
def test_contributions_match_enumeration(engine, level, giant):
    losses = np.r_[giant, LOSSES[1:]]
    book = lossgrid.Portfolio(frame={"pd": PDS, "notional": losses}, lgd=1, loss_unit=1)
    found = lossgrid.Model(book, GAUSSIAN, engine).contributions(1, level)
    for measure, expected in euler(*enumerated(losses, conditional(PDS, 0.5, Z), W), level).items():
        np.testing.assert_allclose(getattr(found, measure), expected, rtol=2e-6, atol=1e-7, err_msg=measure)
    assert found.es.sum() == pytest.approx(found.distribution.es(level), rel=1e-12)


def test_contributions_under_sectors_match_enumeration():
    sector = np.arange(9) % 2
    z, w = special.roots_hermitenorm(40)
    first, second = np.repeat(z, 40), np.tile(z, 40)
    factors = np.array([first, 0.49 * first + np.sqrt(1 - 0.49**2) * second])[sector].T
    q = special.ndtr((special.ndtri(PDS) - 0.5 * factors) / np.sqrt(0.75))
    expected = euler(*enumerated(LOSSES, q, np.outer(w, w).ravel() / w.sum() ** 2), 0.99)
    book = lossgrid.Portfolio(frame={"pd": PDS, "notional": LOSSES, "sector": sector + 1}, lgd=1)
    for tie in ({"sector_copula": Gaussian(loading=0.7)}, {"sector_correlation": [[1, 0.49], [0.49, 1]]}):
        found = lossgrid.Model(book, Sectors(copula=Gaussian(loading=0.5), **tie)).contributions(1, 0.99)
        for measure, shares in expected.items():
            np.testing.assert_allclose(getattr(found, measure), shares, rtol=1e-5, atol=1e-7, err_msg=measure)


def test_a_row_of_identical_names_carries_the_sum_of_their_shares():
    law = Discrete(losses=[0.2, 1], probabilities=[0.5, 0.5])
    rows = [{"count": 3, "pd": 0.05, "notional": 5}, {"pd": 0.1, "notional": 10}]
    merged = lossgrid.Model(lossgrid.Portfolio(names=rows, loss=law), GAUSSIAN).contributions(1, 0.99)
    rows = [{"pd": 0.05, "notional": 5, "group": str(i)} for i in range(3)] + rows[1:]
    apart = lossgrid.Model(lossgrid.Portfolio(names=rows, loss=law), GAUSSIAN).contributions(1, 0.99)
    assert merged.es == pytest.approx([apart.es[:3].sum(), apart.es[3]], rel=1e-8)


def synthetic_book(size, seed=0):
    rng = np.random.default_rng(seed)
    return {"pd": rng.uniform(0.002, 0.05, size), "notional": rng.lognormal(10, 1, size)}


def test_split_losses_keep_the_mean_and_say_so():
    loans = synthetic_book(300)
    model = lossgrid.Model(lossgrid.Portfolio(frame=loans, lgd=1), GAUSSIAN)
    with pytest.warns(lossgrid.LossgridWarning, match="split between"):
        law = model.loss_distribution(1)
    assert law.mean == pytest.approx(loans["pd"] @ loans["notional"], rel=1e-9)
    assert model.default_count(1).mean == pytest.approx(loans["pd"].sum(), rel=1e-9)


@pytest.mark.parametrize("size", [9, 400])
@pytest.mark.parametrize("level", [0.95, 0.9997])
def test_the_reported_grid_error_covers_what_a_coarse_grid_does(size, level):
    loans = synthetic_book(size)
    loans["notional"] = np.ceil(loans["notional"] / 200) * 200
    exact, coarse = (
        lossgrid.Model(lossgrid.Portfolio(frame=loans, lgd=1, loss_unit=unit), GAUSSIAN).loss_distribution(1)
        for unit in (200, 2100)
    )
    errors = coarse.errors(level)
    assert exact.errors(level)["grid_es"] == 0
    assert 0 < coarse.es(level) - exact.es(level) <= errors["grid_es"] < 0.2 * exact.es(level)
    assert abs(coarse.var(level) - exact.var(level)) <= errors["grid_var"]


def test_one_exposure_a_million_times_the_others_leaves_their_risk_in_view():
    loans = synthetic_book(200)
    alone = lossgrid.Model(lossgrid.Portfolio(frame=loans, lgd=1), GAUSSIAN).loss_distribution(1)
    giant = 1e6 * np.median(loans["notional"])
    loans = {"pd": np.r_[loans["pd"], 1e-7], "notional": np.r_[loans["notional"], giant]}
    law = lossgrid.Model(lossgrid.Portfolio(frame=loans, lgd=1), GAUSSIAN).loss_distribution(1)
    assert law.var(0.99) == pytest.approx(alone.var(0.99), rel=0.01)
    assert law.es(0.99) == pytest.approx(alone.es(0.99) + giant * 1e-7 / 0.01, rel=0.01)


def test_the_large_pool_limit_is_vasiceks():
    model = lossgrid.Model(
        lossgrid.Portfolio.homogeneous(100_000, pd=0.02, lgd=1), OneFactor(Gaussian(correlation=0.3))
    )
    limit, barrier = model.large_pool_distribution(1), special.ndtri(0.02)
    var = 1e5 * special.ndtr((barrier + np.sqrt(0.3) * special.ndtri(0.9997)) / np.sqrt(0.7))
    both = stats.multivariate_normal(cov=[[1, 0.3**0.5], [0.3**0.5, 1]]).cdf([barrier, special.ndtri(0.0003)])
    assert [limit.mean, limit.var(0.9997), limit.es(0.9997)] == pytest.approx(
        [2000, var, 1e5 * both / 0.0003], rel=1e-4
    )
    assert 0 < model.loss_distribution(1).var(0.9997) - var < 10


@pytest.mark.parametrize("dof", [None, 5])
def test_many_sectors_agree_with_plain_simulation(dof):
    rng, loans, sector = np.random.default_rng(1), synthetic_book(48), np.arange(48) % 12
    loans["notional"] = np.ceil(loans["notional"] / 5000)
    matrix = np.corrcoef(rng.normal(size=(12, 40)) + rng.normal(size=40))
    loadings = rng.uniform(0.3, 0.7, 48)
    book = lossgrid.Portfolio(frame=loans | {"sector": sector + 1, "loading": loadings}, lgd=1)
    structure = Sectors(copula=Gaussian(loading=0), sector_correlation=matrix, dof=dof)
    model = lossgrid.Model(book, structure, Auto(tolerance=1e-3))
    found = model.contributions(1, 0.99)
    law, paths = found.distribution, 400_000

    scores = loadings * rng.multivariate_normal(np.zeros(12), matrix, paths)[:, sector]
    scores += np.sqrt(1 - loadings**2) * rng.normal(size=scores.shape)
    if dof:
        scores /= np.sqrt(rng.chisquare(dof, (paths, 1)) / dof)
    losses = (scores < (stats.t(dof) if dof else stats.norm).ppf(loans["pd"])) @ loans["notional"]
    excess = np.maximum(losses - law.var(0.99), 0) / 0.01
    simulated, error = law.var(0.99) + excess.mean(), 3 * excess.std() / np.sqrt(paths)
    assert abs(law.es(0.99) - simulated) <= error + law.errors(0.99)["es"] < 0.05 * simulated
    assert found.es.sum() == pytest.approx(law.es(0.99))


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ([[1, 0.2], [0.3, 1]], "not symmetric"),
        ([[1, 30], [30, 1]], "from -1 to 1"),
        ([[0.9, 0], [0, 1]], "diagonal"),
        ([[1, 0.2]], "not square"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "smallest eigenvalue is -0.8"),
    ],
)
def test_an_invalid_matrix_is_refused_with_its_cause(matrix, cause):
    with pytest.raises(lossgrid.LossgridError, match=f"sector_correlation: .*{cause}"):
        Sectors(copula=Gaussian(loading=0.5), sector_correlation=matrix)


def test_a_level_that_the_cumulative_probability_just_reaches_is_var():
    law = lossgrid.Model(lossgrid.Portfolio(size=1, pd=0.05, lgd=1), OneFactor(Gaussian(loading=0))).loss_distribution(
        1
    )
    assert (law.var(0.95), law.var("96%"), law.es(0.9)) == (0, 1, pytest.approx(0.5))
