"""Names so large that the law is a few far-apart copies of everyone else's. They are kept from the engine."""

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.interfaces.engine import ConditionalLosses, Engine
from lossgrid.portfolio.steps import Steps

#: Shifts of a law in steps, each with its probability at each node.
Copies = dict[int, Array]

_MOST_COPIES = 100
# A shorter law costs too little to be worth taking apart.
_SHORTEST = 20_000


def find(steps: Steps) -> Array:
    """The few single names whose loss is so large that a default moves the law of all smaller ones clear of itself."""
    if steps.band < _SHORTEST or len(steps.law) < 2:
        return np.zeros(0, np.int64)
    order = np.argsort(-steps.largest, kind="stable")
    largest, counts = steps.largest[order].astype(float), steps.counts[order]
    rest = 10 * np.sqrt(np.cumsum((counts * largest**2)[::-1])[::-1][1:])
    copies = np.cumsum(np.log(np.diff(steps.starts)[steps.law[order]] + 1.0) * counts)[:-1]
    single = np.cumsum(counts != 1)[:-1] == 0
    ends = np.flatnonzero(single & (largest[:-1] > 2 * rest) & (copies <= np.log(_MOST_COPIES)))
    return order[: ends[-1] + 1 if len(ends) else 0]


def without(losses: ConditionalLosses, large_exposures: Array) -> ConditionalLosses:
    """The names other than the large exposures."""
    rest = np.delete(np.arange(len(losses.law)), large_exposures)
    lengths = np.diff(losses.starts)
    used = np.isin(np.arange(len(lengths)), losses.law[rest])
    # An unused law keeps its atoms, so that arrays by atom still line up, but they no longer set the longest step.
    steps = losses.steps * np.repeat(used, lengths)
    top = int(losses.counts[rest] @ steps[losses.starts[losses.law[rest] + 1] - 1])
    size = min(losses.size, top + 1)
    return attrs.evolve(
        losses, q=losses.q[rest], counts=losses.counts[rest], law=losses.law[rest], steps=steps, size=size
    )


def _atoms(losses: ConditionalLosses, group: int) -> range:
    return range(losses.starts[losses.law[group]], losses.starts[losses.law[group] + 1])


def copies_of(losses: ConditionalLosses, large_exposures: Array) -> Copies:
    """The law of the large exposures' total, as the shifts that it gives everyone else's law."""
    copies = {0: np.ones(losses.q.shape[1])}
    for group in large_exposures:
        q, before = losses.q[group], copies
        copies = {shift: probability * (1 - q) for shift, probability in before.items()}
        for atom in _atoms(losses, group):
            for shift, probability in before.items():
                moved = shift + int(losses.steps[atom])
                copies[moved] = copies.get(moved, 0) + probability * q * losses.probabilities[atom]
    return copies


def leave_one_out(
    engine: Engine,
    rest: ConditionalLosses,
    losses: ConditionalLosses,
    large_exposures: Array,
    payoffs: Array,
    atom_weights: Array,
    relative: bool,
) -> Array:
    """As `Engine.leave_one_out`, for all of `losses`; the engine sees only the `rest`."""
    out, law = np.zeros((len(payoffs), *losses.q.shape)), engine.add_up(rest).dense(rest.size)
    seen = np.zeros((len(payoffs), *law.shape))
    for shift, probability in copies_of(losses, large_exposures).items():
        part = payoffs[:, shift : shift + rest.size]
        seen[:, : part.shape[1]] += probability * part
    out[:, np.delete(np.arange(len(losses.law)), large_exposures)] = engine.leave_one_out(
        rest, seen, atom_weights, relative
    )

    def expected(shift: int) -> Array:
        part = payoffs[:, shift : shift + rest.size]
        return np.einsum("jkn,kn->jn", part, law[: part.shape[1]])

    for group in large_exposures:
        for shift, probability in copies_of(losses, large_exposures[large_exposures != group]).items():
            before = expected(shift) if relative else 0.0
            for atom in _atoms(losses, group):
                out[:, group] += probability * atom_weights[atom] * (expected(shift + losses.steps[atom]) - before)
    return out
