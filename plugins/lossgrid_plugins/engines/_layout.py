"""How the engines lay out nodes for their vector kernels."""

import attrs
import numpy as np

from lossgrid import Array, ConditionalLosses

LANES = 16
# Up to this many names, a binomial coefficient neither overflows nor loses a probability to underflow.
BINOMIAL_NAMES = 512
# Whatever the DFT leaves out, in a tail or a frequency, is below exp(-TAIL).
TAIL = 34.0


def tiles(nodes: int) -> Array:
    """The first node of each vector. The last vector overlaps the one before rather than running over."""
    return np.minimum(np.arange(0, nodes, LANES), nodes - LANES)


def widened(values: Array) -> Array:
    """Values by node, with the last repeated if there are too few for one vector."""
    missing = LANES - values.shape[-1]
    if missing <= 0 or values.shape[-1] == 1:
        return values
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)], mode="edge")


def filled(losses: ConditionalLosses) -> ConditionalLosses:
    """The same losses on at least one whole vector of nodes."""
    nodes = losses.q.shape[1]
    if nodes >= LANES:
        return losses
    return attrs.evolve(
        losses,
        q=np.pad(losses.q, [(0, 0), (0, LANES - nodes)], mode="edge"),
        chances=widened(losses.probabilities),
    )


def arrays(losses: ConditionalLosses) -> tuple[Array, ...]:
    """The arrays in the order that every kernel takes them."""
    return losses.q, losses.counts, losses.law, losses.starts, losses.steps, losses.probabilities


def largest_steps(losses: ConditionalLosses) -> Array:
    """The most that one default of each group can cost."""
    return losses.steps[losses.starts[losses.law + 1] - 1]


def scratch(rows: int, columns: int = LANES) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two. Untouched pages cost nothing."""
    raw = np.zeros(rows * columns + 8)
    start = -raw.__array_interface__["data"][0] // 8 % 8
    return raw[start : start + rows * columns].reshape(rows, columns)
