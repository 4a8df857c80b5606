"""One factor: adaptive Lobatto-Kronrod panels in its normal score, which all periods share."""

import math

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.numerics.quadrature.rule import NODES, POINTS, RULES
from lossgrid.studies.estimation.averages import Averages, peaks
from lossgrid.studies.estimation.classes import HIGHEST_SCORE, LOWEST_SCORE, Classes
from lossgrid.studies.estimation.counts import Counts

_FIRST_EDGES = np.array([LOWEST_SCORE, -16, -9, -5.5, -3.5, -2, -1, 0, 1, 2, 3.5, 5.5, HIGHEST_SCORE])
_MOST_ROUNDS, _MOST_PANELS = 40, 4000
# Neighbouring nodes whose default rates are this many binomial deviations apart could hide a peak between them.
_WIDEST_GAP = 6.0
# Above this score a factor's uniform has so few digits left that narrower panels would only chase round-off.
_ROUNDED_SCORE, _NARROWEST_ROUNDED = 6.0, 0.05
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def average(classes: Classes, counts: Counts, tolerance: float) -> Averages:
    """Halve panels until each period's likelihood has a relative error within `tolerance`."""
    edges = np.unique(np.r_[_FIRST_EDGES, classes.jumps().clip(LOWEST_SCORE, HIGHEST_SCORE)])
    scores, logs, coarse = _sampled(classes, counts, edges[:-1], edges[1:])
    lows, highs = edges[:-1], edges[1:]
    for turn in range(_MOST_ROUNDS + 1):
        top = logs.max(axis=(1, 2))
        sums = np.exp(logs - top[:, None, None]) @ RULES.T * ((highs - lows) / 2)[:, None]
        masses = sums[:, :, 0].sum(axis=1)
        errors = np.abs(sums[:, :, 1:]).sum(axis=2) / masses[:, None]
        cut = coarse | (errors.max(axis=0) > tolerance / len(lows))
        cut &= (lows < _ROUNDED_SCORE) | (highs - lows > _NARROWEST_ROUNDED)
        if not cut.any() or turn == _MOST_ROUNDS or len(lows) > _MOST_PANELS:
            break
        middles = (lows + highs)[cut] / 2
        halves = np.r_[lows[cut], middles], np.r_[middles, highs[cut]]
        new_scores, new_logs, new_coarse = _sampled(classes, counts, *halves)
        lows, highs = np.r_[lows[~cut], halves[0]], np.r_[highs[~cut], halves[1]]
        scores, coarse = np.r_[scores[~cut], new_scores], np.r_[coarse[~cut], new_coarse]
        logs = np.concatenate([logs[:, ~cut], new_logs], axis=1)
    order = np.argsort(lows)
    # A panel's last node all but repeats the next one's first.
    scores, logs = scores[order, :-1].ravel(), logs[:, order, :-1].reshape(len(logs), -1)
    beyond_ends = np.exp(logs[:, [0, -1]] - top[:, None]).sum(axis=1) / masses
    return Averages(top + np.log(masses), errors.sum(axis=1) + beyond_ends, peaks(scores, logs))


def _sampled(classes: Classes, counts: Counts, lows: Array, highs: Array) -> tuple[Array, Array, Array]:
    """Scores ``[panels, nodes]``, log densities ``[periods, panels, nodes]``, and the panels that are too coarse."""
    scores = ((lows + highs)[:, None] + (highs - lows)[:, None] * NODES) / 2
    q = classes.conditional([scores])
    logs = counts.log_likelihoods(q.reshape(len(q), -1)).reshape(-1, len(lows), POINTS)
    # Twice the arcsine of the root of a rate among n firms has a deviation of 1 / √n.
    steps = np.diff(2 * np.arcsin(np.sqrt(q.clip(0, 1))), axis=2)
    gaps = np.tensordot(counts.firms.max(axis=0), steps**2, 1).max(axis=1)
    return scores, logs - scores**2 / 2 - _LOG_ROOT_TWO_PI, gaps > _WIDEST_GAP**2
