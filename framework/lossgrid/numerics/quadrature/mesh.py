"""First panels for one factor, placed where the conditional default probabilities move.

Only speed depends on them: the adaptive rule refines whatever they leave unresolved.
"""

import functools
import math

import numpy as np
from scipy import special

from lossgrid.core.arrays import Array

# Beyond 8 lies 6e-16 of the mass, and a uniform factor rounds to 1 soon after.
_SCORES = np.r_[-8, -7, -6, -5.5, np.arange(-5, 2, 0.125), np.arange(2, 5, 0.25), 5, 6, 8]
DEEPEST = -36
_MOST_BREAKPOINTS = 2000
# Panels for each unit of the score, of q's tails and of the standardised count. They were tuned for the
# fewest nodes and rounds over tranches and laws of 125 to 30,000 names, under several copulas.
_PANELS = np.array([[0.17], [1.2], [0.18]])


def lowest_score(log_rarity: float) -> int:
    """The lowest normal score of the factor that can matter, given events whose probability has at least this log."""
    return int(np.clip(np.floor(special.ndtri_exp(log_rarity - 30)), DEEPEST, _SCORES[0]))


@functools.cache
def probe_scores(lowest: int) -> Array:
    """The normal scores at which to look at the conditional default probabilities."""
    return np.r_[np.arange(lowest, _SCORES[0]), _SCORES]


@functools.lru_cache(maxsize=64)
def _scales(lowest: int, tolerance: float) -> Array:
    scores = probe_scores(lowest)
    middles = np.abs(scores[1:] + scores[:-1]) / 2
    # The error falls like a high power of the panels' width, so a looser need saves few panels.
    need = np.exp(-(np.minimum(middles, 8) ** 2) / 2) * 1e-7 / tolerance
    return _PANELS * need**0.035


def reach(cut: float, counts: Array) -> float:
    """The expected number of defaults beyond which nearly no mass lies in the first `cut` of the total's range."""
    return (math.sqrt(cut * counts.sum()) + 2) ** 2


def first_edges(q: Array, counts: Array, breakpoints: Array, *, cut: float, tolerance: float, lowest: int) -> Array:
    """Panel edges ``[rows, panels + 1]`` in normal scores, from q[names, rows, probe_scores].

    The law is needed only up to the fraction `cut` of its range.
    """
    from lossgrid.numerics.quadrature import kernels

    scores = probe_scores(lowest)
    length = kernels.arc_lengths(scores, q, counts, _scales(lowest, tolerance), reach(cut, counts))
    panels = max(2, math.ceil(length[:, -1].max() - 0.45))
    if not len(breakpoints):
        return kernels.even_edges(scores, length, panels)
    breakpoints = np.unique(breakpoints, axis=0)
    breakpoints = breakpoints[:: -(-len(breakpoints) // _MOST_BREAKPOINTS)]
    jumps = np.broadcast_to(
        np.clip(special.ndtri(breakpoints.T), scores[0], scores[-1]), (q.shape[1], len(breakpoints))
    )
    edges = kernels.even_edges(scores, length, max(2, panels - len(breakpoints)))
    return np.sort(np.hstack([edges, jumps]), axis=1)
