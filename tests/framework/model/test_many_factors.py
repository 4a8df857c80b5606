"""Laws and contributions at sampled factors, against nested rules on models that are the same."""

import attrs
import numpy as np
import pytest
from scipy import special

import lossgrid
from lossgrid import Given, LossgridError, LossgridWarning, Model, Portfolio
from lossgrid.core import accuracy
from lossgrid_plugins import Auto, Gaussian, OneFactor, Recursion, Regimes, Sectors, Vine

LINK = Gaussian(loading=0.5)
EXACT = Auto(tolerance=1e-8)


def equicorrelated(sectors, correlation):
    """A matrix, whose factors are sampled; and the same model with a global factor, which is integrated."""
    matrix = np.eye(sectors) * (1 - correlation) + correlation
    return Sectors(copula=LINK, sector_correlation=matrix), Sectors(
        copula=LINK, sector_copula=Gaussian(correlation=correlation)
    )


def exactly(portfolio, structure, **keys):
    return Model(portfolio, structure, EXACT, **keys)


def is_covered(law, truth, levels, sampled_errors=1):
    return all(
        abs(getattr(law, key)(level) - getattr(truth, key)(level))
        <= sampled_errors * law.errors(level)[key] + law.errors(level)[f"grid_{key}"] + 1e-6 * truth.es(level)
        for level in levels
        for key in ("es", "var")
    )


def assert_covered(law, truth, levels, aim=np.inf, sampled_errors=1):
    assert is_covered(law, truth, levels, sampled_errors)
    for level in levels:
        errors = law.errors(level)
        assert errors["es"] + errors["grid_es"] <= aim * law.es(level)


SAFE_SECTOR = Portfolio(
    names=[{"sector": at, "count": 20, "pd": 0.01} for at in range(1, 6)]
    + [{"sector": 6, "count": 5, "notional": 30, "pd": 1e-5, "loading": 0.95}],
    lgd=1,
)
RNG = np.random.default_rng(0)
LOANS = {
    "pd": RNG.choice([0.003, 0.05], 60),
    "notional": RNG.lognormal(5, 0.8, 60).round(),
    "sector": np.arange(60) % 5 + 1,
}
UNROUND = Portfolio(frame=LOANS, lgd=1)


@pytest.mark.parametrize("engine", [Auto, Recursion])
def test_a_tail_from_one_safe_sector_is_found(engine):
    """Over several seeds, since round-off moves the points between processors, and a rare draw misses by chance."""
    sampled, nested = equicorrelated(6, 0.1)
    truth, levels = exactly(SAFE_SECTOR, nested).loss_distribution(1), [0.9997, 0.99999]
    laws = [Model(SAFE_SECTOR, sampled, engine(seed=seed)).loss_distribution(1, levels=levels) for seed in range(8)]
    assert sum(is_covered(law, truth, levels) for law in laws) >= 6
    for law in laws:
        assert_covered(law, truth, levels, 1e-3, sampled_errors=2)
        assert law.pmf @ law.losses == pytest.approx(1.0015, rel=1e-9)
        assert law.pmf.min() >= 0


def test_levels_that_were_not_asked_for_are_honest():
    sampled, nested = equicorrelated(6, 0.1)
    law = Model(SAFE_SECTOR, sampled).loss_distribution(1)
    assert_covered(law, exactly(SAFE_SECTOR, nested).loss_distribution(1), [0.5, 0.9, 0.9999, 0.999999], 0.02)
    with pytest.warns(LossgridWarning, match="beyond what the sampled factors reach"):
        assert law.errors(1 - 1e-12)["es"] == np.inf


def test_contributions_and_their_sums_are_within_their_errors():
    sampled, nested = equicorrelated(5, 0.4)
    book = Portfolio(frame=LOANS | {"notional": np.ceil(LOANS["notional"] / 60)}, lgd=1)
    found, truth = Model(book, sampled).contributions(1, 0.999), exactly(book, nested).contributions(1, 0.999)
    assert_covered(found.distribution, truth.distribution, [0.999], 1e-3)
    sector = np.arange(60) % 5
    for measure in ("es", "std", "mean"):
        misses = getattr(found, measure) - getattr(truth, measure)
        assert np.mean(np.abs(misses) <= found.errors[measure] + 1e-9) > 0.95
        assert (np.abs(np.bincount(sector, misses)) <= found.errors_of_sums(sector, 5)[measure] + 1e-8).all()
    assert (found.errors_of_sums(sector, 5)["es"] < 0.012 * np.bincount(sector, found.es)).all()


@pytest.mark.parametrize("unit", [7, 40])
def test_contributions_on_a_split_grid_state_its_error(unit):
    structure = OneFactor(LINK)
    truth = Model(UNROUND, structure).contributions(1, 0.999)
    with pytest.warns(LossgridWarning, match="split between"):
        found = Model(attrs.evolve(UNROUND, loss_unit=unit), structure).contributions(1, 0.999)
    for measure in ("es", "std"):
        assert (np.abs(getattr(found, measure) - getattr(truth, measure)) <= found.errors[measure]).all()
    assert np.median(found.errors["es"] / found.es) < unit / 200


