"""Finding equal rows among columns."""

from collections.abc import Mapping, Sequence
from typing import Any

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


def indexed(cells: Array) -> tuple[Array, tuple[Any, ...]]:
    """Each cell's index into the distinct values, which come in order of first appearance. None gets -1."""
    listed = (cells if cells.dtype == object else np.where(np.isnan(cells), np.array(None), cells)).tolist()
    values = tuple(value for value in dict.fromkeys(listed) if value is not None)
    places = dict(zip(values, range(len(values)), strict=True)) | {None: -1}
    return np.fromiter(map(places.__getitem__, listed), np.int64, len(listed)), values


def sortable(columns: Mapping[str, Any]) -> list[Array]:
    """Columns of numbers or text, perhaps in nested dicts, as arrays that `distinct_rows` can compare."""
    found = []
    for column in columns.values():
        if isinstance(column, Mapping):
            found += sortable(column)
        else:
            found.append(indexed(column)[0] if column.dtype == object else np.where(np.isnan(column), np.inf, column))
    return found


def ragged(lengths: Array) -> tuple[Array, Array, Array]:
    """For lists laid end to end: where each starts, with the total last; and each entry's list and place in it."""
    starts = np.concatenate([np.zeros(1, np.int64), np.cumsum(lengths, dtype=np.int64)])
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return starts, owner, np.arange(starts[-1]) - starts[owner]
