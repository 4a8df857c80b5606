"""The error that comes from splitting losses between grid points.

Splitting adds noise of mean zero to the total. Its effect is sized by adding still more noise, of twice that
deviation, to the computed law: a figure then moves by more than the splitting had moved it.
"""

import functools
import math

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array

# Outcomes this many deviations from a strike are out of the noise's reach.
REACH = 8


@attrs.frozen(kw_only=True, eq=False)
class Rounding:
    """A bound on the variance that splitting adds to a total. Amounts are in currency."""

    unit: float
    #: Defaults whose losses add up to `totals[i]` have a variance of at most `variances[i]`.
    totals: Array
    variances: Array
    #: An outcome below this holds no split loss.
    smallest: float = -math.inf
    #: The loss of one default in each group that is split, and the sizes of those groups; None if they are not known.
    amounts: tuple[Array, Array] | None = None
    #: What splitting may add to any expected excess besides, through the inner strikes of a CDO-squared.
    bias: float = 0.0

    @classmethod
    def of(cls, unit: float, counts: Array, losses: Array, variances: Array, smallest: float) -> "Rounding":
        """From groups of `counts` names, each with the mean loss of one default and the variance added to it.

        The bound lets the names with the most variance for their loss default first, so it holds under any model.
        """
        split = (variances > 0) & (counts > 0)
        amounts = losses[split], counts[split]
        losses, variances = (counts * losses)[split], (counts * variances)[split]
        order = np.argsort(losses / variances)
        return cls(
            unit=unit,
            totals=np.r_[0, np.cumsum(losses[order])],
            variances=np.r_[0, np.cumsum(variances[order])],
            smallest=smallest,
            amounts=amounts,
        )

    @classmethod
    def constant(cls, unit: float, variance: float, smallest: float = -math.inf, bias: float = 0.0) -> "Rounding":
        """The same bound at every total, for totals that do not tell how many names have defaulted."""
        return cls(unit=unit, totals=np.zeros(1), variances=np.array([variance]), smallest=smallest, bias=bias)

    def shifted(self, amount: float) -> "Rounding":
        return attrs.evolve(self, totals=self.totals + amount, smallest=self.smallest + amount)

    def variance(self, total: Array | float) -> Array:
        return np.asarray(np.interp(total, self.totals, self.variances))

    def deviation(self, total: Array | float) -> Array:
        """Of the noise around a total. A few splits are far from normal, so it is never taken as much below a unit."""
        nearby = total + 3 * np.sqrt(self.variance(total))
        return np.sqrt(np.maximum(self.variance(nearby), self.unit**2 / 2))

    def excess_errors(self, outcomes: Array, strike: float) -> Array:
        """A payoff whose expectation bounds the error of the expected excess over the strike, apart from `bias`."""
        noise = 2 * float(self.deviation(strike))
        scores = np.abs(outcomes - strike) / noise
        near = np.flatnonzero((scores < REACH) & (outcomes >= self.smallest))
        gains, scores = np.zeros(len(outcomes)), scores[near]
        gains[near] = noise * (np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi) - scores * special.ndtr(-scores))
        return gains

    def quantile_error(self, outcomes: Array, pmf: Array, level: float, quantile: float) -> float:
        deviation = float(self.deviation(quantile))
        scores = (outcomes - quantile) / (2 * deviation)
        near = (np.abs(scores) < 2 * REACH) & (outcomes >= self.smallest)
        shift, noisy, quiet = 0.0, (scores[near], pmf[near]), (scores[~near], pmf[~near])
        for step in REACH / 2 * 0.5 ** np.arange(14):
            beyond = quiet[1][quiet[0] > shift].sum() + noisy[1] @ special.ndtr(noisy[0] - shift)
            shift += step if beyond > 1 - level else -step
        # The true quantile is one of the true outcomes, which the noise blurs together.
        return self.unit + min(1.5 * deviation, self.spacing) + 2 * deviation * abs(shift)

    @functools.cached_property
    def spacing(self) -> float:
        """Roughly the widest gap between true outcomes: the losses' common period, times the share that keep to it.

        Such a period shows as a peak in their transform, after its first fall.
        """
        if self.amounts is None:
            return math.inf
        (losses, counts), mesh = self.amounts, self.unit / 8
        size = 2 ** min(max(math.ceil(math.log2(16 * np.quantile(losses, 0.9) / mesh + 1)), 6), 20)
        shares = (
            np.fft.rfft(np.bincount(np.rint(losses / mesh).astype(np.int64) % size, counts, size)).real / counts.sum()
        )
        rising = np.diff(shares) > 0
        peaks = 1 + np.flatnonzero(rising[:-1] & ~rising[1:])
        return float((shares[peaks] * size * mesh / peaks).max(initial=0))

    def probes(self, outcomes: Array) -> Array:
        """How far to move each outcome up and down, to see by a payoff's curvature what the noise does to it."""
        return np.where(outcomes >= self.smallest, 2.5 * self.deviation(outcomes), 0.0)
