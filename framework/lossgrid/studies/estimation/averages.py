"""What a rule gives when it averages each period's likelihood over the factors."""

import attrs
import numpy as np

from lossgrid.core.arrays import Array


@attrs.frozen(eq=False)
class Averages:
    """Arrays by period."""

    #: The log of the likelihood, without the binomial coefficients.
    logs: Array
    #: How far each log may be off.
    errors: Array
    #: The likeliest normal score of the first factor, given the period's defaults; NaN if no factor is shared.
    modes: Array


def peaks(scores: Array, logs: Array) -> Array:
    """Where each row of ``logs[periods, nodes]`` peaks, by a parabola through its highest three nodes."""
    middle = logs.argmax(axis=1).clip(1, len(scores) - 2)
    places = middle + np.array([[-1], [0], [1]])
    x, y = scores[places], logs[np.arange(len(logs)), places]
    with np.errstate(all="ignore"):
        before, after = np.diff(y, axis=0) / np.diff(x, axis=0)
        top = (x[0] + x[1]) / 2 + before / (before - after) * (x[2] - x[0]) / 2
    return np.where(np.isfinite(top), top.clip(x[0], x[2]), x[1])
