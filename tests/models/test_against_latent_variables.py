"""Books of 120 names against a plain simulation of each model's textbook latent variables."""

import numpy as np
import pytest
from scipy import special

from .cases import build, gaussian

PATHS, ROWS, COPIES, SECTORS = 20_000, 24, 5, 6
ROW = np.repeat(np.arange(ROWS), COPIES)
PDS, NOTIONALS, LOADINGS = np.linspace(0.01, 0.15, ROWS), 1 + np.arange(ROWS) % 4, np.linspace(0.8, 0.2, ROWS)
SECTOR = np.arange(ROWS) % SECTORS
MATRIX = 0.6 ** np.abs(np.subtract.outer(np.arange(SECTORS), np.arange(SECTORS)))
OWN = (PATHS, len(ROW))


def blend(rng, loading, common):
    return loading * common + np.sqrt(1 - loading**2) * rng.standard_normal(np.broadcast_shapes(common.shape, OWN))


def normal(rng, columns=1):
    return rng.standard_normal((PATHS, columns))


def as_t(rng, scores, dof):
    return special.stdtr(dof, scores / np.sqrt(rng.chisquare(dof, (PATHS, 1)) / dof))


def one_factor(rng):
    return special.ndtr(blend(rng, LOADINGS[ROW], normal(rng)))


def classic_t(rng):
    return as_t(rng, blend(rng, LOADINGS[ROW], normal(rng)), 4)


def three_factors(rng):
    """The vine's loadings are partial correlations."""
    return special.ndtr(_stacked(rng, [0.5, -0.4, 0.3]))


def _stacked(rng, partials):
    scores = rng.standard_normal(OWN)
    for loading in reversed(partials):
        scores = loading * normal(rng) + np.sqrt(1 - loading**2) * scores
    return scores


def _in_sectors(rng, factors):
    return blend(rng, LOADINGS[ROW], factors[:, SECTOR[ROW]])


def tied_sectors(rng):
    return special.ndtr(_in_sectors(rng, 0.6 * normal(rng) + 0.8 * normal(rng, SECTORS)))


def matrix_t(rng):
    return as_t(rng, _in_sectors(rng, normal(rng, SECTORS) @ np.linalg.cholesky(MATRIX).T), 5)


def regimes(rng):
    return np.where(rng.random((PATHS, 1)) < 0.7, tied_sectors(rng), classic_t(rng))


def stochastic_correlation(rng):
    return special.ndtr(blend(rng, np.where(rng.random(OWN) < 0.8, 0.3, 0.95), normal(rng)))


TIED = {"type": "sectors", "copula": gaussian(0), "sector_copula": gaussian(0.6)}
CLASSIC_T = {"type": "multivariate_t", "loading": 0, "dof": 4}
MIXTURE = {"type": "mixture", "weights": [0.8, 0.2], "components": [gaussian(0.3), gaussian(0.95)]}
#: The simulation, the model, and whether names have their own loadings.
CASES = [
    (one_factor, {"copula": gaussian(0)}, True),
    (stochastic_correlation, {"copula": MIXTURE}, False),
    (classic_t, CLASSIC_T, True),
    (three_factors, {"type": "vine", "copulas": [gaussian(0.5), gaussian(-0.4), gaussian(0.3)]}, False),
    (tied_sectors, TIED, True),
    (matrix_t, {"type": "sectors", "copula": gaussian(0), "sector_correlation": MATRIX.tolist(), "dof": 5}, True),
    (regimes, {"type": "regimes", "weights": [0.7, 0.3], "models": [TIED, CLASSIC_T]}, True),
]


@pytest.mark.parametrize(("simulate", "structure", "own"), CASES, ids=[each[0].__name__ for each in CASES])
def test_law_matches_the_simulation_before_and_after_survival(simulate, structure, own):
    names = [
        {"pd": PDS[row], "notional": NOTIONALS[row], "lgd": 1, "count": COPIES, "sector": str(1 + SECTOR[row])}
        | ({"loading": LOADINGS[row]} if own else {})
        for row in range(ROWS)
    ]
    u = simulate(np.random.default_rng(7))
    losses = (u <= PDS[ROW]) @ NOTIONALS[ROW]
    for alive_at in (0, 0.1):
        kept = losses[(u > 1 - (1 - PDS[ROW]) ** alive_at).all(axis=1)]
        law = build(structure, names, {"others_alive_at": alive_at}, tolerance=2e-3).loss_distribution(1)
        seen = np.searchsorted(np.sort(kept), law.losses, side="right") / len(kept)
        # Kolmogorov's bound at the 0.1% level.
        assert np.abs(np.cumsum(law.pmf) - seen).max() <= 1.95 / np.sqrt(len(kept)) + law.diagnostics.error
        assert law.mean == pytest.approx(kept.mean(), abs=4 * kept.std() / np.sqrt(len(kept)))
        assert law.std == pytest.approx(kept.std(), rel=0.05)
