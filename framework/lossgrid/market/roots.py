"""The roots of many rising functions of a non-negative variable, found together."""

from collections.abc import Callable

import attrs
import numpy as np

from lossgrid.arrays import Array
from lossgrid.errors import LossgridError

# A hazard this large defaults within a microsecond, so the legs have reached their limits.
_OUT_OF_REACH = 1e15
_SECANT_STEPS = 10
_MOST_STEPS = 300


@attrs.frozen(eq=False)
class Roots:
    values: Array
    #: The function is above its target from the start; the value is 0.
    negative: Array
    #: The function never gets to its target; the value is merely huge.
    unreachable: Array


def rising_roots(function: Callable[[Array], Array], target: Array, slope: Array, tolerance: Array) -> Roots:
    """A Newton step from 0 with a rough `slope`, then secant steps that are kept inside a bracket."""
    last = np.zeros(len(slope))
    last_miss = function(last) - target
    negative = last_miss > tolerance
    done = last_miss >= -tolerance
    low, high = last, np.full(len(last), np.inf)
    unreachable = np.zeros(len(last), dtype=bool)
    for step in range(_MOST_STEPS):
        if done.all():
            return Roots(last, negative, unreachable)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            point = last - last_miss / slope
        trusted = (point > low) & (point < high) & (point < 1e3 * (low + 1))
        if step >= _SECANT_STEPS and step % 2:
            trusted[:] = False
        if not (trusted | done).all():
            point = np.where(trusted, point, np.where(high < np.inf, (low + high) / 2, 8 * low + 1))
        point = np.where(done, last, point)
        miss = function(point) - target
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            slope = (miss - last_miss) / (point - last)
        below = miss < 0
        low, high = np.where(below, point, low), np.where(below, high, point)
        done |= np.abs(miss) <= tolerance
        if step >= _SECANT_STEPS:
            unreachable |= ~done & (low > _OUT_OF_REACH)
            done |= unreachable | (high - low <= 1e-15 * low)
        last, last_miss = point, miss
    raise LossgridError("the search for a hazard rate did not settle. Check the quotes and their units.")
