"""The compiled loop that adds up a few independent losses."""

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.compiled import kernel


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
        old, size = 0, 1
        totals[0, 0] = 0
        for column in range(columns):
            masses[0, 0, column] = 1
        for entry in range(list_starts[index], list_starts[index + 1]):
            new, grown = 1 - old, 0
            for i in range(size):
                for atom in range(starts[laws[entry]], starts[laws[entry] + 1]):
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
