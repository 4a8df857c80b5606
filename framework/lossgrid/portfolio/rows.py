"""Finding equal rows among columns."""

from collections.abc import Sequence

import numpy as np

from lossgrid.core.arrays import Array


def distinct_rows(columns: Sequence[Array]) -> tuple[Array, Array]:
    """One row of each kind, sorted by the first column and then the next; and each row's kind."""
    size = len(columns[0])
    differing = [column for column in columns if (column != column[0]).any()]
    if not differing:
        return np.zeros(1, np.int64), np.zeros(size, np.int64)
    order = np.lexsort(differing[::-1])
    new = np.zeros(size, bool)
    new[0] = True
    for column in differing:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    kind = np.empty(size, np.int64)
    kind[order] = np.cumsum(new) - 1
    return order[new], kind
