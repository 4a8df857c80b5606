"""Borrowers, maturities, amortisation, Beta losses and migration, against enumeration and simulation."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from lossgrid import Given, LossgridError, Model, Portfolio
from lossgrid.portfolio import beta_losses
from lossgrid.portfolio.loans import RatingChanges
from lossgrid_plugins import DFT, BetaBinomial, Discrete, Gaussian, Krekel, MonteCarlo, OneFactor, Recursion, Sectors

pytestmark = pytest.mark.filterwarnings("ignore::lossgrid.LossgridWarning")
QUICK = settings(
    max_examples=20, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
SCORES, WEIGHTS = special.roots_hermitenorm(120)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
LOADING = 0.5
LAWS = [
    Discrete(losses=[0.25, 1], probabilities=[0.7, 0.3]),
    Krekel(recoveries=[0.5, 0], probabilities=[0.6, 0.4]),
    BetaBinomial(n=1, alpha=0.5, beta=1, beta_slope=2),
]


def model(names, engine=None, given=None, **keys):
    extra = () if engine is None else (engine,)
    return Model(Portfolio(names=names, **keys), OneFactor(Gaussian(loading=LOADING)), *extra, given=given)


def below(u):
    return special.ndtr((special.ndtri(u) - LOADING * SCORES) / np.sqrt(1 - LOADING**2))


def loan_outcomes(loan, u, horizon):
    """A loan's possible losses if its borrower's uniform is u, each with its probability at the factor's nodes."""
    pd, law = pd_of(loan, horizon), loan.get("loss")
    if u > pd:
        return [(0.0, 1.0)]
    if law is None:
        return [(loan["notional"] * loan["lgd"], 1.0)]
    if law.ranked:
        return [(loan["notional"] * (1 if u < 0.4 * pd else 0.5), 1.0)]
    return list(zip(loan["notional"] * law.support(), law.pmf(special.ndtr(SCORES)), strict=True))


def pd_of(loan, horizon):
    return -np.expm1(-loan["hazard"] * min(horizon, loan.get("maturity", np.inf)))


def enumerated(loans, horizon, alive_at=0.0):
    """The loans' joint law: an array of outcomes [outcomes, loans], and their probabilities."""
    joint = {(0.0,) * len(loans): WEIGHTS}
    for borrower in {loan["borrower"] for loan in loans}:
        own = [at for at, loan in enumerate(loans) if loan["borrower"] == borrower]
        floor = max(-np.expm1(-loans[at]["hazard"] * alive_at) for at in own)
        edges = sorted(
            {max(floor, e) for e in (0, 1, *(s * pd_of(loans[at], horizon) for at in own for s in (0.4, 1)))}
        )
        grown = {}
        for low, high in itertools.pairwise(edges):
            for picks in itertools.product(*(loan_outcomes(loans[at], (low + high) / 2, horizon) for at in own)):
                mass, added = below(high) - below(low), np.zeros(len(loans))
                for at, (amount, probability) in zip(own, picks, strict=True):
                    mass, added[at] = mass * probability, amount
                for before, weight in joint.items():
                    key = tuple(before + added)
                    grown[key] = grown.get(key, 0) + weight * mass
        joint = grown
    probabilities = np.array([each.sum() for each in joint.values()])
    return np.array(list(joint)), probabilities / probabilities.sum()


def shares_of(outcomes, probabilities, level):
    totals = outcomes.sum(axis=1).round(9)
    var = min(total for total in totals if probabilities[totals > total].sum() <= 1 - level)
    atom = (1 - level - probabilities[totals > var].sum()) / probabilities[totals == var].sum()
    tail = probabilities * ((totals > var) + atom * (totals == var)) / (1 - level)
    centred = probabilities * (totals - probabilities @ totals)
    return {
        "es": tail @ outcomes,
        "mean": probabilities @ outcomes,
        "std": centred @ outcomes / np.sqrt(centred @ totals),
    }


