"""Many factors: importance sampling on Sobol points, centred on each period's likeliest factors.

The proposal is the Laplace approximation to the factors' law given the period's defaults, with heavier tails.
"""

import functools
import math

import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.studies.estimation.averages import Averages
from lossgrid.studies.estimation.classes import Classes
from lossgrid.studies.estimation.counts import Counts, inside_unit_interval

REPLICATES = 8
# The quantile of Student's t with REPLICATES - 1 degrees of freedom that three normal deviations correspond to.
_STANDARD_ERRORS = 4.53
_NUDGE, _LONGEST_STEP, _MOST_STEPS = 1e-3, 2.0, 40
_NUMBERS_AT_A_TIME = 2**21


def average(classes: Classes, counts: Counts, points: int, seed: int) -> Averages:
    """`points` for each period, a power of two. They are the same for every model, so the likelihood is smooth."""
    modes, precisions = _likeliest(classes, counts)
    roots = np.linalg.inv(np.linalg.cholesky(precisions))
    draws, log_densities = _proposal(classes.dimension, points, seed)
    logs = np.empty((len(counts.periods), points))
    width = max(_NUMBERS_AT_A_TIME // (len(logs) * max(len(classes.pds), classes.dimension)), 1)
    for part in (slice(start, start + width) for start in range(0, points, width)):
        scores = modes[:, :, None] + (roots.transpose(0, 2, 1) @ draws[:, part]).transpose(1, 0, 2)
        logs[:, part] = counts.own_log_likelihoods(classes.at_points(scores)) - (scores**2).sum(axis=0) / 2
    logs += np.linalg.slogdet(roots)[1][:, None] - log_densities
    top = logs.max(axis=1, keepdims=True)
    replicates = np.exp(logs - top).reshape(len(logs), REPLICATES, -1).mean(axis=2)
    masses = replicates.mean(axis=1)
    errors = _STANDARD_ERRORS * replicates.std(axis=1, ddof=1) / math.sqrt(REPLICATES) / masses
    return Averages(top[:, 0] + np.log(masses), errors, modes[0])


def uniform_points(dimension: int, points: int, seed: int | np.random.SeedSequence) -> Array:
    """Scrambled Sobol points ``[dimension, points]``, strictly inside the unit cube."""
    from scipy.stats import qmc

    return qmc.Sobol(dimension, rng=np.random.default_rng(seed)).random(points).T + 2.0**-31


@functools.lru_cache(maxsize=4)
def _proposal(dimension: int, points: int, seed: int) -> tuple[Array, Array]:
    """Independent t draws ``[dimension, points]`` and their joint log density.

    The density is scaled so that each replicate integrates exp(−|z|² / 2) to exactly 1. That supplies the factors'
    normalising constant, and removes all error where the posterior is normal.
    """
    from scipy import stats

    seeds = np.random.SeedSequence(seed).spawn(REPLICATES)
    uniforms = np.hstack([uniform_points(dimension, points // REPLICATES, each) for each in seeds])
    # Heavy tails guard against a skewed posterior, but each coordinate's tails add to the weights' variance.
    law = stats.t(3 + dimension)
    draws = law.ppf(uniforms)
    log_densities = law.logpdf(draws).sum(axis=0).reshape(REPLICATES, -1)
    bell = -(draws**2).sum(axis=0).reshape(REPLICATES, -1) / 2 - log_densities
    return draws, (log_densities + special.logsumexp(bell, axis=1, b=REPLICATES / points, keepdims=True)).ravel()


def _likeliest(classes: Classes, counts: Counts) -> tuple[Array, Array]:
    """Each period's likeliest scores ``[dimension, periods]``, and the precision there.

    The steps are Gauss-Newton's in the probits of the default probabilities, where the log-likelihood is concave.
    """
    size, identity = classes.dimension, np.eye(classes.dimension)
    scores, nudges = np.zeros((size, len(counts.periods))), _NUDGE * np.c_[np.zeros(size), identity]
    for _ in range(_MOST_STEPS):
        probits = special.ndtri(inside_unit_interval(classes.at_points(scores[:, :, None] + nudges[:, None])))
        slopes = ((probits[:, :, 1:] - probits[:, :, :1]) / _NUDGE).transpose(1, 2, 0)
        rise, curvature = _probit_derivatives(probits[:, :, 0].T, counts)
        precisions = identity + (slopes * curvature[:, None]) @ slopes.transpose(0, 2, 1)
        step = np.linalg.solve(precisions, slopes @ rise[:, :, None] - scores.T[:, :, None])[:, :, 0].T
        length = np.linalg.norm(step, axis=0)
        scores = scores + step / np.hypot(1, length / _LONGEST_STEP)
        if length.max() < 1e-5:
            break
    return scores, precisions


def _probit_derivatives(probits: Array, counts: Counts) -> tuple[Array, Array]:
    """The slope of the binomial log-likelihood in each probit ``[periods, classes]``, and minus its curvature."""
    up, down = (math.sqrt(2 / math.pi) / special.erfcx(sign * probits / math.sqrt(2)) for sign in (-1, 1))
    curvature = counts.defaults * up * (up + probits) + counts.survivors * down * (down - probits)
    return counts.defaults * up - counts.survivors * down, curvature
