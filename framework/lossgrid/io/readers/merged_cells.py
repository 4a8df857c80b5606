"""A merged cell's value holds for every row and column of the data that it covers."""

from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.io.readers.cell_range import CellRange
from lossgrid.io.readers.grid import Grid


@attrs.frozen(eq=False)
class MergedCells:
    data: Grid
    #: By position: the indices of the rows that each merged cell covers, and its value.
    fills: dict[int, list[tuple[slice, Any]]]
    blocks: list[CellRange]

    @classmethod
    def in_rows(cls, data: Grid, below: int) -> "MergedCells":
        """The merged cells that start below a row, which is that of the headers."""
        fills: dict[int, list[tuple[slice, Any]]] = {}
        blocks = []
        width = int(data.widths.max(initial=0))
        for block, value in data.merged.items():
            first, end = np.searchsorted(data.row_numbers, [block.top, block.bottom + 1]).tolist()
            if block.top <= below or first == end:
                continue
            blocks.append(block)
            # A caption that stands alone across the table is no value of the other columns.
            across = block.right > block.left and sum(map(bool, data.texts(first))) > 1
            for position in range(block.left, min(block.right + 1, width) if across else block.left + 1):
                fills.setdefault(position, []).append((slice(first, end), value))
        return cls(data, fills, blocks)

    def column(self, position: int) -> Array:
        cells = self.data.column(position)
        for rows, value in self.fills.get(position, ()):
            cells[rows] = np.array(value, dtype=object)
        return cells

    def covered(self, row_numbers: Array) -> Array:
        """Those of the rows that a merged cell reaches down into."""
        covered = np.zeros(len(row_numbers), dtype=bool)
        for block in self.blocks:
            covered[row_numbers.searchsorted(block.top) : row_numbers.searchsorted(block.bottom + 1)] = True
        return row_numbers[covered]

    def filled_down(self) -> dict[int, Array]:
        """By position, the numbers of the rows that repeat the row above."""
        return {
            position: np.concatenate([self.data.row_numbers[rows][1:] for rows, _ in fills])
            for position, fills in self.fills.items()
        }
