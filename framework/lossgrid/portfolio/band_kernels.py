"""The compiled loop that adds up a few independent losses."""

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.compiled import inner_kernel, kernel


@inner_kernel
def _convolve(first: Array, second: Array, out: Array) -> None:
    """Laws on consecutive steps, as ``[steps, columns]`` laid flat. `second` keeps its two axes."""
    columns = second.shape[1]
    for index in range(len(out)):
        out[index] = 0
    for atom in range(len(second)):
        target, own = out[atom * columns :], second[atom]
        for index in range(len(first) if columns == 1 else 0):
            target[index] += own[0] * first[index]
        for at in range(0, len(first) if columns > 1 else 0, columns):
            part, source = target[at:], first[at:]
            for column in range(columns):
                part[column] += own[column] * source[column]


@kernel
def add_up_lists(
    list_starts: Array, laws: Array, starts: Array, steps: Array, probabilities: Array, longest: int, top: int,
    out_starts: Array, out_steps: Array, out: Array,
) -> None:  # fmt: skip
    """Fill the outputs with the law of the sum of each list of laws, for each column of `probabilities`.

    Only totals that can occur are listed, in an order that depends on the steps alone. No sum has more than `longest`
    of them, and none is above `top`.
    """
    columns = probabilities.shape[1]
    totals, masses = np.empty((2, longest), np.int64), np.empty((2, longest, columns))
    places = np.full(top + 1, -1)
    for index in range(len(list_starts) - 1):
        old, size, consecutive = 0, 1, True
        totals[0, 0] = 0
        for column in range(columns):
            masses[0, 0, column] = 1
        for entry in range(list_starts[index], list_starts[index + 1]):
            new, grown, low, high = 1 - old, 0, starts[laws[entry]], starts[laws[entry] + 1]
            for atom in range(low + 1, high):
                consecutive &= steps[atom] == steps[atom - 1] + 1
            if consecutive:  # Beta laws are, and need no lookup of their totals.
                grown = size + high - low - 1
                _convolve(masses[old, :size].ravel(), probabilities[low:high], masses[new, :grown].ravel())
                for i in range(grown):
                    totals[new, i] = totals[old, 0] + steps[low] + i
            for i in range(0 if consecutive else size):
                for atom in range(low, high):
                    total = totals[old, i] + steps[atom]
                    place = places[total]
                    if place < 0:
                        place = places[total] = grown
                        totals[new, place] = total
                        grown += 1
                        for column in range(columns):
                            masses[new, place, column] = 0
                    for column in range(columns):
                        masses[new, place, column] += masses[old, i, column] * probabilities[atom, column]
            for i in range(grown):
                places[totals[new, i]] = -1
            old, size = new, grown
        at = out_starts[index]
        for i in range(size):
            out_steps[at + i] = totals[old, i]
            for column in range(columns):
                out[at + i, column] = masses[old, i, column]
        out_starts[index + 1] = at + size
