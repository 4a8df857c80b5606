"""The grid of unknowns: levels of the conditional default probability, at several marginal ones."""

import functools

import attrs
import numpy as np

from lossgrid import Array

# The lowest and highest level between 0 and 1, as logs of the cumulative hazard: 0.01% and 99.9%.
_LOWEST, _HIGHEST = -9.2, 1.95


def log_hazard(probability: Array) -> Array:
    """The coordinate in which multiplying a hazard rate is a shift."""
    return np.log(-np.log1p(-probability))


def probability(log_hazards: Array) -> Array:
    return -np.expm1(-np.exp(log_hazards))


@functools.cache
def levels(count: int) -> Array:
    """Levels from 0 to 1. They are closest, for the size of the pool's own noise, where tranches attach."""
    logs = np.linspace(_LOWEST, _HIGHEST, 2001)
    place = 0.02 * logs + probability(logs) ** 0.4
    return np.r_[0, probability(np.interp(np.linspace(place[0], place[-1], count - 2), place, logs)), 1]


def interpolation(knots: Array, points: Array) -> tuple[Array, Array]:
    """For linear interpolation: the knot below each point, and the weight of the next one."""
    below = np.clip(np.searchsorted(knots, points, side="right") - 1, 0, len(knots) - 2)
    return below, np.clip((points - knots[below]) / (knots[below + 1] - knots[below]), 0, 1)


@attrs.frozen(eq=False)
class Grid:
    """Exceedances are ``[knots, levels − 1]``: the probability of lying above each level but the last."""

    #: Ascending marginal default probabilities, strictly between 0 and 1.
    knots: Array
    levels: Array

    @property
    def size(self) -> int:
        return len(self.knots) * (len(self.levels) - 1)

    def mixing(self, probabilities: Array) -> Array:
        """The weights that interpolate between knots, ``[probabilities, knots + 2]``, from u = 0 to u = 1."""
        below, weight = interpolation(np.r_[0, self.knots, 1], probabilities)
        identity = np.eye(len(self.knots) + 2)
        return identity[below] * (1 - weight[:, None]) + identity[below + 1] * weight[:, None]


def distinct_knots(probabilities: Array) -> Array:
    """The probabilities in order, without 0, 1 and repeats."""
    inner = np.unique(probabilities[(probabilities > 1e-10) & (probabilities < 1 - 1e-10)])
    return inner[np.diff(inner, prepend=0) > 1e-7 * inner]
