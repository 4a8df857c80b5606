"""Compiled loops of the adaptive rule."""

import math

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.compiled import kernel
from lossgrid.numerics.quadrature.integrand import HEAD, INNER_ERROR, MASS


@kernel
def arc_lengths(scores: Array, q: Array, counts: Array, scales: Array, reach: float) -> Array:
    """How much the integrand has changed by each score, for each row of q[names, rows, scores].

    Nodes are spread evenly in this length. It adds up three changes, which `scales` weighs in each interval: of
    the score, of the tails of q, and of the number of defaults in its own standard deviations. The last stops
    counting once more than `reach` defaults are expected.
    """
    names, rows, points = q.shape
    total = sum(counts)  # The array's own methods would import scipy.linalg on each run, through numba.
    length = np.zeros((rows, points))
    root, other, tail = np.empty(points), np.empty(points), np.empty(points)
    for row in range(rows):
        angles, tails, defaults = np.zeros(points), np.zeros(points), np.zeros(points)
        for name in range(names):
            for i in range(points):
                p = min(q[name, row, i], 1.0) if q[name, row, i] > 0 else 0.0  # A NaN is refused later.
                root[i], other[i] = math.sqrt(p), math.sqrt(1 - p)
                # A high root follows q's decay into a tail, as a logarithm would, but levels off.
                tail[i] = math.sqrt(math.sqrt(root[i])) - math.sqrt(math.sqrt(other[i]))
                defaults[i] += counts[name] * p
            for i in range(1, points):
                angles[i] += counts[name] * ((root[i] - root[i - 1]) ** 2 + (other[i] - other[i - 1]) ** 2)
                tails[i] += counts[name] / total * (tail[i] - tail[i - 1]) ** 2
        for i in range(1, points):
            step = scales[0, i - 1] * (scores[i] - scores[i - 1]) + scales[1, i - 1] * math.sqrt(tails[i])
            if min(defaults[i], defaults[i - 1]) < reach:
                step += scales[2, i - 1] * math.sqrt(angles[i])
            length[row, i] = length[row, i - 1] + step
    return length


@kernel
def cheapest_maps(length: Array, costs: Array) -> tuple[Array, float]:
    """For each row, the map that gives every interval its nodes with the fewest in all; and the most needed."""
    maps, most, needed = np.empty(len(length), np.int64), 0.0, np.empty(costs.shape[1])
    for row in range(len(length)):
        needed[:] = 0
        for i in range(len(costs)):
            step, own = length[row, i + 1] - length[row, i], costs[i]
            for each in range(len(needed)):
                needed[each] = max(needed[each], step * own[each])
        maps[row] = 0
        for each in range(1, len(needed)):
            if needed[each] < needed[maps[row]]:
                maps[row] = each
        most = max(most, needed[maps[row]])
    return maps, most


@kernel
def even_edges(scores: Array, length: Array, panels: int) -> Array:
    """Edges that cut each row's path into equal lengths."""
    edges = np.empty((len(length), panels + 1))
    for row in range(len(length)):
        i = 0
        for edge in range(panels):
            target = length[row, -1] * edge / panels
            while length[row, i + 1] < target:
                i += 1
            part = (target - length[row, i]) / (length[row, i + 1] - length[row, i])
            edges[row, edge] = scores[i] + part * (scores[i + 1] - scores[i])
        edges[row, panels] = scores[-1]
    return edges


@kernel
def panel_weights(bell: Array, lows: Array, highs: Array, rules: Array) -> Array:
    """The rules times the normal density `bell`, adjusted to be exact for a constant."""
    panels, points = bell.shape
    weights = np.empty((panels, 3, points))
    for panel in range(panels):
        side = math.sqrt(0.5) if lows[panel] > 0 else -math.sqrt(0.5)
        mass = abs(math.erfc(side * lows[panel]) - math.erfc(side * highs[panel])) / 2
        total = even = odd = 0.0
        for i in range(points):
            total += rules[0, i] * bell[panel, i]
            even += rules[1, i] * bell[panel, i]
            odd += rules[2, i] * bell[panel, i]
        scale, even, odd = mass / total, even / total, odd / total
        for i in range(points):
            density = bell[panel, i] * scale
            weights[panel, 0, i] = density * rules[0, i]
            weights[panel, 1, i] = density * (rules[1, i] - even * rules[0, i])
            weights[panel, 2, i] = density * (rules[2, i] - odd * rules[0, i])
    return weights


@kernel
def settle(sums: Array, allowances: Array, relative: float, cumulative: bool) -> tuple[Array, Array, Array]:
    """Each row's sum and error over its panels that are accurate enough, and every other panel's excess."""
    rows, width = len(allowances), sums.shape[2]
    panels = len(sums) // rows
    values, errors, excess = np.zeros((rows, width)), np.zeros(rows), np.zeros((rows, panels))
    for row in range(rows):
        for panel in range(panels):
            own = sums[row * panels + panel]
            error = even = odd = 0.0
            for i in range(width):
                if cumulative and i > HEAD:
                    even, odd = even + own[1, i], odd + own[2, i]
                elif i != INNER_ERROR:
                    even, odd = own[1, i], own[2, i]
                error = max(error, abs(even), abs(odd))
            allowed = allowances[row] + relative * own[0, MASS]
            if error > allowed:
                excess[row, panel] = error / allowed
            else:
                errors[row] += error
                for i in range(width):
                    values[row, i] += own[0, i]
    return values, errors, excess


@kernel
def add_rows(integrals: Array, total_errors: Array, rows: Array, start: int, values: Array, errors: Array) -> None:
    for i in range(len(rows)):
        total_errors[rows[i]] += errors[i]
        for j in range(values.shape[1]):
            integrals[rows[i], j if j < HEAD else j + start] += values[i, j]
