"""Beta laws of the loss at default, each from its mean and deviation, made discrete."""

import math

import attrs
import numpy as np
from scipy import special

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.portfolio.rows import distinct_rows, ragged

# A linked law's lattice reaches this many deviations of its normal score, in steps between these two.
_REACH, _WIDEST_STEP, _FINEST_STEP = 6.5, 1 / 2, 1 / 32


def shapes(means: Array, deviations: Array) -> tuple[Array, Array]:
    """The Beta law's two parameters, by the method of moments."""
    total = means * (1 - means) / np.maximum(deviations, 1e-7 * np.sqrt(means * (1 - means))) ** 2 - 1
    return means * total, (1 - means) * total


def on_steps(sizes: Array, means: Array, deviations: Array) -> tuple[Array, Array, Array]:
    """The laws of `sizes` times a Beta variable, on the whole numbers from 0 up to each size rounded up.

    Every value is first split between its two neighbours, which keeps the mean. The variance that this adds is then
    taken out again, unless the law is narrower than a step. Returns each law's length, all the probabilities end to
    end, and for each law the variance of a noise that would change it at least as much as the grid has.
    """
    lengths = np.ceil(sizes * (1 - 1e-13)).astype(np.int64) + 1
    limits.WORKING_NUMBERS.check(12 * lengths.sum())
    starts, law, steps = ragged(lengths)
    a, b = shapes(means, deviations)
    x, first = np.minimum(steps / sizes[law], 1), steps == 0
    with np.errstate(divide="ignore"):
        edge = np.exp(a[law] * np.log(x) + b[law] * np.log1p(-x) - (special.betaln(a, b) + np.log(a + b))[law])
    # The expected shortfall below each step. Its differences are the split law's distribution function.
    below = (steps - (sizes * means)[law]) * special.betainc(a[law], b[law], x) + sizes[law] * edge
    cumulative = np.where(np.roll(first, -1), 1.0, np.roll(below, -1) - below).clip(0, 1)
    pmf = np.maximum(cumulative - np.where(first, 0.0, np.roll(cumulative, 1)), 0)
    pmf /= np.add.reduceat(pmf, starts[:-1])[law]
    added = np.add.reduceat(pmf * (steps - (sizes * means)[law]) ** 2, starts[:-1]) - (sizes * deviations) ** 2
    added = np.maximum(added, 0)
    pmf, left = _narrowed(pmf, starts, law, added)
    # Variance is added and taken out at nearly the same places, except at the two ends and in a narrow law.
    misplaced = pmf[starts[:-1]] + pmf[starts[1:] - 1] + 1 / np.maximum(2 * sizes * deviations, 1)
    return lengths, pmf, left + (added - left) * np.minimum(misplaced, 1)


def _narrowed(pmf: Array, starts: Array, law: Array, excess: Array) -> tuple[Array, Array]:
    """Lower each law's variance by `excess`, moving probability to each step from both of its neighbours alike.

    Returns the new probabilities, and the excess that is left.
    """
    inner = (np.roll(law, 1) == law) & (np.roll(law, -1) == law)
    inner[[0, -1]] = False
    for _ in range(3):
        moved = np.where(inner, np.minimum(np.roll(pmf, 1), np.roll(pmf, -1)), 0.0)
        taken, effect = np.roll(moved, 1) + np.roll(moved, -1), 2 * np.add.reduceat(moved, starts[:-1])
        most = np.minimum.reduceat(np.divide(pmf, taken, out=np.ones(len(pmf)), where=taken > 0), starts[:-1])
        share = np.minimum(most, excess / np.maximum(effect, 1e-300))
        pmf, excess = np.maximum(pmf + share[law] * (2 * moved - taken), 0), np.maximum(excess - share * effect, 0)
    return pmf, excess


@attrs.frozen(kw_only=True)
class LinkedRank(LossLaw):
    """The rank of a loss within its own law, on a lattice of normal scores, given the factor.

    The score is ``-loading * z + sqrt(1 - loading**2) * noise`` for the factor's score z, as in Frye (2000). Weighting
    the lattice by the normal density is the trapezoid rule, whose error falls faster than any power of the step.
    """

    loading: float
    step: float

    def scores(self) -> Array:
        return np.arange(-math.ceil(_REACH / self.step), math.ceil(_REACH / self.step) + 1) * self.step

    def weights(self) -> Array:
        """The probabilities, averaged over the factor."""
        density = np.exp(-(self.scores() ** 2) / 2)
        return density / density.sum()

    def support(self) -> Array:
        return special.ndtr(self.scores())

    def pmf(self, v: Array) -> Array:
        centres = (-self.loading * special.ndtri(v)).clip(-_REACH, _REACH)
        weights = np.subtract.outer(self.scores(), centres)
        np.square(weights, out=weights)
        weights *= 1 / (2 * self.loading**2 - 2)
        np.exp(weights, out=weights)
        weights *= 1 / weights.sum(axis=0)
        return weights

    def losses(self, means: Array, deviations: Array) -> Array:
        """The Beta quantiles at the lattice, ``[laws, points]``, nudged so that both moments are kept."""
        first, kind = distinct_rows([means, deviations])
        means, deviations, scores = means[first, None], deviations[first, None], self.scores()
        weights = self.weights()[:, None]
        (a, b), tails = shapes(means, deviations), special.ndtr(-np.abs(scores))
        upper = scores > 0
        losses = np.hstack([special.betaincinv(a, b, tails[~upper]), 1 - special.betaincinv(b, a, tails[upper])])
        for _ in range(8):
            centred = losses - losses @ weights
            losses = (means + centred * deviations / np.sqrt(np.maximum(centred**2 @ weights, 1e-300))).clip(0, 1)
        found = losses @ weights
        lowered, raised = (
            losses * means / np.maximum(found, means),
            1 - (1 - losses) * (1 - means) / (1 - np.minimum(found, means)),
        )
        return np.where(found > means, lowered, raised)[kind]


def lattice_steps(sizes: Array, means: Array, deviations: Array, loadings: Array) -> Array:
    """A step of `LinkedRank` for each law: fine enough for the grid, for the link and for a U-shaped law."""
    wanted = np.minimum(2 / np.maximum(sizes * deviations, 1e-300), 0.8 * np.sqrt(1 - loadings**2))
    wanted = np.minimum(wanted, np.add(*shapes(means, deviations)) / 2)
    return 2 ** np.floor(np.log2(wanted.clip(_FINEST_STEP, _WIDEST_STEP)))
