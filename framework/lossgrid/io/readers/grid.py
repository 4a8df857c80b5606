"""Raw cells before their meaning is known, and the part of them that holds the data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.io.readers.cell_range import CellRange
from lossgrid.io.readers.cells import object_array, text_of
from lossgrid.io.readers.faults import Cause


@attrs.frozen(eq=False)
class Grid:
    """A file's rows, laid end to end so that one long row does not widen all the others."""

    #: Ends with one more cell, the blank that short rows are padded with.
    cells: Array
    starts: Array
    widths: Array
    row_numbers: Array
    #: None for a workbook, whose cells cannot slip into the next column.
    separator: str | None
    #: A workbook's merged cells, with the value of each. Among `cells`, only the top left one holds it.
    merged: Mapping[CellRange, Any] = attrs.Factory(dict)

    @classmethod
    def of(cls, numbered_rows: Iterable[tuple[int, Sequence[Any]]], separator: str | None) -> "Grid":
        cells: list[Any] = []
        widths, numbers = [], []
        for number, row in numbered_rows:
            cells += row
            widths.append(len(row))
            numbers.append(number)
        sizes = np.array(widths, dtype=np.int64)
        cells.append("")
        return cls(object_array(cells), np.cumsum(sizes) - sizes, sizes, np.array(numbers, int), separator)

    def __len__(self) -> int:
        return len(self.widths)

    @property
    def usual_mark(self) -> str | None:
        """The decimal mark if no cell shows one."""
        return "." if self.separator == "," else None

    def row(self, index: int) -> list[Any]:
        return self.cells[self.starts[index] : self.starts[index] + self.widths[index]].tolist()

    def texts(self, index: int) -> list[str]:
        return [text_of(cell) for cell in self.row(index)]

    def column(self, position: int) -> Array:
        return self.cells[np.where(self.widths > position, self.starts + position, -1)]

    def take(self, rows: Array | slice) -> "Grid":
        return attrs.evolve(
            self, starts=self.starts[rows], widths=self.widths[rows], row_numbers=self.row_numbers[rows]
        )

    def within(self, block: CellRange) -> "Grid":
        """A block of the cells. Rows keep their numbers, and columns count from the block's first."""
        rows = self.take((self.row_numbers >= block.top) & (self.row_numbers <= block.bottom))
        return attrs.evolve(
            rows,
            starts=rows.starts + np.minimum(rows.widths, block.left),
            widths=np.clip(rows.widths, block.left, block.right + 1) - block.left,
            merged={
                CellRange(top, max(left - block.left, 0), bottom, min(right, block.right) - block.left): value
                for (top, left, bottom, right), value in self.merged.items()
                if left <= block.right and right >= block.left
            },
        )


@attrs.frozen(kw_only=True, eq=False)
class Body:
    """The data rows of a file or a frame."""

    where: str
    #: One for each column; "" where it has none.
    headers: Sequence[str]
    #: Where the headers span two rows, the lower one's words with any unit. Otherwise the same as `headers`.
    short_headers: Sequence[str] = attrs.Factory(lambda self: self.headers, takes_self=True)
    row_numbers: Array
    column: Callable[[int], Array]
    #: The decimal mark if no cell shows one.
    usual_mark: str | None
    #: Whether the rows came as columns of equal length, from a frame or Parquet, rather than as lines or a sheet.
    is_frame: bool = False
    #: Rows whose cells may have slipped into the wrong columns, by row index.
    misaligned: dict[int, Cause] = attrs.Factory(dict)
    #: How many cells each row has, if rows can differ.
    widths: Array | None = None
    #: By position, the numbers of the rows whose cell was filled from a merged one above it.
    filled_down: Mapping[int, Array] = attrs.Factory(dict)

    def take(self, rows: Array) -> "Body":
        """The rows with these indices, which must be in rising order."""
        if len(rows) == len(self.row_numbers):
            return self
        slipped = np.flatnonzero(np.isin(rows, list(self.misaligned))).tolist()
        return attrs.evolve(
            self,
            row_numbers=self.row_numbers[rows],
            column=lambda position: self.column(position)[rows],
            misaligned={index: self.misaligned[int(rows[index])] for index in slipped},
            widths=None if self.widths is None else self.widths[rows],
        )

    def rows_named(self, chosen: Array) -> str:
        return rows_named(self.where, self.row_numbers[chosen])

    def column_name(self, position: int) -> str:
        return " ".join(self.headers[position][:80].split()) or str(position + 1)


def rows_named(where: str, numbers: Array) -> str:
    """Some rows as a message names them: ``loans.csv, rows 3, 4, 9 and 12 more``."""
    more = f" and {len(numbers) - 3:,} more" if len(numbers) > 3 else ""
    return f"{where}, row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:3]))}{more}"
