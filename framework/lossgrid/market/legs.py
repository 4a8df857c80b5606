"""The two legs of a single-name swap as sums over pieces of time in which no rate changes."""

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.market.hazard_curves import HazardCurves

#: A hazard that acts as an infinite one, and whose sums and differences stay finite.
SURE_HAZARD = 1e100


def finite_hazards(curves: HazardCurves, edges: Array) -> tuple[Array, Array]:
    """The cumulative hazard by the first edge, by name; and that added in each piece, ``[pieces, names]``."""
    before = np.minimum(curves.cumulative_hazard(edges[:1])[:, 0], SURE_HAZARD)
    widths = edges[1:] - edges[:-1]
    return before, np.minimum(curves.hazard(edges[:-1] + widths / 2).T, SURE_HAZARD) * widths[:, None]


def decay_moments(decay: Array) -> tuple[Array, Array]:
    """The integrals of exp(-decay·s) and of s·exp(-decay·s) for s from 0 to 1."""
    # The closed forms cancel near 0, where negative rates can also put the decay.
    small = np.abs(decay) < 1e-5 if decay.min(initial=1.0) < 1e-5 else None
    exponent = -decay if small is None else np.where(small, 1.0, -decay)
    change = np.expm1(exponent)
    zeroth = change / exponent
    first = (change + 1 - zeroth) / exponent
    if small is not None:
        tiny = decay[small]
        zeroth[small] = 1 - tiny * (1 / 2 - tiny / 6)
        first[small] = 1 / 2 - tiny * (1 / 3 - tiny / 8)
    return zeroth, first


@attrs.frozen(kw_only=True, eq=False)
class Pieces:
    """What a swap pays in each piece of time, in value at the start of the piece.

    A default at the fraction s of a piece pays `protection`, and earns the seller `accrual` plus
    s·`accrual_growth`; both are discounted further by exp(-s·`interest`).
    """

    edges: Array
    interest: Array
    protection: Array
    accrual: Array
    accrual_growth: Array
    #: Earned by surviving the piece.
    coupon: Array
    #: Handed back to the buyer if the name is alive at the first edge.
    rebate: float

    def legs(self, curves: HazardCurves) -> tuple[Array, Array]:
        """The default leg and the clean annuity of each name. The curves must not bend inside a piece."""
        before, added = finite_hazards(curves, self.edges)
        default_leg, annuity = self.legs_if_alive(added, added.cumsum(axis=0))
        alive = np.exp(-before)
        return alive * default_leg, alive * (annuity - self.rebate)

    def legs_if_alive(self, added: Array, reached: Array, part: slice = slice(None)) -> tuple[Array, Array]:
        """The legs earned in a run of pieces by names that are alive at its start.

        `added` is the hazard that each piece adds, and `reached` its running sum. Both are ``[pieces, names]``:
        NumPy is faster with the long axis last.
        """
        surviving = np.exp(-reached)
        density = added.copy()
        density[1:] *= surviving[:-1]
        zeroth, first = decay_moments(added + self.interest[part, None])
        zeroth *= density
        first *= density
        annuity = self.accrual[part] @ zeroth + self.accrual_growth[part] @ first
        return self.protection[part] @ zeroth, annuity + self.coupon[part] @ surviving