@st.composite
def books(draw, continuous=False):
    def loan():
        keys = {
            "borrower": draw(st.sampled_from("ABC")),
            "notional": draw(st.integers(1, 4)),
            "hazard": draw(st.sampled_from([0.02, 0.05, 0.2])),
        }
        keys |= draw(st.sampled_from([{}, {"maturity": 0.5}, {"maturity": 3}]))
        losses = [{"lgd": 1}, {"lgd": 0.5}, *({"loss": law} for law in LAWS)]
        if continuous:
            losses += [{"lgd": 0.4, "lgd_std": 0.3}, {"lgd": 0.6, "lgd_std": 0.2, "lgd_loading": 0.7}] * 2
            keys |= draw(st.sampled_from([{}, {"amortization": "linear"}])) if "maturity" in keys else {}
            keys["count"] = draw(st.integers(1, 2))
        return keys | draw(st.sampled_from(losses))

    return [loan() for _ in range(draw(st.integers(1, 5)))]


@QUICK
@given(books(), st.sampled_from([None, DFT(), Recursion()]), st.sampled_from([0, 0.25]))
def test_laws_and_contributions_agree_with_enumeration(loans, engine, alive_at):
    outcomes, probabilities = enumerated(loans, 2, alive_at)
    found = model(loans, engine, Given(others_alive_at=alive_at) if alive_at else None).contributions(2, 0.99)
    law, totals = found.distribution, outcomes.sum(axis=1)
    expected = [probabilities[totals <= loss + 1e-9].sum() for loss in law.losses]
    assert np.cumsum(law.pmf) == pytest.approx(expected, abs=1e-7)
    for measure, shares in shares_of(outcomes, probabilities, 0.99).items():
        assert getattr(found, measure) == pytest.approx(shares, abs=2e-4)


def assert_alike(exact, simulated, level=0.95):
    def errors(law):
        moments, tail = law.moment_errors(), law.errors(level)
        return np.array(
            [each[key] + each[f"grid_{key}"] for each, key in ((moments, "mean"), (moments, "std"), (tail, "es"))]
        )

    figures = np.array([[law.mean, law.std, law.es(level)] for law in (exact, simulated)])
    assert (np.abs(figures[0] - figures[1]) <= 1.5 * (errors(exact) + errors(simulated)) + 1e-9).all()


@QUICK
@given(books(continuous=True), st.sampled_from([None, Given(others_alive_at=0.25), Given(factor=0.1)]))
def test_exact_engines_agree_with_simulation(loans, known):
    exact = model(loans, given=known, loss_unit=0.05)
    assert_alike(exact.loss_distribution(2), exact.replace(engine=MonteCarlo(paths=40_000)).loss_distribution(2))


@settings(QUICK, max_examples=10)
@given(books(), st.integers(0, 99))
def test_migration_agrees_with_simulation(loans, seed):
    loans, rng = [{key: each[key] for key in each if key != "maturity"} for each in loans], np.random.default_rng(seed)
    changes = RatingChanges(
        probabilities=rng.dirichlet([1, 5, 1], len(loans)) * (rng.random((len(loans), 3)) < [0.7, 1, 1]),
        losses=rng.integers(-2, 3, (len(loans), 3)) / 4,
        default_losses=rng.integers(-2, 2, len(loans)) / 2,
    )
    laws = [model(loans, engine).loss_distribution(1, migration=changes) for engine in (None, MonteCarlo(paths=40_000))]
    assert_alike(*laws)


def test_simulated_contributions_agree_with_enumeration():
    loans = [
        {"borrower": "A", "notional": 2, "hazard": 0.1, "loss": LAWS[0]},
        {"borrower": "A", "notional": 1, "hazard": 0.2, "lgd": 1, "maturity": 0.5},
        {"borrower": "B", "notional": 3, "hazard": 0.05, "loss": LAWS[1]},
    ]
    found = model(loans, MonteCarlo(paths=100_000), Given(others_alive_at=0.25)).contributions(2, 0.9)
    for measure, shares in shares_of(*enumerated(loans, 2, 0.25), 0.9).items():
        assert (np.abs(getattr(found, measure) - shares) <= found.errors[measure]).all()
        assert found.errors[measure].max() < 0.1 * shares.max()


