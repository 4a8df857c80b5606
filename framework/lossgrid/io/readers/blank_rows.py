"""Rows that hold nothing in the columns that are read, as when a short table stands beside a long one."""

from collections.abc import Iterable, Sequence

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.snapshot import warn_of_file
from lossgrid.io.readers.cells import are_blank
from lossgrid.io.readers.grid import Body
from lossgrid.io.readers.selection import Found


def blank_rows(body: Body, found: Sequence[Found]) -> Array:
    """Which rows to skip."""
    if all(entry.column.required and entry.column.blank_ok for entry in found):
        return np.zeros(len(body.row_numbers), dtype=bool)  # The caller counts the blanks itself.
    blank = _blank_in(body, [entry.position for entry in found])
    if body.is_frame:
        # A file's empty line means nothing, but a frame's empty row is a row of defaults.
        return blank & ~_blank_in(body, range(len(body.headers))) if blank.any() else blank
    if slipped := list(body.misaligned):
        blank[slipped] &= _blank_in(body, [at for at, header in enumerate(body.headers) if header])[slipped]
    return blank


def _blank_in(body: Body, positions: Iterable[int]) -> Array:
    """Whether each row is blank in all these columns."""
    rows = np.arange(len(body.row_numbers))
    for position in positions:
        if not len(rows):
            break
        rows = rows[are_blank(body.column(position)[rows])]
    blank = np.zeros(len(body.row_numbers), dtype=bool)
    blank[rows] = True
    return blank


def warn_of_skipped(body: Body, skipped: Array, read: Sequence[int]) -> None:
    """A skipped row that has something in a column of the same table may be a name whose figures are missing."""
    if not skipped.any():
        return
    joined = set(read)
    for step in (-1, 1):
        for position in read:
            while 0 <= (position := position + step) < len(body.headers) and body.headers[position]:
                joined.add(position)
    if (doubtful := skipped & ~_blank_in(body, sorted(joined))).any():
        warn_of_file(
            f"{body.rows_named(doubtful)}: skipped, being blank in every column that is read. "
            "If that is meant, say so with `cell_range` or `skip_rows`."
        )
