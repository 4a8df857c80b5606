"""Factor weights, Gamma factors and fixed factors, against closed forms."""

import attrs
import numpy as np
import pytest
from scipy import optimize, special, stats

import lossgrid
from lossgrid import Given, LossgridError, LossgridWarning, Model, Portfolio, testing
from lossgrid_plugins import Factors, GammaFactors, Gaussian, Index, MultivariateT, OneFactor, Sectors

MATRIX = np.array([[1, 0.6, 0.3], [0.6, 1, 0.2], [0.3, 0.2, 1]])
LABELS = ["de", "fr", "cars"]
WEIGHTS = np.array([[0.3, 0, 0.4], [0.1, 0.5, -0.2]])
PDS = np.array([0.05, 0.2])
FACTORS = Factors(factors=LABELS, factor_correlation=MATRIX)
INDEFINITE = [[1, 1, 0], [1, 1, 1], [0, 1, 1]]


def pair(weights=WEIGHTS, **keys):
    rows = zip(("Alder", "Birch"), PDS, weights, strict=True)
    return Portfolio(
        names=[{"name": name, "pd": pd, "weights": dict(zip(LABELS, own, strict=False))} for name, pd, own in rows],
        lgd=1,
        **keys,
    )


def both_default(model):
    return model.default_count(1).pmf[2]


@pytest.mark.parametrize("correlation", [None, 0.3])
def test_two_names_have_the_correlation_that_their_weights_give(correlation):
    covariance = WEIGHTS @ MATRIX @ WEIGHTS.T
    rho = covariance[0, 1] * (1 if correlation is None else correlation / np.sqrt(np.diag(covariance).prod()))
    expected = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(special.ndtri(PDS))
    assert both_default(Model(pair(correlation=correlation), FACTORS)) == pytest.approx(expected, abs=2e-7)
    assert both_default(Model(pair(), attrs.evolve(FACTORS, correlation=correlation))) == pytest.approx(
        expected, abs=2e-7
    )


def test_one_t_factor_is_the_multivariate_t():
    plain = Portfolio(frame={"pd": PDS, "loading": [0.3, 0.6]}, lgd=1)
    found = both_default(Model(pair([[0.3], [0.6]]), Factors(factors=["de"], dof=5)))
    assert found == pytest.approx(both_default(Model(plain, MultivariateT(dof=5))), abs=2e-7)


def test_gamma_factors_follow_their_laplace_transform():
    weights, variances = np.array([[0.7, 0], [0.3, 0.7]]), np.array([0.25, 2])

    def survival(x):
        return np.exp(-x @ (1 - weights.sum(axis=1))) * ((1 + variances * (x @ weights)) ** (-1 / variances)).prod()

    x = np.array([optimize.brentq(lambda x, at=at: survival(x * np.eye(2)[at]) - 1 + PDS[at], 0, 9) for at in (0, 1)])
    law = Model(pair(weights), GammaFactors(variances={"de": 0.25, "fr": 2})).default_count(1)
    assert [law.pmf[0], law.mean] == pytest.approx([survival(x), PDS.sum()], abs=3e-7)


@pytest.mark.parametrize("quantiles", [{"fr": 0.01}, {"cars": 0.9, "de": 0.001}, dict.fromkeys(LABELS, 0.2)])
def test_fixed_factors_move_the_others_by_their_correlations(quantiles):
    fixed = [LABELS.index(label) for label in quantiles]
    regression = WEIGHTS @ MATRIX[:, fixed] @ np.linalg.inv(MATRIX[np.ix_(fixed, fixed)])
    means, explained = (
        regression @ special.ndtri(list(quantiles.values())),
        np.diag(regression @ MATRIX[fixed] @ WEIGHTS.T),
    )
    expected = special.ndtr((special.ndtri(PDS) - means) / np.sqrt(1 - explained)).sum()
    assert Model(pair(), FACTORS, given=Given(factors=quantiles)).default_count(1).mean == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("quantiles", [{"a": 0.001}, {"a": 0.01, "c": 0.6}])
def test_a_fixed_sector_means_the_same_under_a_copula_and_a_matrix(quantiles):
    book = Portfolio(names=[{"sector": sector, "count": 3} for sector in "abc"], pd=0.05, lgd=1)
    ties = (
        {"sector_copula": Gaussian(correlation=0.4)},
        {"sector_correlation": 0.6 * np.eye(3) + 0.4, "sectors": [*"abc"]},
    )
    one, other = (
        Model(book, Sectors(copula=Gaussian(loading=0.5), **tie), given=Given(factors=quantiles)) for tie in ties
    )
    assert one.default_count(1).pmf == pytest.approx(other.default_count(1).pmf, abs=3e-7)