def test_identical_loans_of_one_borrower_share_its_draw():
    loan = {"borrower": "A", "notional": 1, "hazard": 0.1, "loss": LAWS[0]}
    other = {"borrower": "B", "notional": 2, "hazard": 0.05, "lgd": 1}
    shares = shares_of(*enumerated([loan, loan, loan, other], 1), 0.98)["es"]
    found = model([loan | {"count": 3}, other]).contributions(1, 0.98)
    assert found.es == pytest.approx([shares[:3].sum(), shares[3]], abs=1e-5)


def test_borrowers_work_inside_sectors_that_are_integrated_apart():
    loans = [
        {"borrower": f"B{at // 2}", "sector": "ab"[at // 4], "notional": 1 + at % 3, "pd": 0.05 + 0.1 * (at % 2)}
        for at in range(8)
    ]
    link, pool = Gaussian(loading=0.6), Portfolio(names=loans, lgd=1)
    nested = Model(pool, Sectors(copula=link, sector_copula=Gaussian(correlation=0.49))).contributions(1, 0.99)
    joint = Model(pool, Sectors(copula=link, sector_correlation=[[1, 0.49], [0.49, 1]])).contributions(1, 0.99)
    assert nested.es == pytest.approx(joint.es, rel=1e-4)


def test_the_count_is_of_borrowers_with_a_loan_in_default():
    loans = [{"borrower": "A", "pd": 0.1}, {"borrower": "A", "pd": 0.3, "maturity": 0.5}, {"pd": 0.2, "count": 2}]
    book = model(loans, lgd=1)
    assert book.default_count(1).mean == pytest.approx(1 - 0.7**0.5 + 0.4)
    assert book.expected_by_name([1], of="count")[:, 0] == pytest.approx([0.1, 1 - 0.7**0.5, 0.2])
    joint = book.joint_distribution(1)
    assert joint.pmf.sum(axis=0) == pytest.approx(book.loss_distribution(1).pmf, abs=1e-7)


def test_a_given_default_fixes_the_times_of_the_borrower_s_other_loans():
    loans = [
        {"name": "given", "hazard": 0.1},
        {"name": "riskier", "hazard": 0.2, "maturity": 4, "amortization": "linear", "notional": 8},
        {"name": "safer", "hazard": 0.02, "notional": 100},
    ]
    for engine in (None, MonteCarlo(paths=2000)):
        law = model(loans, engine, Given(defaults={"given": 1}), borrower="A", lgd=1, loss_unit=0.5).loss_distribution(
            2
        )
        assert (law.mean, law.std) == pytest.approx((1 + 8 * (1 - 0.5 / 4), 0), abs=1e-6)
    book = model(loans, borrower="A", lgd=1)
    assert book.joint_default_probability({"given": 1, "safer": 3}) == pytest.approx(-np.expm1(-0.06))
    with pytest.raises(LossgridError, match="have one borrower"):
        book.replace(given=Given(defaults={"given": 1, "safer": 1})).loss_distribution(2)


@pytest.mark.parametrize("unit", [None, 0.05, 0.5])
def test_amortisation_keeps_the_mean_given_the_factor(unit):
    loan = {"pds": {1: 0.01, 2: 0.01, 3: 0.08}, "maturity": 5, "amortization": "linear", "lgd": 1, "count": 4}
    book = model([loan], loss_unit=unit)

    def balance(link):
        def reached(time):
            return link(book.curves.default_probability(time)[0, 0])

        return 4 * (0.2 * reached(4) + integrate.quad(reached, 0, 4, points=[1, 2, 3])[0] / 5)

    assert book.loss_distribution(4).mean == pytest.approx(balance(lambda u: u), rel=1e-7)
    stressed = balance(lambda u: special.ndtr((special.ndtri(u) + 3 * LOADING) / np.sqrt(1 - LOADING**2)))
    assert book.replace(given=Given(factor=special.ndtr(-3))).loss_distribution(4).mean == pytest.approx(
        stressed, rel=3e-5
    )


@pytest.mark.parametrize(("mean", "std"), [(0.45, 0.25), (0.05, 0.1), (0.5, 0.48), (0.9, 0.02)])
@pytest.mark.parametrize("size", [40, 333.3])
def test_a_beta_law_on_the_grid_keeps_both_moments(mean, std, size):
    _, pmf, _ = beta_losses.on_steps(np.array([size], float), np.array([mean]), np.array([std]))
    fractions = np.arange(len(pmf)) / size
    assert pmf.min() >= 0
    assert (pmf @ fractions, pmf @ (fractions - mean) ** 2) == pytest.approx((mean, std**2), rel=1e-9)


@pytest.mark.parametrize("keys", [{}, {"lgd_loading": 0.6}])
@pytest.mark.parametrize(("mean", "std"), [(0.45, 0.25), (0.1, 0.15), (0.5, 0.45)])
@pytest.mark.parametrize("unit", [None, 0.05])
def test_the_stated_error_covers_a_beta_law_s_tail(mean, std, unit, keys):
    law = model([{"pd": 1, "lgd": mean, "lgd_std": std, **keys}], loss_unit=unit).loss_distribution(1)
    beta = stats.beta(*beta_losses.shapes(np.array(mean), np.array(std)))
    assert law.mean == pytest.approx(mean, abs=1e-7)
    for level in (0.5, 0.9, 0.99):
        errors, es = law.errors(level), integrate.quad(beta.ppf, level, 1)[0] / (1 - level)
        assert abs(law.es(level) - es) <= errors["es"] + errors["grid_es"]
        assert abs(law.var(level) - beta.ppf(level)) <= errors["var"] + errors["grid_var"]


@pytest.mark.parametrize(("mean", "std"), [(0.45, 0.25), (0.1, 0.15), (0.5, 0.45), (0.7, 0.05)])
def test_the_stated_error_covers_the_tail_of_many_beta_losses(mean, std):
    loans = [{"pd": 0.3, "lgd": mean, "lgd_std": std, "notional": size, "count": 20} for size in (0.73, 1.9)]
    fine, *coarse = (model(loans, loss_unit=unit).loss_distribution(1) for unit in (0.01, 0.1, 0.3, 1))
    for law, level in itertools.product(coarse, (0.5, 0.99, 0.9999)):
        assert abs(law.es(level) - fine.es(level)) <= law.errors(level)["es"] + law.errors(level)["grid_es"]


@pytest.mark.parametrize("unit", [None, 0.02])
def test_the_stated_error_covers_an_amortising_loan_s_tail(unit):
    loan = {"hazard": 0.1, "lgd": 1, "maturity": 2, "amortization": "linear"}
    law = model([loan], loss_unit=unit).loss_distribution(3)
    for tail in (0.15, 0.05, 0.01):
        errors, es = law.errors(1 - tail), integrate.quad(lambda u: 1 + np.log1p(-u) / 0.2, 0, tail)[0] / tail
        assert abs(law.es(1 - tail) - es) <= errors["es"] + errors["grid_es"]
        assert abs(law.var(1 - tail) - (1 + np.log1p(-tail) / 0.2)) <= errors["var"] + errors["grid_var"]


def test_a_linked_beta_law_loses_more_in_bad_years():
    book = model([{"pd": 0.02, "lgd": 0.4, "lgd_std": 0.25, "lgd_loading": 0.5, "count": 50}])
    beta = stats.beta(*beta_losses.shapes(np.array(0.4), np.array(0.25)))
    lgds = beta.ppf(special.ndtr(np.sqrt(0.75) * SCORES[None, :] - 0.5 * SCORES[:, None])) @ WEIGHTS
    assert book.loss_distribution(1).mean == pytest.approx(50 * (below(0.02) * lgds) @ WEIGHTS, rel=1e-6)


def test_nothing_is_lost_by_time_0_or_after_maturity():
    loans = [{"borrower": "A", "maturity": 1, "amortization": "linear"}, {"borrower": "A", "maturity": 0}]
    book = model(loans, pd=0.1, lgd=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        assert book.loss_distribution(0).pmf[0] == pytest.approx(1)
        assert book.loss_distribution(1).pmf == pytest.approx(book.loss_distribution(30).pmf)
