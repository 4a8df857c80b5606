"""Lay the legs of an undated or a dated contract on a grid of times."""

import math

import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.market.discount_curve import DiscountCurve
from lossgrid.market.isda import IsdaContract
from lossgrid.market.legs import decay_moments
from lossgrid.market.schedule import Schedule


def undated_schedule(curve: DiscountCurve, start: float, maturity: float, frequency: int, time_steps: int) -> Schedule:
    """Coupons count back from maturity. Losses are paid in the middle of their step."""
    # Round-off must not add a period of no length.
    periods = max(1, math.ceil((maturity - start) * frequency - 1e-9))
    limits.DATES.check(periods * time_steps, "maturity")
    ends = maturity - np.arange(periods, -1, -1) / frequency
    ends[0] = start
    times = _refined(ends, time_steps)
    coupons = np.diff(times) * np.repeat(curve.discount(ends[1:]), time_steps)
    protection = _on_levels(curve.discount((times[:-1] + times[1:]) / 2))
    annuity = (np.append(coupons, 0.0) + np.append(0.0, coupons)) / 2
    return Schedule(
        times=_from_today(times, start),
        protection_weights=_from_today(protection, start),
        annuity_weights=_from_today(annuity, start),
        riskless_annuity=float(coupons.sum()),
        accrued=None,
        start=start,
        settlement_discount=float(curve.discount(times[0])),
    )


def dated_schedule(contract: IsdaContract, time_steps: int) -> Schedule:
    """The contract's exact legs for a loss and a write-down that are linear within each step."""
    limits.DATES.check(len(contract.coupons) * time_steps, "maturity")
    ends = np.concatenate(([contract.start], contract.observations[:-1], [contract.maturity]))
    times = _refined(ends, time_steps)
    pieces = contract.pieces(times)
    zeroth, first = decay_moments(pieces.interest)
    # A moved last payment is observed after maturity, so the last step's slope runs on to meet it.
    step = np.searchsorted(times[1:-1], pieces.edges[:-1], side="right")
    share = np.diff(pieces.edges) / np.diff(times)[step]
    coupons_left = np.cumsum(pieces.coupon[::-1])[::-1]
    forgone = coupons_left - pieces.accrual * zeroth - pieces.accrual_growth * first
    protection = _on_levels(np.bincount(step, share * pieces.protection * zeroth))
    annuity = _on_levels(np.bincount(step, share * forgone))
    annuity[0] += contract.riskless_annuity
    return Schedule(
        times=_from_today(times, contract.start),
        protection_weights=_from_today(protection, contract.start),
        annuity_weights=_from_today(annuity, contract.start),
        riskless_annuity=contract.riskless_annuity,
        accrued=contract.accrued,
        start=contract.start,
        settlement_discount=contract.settlement_discount,
        contract=contract,
    )


def _refined(ends: Array, time_steps: int) -> Array:
    if time_steps == 1:
        return ends
    inner = ends[:-1, None] + np.diff(ends)[:, None] * (np.arange(time_steps) / time_steps)
    return np.concatenate((inner.ravel(), ends[-1:]))


def _on_levels(on_changes: Array) -> Array:
    """Weights on a sequence's values, from weights on its changes."""
    padded = np.concatenate(([0.0], on_changes, [0.0]))
    return padded[:-1] - padded[1:]


def _from_today(values: Array, start: float) -> Array:
    return np.append(0.0, values) if start > 0 else values
