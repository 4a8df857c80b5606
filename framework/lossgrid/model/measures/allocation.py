"""From each loan's part in a few payoffs to its shares of the risk measures, and their errors.

These are Euler allocations: Tasche (2008), Capital allocation to business units and sub-portfolios.
"""

import functools
import math
from collections.abc import Mapping

import attrs
import numpy as np
from scipy import sparse

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.model.distribution import Distribution
from lossgrid.model.measures.grid_noise import rounding
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.quadrature.sobol import STANDARD_ERRORS
from lossgrid.numerics.sampling.shares import Payoffs

MEASURES = ("mean", "std", "var", "es")
# The atom at VaR is scaled up so that the tolerance applies to it, but not until round-off would.
_RAREST_ATOM = 1e-6


@attrs.frozen(kw_only=True, eq=False)
class ShareErrors:
    """The errors of shares, kept in a form from which those of their sums follow. Arrays end in [measures, shares]."""

    #: Errors that add up in a sum.
    bounds: Array
    #: How far each share moves under more noise than the grid's. These can cancel in a sum.
    moves: Array
    #: Rows whose root sum of squares is the standard error of sampling; none if nothing was sampled.
    deviations: Array

    def of_sums(self, weights: sparse.csr_array) -> Array:
        """The errors ``[measures, sums]`` of weighted sums of the shares."""
        errors = (abs(weights) @ self.bounds.T + np.abs(weights @ self.moves.T)).T
        for measure in range(len(errors) if len(self.deviations) else 0):
            errors[measure] += STANDARD_ERRORS * np.linalg.norm(weights @ self.deviations[:, measure].T, axis=1)
        return errors


@attrs.frozen(eq=False)
class Allocation:
    """Sums come as ``[payoffs + 2, loans]`` in steps, for `payoffs`. Shares are ``[measures, loans]`` in currency."""

    request: Request
    law: Distribution
    level: float
    #: The deviation, in steps, of noise that smooths the payoffs to save work.
    blur: float = 0.0

    @functools.cached_property
    def totals(self) -> Array:
        return np.array([self.law.mean, self.law.std, self.law.var(self.level), self.law.es(self.level)])

    @functools.cached_property
    def _place(self) -> int:
        return int(np.searchsorted(self.law.losses, self.law.var(self.level)))

    @functools.cached_property
    def _noise(self) -> float:
        """The deviation, in steps, of all that blurs the total at VaR."""
        split = rounding(self.request)
        return math.hypot(self.blur, 0 if split is None else float(split.deviation(self.totals[2])) / self.request.unit)

    @functools.cached_property
    def payoffs(self) -> Payoffs:
        """Those of ES and of VaR. If the total is noisy, they come again with twice that noise added."""
        pmf, place, tail = self.law.pmf, self._place, 1 - self.level
        atom = max(float(pmf[place]), 1e-300)
        # The part of the atom at VaR that belongs to the tail.
        part = min(max((tail - float(pmf[place + 1 :].sum())) / atom, 0), 1)
        blurs = [self.blur, math.hypot(self.blur, 2 * self._noise)][: 2 if self._noise else 1]
        return Payoffs(
            place=place,
            top=len(pmf) - 1,
            at=np.tile([part / tail, 1 / max(atom, _RAREST_ATOM)], len(blurs)),
            above=np.tile([1 / tail, 0], len(blurs)),
            blurs=np.repeat(blurs, 2),
            mean=self.law.mean / self.request.unit,
            deviation=max(self.law.std / self.request.unit, 1.0),
        )

    @functools.cached_property
    def scales(self) -> Array:
        """What turns the sums of each measure's payoff into currency."""
        unit, atom = self.request.unit, max(float(self.law.pmf[self._place]), 1e-300)
        per_deviation = self.payoffs.deviation * unit / self.law.std if self.law.std else 0.0
        return unit * np.array([1, per_deviation, max(atom, _RAREST_ATOM) / atom, 1])

    def unadjusted(self, sums: Array, noisier: bool = False) -> Array:
        """Shares as they were computed, which add up to the law's figures only to within the errors of both."""
        return sums[[-1, -2, 1 + 2 * noisier, 2 * noisier]] * self.scales[:, None]

    def shares(self, sums: Array, noisier: bool = False) -> Array:
        shares, counts = self.unadjusted(sums, noisier), self.request.loan_counts
        if (known := self.request.loan_means()) is not None:
            # Known means keep the digits of a very safe name, which an absolute tolerance would not.
            shares[0] = known[:, 0] + self.request.loan_gains
        shares[2] = np.maximum(shares[2], 0)
        if self.totals[2] and (at_var := (shares[2] * counts).sum()):
            # A tail that came out a little too likely or unlikely gives up, or takes in, outcomes at VaR.
            shares[3] += (self.totals[3] - (shares[3] * counts).sum()) * shares[2] / at_var
        shares[3] = np.maximum(shares[3], 0)
        found = (shares * counts).sum(axis=1)
        return shares * np.divide(self.totals, found, out=np.zeros(len(found)), where=found != 0)[:, None]

    def errors(self, sums: Array, replicates: Array | None = None, bounds: Array | float = 0.0) -> ShareErrors:
        """`replicates` are independent estimates of the sums, and `bounds` any errors of integration in the shares."""
        shares = self.shares(sums)
        deviations = np.zeros((0 if replicates is None else len(replicates), *shares.shape), np.float32)
        for row, replicate in zip(deviations, () if replicates is None else replicates, strict=True):
            # A small step toward each replicate shows how the shares follow the sums.
            count = len(deviations)
            row[:] = (self.shares(sums + (replicate - sums) / count) - shares) * math.sqrt(count / (count - 1))
        moves = 2 * (self.shares(sums, noisier=True) - shares) if self._noise else np.zeros(shares.shape)
        relative = self._relative_errors()
        inherited = np.abs(shares) * relative[:, None]
        if self.totals[2]:  # `shares` spreads any error of ES itself as VaR is spread.
            inherited[3] += relative[3] * np.abs(shares[2] * self.totals[3] / self.totals[2] - shares[3])
        return ShareErrors(bounds=bounds + inherited + self._own_noise(shares), moves=moves, deviations=deviations)

    def _relative_errors(self) -> Array:
        """Those of the law's own figures, to which the shares are scaled."""
        with accuracy.collecting():
            found: Mapping[str, float] = self.law.errors(self.level) | self.law.moment_errors()
        errors = np.array([found[measure] + found[f"grid_{measure}"] for measure in MEASURES])
        return np.divide(errors, self.totals, out=np.zeros(len(errors)), where=self.totals > 0)

    def _own_noise(self, shares: Array) -> Array:
        """A loan whose loss is split upward is also likelier to be in the tail, which overstates its share."""
        errors = np.zeros(shares.shape)
        if rounding(self.request) is None:
            return errors
        sizes = self.request.cohort(self.request.structure, None).loan_sizes
        # At most this much variance, in steps, is added for each step of a loan's loss.
        per_step = 1 / np.maximum(4 * (sizes - 1), 1)
        distances = (np.arange(len(self.law.pmf)) - self._place) / self._noise
        density = float((self.law.pmf * np.exp(-(distances**2) / 2)).sum()) / (self._noise * math.sqrt(2 * math.pi))
        errors[1] = shares[0] * per_step * self.request.unit / max(self.law.std, 1e-300)
        errors[2:] = 2 * shares[2] * per_step * density / (1 - self.level)
        return errors