def test_a_low_quantile_of_a_gamma_factor_is_a_high_value():
    model = Model(pair([[1], [1]]), GammaFactors(variances={"de": 1}), given=Given(factors={"de": 0.01}))
    assert model.default_count(1).mean == pytest.approx((1 - 0.01 ** (PDS / (1 - PDS))).sum())


def test_the_nearest_matrix_is_highams():
    """His example has the answer 0.7607, 0.1573 and 0.7607 off the diagonal."""
    with pytest.raises(LossgridError, match="nearest_correlation = true"):
        Factors(factors=LABELS, factor_correlation=INDEFINITE)
    model = Model(pair(), Factors(factors=LABELS, factor_correlation=INDEFINITE, nearest_correlation=True))
    with pytest.warns(LossgridWarning, match=r"from 1.0000 to 0.7607"):
        found = both_default(model)
    published = [[1, 0.76069, 0.15731], [0.76069, 1, 0.76069], [0.15731, 0.76069, 1]]
    assert found == pytest.approx(
        both_default(Model(pair(), Factors(factors=LABELS, factor_correlation=published))), rel=1e-4
    )


def test_a_labelled_file_is_read_by_its_labels(tmp_path):
    (tmp_path / "m.csv").write_text(",cars,oil,de,fr\ncars,1,0,0.3,0.2\noil,0,1,0,0\nde,0.3,0,1,0.6\nfr,0.2,0,0.6,1\n")
    from_file = Factors(factors=LABELS, factor_correlation=lossgrid.TableSource(file=tmp_path / "m.csv"))
    assert both_default(Model(pair(), from_file)) == pytest.approx(both_default(Model(pair(), FACTORS)))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Model(pair([[0.9, 0, 0.6], [0.1]]), FACTORS), "'Alder' explain 149.4%"),
        (lambda: Model(pair([[0.1], [0]], loading=0.5), FACTORS), "'Birch' explain none"),
        (lambda: Model(pair(), Factors(factors=["de", "fr"])), "'cars', which is not a factor"),
        (lambda: Model(pair(), GammaFactors(variances=dict.fromkeys(LABELS, 1))), "'Birch' .* are shares"),
        (lambda: Model(Portfolio(size=2, pd=0.1, lgd=1), FACTORS), "weights"),
        (
            lambda: Model(pair(), FACTORS, given=Given(factors={"oil": 0.1})).check(),
            "given.factors.oil: .*de, fr, cars",
        ),
        (lambda: Model(pair(), OneFactor(Gaussian(loading=0.3)), given=Given(factors={"de": 0.1})).check(), "no named"),
        (
            lambda: Model(Portfolio(names=[{"loading": 0.3}, {"name": "Birch"}], pd=0.1, lgd=1), OneFactor(Gaussian())),
            "Birch",
        ),
    ],
)
def test_refusals_name_the_cause(make, words):
    with pytest.raises(LossgridError, match=words):
        make()


@attrs.frozen(kw_only=True)
class Faulty(lossgrid.FactorStructure):
    fault: str

    def dimension(self, names):
        return 1

    def conditional(self, u, v, names):
        if self.fault == "loading" and names.has_loadings:
            raise TypeError("no theta")
        strengths = {"order": 0.9 * names.sector, "counts": 1 / names.counts}.get(self.fault, np.ones(len(names)))
        return u * (1 + strengths[:, None, None] * (1 - u) * (1 - 2 * v[0]))


@pytest.mark.parametrize(
    ("fault", "words"), [("order", "order of the rows"), ("counts", "rows are merged"), ("loading", "no theta")]
)
def test_the_conformance_check_catches(fault, words):
    with pytest.raises(AssertionError, match=words):
        testing.check_structure(Faulty(fault=fault))


def test_a_default_adds_nothing_to_factors_that_are_all_fixed():
    quantiles = dict.fromkeys(LABELS, 0.2)
    alone = Model(pair(), FACTORS, given=Given(factors=quantiles)).expected_by_name([1], of="count")
    after = Model(pair(), FACTORS, given=Given(factors=quantiles, defaults={"Alder": 0.5})).default_count(1)
    assert after.mean == pytest.approx(1 + alone[1, 0], abs=1e-6)


def test_an_index_states_the_error_of_its_sampled_factors():
    book = Portfolio(names=[{"sector": sector, "count": 3} for sector in "abcdef"], pd=0.05, lgd=1)
    ties = (
        {"sector_copula": Gaussian(correlation=0.4)},
        {"sector_correlation": 0.6 * np.eye(6) + 0.4, "sectors": [*"abcdef"]},
    )
    exact, sampled = (
        Index(maturity=3).price(
            Model(book, Sectors(copula=Gaussian(loading=0.5), **tie), given=Given(factors={"a": 0.01}))
        )
        for tie in ties
    )
    assert 1e-6 < abs(sampled.protection_leg - exact.protection_leg) < 2 * sampled.error
