"""The two legs of a single-name swap as sums over pieces of time in which no rate changes."""

import attrs
import numpy as np

from lossgrid.arrays import Array
from lossgrid.market.hazard_curves import HazardCurves

#: A hazard that acts as an infinite one, and whose sums and differences stay finite.
SURE_HAZARD = 1e100


def finite_hazards(curves: HazardCurves, edges: Array) -> tuple[Array, Array]:
    """The cumulative hazard by the first edge [G], and that added in each piece [G, P]."""
    before = np.minimum(curves.cumulative_hazard(edges[:1])[:, 0], SURE_HAZARD)
    widths = edges[1:] - edges[:-1]
    return before, np.minimum(curves.hazard(edges[:-1] + widths / 2), SURE_HAZARD) * widths


def decay_moments(decay: Array) -> tuple[Array, Array]:
    """The integrals of exp(-decay·s) and of s·exp(-decay·s) for s from 0 to 1."""
    # The closed forms cancel near 0, where negative rates can also put the decay.
    small = np.abs(decay) < 1e-5
    any_small = small.any()
    safe = np.where(small, 1.0, decay) if any_small else decay
    lost = np.expm1(-safe)
    zeroth = -lost / safe
    first = (zeroth - 1 - lost) / safe
    if any_small:
        tiny = decay[small]
        zeroth[small] = 1 - tiny * (1 / 2 - tiny / 6)
        first[small] = 1 / 2 - tiny * (1 / 3 - tiny / 8)
    return zeroth, first


@attrs.frozen(kw_only=True, eq=False)
class Pieces:
    """What a swap pays in each of P pieces of time, in value at the start of the piece.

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
        default_leg, annuity = self.legs_if_alive(added)
        alive = np.exp(-before)
        return alive * default_leg, alive * (annuity - self.rebate)

    def legs_if_alive(self, added: Array, part: slice = slice(None)) -> tuple[Array, Array]:
        """The legs earned in a run of pieces by names alive at its start, from the hazard each adds."""
        surviving = np.exp(-added.cumsum(axis=1))
        density = added.copy()
        density[:, 1:] *= surviving[:, :-1]
        zeroth, first = decay_moments(added + self.interest[part])
        zeroth *= density
        first *= density
        annuity = zeroth @ self.accrual[part] + first @ self.accrual_growth[part]
        return zeroth @ self.protection[part], annuity + surviving @ self.coupon[part]
