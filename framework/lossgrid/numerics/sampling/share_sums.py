"""Running sums of the loans' parts in some payoffs, over ever more points.

Where the total is widely spread at each point, as in a small book, a payoff that is blurred far more gives nearly the
same sums from far fewer frequencies. It is then summed over all points, and a subsample corrects it (Giles, 2015,
Multilevel Monte Carlo methods). The correction's own error shows in the replicates.
"""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.numerics.quadrature.sobol import REPLICATES
from lossgrid.numerics.sampling.sampler import Sampler
from lossgrid.numerics.sampling.shares import Payoffs

# The rough blur is this fraction of the spread of the total at one point, and at most this fraction of VaR.
_OF_THE_SPREAD, _OF_VAR = 0.15, 0.05
# It must be this many times the payoffs' own blur, and this many steps, to be worth a second pass.
_LEAST_GAIN, _LEAST_STEPS = 3, 6
# The subsample has one point in this many, and at least this many in each replicate.
_EXACT_EVERY, _FEWEST_EXACT = 16, 32


@attrs.define(kw_only=True, eq=False)
class ShareSums:
    #: One for each branch of the structure.
    samplers: Sequence[Sampler]
    payoffs: Payoffs
    #: The probability that may be misplaced.
    negligible: float
    # Points so far in each replicate, their total weights, and their sums; then the same for the corrections.
    _used: int = 0
    _masses: Array | float = 0.0
    _sums: Array | float = 0.0
    _corrected: int = 0
    _corrections: Array | float = 0.0

    @functools.cached_property
    def _rough(self) -> Payoffs | None:
        branch, payoffs = self.samplers[0].branch, self.payoffs
        var = max(payoffs.place - branch.origin, 0)
        blur = min(_OF_THE_SPREAD * math.sqrt(var * branch.typical_loss), _OF_VAR * var)
        if blur < max(_LEAST_GAIN * payoffs.blurs.min(), _LEAST_STEPS):
            return None
        if not all(sampler.branch.shares_by_transform for sampler in self.samplers):
            return None
        return attrs.evolve(payoffs, at=payoffs.at[:2], above=payoffs.above[:2], blurs=np.full(2, blur))

    def replicates(self, count: int) -> Array:
        """Independent estimates ``[replicates, payoffs + 2, loans]``, each from this many points."""
        masses, found = self._summed(self._rough or self.payoffs, self._used, count)
        self._used, self._masses, self._sums = count, self._masses + masses, np.add(self._sums, found, out=found)
        replicates = self._sums / count
        if self._rough:
            # Payoffs come in pairs that differ only in their blur, so the one rough pair stands in for each.
            rows = np.r_[np.arange(len(self.payoffs.at)) % 2, 2, 3]
            if (stop := min(max(count // _EXACT_EVERY, _FEWEST_EXACT), count)) > self._corrected:
                exact, rough = (self._summed(each, self._corrected, stop)[1] for each in (self.payoffs, self._rough))
                self._corrected, self._corrections = stop, self._corrections + exact - rough[:, rows]
            replicates = replicates[:, rows] + self._corrections / self._corrected
        # Only the likelihood of evidence has to be estimated; the weights themselves are known to average 1.
        if self.samplers[0].branch.request.evidence is not None:
            likelihoods = self._masses / count
            replicates /= likelihoods.mean()
            replicates -= (likelihoods / likelihoods.mean() - 1)[:, None, None] * replicates.mean(axis=0)
        return replicates

    def _summed(self, payoffs: Payoffs, start: int, stop: int) -> tuple[Array, Array]:
        masses, sums = np.zeros(REPLICATES), np.zeros(1)
        for sampler in self.samplers:
            mass, found = sampler.shares(payoffs, self.negligible, start, stop)
            found *= sampler.branch.weight
            masses, sums = masses + sampler.branch.weight * mass, np.add(sums, found, out=found)
        return masses, sums
