"""The error of treating an expected loss as linear between the points of a time grid."""

import numpy as np

from lossgrid.core.arrays import Array

# Curvature is seen only at the points, and expected losses often bend most sharply inside the first step.
_MARGIN = 2.0


def missed_areas(times: Array, curves: Array) -> Array:
    """For each step, an estimated bound on the area between a curve and its chord. `curves` is ``[curves, times]``."""
    widths, rises = times[1:] - times[:-1], curves[:, 1:] - curves[:, :-1]
    if len(widths) == 1:
        # Two points show no curvature, so all that is known is that the curve does not turn back.
        return np.abs(rises) * widths / 2
    slopes = rises / widths
    bends = np.zeros(curves.shape)
    bends[:, 1:-1] = np.abs(slopes[:, 1:] - slopes[:, :-1]) / (times[2:] - times[:-2])
    by_neighbours = np.maximum(bends[:, 1:], bends[:, :-1]) * (widths**3 / 6)
    # A step that takes most of what is left bends more than its neighbours show.
    rises = np.abs(rises)
    decays = rises / np.maximum(1 - curves[:, 1:], 1e-300)
    by_decay = rises * widths * np.minimum(decays / 12, 1 / (2 * _MARGIN))
    return _MARGIN * np.maximum(by_neighbours, by_decay)
