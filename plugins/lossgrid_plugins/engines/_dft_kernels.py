"""The transform of a sum of independent losses, 16 nodes at a time.

A name's factor at a frequency is 1 + q·x, where x is its loss law's transform less one. Spectra are
matrices with real parts in the first LANES columns and imaginary parts in the next.
"""

import math

import numpy as np

from lossgrid import Array, kernel
from lossgrid_plugins.engines._lanes import Lanes, every, load, store
from lossgrid_plugins.engines._layout import LANES, TAIL

# Frequencies taken together, so that their running products stay in the first-level cache.
BLOCK = LANES
# Names with one loss law are taken this many at a time, as a polynomial in its transform.
BUNDLE = 8


@kernel
def windows(
    q: Array, counts: Array, law: Array, starts: Array, steps: Array, probabilities: Array
) -> tuple[Array, Array]:
    """The first and last total between which each node has its mass, by Bennett's and Maurer's bounds."""
    groups, nodes = q.shape
    columns = probabilities.shape[1]
    mean, square, variance = np.zeros(nodes), np.zeros(nodes), np.zeros(nodes)
    moments, top, longest = np.zeros((2, nodes)), 0, 1
    for group in range(groups):
        a, b, count, own = starts[law[group]], starts[law[group] + 1], counts[group], q[group]
        top, longest = top + count * steps[b - 1], max(longest, steps[b - 1])
        first, second = moments[0], moments[1]
        if group == 0 or law[group] != law[group - 1]:
            moments[:, :columns] = 0
            for atom in range(a, b):
                for node in range(columns):
                    first[node] += probabilities[atom, node] * steps[atom]
                    second[node] += probabilities[atom, node] * steps[atom] ** 2
            for node in range(columns, nodes):
                first[node], second[node] = first[0], second[0]
        for node in range(nodes):
            m, s = own[node] * first[node], own[node] * second[node]
            mean[node] += count * m
            square[node] += count * s
            variance[node] += count * (s - m * m)
    lows, highs = np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    for node in range(nodes):
        spread = max(variance[node], 1e-9) / longest**2
        # Newton's steps toward (1 + x) log(1 + x) - x = target stay above the root, from Bernstein's bound.
        target = TAIL / spread
        x = target / 3 + math.sqrt(target * target / 9 + 2 * target)
        for _ in range(3):
            x = (x + target) / math.log1p(x) - 1
        reach = x * spread * longest
        lows[node] = max(0, math.floor(mean[node] - min(reach, math.sqrt(2 * TAIL * square[node]))))
        highs[node] = min(top, math.ceil(mean[node] + reach))
    return lows, highs


@kernel
def damping(
    q: Array,
    counts: Array,
    law: Array,
    starts: Array,
    steps: Array,
    probabilities: Array,
    begin: int,
    end: int,
    period: int,
) -> Array:
    """Weights d such that the transform's modulus is at most exp(-Σ d[k] (1 - cos kω)) at all these nodes."""
    weights = np.zeros(period)
    for group in range(len(counts)):
        least = 1.0
        for node in range(begin, end):
            least = min(least, q[group, node] * (1 - q[group, node]))
        for atom in range(starts[law[group]], starts[law[group] + 1]):
            probability = (
                probabilities[atom, 0] if probabilities.shape[1] == 1 else probabilities[atom, begin:end].min()
            )
            weights[steps[atom] % period] += counts[group] * least * probability
    return weights


@kernel
def twiddle(distinct: Array, frequencies: Array, begin: int, block: int, roots: Array, out: Array) -> None:
    """out[i, f] and out[i, BLOCK + f]: the root of unity of step i at frequencies[begin + f], less one."""
    period = len(roots)
    for i in range(len(distinct)):
        step, place = distinct[i] % period, 0
        for f in range(block):
            if f and frequencies[begin + f] == frequencies[begin + f - 1] + 1:
                place += step - (period if place + step >= period else 0)
            else:
                place = step * frequencies[begin + f] % period
            out[i, f], out[i, BLOCK + f] = roots[np.uint64(place), 0], roots[np.uint64(place), 1]


@kernel
def law_transform(
    weights: Array, a: int, b: int, node: int, kind: Array, twiddles: Array, x: Array, first: int
) -> None:
    """Fill x[first + f] with the sum over atoms a to b of weight × (root of unity - 1)."""
    if weights.shape[1] > 1:
        for f in range(BLOCK):
            real = imaginary = every(0.0)
            for atom in range(a, b):
                real += load(weights, atom, node) * twiddles[kind[atom], f]
                imaginary += load(weights, atom, node) * twiddles[kind[atom], BLOCK + f]
            store(x, first + f, 0, real)
            store(x, first + f, LANES, imaginary)
        return
    # The same at every node, so here the lanes can run over the block's frequencies.
    real = imaginary = every(0.0)
    for atom in range(a, b):
        real += weights[atom, 0] * load(twiddles, kind[atom], 0)
        imaginary += weights[atom, 0] * load(twiddles, kind[atom], BLOCK)
    store(x, first, 0, real)
    store(x, first, LANES, imaginary)
    for f in range(BLOCK - 1, -1, -1):
        one, other = x[first, f], x[first, LANES + f]
        store(x, first + f, 0, one)
        store(x, first + f, LANES, other)


