"""The legs of a default swap as linear maps on a grid of times."""

import functools

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.market.curvature import missed_areas
from lossgrid.market.hazard_curves import HazardCurves, read_only
from lossgrid.market.isda import IsdaContract
from lossgrid.market.legs import Pieces

# Names are valued in blocks of about this many numbers, which bounds the memory of a large pool.
_BLOCK = 2**18


@attrs.frozen(kw_only=True, eq=False)
class Schedule:
    """With E the expected loss and W the expected write-down at `times`, as fractions of the notional:

        protection = protection_weights @ E
        clean annuity = riskless_annuity - annuity_weights @ W

    Both are valued today, or at today's cash settlement when dated. Losses before the start earn nothing.
    """

    #: Ascending years, from 0 to the end of protection. A forward start is the second of them.
    times: Array = attrs.field(converter=read_only)
    protection_weights: Array = attrs.field(converter=read_only)
    annuity_weights: Array = attrs.field(converter=read_only)
    riskless_annuity: float
    #: The accrual fraction that the buyer gets back at the start; None when undated.
    accrued: float | None
    #: Years until protection starts.
    start: float
    #: The value, on the same day as the legs, of 1 paid when the start settles. It is 1 for a spot start.
    settlement_discount: float
    _contract: IsdaContract | None = attrs.field(default=None, repr=False)

    @functools.cached_property
    def weight_sizes(self) -> Array:
        """The absolute weights of the two legs, which carry errors in E and W over to them."""
        return np.abs([self.protection_weights, self.annuity_weights])

    @property
    def last_observation(self) -> float:
        """The last time that `exact_legs` depends on. A moved last payment puts it after maturity."""
        return float(self.times[-1]) if self._contract is None else self._contract.last_observation

    def time_errors(self, loss: Array, written_down: Array) -> tuple[float, float] | None:
        """How far the protection and the annuity may be from their limits on ever finer grids.

        Undated legs are defined on their grid, so they have no such error.
        """
        if self._contract is None:
            return None
        missed = missed_areas(self.times, np.array((loss, written_down)))
        per_area = self._values_of_area
        return float(per_area[0] @ missed[0]), float(per_area[1] @ missed[1])

    @functools.cached_property
    def _values_of_area(self) -> Array:
        """What each leg is worth per unit of area between a profile and its chord, in each step.

        A loss that comes sooner within a step gains only interest, but a write-down stops the coupon.
        """
        assert self._contract is not None
        pieces = self._contract.pieces(self.times)
        step = np.searchsorted(self.times[1:-1], pieces.edges[:-1], side="right")
        totals = (np.abs(pieces.interest) * pieces.protection, pieces.accrual_growth)
        return np.array([np.bincount(step, each) for each in totals]) / np.diff(self.times)

    def exact_legs(self, curves: HazardCurves) -> tuple[Array, Array]:
        """Each name's default leg per unit of loss, and its clean annuity."""
        pieces = self.pieces(curves.knots[:-1])
        rows = max(1, _BLOCK // len(pieces.edges))
        if len(curves) <= rows:
            return pieces.legs(curves)
        blocks = [pieces.legs(curves.take(slice(at, at + rows))) for at in range(0, len(curves), rows)]
        default_legs, annuities = zip(*blocks, strict=True)
        return np.concatenate(default_legs), np.concatenate(annuities)

    def pieces(self, kinks: Array) -> Pieces:
        """The exact legs, cut wherever a hazard may jump."""
        if self._contract is not None:
            return self._contract.pieces(kinks)
        # Undated legs see only the grid step in which a default falls, so nothing varies inside a piece.
        edges = np.union1d(self.times, kinks[kinks < self.times[-1]])
        step = np.searchsorted(self.times, edges[:-1], side="right")
        protection = np.cumsum(self.protection_weights[::-1])[::-1][step]
        forgone = np.cumsum(self.annuity_weights[::-1])[::-1][step]
        nothing = np.zeros(len(step))
        survivor = np.append(nothing[1:], self.riskless_annuity)
        return Pieces(
            edges=edges,
            interest=nothing,
            protection=protection,
            accrual=self.riskless_annuity - forgone,
            accrual_growth=nothing,
            coupon=survivor,
            rebate=0.0,
        )
