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
def add_four(pmf: Array, low: int, high: int, end: int, q: Array, group: int, node: int, step: int) -> int:
    """Add four names with one constant loss, which takes five multiply-adds a row instead of eight."""
    t0 = every(1.0)
    t1 = t2 = t3 = t4 = every(0.0)
    for name in range(group, group + 4):
        p = load(q, name, node)
        s = 1.0 - p
        t0, t1, t2, t3, t4 = s * t0, s * t1 + p * t0, s * t2 + p * t1, s * t3 + p * t2, s * t4 + p * t3
        # Rows of q lie far apart, in a pattern that the processor does not foresee.
        prefetch(q, name, node + LANES)
    high = min(high + 4 * step, end)
    for k in range(high, low - 1, -1):
        near = t0 * load(pmf, k, 0) + t1 * load(pmf, max(k - step, 0), 0) + t2 * load(pmf, max(k - 2 * step, 0), 0)
        store(pmf, k, 0, near + t3 * load(pmf, max(k - 3 * step, 0), 0) + t4 * load(pmf, max(k - 4 * step, 0), 0))
    return high


@kernel
def four_alike(counts: Array, law: Array, group: int) -> bool:
    """Whether four single names with one loss law begin here."""
    alike = group + 4 <= len(law)
    for name in range(group, group + 4 if alike else group):
        alike &= counts[name] == 1 and law[name] == law[group]
    return alike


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
    chances: Array,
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
        store(taps, 1 + atom - a, 0, q * by_node(chances, atom, node))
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
    steps: Array, chances: Array, a: int, b: int, node: int, taps: Array, offsets: Array, negligible: float,
) -> tuple[int, int]:  # fmt: skip
    """Add identical names whose loss has atoms a to b. Gives the new band."""
    while names and steps[b - 1] and high >= low:
        if names == 1 and b - a == 1:
            high, added = add_name(pmf, low, high, end, q, steps[a]), 1
        else:
            length, added = next_taps(taps, offsets, q, names, steps, chances, a, b, node, end + 1 - MARGIN)
            high = convolve(pmf, low, high, end, taps, offsets, length)
        low, high = trim(pmf, low, high, negligible)
        names -= added
    return low, high


@kernel
def add_up(
    q: Array, counts: Array, law: Array, starts: Array, steps: Array, chances: Array,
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
            if b - a == 1 and four_alike(counts, law, group):
                low, high = trim(pmf, low, add_four(pmf, low, high, end, q, group, node, steps[a]), negligible)
                group += 4
            else:
                p, names = load(q, group, node), counts[group]
                low, high = add_group(pmf, low, high, end, p, names, steps, chances, a, b, node, taps, offsets, negligible)
                group += 1
        for k in range(low, high + 1):
            store(out, k - MARGIN, node, load(pmf, k, 0))
            prefetch(out, k - MARGIN, node + LANES)
            store(pmf, k, 0, 0.0)
        if high >= low:
            lowest, highest = min(lowest, low - MARGIN), max(highest, high - MARGIN)
    return min(lowest, highest), highest


@kernel
def keep_prefixes(
    q: Array, counts: Array, law: Array, starts: Array, steps: Array, chances: Array,
    node: int, pmf: Array, taps: Array, negligible: float, kept: Array, bands: Array,
) -> bool:  # fmt: skip
    """For each group, keep the law of all that comes before its last name; False if `kept` is too small.

    bands[group] is that law's first total, its length and its first row in `kept`.
    """
    size, offsets = len(pmf) - 2 * MARGIN, np.empty(len(taps), np.int64)
    end, used = MARGIN + size - 1, 0
    store(pmf, MARGIN, 0, 1.0)
    low = high = MARGIN
    for group in range(len(counts)):
        a, b, p = starts[law[group]], starts[law[group] + 1], load(q, group, node)
        prefetch(q, group, node + LANES)
        for last in (False, True):
            if last:
                bands[group, 0], bands[group, 1], bands[group, 2] = low - MARGIN, high + 1 - low, used
                for k in range(low, min(high + 1, low + len(kept) - used)):
                    store(kept, used + k - low, 0, load(pmf, k, 0))
                used += high + 1 - low
            names = 1 if last else counts[group] - 1
            low, high = add_group(pmf, low, high, end, p, names, steps, chances, a, b, node, taps, offsets, negligible)
    for k in range(low, high + 1):
        store(pmf, k, 0, 0.0)
    return used <= len(kept)


@kernel
def pull_back(value: Array, low: int, stop: int, size: int, taps: Array, offsets: Array, count: int) -> None:
    """The reverse of `convolve`: rows low to stop become the expected value after a loss."""
    for k in range(low, stop):
        total = every(0.0)
        for i in range(count):
            if k + offsets[i] >= size:
                break
            total += load(taps, i, 0) * load(value, k + offsets[i], 0)
        store(value, k, 0, total)


@kernel
def sweep_back(
    q: Array, counts: Array, law: Array, starts: Array, steps: Array, chances: Array, marks: Array, node: int,
    taps: Array, kept: Array, bands: Array, payoff: Array, size: int, relative: bool, value: Array, out: Array,
) -> None:  # fmt: skip
    """Fill out[groups, nodes] for one payoff, which is 0 from `size` on.

    value[k] is the expected payoff if the total so far is k. Nothing is divided, so q may be near 1.
    """
    offsets, longest = np.empty(len(taps), np.int64), steps.max()
    for k in range(size):
        store(value, k, 0, by_node(payoff, k, node))
    store(value, size, 0, 0.0)
    for group in range(len(counts) - 1, -1, -1):
        a, b, p = starts[law[group]], starts[law[group] + 1], load(q, group, node)
        low, length, row = bands[group, 0], bands[group, 1], bands[group, 2] - bands[group, 0]
        # Leaving an earlier name out, or making it default, moves this band by at most that name's step.
        begin, stop, end = max(low - longest, 0), min(low + length, size), min(low + length + longest, size)
        if counts[group] == 1 and b - a == 1 and length:
            total, step = every(0.0), steps[a]
            for k in range(begin, end):
                now, later = load(value, k, 0), load(value, min(k + step, size), 0)
                store(value, k, 0, now + p * (later - now))
                if low <= k < stop:
                    total += load(kept, row + k, 0) * (later - now if relative else later)
            store(out, group, node, total * by_node(marks, a, node))
            continue

        effect = every(0.0)
        for atom in range(a, b):
            total = every(0.0)
            for k in range(low, stop):
                later = load(value, min(k + steps[atom], size), 0)
                total += load(kept, row + k, 0) * (later - load(value, k, 0) if relative else later)
            effect += total * by_node(marks, atom, node)
        store(out, group, node, effect)
        left = counts[group] if steps[b - 1] else 0
        if left > 1 or not length:
            begin, end = 0, size
        while left:
            count, names = next_taps(taps, offsets, p, left, steps, chances, a, b, node, size)
            pull_back(value, begin, end, size, taps, offsets, count)
            left -= names
