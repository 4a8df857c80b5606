"""The recursion, 16 nodes at a time. `pmf` has a row for each total and is zero outside rows low to high."""

import numpy as np

from lossgrid import Array, kernel
from lossgrid_plugins.engines._lanes import Lanes, all_below, every, load, prefetch, store
from lossgrid_plugins.engines._layout import BINOMIAL_NAMES, LANES

# Rows of zeros before total 0 and after the last, which the blocked loops may touch.
MARGIN = 4


@kernel
def by_node(values: Array, row: int, node: int) -> Lanes:
    """A row of a matrix that has a column for each node, or one for all."""
    return load(values, row, node) if values.shape[1] > 1 else every(values[row, 0])


@kernel
def add_name(pmf: Array, low: int, high: int, end: int, q: Lanes, step: int) -> int:
    """Add a name with a constant loss: P(k) becomes (1 - q) P(k) + q P(k - step). Gives the new high."""
    high, survives = min(high + step, end), 1.0 - q
    for k in range(high, low + step - 1, -1):
        store(pmf, k, 0, survives * load(pmf, k, 0) + q * load(pmf, k - step, 0))
    for k in range(low, min(low + step, high + 1)):
        store(pmf, k, 0, survives * load(pmf, k, 0))
    return high


@kernel
def pair(q: Array, group: int, node: int) -> tuple[Lanes, Lanes, Lanes]:
    """The probabilities of 0, 1 and 2 defaults among this name and the next."""
    one, other = load(q, group, node), load(q, group + 1, node)
    # Rows of q lie far apart, in a pattern that the processor does not foresee.
    prefetch(q, group, node + LANES)
    prefetch(q, group + 1, node + LANES)
    return (1.0 - one) * (1.0 - other), one * (1.0 - other) + (1.0 - one) * other, one * other


@kernel
def add_four(pmf: Array, low: int, high: int, end: int, q: Array, group: int, node: int, step: int) -> int:
    """Add four names with one constant loss, which takes five multiply-adds a row instead of eight."""
    a0, a1, a2 = pair(q, group, node)
    b0, b1, b2 = pair(q, group + 2, node)
    t0, t1, t2, t3, t4 = a0 * b0, a0 * b1 + a1 * b0, a0 * b2 + a1 * b1 + a2 * b0, a1 * b2 + a2 * b1, a2 * b2
    high = min(high + 4 * step, end)
    # Rows a step apart share four of their five terms, so each chain of them loads a row only once.
    for top in range(high, max(high - step, low - 1), -1):
        x0, x1 = load(pmf, top, 0), load(pmf, max(top - step, 0), 0)
        x2, x3 = load(pmf, max(top - 2 * step, 0), 0), load(pmf, max(top - 3 * step, 0), 0)
        k = top
        while k >= low:
            x4 = load(pmf, max(k - 4 * step, 0), 0)
            store(pmf, k, 0, t0 * x0 + t1 * x1 + t2 * x2 + t3 * x3 + t4 * x4)
            x0, x1, x2, x3, k = x1, x2, x3, x4, k - step
    return high


@kernel
def four_alike(counts: Array, law: Array, group: int) -> bool:
    """Whether four single names with one loss law begin here."""
    alike = group + 4 <= len(law)
    for name in range(group, group + 4 if alike else group):
        alike &= counts[name] == 1 and law[name] == law[group]
    return alike


@kernel
def add_spread_name(
    pmf: Array, low: int, high: int, end: int, q: Lanes, step: int, probabilities: Array, a: int, node: int
) -> int:
    """Add a name that loses from `step` to `step` + 3. Neighbouring rows share three of their four loads."""
    t0, t1 = q * by_node(probabilities, a, node), q * by_node(probabilities, a + 1, node)
    t2, t3 = q * by_node(probabilities, a + 2, node), q * by_node(probabilities, a + 3, node)
    high, survives = min(high + step + 3, end), 1.0 - q
    x0, x1 = load(pmf, max(high - step, 0), 0), load(pmf, max(high - step - 1, 0), 0)
    x2 = load(pmf, max(high - step - 2, 0), 0)
    for k in range(high, low - 1, -1):
        x3 = load(pmf, max(k - step - 3, 0), 0)
        store(pmf, k, 0, survives * load(pmf, k, 0) + t0 * x0 + t1 * x1 + t2 * x2 + t3 * x3)
        x0, x1, x2 = x1, x2, x3
    return high


@kernel
def convolve(pmf: Array, low: int, high: int, end: int, taps: Array, offsets: Array, count: int) -> int:
    """Add a loss of offsets[i] with probability taps[i]. Four rows at a time share each tap's load."""
    new_high = min(high + offsets[count - 1], end)
    first = last = count
    for k in range(new_high, low - 1, -4):
        while first > 0 and offsets[first - 1] >= k - 3 - high:
            first -= 1
        while last > 0 and offsets[last - 1] > k - low:
            last -= 1
        a = b = c = d = every(0.0)
        for i in range(first, last):
            tap, source = load(taps, i, 0), k - offsets[i]
            a += tap * load(pmf, source, 0)
            b += tap * load(pmf, source - 1, 0)
            c += tap * load(pmf, source - 2, 0)
            d += tap * load(pmf, source - 3, 0)
        store(pmf, k, 0, a)
        store(pmf, k - 1, 0, b)
        store(pmf, k - 2, 0, c)
        store(pmf, k - 3, 0, d)
    return new_high


