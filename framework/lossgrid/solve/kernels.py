"""Compiled loops that average conditional laws over nodes."""

import numpy as np

from lossgrid.arrays import Array
from lossgrid.compiled import kernel, summing_kernel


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
def weigh_rows(values: Array, weights: Array, out: Array, at: int) -> None:
    """Add each row of values[rows, nodes], summed with weights[panels, rules, points], to out[:, :, at:]."""
    panels, rules, points = weights.shape
    for panel in range(panels):
        first, second, third = weights[panel, 0], weights[panel, min(1, rules - 1)], weights[panel, rules - 1]
        for row in range(len(values)):
            own = values[row, panel * points : (panel + 1) * points]
            a = b = c = 0.0
            for point in range(points):
                a += first[point] * own[point]
                b += second[point] * own[point]
                c += third[point] * own[point]
            out[panel, 0, at + row] += a
            if rules > 1:
                out[panel, 1, at + row] += b
                out[panel, 2, at + row] += c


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