def test_the_grid_follows_the_aim_and_keeps_the_mean():
    loans = {
        "pd": RNG.choice([0.003, 0.05], 3000),
        "notional": RNG.lognormal(10, 1, 3000),
        "sector": np.arange(3000) % 5 + 1,
    }
    model = Model(Portfolio(frame=loans, lgd=1), equicorrelated(5, 1 - 1e-7)[0])
    rough, usual = (
        model.replace(engine=Auto(relative_tolerance=aim)).loss_distribution(1, levels=[0.999]) for aim in ("1%", None)
    )
    assert rough.diagnostics.loss_unit > 2 * usual.diagnostics.loss_unit
    with accuracy.collecting():
        truth = model.replace(structure=Vine([LINK])).loss_distribution(1)
    for law, aim in ((rough, 0.01), (usual, 0.001)):
        assert_covered(law, truth, [0.999], aim)
        assert law.pmf @ law.losses == pytest.approx(loans["pd"] @ loans["notional"], rel=1e-7)


def test_threads_do_not_change_the_figures():
    one, two = (
        Model(UNROUND, equicorrelated(5, 0.4)[0], Auto(threads=threads, relative_tolerance=0.01)) for threads in (1, 2)
    )
    assert (one.loss_distribution(1).pmf == two.loss_distribution(1).pmf).all()


@pytest.mark.parametrize(
    ("engine", "words"),
    [(Auto(max_nodes=256), "aim of 0.1% was missed"), (Auto(tolerance=1e-7, max_nodes=4096), "tolerance of 1e-07")],
)
def test_a_miss_is_reported(engine, words):
    with pytest.warns(LossgridWarning, match=words):
        Model(SAFE_SECTOR, equicorrelated(6, 0.1)[0], engine).loss_distribution(1)


def test_a_tolerance_that_was_left_out_stays_so_in_a_copy():
    assert attrs.evolve(Auto(), seed=3).relative_aim == 1e-3
    assert (Auto().tolerance, Auto(tolerance=1e-7).relative_aim) == (1e-7, None)


@pytest.mark.parametrize("given", [None, Given(defaults={"#1": 0.5, "#2": 0.7}, others_alive_at=0.2)])
def test_regimes_and_evidence(given):
    portfolio = Portfolio(
        frame={"pd": np.full(20, 0.03), "notional": np.arange(20) % 3 + 1, "sector": np.arange(20) % 5 + 1}, lgd=1
    )
    sampled, nested = (
        Regimes(weights=[0.7, 0.3], models=[each, Vine([Gaussian(loading=0.3)])]) for each in equicorrelated(5, 0.4)
    )
    found = Model(portfolio, sampled, Auto(relative_tolerance=0.003), given=given).contributions(1, 0.99)
    truth = Model(portfolio, nested, Auto(tolerance=1e-7), given=given).contributions(1, 0.99)
    assert_covered(found.distribution, truth.distribution, [0.99], 3e-3)
    assert np.mean(np.abs(found.es - truth.es) <= found.errors["es"]) >= 0.9


def test_evidence_that_few_points_fit_is_refused():
    portfolio = Portfolio(
        frame={"pd": np.full(6, 0.03), "loading": np.full(6, 0.9999), "sector": np.arange(6) + 1}, lgd=1
    )
    given = Given(defaults={f"#{at}": 0.5 for at in range(1, 6)})
    with pytest.raises(LossgridError, match=r"so narrowly that (no|only a few) sampled point"):
        Model(portfolio, equicorrelated(6, 0.3)[0], Auto(max_nodes=4096), given=given).default_count(1)


def test_a_ladder_on_sampled_factors_meets_its_aim_without_a_warning():
    sampled, nested = equicorrelated(6, 0.3)
    found, truth = (
        each.expected_layers([1, 5], [(0, 3), (3, 10)])
        for each in (Model(SAFE_SECTOR, sampled), exactly(SAFE_SECTOR, nested))
    )
    assert (np.abs(found.values - truth.values) <= found.errors).all()
    assert (found.errors <= 0.01 * np.maximum(found.values.max(axis=0), 0.03)).all()


def test_the_large_pool_limit_on_several_factors_states_its_error():
    """Stacked Gaussian links are one Gaussian factor, whose limit is Vasicek's."""
    law = Model(Portfolio(size=1000, pd=0.02, lgd=1), Vine([Gaussian(loading=0.3)] * 4)).large_pool_distribution(
        1, levels=[0.999]
    )
    correlation = 1 - 0.91**4
    var = 1000 * special.ndtr(
        (special.ndtri(0.02) + correlation**0.5 * special.ndtri(0.999)) / (1 - correlation) ** 0.5
    )
    assert abs(law.var(0.999) - var) <= law.errors(0.999)["var"] <= 3e-3 * var
    assert law.pmf @ law.losses == pytest.approx(20)