@kernel
def binomial(taps: Array, offsets: Array, q: Lanes, names: int, step: int, size: int) -> int:
    """The law of identical names with a constant loss, as far as it stays below `size`. Gives its length."""
    most = min(names, (size - 1) // step)
    term = every(1.0)
    for k in range(most + 1):
        store(taps, k, 0, term)
        offsets[k] = k * step
        term = term * (q * ((names - k) / (k + 1)))
    survives, square, power, exponent = 1.0 - q, 1.0 - q, every(1.0), names - most
    while exponent:
        if exponent & 1:
            power = power * square
        square, exponent = square * square, exponent >> 1
    for k in range(most, -1, -1):
        store(taps, k, 0, load(taps, k, 0) * power)
        power = power * survives
    return most + 1


@kernel
def next_taps(
    taps: Array,
    offsets: Array,
    q: Lanes,
    left: int,
    steps: Array,
    probabilities: Array,
    a: int,
    b: int,
    node: int,
    size: int,
) -> tuple[int, int]:
    """The law of the next few of `left` identical names with atoms a to b: its length, and how many it covers."""
    if b - a == 1:
        names = min(left, BINOMIAL_NAMES)
        return binomial(taps, offsets, q, names, steps[a], size), names
    store(taps, 0, 0, 1.0 - q)
    offsets[0] = 0
    for atom in range(a, b):
        store(taps, 1 + atom - a, 0, q * by_node(probabilities, atom, node))
        offsets[1 + atom - a] = steps[atom]
    return 1 + b - a, 1


@kernel
def trim(pmf: Array, low: int, high: int, negligible: float) -> tuple[int, int]:
    """Drop the rows at either end of the band that hold no mass at any node."""
    while high >= low and all_below(load(pmf, high, 0), negligible):
        store(pmf, high, 0, 0.0)
        high -= 1
    while high >= low and all_below(load(pmf, low, 0), negligible):
        store(pmf, low, 0, 0.0)
        low += 1
    return low, high


@kernel
def add_group(
    pmf: Array, low: int, high: int, end: int, q: Lanes, names: int,
    steps: Array, probabilities: Array, a: int, b: int, node: int, taps: Array, offsets: Array, negligible: float,
) -> tuple[int, int]:  # fmt: skip
    """Add identical names whose loss has atoms a to b. Gives the new band."""
    while names and steps[b - 1] and high >= low:
        if names == 1 and b - a == 1:
            high, added = add_name(pmf, low, high, end, q, steps[a]), 1
        elif b - a == 4 and steps[a] + 3 == steps[a + 1] + 2 == steps[a + 2] + 1 == steps[a + 3]:
            high, added = add_spread_name(pmf, low, high, end, q, steps[a], probabilities, a, node), 1
        else:
            length, added = next_taps(taps, offsets, q, names, steps, probabilities, a, b, node, end + 1 - MARGIN)
            high = convolve(pmf, low, high, end, taps, offsets, length)
        low, high = trim(pmf, low, high, negligible)
        names -= added
    return low, high


@kernel
def add_up(
    q: Array, counts: Array, law: Array, starts: Array, steps: Array, probabilities: Array,
    tiles: Array, pmf: Array, taps: Array, negligible: float, out: Array,
) -> tuple[int, int]:  # fmt: skip
    """Fill out[size, nodes], and give the first and last rows that hold any mass."""
    size, offsets = len(out), np.empty(len(taps), np.int64)
    end, lowest, highest = MARGIN + size - 1, size, 0
    for node in tiles:
        store(pmf, MARGIN, 0, 1.0)
        low = high = MARGIN
        group = 0
        while group < len(counts) and high >= low:
            a, b = starts[law[group]], starts[law[group] + 1]
            if b - a == 1 and steps[a] and four_alike(counts, law, group):
                low, high = trim(pmf, low, add_four(pmf, low, high, end, q, group, node, steps[a]), negligible)
                group += 4
            else:
                p, names = load(q, group, node), counts[group]
                low, high = add_group(
                    pmf, low, high, end, p, names, steps, probabilities, a, b, node, taps, offsets, negligible
                )
                group += 1
        for k in range(low, high + 1):
            store(out, k - MARGIN, node, load(pmf, k, 0))
            prefetch(out, k - MARGIN, node + LANES)
            store(pmf, k, 0, 0.0)
        if high >= low:
            lowest, highest = min(lowest, low - MARGIN), max(highest, high - MARGIN)
    return min(lowest, highest), highest
