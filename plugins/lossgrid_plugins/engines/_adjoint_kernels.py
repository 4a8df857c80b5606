"""Leaving each name out of the recursion: one pass forward that keeps every partial law, and one back.

Going back, value[k] is the expected payoff if the total so far is k. Nothing is divided, so q may be near 1.
"""

import numpy as np

from lossgrid import Array, kernel
from lossgrid_plugins.engines._lanes import Lanes, every, load, prefetch, store
from lossgrid_plugins.engines._layout import LANES
from lossgrid_plugins.engines._recursion_kernels import MARGIN, add_group, add_name, by_node, next_taps, trim


@kernel
def keep_prefixes(
    q: Array, counts: Array, law: Array, starts: Array, steps: Array, probabilities: Array,
    node: int, pmf: Array, taps: Array, offsets: Array, negligible: float, kept: Array, bands: Array,
) -> bool:  # fmt: skip
    """For each group, keep the law of all that comes before its last name; False if `kept` is too small.

    bands[group] is that law's first total, its last plus one, and the row of `kept` that a total of 0 would have.
    """
    end, used = len(pmf) - MARGIN - 1, 0
    store(pmf, MARGIN, 0, 1.0)
    low = high = MARGIN
    for group in range(len(counts)):
        a, b, p = starts[law[group]], starts[law[group] + 1], load(q, group, node)
        prefetch(q, group, node + LANES)
        if counts[group] > 1:
            low, high = add_group(
                pmf, low, high, end, p, counts[group] - 1, steps, probabilities, a, b, node, taps, offsets, negligible
            )
        if used + high + 1 - low > len(kept):
            return False
        bands[group, 0], bands[group, 1], bands[group, 2] = low - MARGIN, high + 1 - MARGIN, used - low + MARGIN
        for k in range(low, high + 1):
            store(kept, used + k - low, 0, load(pmf, k, 0))
        used += high + 1 - low
        if b - a == 1 and high >= low:
            low, high = trim(pmf, low, add_name(pmf, low, high, end, p, steps[a]), negligible)
        else:
            low, high = add_group(
                pmf, low, high, end, p, 1, steps, probabilities, a, b, node, taps, offsets, negligible
            )
    for k in range(low, high + 1):
        store(pmf, k, 0, 0.0)
    return True


@kernel
def remove_name(value: Array, base: int, size: int, begin: int, end: int, q: Lanes, step: int) -> None:
    """The reverse of `add_name`, on rows begin to end of the payoff that starts at row `base`."""
    for k in range(begin, end):
        now = load(value, base + k, 0)
        store(value, base + k, 0, now + q * (load(value, base + min(k + step, size), 0) - now))


@kernel
def remove_weighing(
    value: Array, base: int, size: int, low: int, stop: int, q: Lanes, step: int, kept: Array, row: int
) -> Lanes:
    """The same, and on the way the expected change in the payoff if the name defaults."""
    total = every(0.0)
    for k in range(low, stop):
        now = load(value, base + k, 0)
        change = load(value, base + min(k + step, size), 0) - now
        store(value, base + k, 0, now + q * change)
        total += load(kept, row + k, 0) * change
    return total


@kernel
def expected(value: Array, base: int, size: int, low: int, stop: int, step: int, kept: Array, row: int) -> Lanes:
    """The expected payoff after a further loss of `step`."""
    total = every(0.0)
    for k in range(low, min(stop, size - step)):
        total += load(kept, row + k, 0) * load(value, base + k + step, 0)
    return total


@kernel
def pull_back(
    value: Array, base: int, size: int, begin: int, end: int, taps: Array, offsets: Array, count: int
) -> None:
    """The reverse of `convolve`."""
    for k in range(begin, end):
        total = every(0.0)
        for i in range(count):
            if k + offsets[i] >= size:
                break
            total += load(taps, i, 0) * load(value, base + k + offsets[i], 0)
        store(value, base + k, 0, total)


@kernel
def leave_one_out(
    q: Array, counts: Array, law: Array, starts: Array, steps: Array, probabilities: Array, atom_weights: Array,
    relative: bool, payoffs: Array, sizes: Array, tiles: Array, pmf: Array, taps: Array, negligible: float,
    kept: Array, value: Array, out: Array,
) -> bool:  # fmt: skip
    """Fill out[payoff × groups + group] for payoffs[payoff × size + k], each of which is 0 from its own size on."""
    groups, whole, longest = len(counts), len(payoffs) // len(sizes), steps.max()
    offsets, bands = np.empty(len(taps), np.int64), np.empty((groups, 3), np.int64)
    for node in tiles:
        if not keep_prefixes(
            q, counts, law, starts, steps, probabilities, node, pmf, taps, offsets, negligible, kept, bands
        ):
            return False
        for j in range(len(sizes)):
            for k in range(sizes[j]):
                store(value, j * (whole + 1) + k, 0, by_node(payoffs, j * whole + k, node))
        for group in range(groups - 1, -1, -1):
            a, b, p = starts[law[group]], starts[law[group] + 1], load(q, group, node)
            low, above, row = bands[group, 0], bands[group, 1], bands[group, 2]
            alone = counts[group] == 1 and above > low
            for j in range(len(sizes)):
                base, size, stop = j * (whole + 1), sizes[j], min(above, sizes[j])
                # Leaving an earlier name out, or making it default, moves this band by at most that name's step.
                begin, end = (max(low - longest, 0), min(above + longest, size)) if alone else (0, size)
                if alone and relative and b - a == 1:
                    remove_name(value, base, size, begin, min(low, size), p, steps[a])
                    effect = by_node(atom_weights, a, node) * remove_weighing(
                        value, base, size, low, stop, p, steps[a], kept, row
                    )
                    remove_name(value, base, size, above, end, p, steps[a])
                else:
                    effect = every(0.0)
                    before = expected(value, base, size, low, stop if relative else low, 0, kept, row)
                    for atom in range(a, b):
                        after = expected(value, base, size, low, stop, steps[atom], kept, row)
                        effect += by_node(atom_weights, atom, node) * (after - before)
                    left = counts[group] if steps[b - 1] else 0
                    while left:
                        count, names = next_taps(taps, offsets, p, left, steps, probabilities, a, b, node, size)
                        pull_back(value, base, size, begin, end, taps, offsets, count)
                        left -= names
                store(out, j * groups + group, node, effect)
                prefetch(out, j * groups + group, node + LANES)
    return True
