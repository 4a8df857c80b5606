"""The legs of a default swap as linear maps on a grid of times."""

import attrs
import numpy as np

from lossgrid.arrays import Array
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

    @property
    def last_observation(self) -> float:
        """The last time that `exact_legs` depends on. A moved last payment puts it after maturity."""
        return float(self.times[-1]) if self._contract is None else self._contract.last_observation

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
