"""What bootstrapping names and matching an index share: each solves for one unknown at each quoted maturity."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import When
from lossgrid.market.hazard_curves import HazardCurves
from lossgrid.market.market import Market
from lossgrid.market.schedule import Schedule

LossCorrection = Callable[[HazardCurves, Array], Array]
"""Each name's expected loss fraction by some times, ``[names, times]``, when losses depend on the factors."""

Notes = TypeVar("Notes")

_LOSS_TOLERANCE = 1e-10
_MOST_REFITS = 100


@attrs.frozen(eq=False)
class Pillar:
    """One quoted maturity, with every way in which the quotes spell it, such as "5Y" and its date."""

    spellings: list[When]
    schedule: Schedule

    def tolerance(self, coupon: Array | float, upfront: Array | float) -> Array:
        """The largest error in an upfront that can be put down to round-off, given the size of the legs."""
        return np.atleast_1d(1e-12 * (np.abs(upfront) + np.abs(coupon) * (self.schedule.times[-1] + 1)))


def pillars_of(market: Market, tenors: Iterable[When]) -> tuple[list[Pillar], Array]:
    """The quoted maturities in order, and the knot at which each one's segment ends."""
    by_knot: dict[float, Pillar] = {}
    for when in tenors:
        with inside(when):
            schedule = market.schedule(market.maturity(when))
            pillar = by_knot.setdefault(schedule.last_observation, Pillar([], schedule))
            if pillar.schedule.times[-1] != schedule.times[-1]:
                raise LossgridError(f"this is paid on the same day as {pillar.spellings[0]}. Remove one.")
        pillar.spellings.append(when)
    if not by_knot:
        raise LossgridError('there are no quotes. Give at least one, like { 5Y = "100bp" }.')
    knots = sorted(by_knot)
    return [by_knot[knot] for knot in knots], np.array(knots)


def one_for_each(values: ArrayLike, count: int, path: str) -> Array:
    """A finite number from 0 up for each name; a single number serves them all."""
    array = np.asarray(values, dtype=float)
    if array.shape not in ((), (count,)):
        raise LossgridError(f"the shape is {array.shape}. Give one number for each of {count} names.", path)
    if (wrong := array[~(np.isfinite(array) & (array >= 0))]).size:
        raise LossgridError(f"{shown(wrong[0])} is out of range. Give a finite number from 0 up.", path)
    return array if array.ndim else np.full(count, array)


class OpenSegment:
    """The names' clean upfronts at one maturity, as a function of the unknown x of that maturity.

    The hazards between the `knots` are `rates` + x·`per_x`. Both are ``[names, knots]``.
    """

    def __init__(self, pillar: Pillar, knots: Array, rates: Array, per_x: Array, losses: Array, coupons: Array) -> None:
        pieces = pillar.schedule.pieces(knots)
        widths, segment = np.diff(pieces.edges)[:, None], np.searchsorted(knots, pieces.edges[1:])
        # The cumulative hazard that each piece adds, ``[pieces, names]``.
        fixed, exposure = rates.T[segment] * widths, per_x.T[segment] * widths
        # The pieces before the first unknown are valued once.
        split = int(exposure.any(axis=1).argmax())
        self._known, alive = coupons * pieces.rebate, np.ones(len(losses))
        if split:
            reached = fixed[:split].cumsum(axis=0)
            default_leg, annuity = pieces.legs_if_alive(fixed[:split], reached, slice(split))
            self._known += losses * default_leg - coupons * annuity
            alive = np.exp(-reached[-1])
        self._pieces, self._part = pieces, slice(split, None)
        self._fixed = np.array((fixed[split:], fixed[split:].cumsum(axis=0)))
        self._exposure = np.array((exposure[split:], exposure[split:].cumsum(axis=0)))
        self._losses, self._coupons = alive * losses, alive * coupons

    def upfronts(self, x: Array) -> Array:
        hazards = self._fixed + x * self._exposure
        default_leg, annuity = self._pieces.legs_if_alive(hazards[0], hazards[1], self._part)
        return self._known + self._losses * default_leg - self._coupons * annuity

    def rough_slopes(self) -> Array:
        """About how fast each upfront rises at x = 0."""
        pieces, part, exposure = self._pieces, self._part, self._exposure[0]
        forgone = pieces.coupon[::-1].cumsum()[::-1] - pieces.accrual - pieces.accrual_growth / 2
        protection = pieces.protection[part] @ exposure
        return self._losses * protection + self._coupons * (forgone[part] @ exposure)


def fitted_under_losses(
    fit: Callable[[Array], tuple[HazardCurves, Notes]],
    pillars: Sequence[Pillar],
    loss_fractions: Array,
    loss_correction: LossCorrection | None,
) -> tuple[HazardCurves, Notes]:
    """Run `fit` on each name's loss at each quoted maturity, until those losses agree with the curves.

    The correction enters as a change of the loss for each default, not as an amount of protection. That
    barely depends on the hazard, so the iteration converges even if losses double in bad states.
    """
    nominal = loss_fractions[:, None]
    losses = np.repeat(nominal, len(pillars), axis=1)
    if loss_correction is None:
        return fit(losses)
    times = np.unique(np.concatenate([pillar.schedule.times for pillar in pillars]))
    weights = np.zeros((len(times), len(pillars)))
    for column, pillar in zip(weights.T, pillars, strict=True):
        column[np.searchsorted(times, pillar.schedule.times)] = pillar.schedule.protection_weights
    for _ in range(_MOST_REFITS):
        curves, notes = fit(losses)
        extra = (loss_correction(curves, times) - nominal * curves.default_probability(times)) @ weights
        if not np.isfinite(extra).all():
            raise LossgridError("the loss law gave an expected loss that is not finite. Check its keys.")
        default_legs = np.column_stack([pillar.schedule.exact_legs(curves)[0] for pillar in pillars])
        refitted = nominal + np.divide(extra, default_legs, out=np.zeros_like(extra), where=default_legs > 0)
        miss = np.max(np.abs(refitted - losses) * default_legs, initial=0.0)
        if miss <= _LOSS_TOLERANCE:
            return curves, notes
        losses = refitted
    raise LossgridError(
        f"under this loss law the quotes still miss by {miss:.1e} of notional after {_MOST_REFITS} refits. "
        "Make the losses depend less on the factor, or give hazards in place of quotes."
    )