def test_a_structure_that_goes_by_size_is_not_taken_to_treat_names_alike():
    @attrs.frozen(kw_only=True)
    class BySize(lossgrid.FactorStructure):
        def dimension(self, names):
            return 4

        def conditional(self, u, v, names):
            loadings = np.where(names.notionals > 150, 0.7, 0.2)[:, None, None]
            return special.ndtr(
                (special.ndtri(u) - loadings * sum(map(special.ndtri, v)) / 2) / np.sqrt(1 - loadings**2)
            )

    frame = LOANS | {"loading": np.where(LOANS["notional"] > 150, 0.7, 0.2)}
    truth = exactly(Portfolio(frame=frame, lgd=1), OneFactor(Gaussian())).loss_distribution(1)
    assert_covered(Model(UNROUND, BySize()).loss_distribution(1, levels=[0.999]), truth, [0.999], 1e-3)


def test_the_detail_of_a_large_book_is_not_biased_by_a_few_likely_giants(monkeypatch):
    """One factor is sampled here, so that the truth is known. Giants with Poisson defaults would add 0.12% to ES."""
    rng = np.random.default_rng(0)
    loans = {"pd": rng.uniform(1e-4, 6e-3, 2600), "notional": np.ceil(rng.lognormal(1, 1, 2600))}
    loans["pd"][:3], loans["notional"][:3] = [0.02, 0.05, 0.01], [1500, 1000, 750]
    model = Model(Portfolio(frame=loans, lgd=1), OneFactor(LINK))
    truth = model.loss_distribution(1)
    monkeypatch.setattr("lossgrid.model.measures.laws.is_sampled", lambda request: True)
    laws = [model.replace(engine=Auto(seed=seed)).loss_distribution(1, levels=[0.999]) for seed in range(3)]
    assert all(law.diagnostics.nodes >= 4096 for law in laws)
    assert np.mean([law.es(0.999) for law in laws]) == pytest.approx(truth.es(0.999), rel=4e-4)


@pytest.mark.parametrize(
    ("size", "keys", "level"),
    [(300, {}, 0.99999), (300, {}, 1 - 1e-7), (40, {"lgd_std": 0.2}, 1 - 1e-7)],
)
def test_shares_in_a_far_tail_match_the_engines_own_at_the_same_points(size, keys, level, monkeypatch):
    rng = np.random.default_rng(0)
    loans = {"pd": rng.choice([0.0005, 0.003, 0.03], size), "notional": 1e5 * rng.lognormal(0, 1, size)}
    book = Portfolio(frame=loans | {"sector": np.arange(size) % 6 + 1}, lgd=0.45, loss_unit=2000, **keys)
    structure = Sectors(copula=Gaussian(loading=0.4), sector_correlation=0.6 * np.eye(6) + 0.4)
    model = Model(book, structure, Auto(max_nodes=1024))
    monkeypatch.setattr("lossgrid.numerics.sampling.share_sums._LEAST_STEPS", np.inf)
    with accuracy.collecting():
        found = model.contributions(1, level)
        monkeypatch.setattr("lossgrid.numerics.sampling.branch.Branch._loan_parts", None)
        by_engine = model.contributions(1, level)
    assert (found.es != by_engine.es).any()
    assert found.es == pytest.approx(by_engine.es, rel=3e-4)


def test_shares_on_two_levels_match_those_on_one(monkeypatch):
    model = Model(UNROUND, equicorrelated(5, 0.4)[0])
    corrected = model.contributions(1, 0.999)
    monkeypatch.setattr("lossgrid.numerics.sampling.share_sums._LEAST_STEPS", np.inf)
    plain = model.contributions(1, 0.999)
    for key in ("es", "var"):
        gaps = np.abs(getattr(corrected, key) - getattr(plain, key))
        assert gaps.any()
        assert (gaps <= corrected.errors[key] + plain.errors[key]).all()


@pytest.mark.parametrize(("unround", "sampled"), [(False, False), (True, True)])
def test_two_factors_are_integrated_only_where_that_is_quick(unround, sampled):
    rng = np.random.default_rng(0)
    notionals = 1e5 * rng.lognormal(0, 1.3, 400) if unround else rng.integers(1, 4, 400)
    book = Portfolio(frame={"pd": np.full(400, 0.02), "notional": notionals, "sector": np.arange(400) % 2 + 1}, lgd=1)
    law = Model(book, equicorrelated(2, 0.4)[0]).loss_distribution(1, levels=[0.999])
    assert (law.diagnostics.error > 1e-7) == sampled
    assert not law.diagnostics.warnings
