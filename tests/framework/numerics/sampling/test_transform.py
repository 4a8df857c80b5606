"""At the same points, the transform by cumulants gives what the engines give."""

import numpy as np
import pytest
from scipy import sparse, special

import lossgrid
from lossgrid.model.measures import sampled_laws
from lossgrid.numerics.quadrature.integrand import HEAD
from lossgrid.numerics.sampling.bands import BandedLosses, loan_parts
from lossgrid.numerics.sampling.branch import Branch
from lossgrid.numerics.sampling.engine_laws import EngineLaws
from lossgrid.numerics.sampling.proposal import Points, Proposal, Sequences
from lossgrid.numerics.sampling.shares import EngineShares, Payoffs, TransformShares
from lossgrid.numerics.sampling.size_classes import SortedLosses
from lossgrid.numerics.sampling.transform import TransformLaws
from lossgrid_plugins import BetaBinomial, Clayton, Gaussian, Sectors

MATRIX = Sectors(copula=Gaussian(loading=0.5), sector_correlation=0.6 * np.eye(4) + 0.4)
RNG = np.random.default_rng(0)


def loans(size, unit=1, columns=None, given=None, structure=MATRIX, **keys):
    frame = {"pd": RNG.choice([0.002, 0.05, 0.3], size), "notional": RNG.lognormal(1, 1.2, size)}
    frame |= {"sector": np.arange(size) % 4 + 1} | (columns or {})
    named = {key: key for key in ("borrower", "maturity") if key in frame}
    return lossgrid.Model(
        lossgrid.Portfolio(frame=frame, columns=named, loss_unit=unit, **keys), structure, given=given
    )


def migrating():
    losses = np.outer(RNG.lognormal(0, 1, 60), [-1.0, 0, 2.5])
    changes = lossgrid.RatingChanges(
        probabilities=np.tile([0.05, 0.85, 0.1], (60, 1)), losses=losses, default_losses=np.zeros(60)
    )
    return loans(60, 0.5, lgd=0.6), changes


NEARLY_ROUND = [{"sector": 1 + at % 3, "count": 20, "notional": 1, "pd": 0.01} for at in range(3)]
NEARLY_ROUND += [{"sector": 4, "count": 10, "notional": 25, "pd": 0.001, "loading": 0.97}]
BOOKS = {
    "pools": (loans(600, lgd=0.6), None),
    "distinct": (loans(200, columns={"pd": RNG.uniform(0.001, 0.2, 200)}, lgd=0.6), None),
    "counts": (loans(40, 0.5, columns={"count": RNG.integers(1, 30, 40)}, lgd=0.6), None),
    "nearly round": (lossgrid.Model(lossgrid.Portfolio(names=NEARLY_ROUND, lgd=1, loss_unit=0.49538), MATRIX), None),
    "borrowers": (
        loans(
            48,
            0.1,
            {"borrower": (np.arange(48) % 20).astype(str), "maturity": RNG.uniform(0.3, 2, 48)},
            lgd=0.5,
            lgd_std=0.2,
        ),
        None,
    ),
    "migration": migrating(),
    "linked losses": (loans(40, loss=BetaBinomial(n=3, alpha=0.5, beta=0.5, alpha_slope=1, beta_slope=1)), None),
    "evidence": (loans(80, lgd=0.6, given=lossgrid.Given(defaults={"#2": 0.5}, others_alive_at=0.2)), None),
    "blocks": (
        loans(200, lgd=0.6, structure=Sectors(copula=Clayton(theta=0.5), sector_copula=Gaussian(loading=0.6))),
        None,
    ),
}


class Caught(Exception):
    pass


@pytest.fixture(params=BOOKS)
def sampled(request, monkeypatch):
    """The branch that the model's request makes, its sorted losses, and some points."""

    def catch(found):
        raise Caught(found)

    monkeypatch.setattr("lossgrid.model.measures.laws.is_sampled", lambda found: True)
    monkeypatch.setattr(sampled_laws, "distribution", catch)
    model, migration = BOOKS[request.param]
    with pytest.raises(Caught) as caught:
        model.loss_distribution(1, migration=migration)
    (branch,) = Branch.all_of(caught.value.args[0])
    scores = np.random.default_rng(1).normal(0, 1.6, (branch.assembly.factors, 70))
    scores = scores[:, np.argsort(branch.sketch.mean(scores))]
    book = SortedLosses.of(BandedLosses.of(branch.assembly.total.cohorts, branch.assembly.factors))
    return branch, book, Points(scores, np.linspace(0.5, 1, 70) / 70, np.zeros(70, int))


def test_laws_agree(sampled):
    branch, book, points = sampled
    found, expected = np.zeros((2, 1, 1, HEAD + branch.top + 1))
    TransformLaws(book=book, negligible=1e-13)(points).add_to(found)
    EngineLaws(branch.assembly.total)(points).add_to(expected)
    assert np.abs(np.cumsum(found[0, 0, HEAD:] - expected[0, 0, HEAD:])).max() < 1e-8 * expected[0, 0, 0]


@pytest.mark.parametrize("blur", [0, 4])
def test_shares_agree(sampled, blur):
    branch, book, points = sampled
    total, mean = branch.assembly.total, float(branch.means.mean(points.scores).mean())
    payoffs = Payoffs(
        place=round(1.3 * mean), top=branch.top, at=np.array([0.3, 5]), above=np.array([1.0, 0]),
        blurs=np.full(2, float(blur)), mean=mean, deviation=10,
    )  # fmt: skip
    parts = [loan_parts(cohort, branch.assembly.factors) for cohort in total.cohorts]
    shares = TransformShares(
        book=book, loan_parts=sparse.block_diag(parts), payoffs=payoffs, negligible=1e-11, typical=1
    )
    (mass, found), (expected_mass, expected) = shares(points), EngineShares.of(total, payoffs)(points)
    assert mass == pytest.approx(expected_mass)
    assert (np.abs(found - expected) <= 2e-4 * np.abs(expected) + 1e-6 * np.abs(expected).max(axis=1)[:, None]).all()


def test_weighted_points_have_the_factors_own_law():
    directions = np.array([[-0.6, -0.8, 0], [0, 0, 1]])
    proposal = Proposal.even(np.array([0.3, 0, -0.5]), directions)
    points = Points.joined(map(proposal.points, Sequences(3, (0,)).uniforms(0, 4096)))
    assert np.mean(points.weights * points.scores**2, axis=1) == pytest.approx(1, rel=3e-3)
    assert np.mean(points.weights * (points.scores[2] > 4)) == pytest.approx(special.ndtr(-4), rel=0.02)
