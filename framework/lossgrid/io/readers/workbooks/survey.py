"""What must be known about a sheet beside its values."""

import re
from collections.abc import Mapping, Sequence

import attrs

from lossgrid.io.readers.cell_range import CellRange

_BUILT_IN_PERCENT_FORMATS = (9, 10)
#: The errors of the two binary formats, by their codes.
ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
# calamine lays a sheet out as one rectangle. Up to this many cells, that costs little however few are filled.
_SMALL_AREA = 1_000_000
_MOST_CELLS_FOR_EACH_FILLED = 20

#: A row and a column, both counted from 0.
Cell = tuple[int, int]


@attrs.define
class Survey:
    filled: int = 0
    #: The filled cells that lie furthest down, and furthest to the right.
    lowest: Cell = (-1, -1)
    rightmost: Cell = (-1, -1)
    #: Errors, and formulas that have no saved value.
    unusable: dict[Cell, str] = attrs.Factory(dict)
    percents: list[Cell] = attrs.Factory(list)
    merged: list[CellRange] = attrs.Factory(list)

    def add(self, row: int, column: int, *, percent: bool = False, unusable: str | None = None) -> None:
        """Note a filled cell."""
        self.filled += 1
        if row > self.lowest[0]:
            self.lowest = row, column
        if column > self.rightmost[1]:
            self.rightmost = row, column
        if unusable is not None:
            self.unusable[row, column] = unusable
        elif percent:
            self.percents.append((row, column))

    def merge(self, top: int, bottom: int, left: int, right: int) -> None:
        """Note a merged cell. Rows and columns count from 0."""
        self.merged.append(CellRange(top + 1, left, bottom + 1, right))

    @property
    def shape(self) -> tuple[int, int]:
        return self.lowest[0] + 1, self.rightmost[1] + 1

    @property
    def is_sparse(self) -> bool:
        """Whether stray cells make the sheet's rectangle far larger than what it holds."""
        return self.shape[0] * self.shape[1] > max(_SMALL_AREA, _MOST_CELLS_FOR_EACH_FILLED * self.filled)


def percent_styles(style_formats: Sequence[int], format_codes: Mapping[int, str]) -> set[int]:
    """The indices of the styles that show a number as a percentage, from the id of each one's number format."""
    # A quoted or escaped percent sign is decoration: it does not scale the number.
    own = (number for number, code in format_codes.items() if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code))
    formats = {*_BUILT_IN_PERCENT_FORMATS, *own}
    return {index for index, number in enumerate(style_formats) if number in formats}
