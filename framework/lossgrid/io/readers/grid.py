"""Raw cells before their meaning is known, and the part of them that holds the data."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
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

    def row(self, index: int) -> list[Any]:
        return self.cells[self.starts[index] : self.starts[index] + self.widths[index]].tolist()

    def texts(self, index: int) -> list[str]:
        return [text_of(cell) for cell in self.row(index)]

    def column(self, position: int) -> Array:
        return self.cells[np.where(self.widths > position, self.starts + position, -1)]

    def take(self, rows: Array | slice) -> "Grid":
        return Grid(self.cells, self.starts[rows], self.widths[rows], self.row_numbers[rows], self.separator)


@attrs.frozen(kw_only=True, eq=False)
class Body:
    """The data rows of a file or a frame."""

    where: str
    #: One for each column; "" where it has none.
    headers: Sequence[str]
    row_numbers: Array
    column: Callable[[int], Array]
    #: The decimal mark if no cell shows one.
    usual_mark: str | None
    #: Rows whose cells may have slipped into the wrong columns, by row index.
    misaligned: dict[int, Cause] = attrs.Factory(dict)
    #: How many cells each row has, if rows can differ.
    widths: Array | None = None

    def column_name(self, position: int) -> str:
        return " ".join(self.headers[position][:80].split()) or str(position + 1)
