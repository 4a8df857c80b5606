"""Compiled loops that average conditional laws over nodes."""

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.compiled import kernel, summing_kernel


@kernel
def means(q: Array, counts: Array, law: Array, mean_steps: Array) -> tuple[Array, bool]:
    """The expected total and number of defaults at each node, and whether every q is a probability."""
    groups, nodes = q.shape
    out = np.zeros((2, nodes))
    total, defaults, pending = out[0], out[1], np.zeros(nodes)
    wrong = 0
    for group in range(groups):
        row, count = q[group], float(counts[group])
        for node in range(nodes):
            pending[node] += count * row[node]
            wrong += not abs(row[node] - 0.5) <= 0.5 + 1e-12
        # Neighbouring groups mostly share a law, so its mean is applied once for them all.
        if group + 1 == groups or law[group + 1] != law[group]:
            step, varies = mean_steps[law[group]], mean_steps.shape[1] > 1
            for node in range(nodes):
                total[node] += pending[node] * (step[node] if varies else step[0])
                defaults[node] += pending[node]
                pending[node] = 0
    return out, wrong == 0


@kernel
def project_rows(head: Array, pmf: Array, payoffs: Array, start: int) -> Array:
    """Products of payoffs[payoffs, head + size] with head[head, nodes] and pmf[band, nodes], at each node."""
    out = np.zeros((len(payoffs), pmf.shape[1]))
    for k in range(len(head) + len(pmf)):
        row = head[k] if k < len(head) else pmf[k - len(head)]
        for j in range(len(payoffs)):
            target, payoff = out[j], payoffs[j, k if k < len(head) else k + start]
            for node in range(len(row) if payoff else 0):
                target[node] += payoff * row[node]
    return out


@summing_kernel
def _weigh(values: Array, weights: Array, out: Array, panel: int, place: int) -> None:
    """Add a panel's values, summed with one rule or three, to out[panel, :, place]."""
    rules, points = weights.shape
    second, third, begin = min(1, rules - 1), rules - 1, np.uint64(panel * points)
    a = b = c = 0.0
    for point in range(np.uint64(points)):
        value = values[begin + point]
        a, b, c = a + weights[0, point] * value, b + weights[second, point] * value, c + weights[third, point] * value
    out[panel, 0, place] += a
    if rules > 1:
        out[panel, 1, place] += b
        out[panel, 2, place] += c


@summing_kernel
def weigh_rows(values: Array, weights: Array, out: Array, at: int) -> None:
    """Add each row of values[rows, nodes], summed with weights[panels, rules, points], to out[:, :, at:]."""
    for row in range(len(values)):
        own = values[row]
        for panel in range(len(weights)):
            _weigh(own, weights[panel], out, panel, at + row)


@summing_kernel
def weigh_effects(values: Array, linear: Array, scale: Array, weights: Array, out: Array, at: int) -> None:
    """The same for values[payoffs, groups, nodes] and then linear[groups, 1 or nodes], each times `scale`."""
    payoffs, groups, nodes = values.shape
    scaled = np.empty(nodes)
    for j in range(payoffs + 1):
        for group in range(groups):
            own, factor = values[j, group] if j < payoffs else linear[group], scale[group]
            for node in range(nodes if len(own) > 1 else 0):
                scaled[node] = factor[node] * own[node]
            for node in range(0 if len(own) > 1 else nodes):
                scaled[node] = factor[node] * own[0]
            for panel in range(len(weights)):
                _weigh(scaled, weights[panel], out, panel, at + j * groups + group)


@kernel
def weigh_bands(bands: Array, places: Array, weights: Array, out: Array) -> None:
    """The same for bands[nodes, width], each of which begins at its own place in `out`."""
    panels, rules, points = weights.shape
    for panel in range(panels):
        for point in range(points):
            band = bands[panel * points + point]
            for rule in range(rules):
                target, weight = (
                    out[panel, rule, places[panel * points + point] :],
                    weights[panel, rule, point],
                )
                for k in range(min(len(band), len(target))):
                    target[k] += weight * band[k]


@summing_kernel
def project(sums: Array, payoffs: Array, head: int, start: int) -> Array:
    """Replace what follows the head of each sum by its products with payoffs[payoffs, head + size]."""
    panels, rules, width = sums.shape
    out = np.empty((panels, rules, head + len(payoffs)))
    for panel in range(panels):
        for rule in range(rules):
            own, band = sums[panel, rule], sums[panel, rule, head:]
            for j in range(len(payoffs)):
                payoff, total = payoffs[j, head + start :], 0.0
                for k in range(head):
                    total += own[k] * payoffs[j, k]
                for k in range(width - head):
                    total += band[k] * payoff[k]
                out[panel, rule, head + j] = total
            for k in range(head):
                out[panel, rule, k] = own[k]
    return out