@kernel
def power(real: Lanes, imaginary: Lanes, count: int) -> tuple[Lanes, Lanes]:
    """(1 + z)^count, by squaring. It carries z rather than 1 + z, so that a small z keeps its digits."""
    a = b = every(0.0)
    while count:
        if count & 1:
            a, b = a + real + (a * real - b * imaginary), b + imaginary + (a * imaginary + b * real)
        real, imaginary, count = (
            2.0 * real + (real * real - imaginary * imaginary),
            2.0 * imaginary * (1.0 + real),
            count >> 1,
        )
    return 1.0 + a, b


@kernel
def bundle_size(counts: Array, law: Array, group: int) -> int:
    """How many single names with the same law begin at this group, up to BUNDLE."""
    size = 0
    while size < BUNDLE and group + size < len(law) and counts[group + size] == 1 and law[group + size] == law[group]:
        size += 1
    return size


@kernel
def bundle_defaults(taps: Array, q: Array, group: int, size: int, node: int) -> None:
    """Fill taps[k] with the probability that k of these names default."""
    store(taps, 0, 0, 1.0)
    for name in range(size):
        p = load(q, group + name, node)
        survives, carried = 1.0 - p, 0.0 * p
        for k in range(name + 1):
            old = load(taps, k, 0)
            store(taps, k, 0, survives * old + carried)
            carried = p * old
        store(taps, name + 1, 0, carried)


@kernel
def polynomial(taps: Array, degree: int, real: Lanes, imaginary: Lanes) -> tuple[Lanes, Lanes]:
    """Σ taps[k] z^k. Real coefficients need only two multiply-adds each, by Goertzel's recurrence."""
    twice, square = real + real, real * real + imaginary * imaginary
    a, b = load(taps, degree, 0), load(taps, degree - 1, 0)
    for k in range(degree - 2, -1, -1):
        a, b = b + twice * a, load(taps, k, 0) - square * a
    return real * a + b, imaginary * a


@kernel
def factor(q: Lanes, x: Array, row: int) -> tuple[Lanes, Lanes]:
    return 1.0 + q * load(x, row, 0), q * load(x, row, LANES)


@kernel
def multiply(out: Array, row: int, real: Lanes, imaginary: Lanes) -> None:
    c, d = load(out, row, 0), load(out, row, LANES)
    store(out, row, 0, c * real - d * imaginary)
    store(out, row, LANES, c * imaginary + d * real)


@kernel
def transform(
    q: Array, counts: Array, law: Array, starts: Array, kind: Array, probabilities: Array,
    distinct: Array, tiles: Array, frequencies: Array, roots: Array, bundling: bool,
    x: Array, taps: Array, out: Array,
) -> None:  # fmt: skip
    """Fill out[tile × frequencies + f]. Atom a is a step of distinct[kind[a]].

    Without `bundling`, one name of each group enters as exactly its `factor`, so it can be divided out again.
    """
    twiddles, total = np.zeros((len(distinct), 2 * BLOCK)), len(frequencies)
    for k in range(len(out)):
        store(out, k, 0, 1.0)
        store(out, k, LANES, 0.0)
    for begin in range(0, total, BLOCK):
        block, group = min(BLOCK, total - begin), 0
        twiddle(distinct, frequencies, begin, block, roots, twiddles)
        while group < len(counts):
            a, b = starts[law[group]], starts[law[group] + 1]
            bundled = bundle_size(counts, law, group) if bundling else 0
            for tile in range(len(tiles)):
                node, own = tiles[tile], tile * BLOCK if probabilities.shape[1] > 1 else 0
                if (group == 0 or law[group] != law[group - 1]) and (tile == 0 or own):
                    law_transform(probabilities, a, b, node, kind, twiddles, x, own)
                p, at = load(q, group, node), tile * total + begin
                if bundled > 1:
                    bundle_defaults(taps, q, group, bundled, node)
                    for f in range(block):
                        z = polynomial(taps, bundled, 1.0 + load(x, own + f, 0), load(x, own + f, LANES))
                        multiply(out, at + f, z[0], z[1])
                    continue
                for f in range(block):
                    z = factor(p, x, own + f)
                    multiply(out, at + f, z[0], z[1])
                for f in range(block if counts[group] > 1 else 0):
                    z = power(p * load(x, own + f, 0), p * load(x, own + f, LANES), counts[group] - 1)
                    multiply(out, at + f, z[0], z[1])
            group += max(bundled, 1)


