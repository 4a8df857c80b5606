"""Two or three factors: the trapezoid rule on a lattice of normal scores, which all periods share.

On a smooth integrand its error falls faster than any power of the step (Trefethen and Weideman, 2014). The stated
error is the distance to the rule with every other node, so it is generous.
"""

import math
from collections.abc import Sequence

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.studies.estimation.averages import Averages, peaks
from lossgrid.studies.estimation.classes import Classes
from lossgrid.studies.estimation.counts import Counts

_FIRST_STEP, _REACH = 0.5, 6.5
# Steps shrink by whole powers of this, so that nearby models share a lattice and the likelihood stays smooth.
_RATIO = 2**-0.25
_NUMBERS_AT_A_TIME = 2**19


def average(classes: Classes, counts: Counts, tolerance: float, most_nodes: int) -> Averages:
    """Shorten each factor's step until the error is within `tolerance`, or the lattice would be too large."""
    levels = np.zeros(classes.depth, int)
    while True:
        found, by_axis = _on_lattice(classes, counts, [_axis(level) for level in levels])
        finer = levels + [_further_levels(error, tolerance / classes.depth) for error in by_axis]
        while math.prod(len(_axis(level)) for level in finer) > most_nodes and (finer > levels).any():
            finer[np.argmax(finer - levels)] -= 1
        if (finer == levels).all():
            return found
        levels = finer


def _axis(level: int) -> Array:
    step = _FIRST_STEP * _RATIO**level
    return step * np.arange(-math.ceil(_REACH / step), math.ceil(_REACH / step) + 1)


def _further_levels(error: float, tolerance: float) -> int:
    """For a bell-shaped integrand, the log of the error grows with the inverse square of the step."""
    if error <= tolerance:
        return 0
    shrink = math.sqrt(math.log(min(error, 0.5) / 2) / math.log(tolerance / 2))
    return max(math.ceil(math.log(shrink, _RATIO)), 1)


def _log_weights(scores: Array) -> Array:
    return math.log((scores[1] - scores[0]) / math.sqrt(2 * math.pi)) - scores**2 / 2


def _on_lattice(classes: Classes, counts: Counts, axes: Sequence[Array]) -> tuple[Averages, list[float]]:
    """The averages, and the largest error that each axis causes."""
    *outer, last = axes
    points = [each.reshape(-1, 1) for each in np.meshgrid(*outer, indexing="ij")]
    logs, inner_errors = np.zeros((2, len(counts.periods), len(points[0])))
    rows = max(_NUMBERS_AT_A_TIME // (len(last) * max(counts.firms.shape)), 1)
    for part in (slice(start, start + rows) for start in range(0, logs.shape[1], rows)):
        for block in classes.blocks or [np.arange(len(classes.pds))]:
            q = classes.conditional([*(each[part] for each in points), last[None]], block)
            block_logs, block_errors = _over_last_axis(counts, q, block, last)
            logs[:, part] += block_logs
            inner_errors[:, part] += block_errors
    logs += np.sum(np.meshgrid(*map(_log_weights, outer), indexing="ij"), axis=0).ravel()
    top = logs.max(axis=1, keepdims=True)
    posterior = np.exp(logs - top)
    masses = posterior.sum(axis=1, keepdims=True)
    posterior /= masses
    inner = (posterior * inner_errors).sum(axis=1)
    posterior = posterior.reshape(len(logs), *map(len, outer))
    errors = [_axis_error(np.moveaxis(posterior, 1 + place, -1), scores) for place, scores in enumerate(outer)]
    first = posterior.reshape(len(logs), len(outer[0]), -1).sum(axis=2)
    modes = peaks(outer[0], np.log(np.maximum(first, 1e-300)))
    found = Averages((top + np.log(masses))[:, 0], np.sum([*errors, inner], axis=0), modes)
    return found, [float(each.max()) for each in (*errors, inner)]


def _over_last_axis(counts: Counts, q: Array, block: Array, scores: Array) -> tuple[Array, Array]:
    """The log of a block's likelihood at each outer point, and its relative error."""
    logs = counts.log_likelihoods(q.reshape(len(q), -1), block).reshape(-1, *q.shape[1:])
    logs += _log_weights(scores)
    top = logs.max(axis=2, keepdims=True)
    # The floor keeps the exponential away from slow, subnormal numbers.
    values = np.exp(np.maximum(logs - top, -100, out=logs), out=logs)
    masses, missed = _summed(values, scores)
    return top[:, :, 0] + np.log(masses), missed / masses


def _axis_error(posterior: Array, scores: Array) -> Array:
    return _summed(posterior, scores)[1].reshape(len(posterior), -1).sum(axis=1)


def _summed(values: Array, scores: Array) -> tuple[Array, Array]:
    """The sum along the last axis, and its error: from the step, and from what lies beyond the ends."""
    step, signs = scores[1] - scores[0], (-1.0) ** np.arange(len(scores))
    sums = np.array([np.ones(len(scores)), scores, signs, signs * scores]) @ values.reshape(-1, len(scores)).T
    masses, moments, alternating, alternating_moments = sums.reshape(4, *values.shape[:-1])
    # The alternating sum is the distance to the rule with every other node. A peak midway between two nodes cancels
    # in it, but not in its central moment.
    central = alternating_moments - alternating * moments / np.maximum(masses, 1e-300)
    beyond = (values[..., 0] + values[..., -1]) / step
    return masses, np.maximum(np.abs(alternating), np.abs(central) / (2 * step)) + beyond
