"""From exceedances to a copula's table, in which all dates share one list of states."""

import heapq

import numpy as np

from lossgrid import Array


def table(exceedances: Array, levels: Array, count: int) -> Array:
    """For each of at most `count` states, its probability and then its mean level at each knot.

    At each knot, h(u, v) lies above a level wherever v is below that level's exceedance. Averaging h over a state
    keeps its mean and keeps it rising in u, so the table is a copula with the same knots.
    """
    edges = _edges(exceedances, levels, count)
    widths = np.diff(edges)
    covered = ((exceedances[:, None, :] - edges[:-1, None]) / widths[:, None]).clip(0, 1)
    return np.c_[widths, np.maximum.accumulate((covered @ np.diff(levels)).T.clip(0, 1), axis=1)]


def _edges(exceedances: Array, levels: Array, count: int) -> Array:
    """The v that part the states, chosen so that h varies least within each, by Ward's (1963) merging of neighbours."""
    edges = np.unique(np.r_[0, exceedances.round(10).ravel(), 1])
    weights, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    # In this coordinate a pool's own noise is the same size at every level.
    angles = np.arcsin(np.sqrt(levels))
    means = np.array([angles[np.searchsorted(-row, -middles)] for row in exceedances]).T.copy()
    # A linked list of the states that are left. An entry of the queue is stale once its state has a newer version.
    after, before = list(range(1, len(weights) + 1)), list(range(-1, len(weights)))
    versions = [0] * len(weights)

    def merger(first: int) -> tuple[float, int, int]:
        second = after[first]
        gap = means[first] - means[second]
        return float(gap @ gap) / (1 / weights[first] + 1 / weights[second]), first, versions[first]

    queue, kept = sorted(map(merger, range(len(weights) - 1))), np.ones(len(edges), bool)
    for _ in range(len(weights) - count):
        while (entry := heapq.heappop(queue))[2] != versions[entry[1]]:
            pass
        first, second = entry[1], after[entry[1]]
        weights[first] += weights[second]
        means[first] += (means[second] - means[first]) * (weights[second] / weights[first])
        kept[second], versions[second], after[first], before[after[second]] = False, -1, after[second], first
        for changed in (each for each in (before[first], first) if each >= 0):
            versions[changed] += 1
            if after[changed] < len(weights):
                heapq.heappush(queue, merger(changed))
    return edges[kept]