@kernel
def to_nodes(spectra: Array, tiles: Array, frequencies: Array, out: Array) -> None:
    """Lay spectra out as complex out[node - tiles[0], frequency], for the inverse transform."""
    for tile in range(len(tiles)):
        for begin in range(0, len(frequencies), BLOCK):
            for lane in range(LANES):
                node = tiles[tile] - tiles[0] + lane
                for f in range(begin, min(begin + BLOCK, len(frequencies))):
                    k = tile * len(frequencies) + f
                    out[node, frequencies[f]] = complex(spectra[k, lane], spectra[k, LANES + lane])


@kernel
def unwrap(wrapped: Array, lows: Array, highs: Array, out: Array) -> None:
    """Read each node's window off its circle. Round-off below zero is dropped."""
    period = wrapped.shape[1]
    for node in range(len(wrapped)):
        start, width = lows[node] % period, min(highs[node] + 1 - lows[node], out.shape[1])
        before = min(width, period - start)
        source, target = wrapped[node, start:], out[node]
        for k in range(before):
            target[k] = max(source[k], 0.0)
        source, target = wrapped[node], out[node, before:]
        for k in range(width - before):
            target[k] = max(source[k], 0.0)


@kernel
def wrap(payoff: Array, begin: int, lows: Array, highs: Array, out: Array) -> None:
    """The reverse: put each node's window of payoff[size, 1 or nodes] on its circle."""
    period = out.shape[1]
    for node in range(len(out)):
        column, place = begin + node if payoff.shape[1] > 1 else 0, lows[node] % period
        for k in range(lows[node], min(highs[node] + 1, len(payoff))):
            out[node, place] = payoff[k, column]
            place = place + 1 if place + 1 < period else 0


@kernel
def straight_lines(payoff: Array, lows: Array, highs: Array, lines: Array) -> None:
    """Fill lines[:, node] with the intercept and slope of a payoff that is straight on that window, or NaN."""
    for node in range(len(lows)):
        own, low, high = payoff[:, node if payoff.shape[1] > 1 else 0], lows[node], highs[node]
        first, last = own[low] if low < len(own) else 0.0, own[high] if high < len(own) else 0.0
        slope, slack = (last - first) / max(high - low, 1), 1e-13 * max(abs(first), abs(last))
        for k in range(low, high):
            if abs((own[k] if k < len(own) else 0.0) - first - slope * (k - low)) > slack:
                slope = np.nan
                break
        lines[0, node], lines[1, node] = first - slope * low, slope


@kernel
def divide_out(
    q: Array, counts: Array, law: Array, starts: Array, kind: Array, probabilities: Array,
    atom_weights: Array, relative: bool, distinct: Array, tiles: Array, frequencies: Array, roots: Array,
    weighted: Array, x: Array, y: Array, ratio: Array, out: Array,
) -> None:  # fmt: skip
    """Add to out[payoff × groups + group] the real part of Σ weighted × (atom_weights' transform) / (1 + q·x).

    weighted[(payoff × tiles + tile) × frequencies + f] holds the whole transform times the payoff's. It has
    the divisor as a factor, so the quotient stays accurate however small the divisor is.
    """
    twiddles, total = np.zeros((len(distinct), 2 * BLOCK)), len(frequencies)
    groups, weighed = len(counts), np.zeros(len(starts) - 1, np.bool_)
    for each in range(len(weighed)):
        for atom in range(starts[each], starts[each + 1]):
            for node in range(atom_weights.shape[1]):
                weighed[each] |= atom_weights[atom, node] != 0
    for begin in range(0, total, BLOCK):
        block = min(BLOCK, total - begin)
        twiddle(distinct, frequencies, begin, block, roots, twiddles)
        for group in range(groups):
            a, b = starts[law[group]], starts[law[group] + 1]
            for tile in range(len(tiles) if weighed[law[group]] else 0):
                node = tiles[tile]
                if probabilities.shape[1] > 1 or (tile == 0 and (group == 0 or law[group] != law[group - 1])):
                    law_transform(probabilities, a, b, node, kind, twiddles, x, 0)
                    law_transform(atom_weights, a, b, node, kind, twiddles, y, 0)
                p, whole = load(q, group, node), every(0.0)
                for atom in range(a, a if relative else b):
                    whole += (
                        load(atom_weights, atom, node) if atom_weights.shape[1] > 1 else every(atom_weights[atom, 0])
                    )
                for f in range(block):
                    c, d = factor(p, x, f)
                    real, imaginary, scale = whole + load(y, f, 0), load(y, f, LANES), 1.0 / (c * c + d * d)
                    store(ratio, f, 0, (real * c + imaginary * d) * scale)
                    store(ratio, f, LANES, (imaginary * c - real * d) * scale)
                for payoff in range(len(out) // groups):
                    at, target = (payoff * len(tiles) + tile) * total + begin, payoff * groups + group
                    real, imaginary = load(out, target, tile * LANES), every(0.0)
                    for f in range(block):
                        real += load(weighted, at + f, 0) * load(ratio, f, 0)
                        imaginary += load(weighted, at + f, LANES) * load(ratio, f, LANES)
                    store(out, target, tile * LANES, real - imaginary)
