"""The roots of many rising functions of a non-negative variable, found together."""

from collections.abc import Callable

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError

# A hazard this large defaults within a microsecond, so the legs have reached their limits.
_OUT_OF_REACH = 1e15
_FREE_STEPS = 10
_MOST_STEPS = 300


@attrs.frozen(eq=False)
class Roots:
    values: Array
    #: The function is above its target from the start; the value is 0.
    negative: Array
    #: The function never gets to its target; the value is merely huge.
    unreachable: Array


# A flat or finished function has no slope; the bracket or `done` then overrules the NaN that follows.
@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def rising_roots(function: Callable[[Array], Array], target: Array, slope: Array, tolerance: Array) -> Roots:
    """A Newton step from 0 with a rough `slope`, then interpolation steps kept inside a bracket."""
    last = np.zeros(len(slope))
    last_miss = function(last) - target
    # Earlier roots, each off by up to its tolerance, must not make a true root of 0 look negative.
    negative = last_miss > 1000 * tolerance
    done = last_miss >= -tolerance
    low, high = last, np.full(len(last), np.inf)
    unreachable = np.zeros(len(last), dtype=bool)
    point, earlier = -last_miss / slope, None
    for step in range(_MOST_STEPS):
        if done.all():
            return Roots(last, negative, unreachable)
        trusted = (point > low) & (point < np.minimum(high, 1e3 * low + 1e3))
        if step >= _FREE_STEPS and step % 2:
            trusted[:] = False
        if not (trusted | done).all():
            point = np.where(trusted, point, np.where(high < np.inf, (low + high) / 2, 8 * low + 1))
        point = np.where(done, last, point)
        miss = function(point) - target
        below = miss < 0
        low, high = np.where(below, point, low), np.where(below, high, point)
        done |= np.abs(miss) <= tolerance
        if step >= _FREE_STEPS:
            unreachable |= ~done & (low > _OUT_OF_REACH)
            done |= unreachable | (high - low <= 1e-15 * low)
        # The root of the line through the last two points, or of the inverse parabola through three.
        run = (point - last) / (miss - last_miss)
        bend = 0.0 if earlier is None else last_miss * (run - earlier[0]) / (miss - earlier[1])
        earlier, last, last_miss, point = (run, last_miss), point, miss, point - miss * (run - bend)
    raise LossgridError("the search for a hazard rate did not settle. Check the quotes and their units.")
