"""The recursion, 16 nodes at a time. `pmf` has a row for each total and is zero outside rows low to high."""

import numpy as np

from lossgrid import Array, kernel
from lossgrid_plugins.engines._bundles import bundle_defaults, bundle_size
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
        group, left = 0, counts[0]
        while group < len(counts) and high >= low:
            a, b, p = starts[law[group]], starts[law[group] + 1], load(q, group, node)
            bundled = bundle_size(counts, law, group) if b - a == 1 else 0
            if left == 0 or steps[b - 1] == 0:
                left, bundled = 0, 1
            elif bundled == 1:
                high, left = add_name(pmf, low, high, end, p, steps[a]), 0
            else:
                if bundled:
                    bundle_defaults(taps, q, group, bundled, node)
                    for k in range(bundled + 1):
                        offsets[k] = k * steps[a]
                    length, names = bundled + 1, 1
                else:
                    length, names = next_taps(taps, offsets, p, left, steps, chances, a, b, node, size)
                high, left = convolve(pmf, low, high, end, taps, offsets, length), left - names
            low, high = trim(pmf, low, high, negligible)
            if left == 0:
                group += max(bundled, 1)
                left = counts[min(group, len(counts) - 1)]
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
        left = counts[group] if steps[b - 1] else 1
        bands[group, 0] = bands[group, 1] = 0
        while left and high >= low:
            if left == 1:
                bands[group, 0], bands[group, 1], bands[group, 2] = low - MARGIN, high + 1 - low, used
                if used + high + 1 - low <= len(kept):
                    for k in range(low, high + 1):
                        store(kept, used + k - low, 0, load(pmf, k, 0))
                used += high + 1 - low
            if left == 1 and b - a == 1:
                high, names = add_name(pmf, low, high, end, p, steps[a]), 1
            else:
                length, names = next_taps(taps, offsets, p, max(left - 1, 1), steps, chances, a, b, node, size)
                high = convolve(pmf, low, high, end, taps, offsets, length)
            low, high = trim(pmf, low, high, negligible)
            left -= names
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
