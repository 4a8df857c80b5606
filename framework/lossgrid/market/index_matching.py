"""Bring the constituents' curves into line with the quotes of their index."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside
from lossgrid.core.parameters import When
from lossgrid.core.parameters.values import as_number
from lossgrid.market.conventional import conventional_upfronts
from lossgrid.market.hazard_curves import HazardCurves
from lossgrid.market.legs import SURE_HAZARD
from lossgrid.market.market import Market
from lossgrid.market.roots import Roots, rising_roots
from lossgrid.market.stripping import LossCorrection, OpenSegment, Pillar, fitted_under_losses, one_for_each, pillars_of


def match_index(
    market: Market,
    curves: HazardCurves,
    weights: ArrayLike,
    loss_fractions: ArrayLike,
    quotes: Mapping[When, float],
    *,
    coupon: float | None = None,
    upfronts: bool = False,
    loss_correction: LossCorrection | None = None,
    quoted_recovery: float | None = None,
) -> HazardCurves:
    """Scale all hazards by one factor between each quoted maturity and the next, to reprice the index.

    The quotes are par spreads; with `coupon`, conventional spreads, converted on a flat curve at
    `quoted_recovery` (the pool's mean if not given); with `upfronts` too, clean upfronts at that coupon.
    """
    shares = one_for_each(weights, len(curves), "weights")
    if not shares.sum() > 0:
        raise LossgridError("the index has no notional. Give some name a weight above 0.", "weights")
    shares = shares / shares.sum()
    losses = one_for_each(loss_fractions, len(curves), "loss_fractions")
    if upfronts and coupon is None:
        raise LossgridError("upfronts mean nothing without the index's coupon. Give it.", "coupon")
    quoted_loss = float(shares @ losses) if quoted_recovery is None else 1 - quoted_recovery
    pillars, knots = pillars_of(market, quotes)
    contracts = []
    for pillar in pillars:
        when = pillar.spellings[-1]
        with inside(when):
            quote = as_number(quotes[when])
            if any(quotes[other] != quote for other in pillar.spellings):
                raise LossgridError(f"this is the same maturity as {pillar.spellings[0]}. Remove one.")
        if coupon is None:
            contracts.append((quote, 0.0))
        elif upfronts:
            contracts.append((coupon, quote))
        else:
            (upfront,) = conventional_upfronts(market, when, [quote], coupon, quoted_loss, ["the index"])
            contracts.append((coupon, float(upfront)))
    fit = functools.partial(_scaled, curves.on_knots(knots), shares, pillars, knots, contracts)
    matched, roots = fitted_under_losses(fit, pillars, losses, loss_correction)
    for pillar, root in zip(pillars, roots, strict=True):
        if root.negative[0]:
            raise LossgridError(
                "this index quote needs negative hazards: it is too low for the earlier quotes or for its "
                "coupon. Correct it, or leave it out.",
                str(pillar.spellings[0]),
            )
        if root.unreachable[0]:
            raise LossgridError(
                "no multiple of the names' hazards reaches this index quote. Check its unit, and that the "
                "names can default before this maturity.",
                str(pillar.spellings[0]),
            )
    return matched


def _scaled(
    curves: HazardCurves,
    shares: Array,
    pillars: Sequence[Pillar],
    knots: Array,
    contracts: Sequence[tuple[float, float]],
    losses: Array,
) -> tuple[HazardCurves, list[Roots]]:
    """The matched curves, and the factor found at each maturity. A contract is a coupon and its upfront."""
    # A sure default stays sure under any power.
    sure = np.isinf(curves.rates)
    scalable = np.where(sure, 0.0, curves.rates)
    rates = np.where(sure, SURE_HAZARD, 0.0)
    owner = np.searchsorted(knots[:-1], curves.knots)
    roots = []
    for column, (pillar, (coupon, upfront)) in enumerate(zip(pillars, contracts, strict=True)):
        exposed = scalable * (owner == column)
        legs = OpenSegment(pillar, curves.knots, rates, exposed, shares * losses[:, column], shares * coupon)
        roots.append(_common_power(legs, upfront, pillar.tolerance(coupon, upfront)))
        rates += roots[-1].values * exposed
    return HazardCurves(curves.knots, np.where(sure, np.inf, rates)), roots


def _common_power(legs: OpenSegment, upfront: float, tolerance: Array) -> Roots:
    slope = legs.rough_slopes().sum(keepdims=True)
    return rising_roots(lambda x: legs.upfronts(x).sum(keepdims=True), np.array([upfront]), slope, tolerance)
