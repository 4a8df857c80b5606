"""Neighbouring names with one loss law, taken a few at a time. That halves the arithmetic of both engines."""

from lossgrid import Array, kernel
from lossgrid_plugins.engines._lanes import load, prefetch, store
from lossgrid_plugins.engines._layout import BUNDLE, LANES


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
        # Rows lie far apart, in a pattern that the processor does not foresee.
        prefetch(q, group + name, node + LANES)
        survives, carried = 1.0 - p, 0.0 * p
        for k in range(name + 1):
            old = load(taps, k, 0)
            store(taps, k, 0, survives * old + carried)
            carried = p * old
        store(taps, name + 1, 0, carried)
