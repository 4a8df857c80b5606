"""Blocks of cells, as a spreadsheet names them: B13:N138."""

import re
from typing import NamedTuple

from lossgrid.core.errors import LossgridError, shown

_CORNER = r"([A-Z]{0,3})([1-9][0-9]{0,8})?"
_RANGE = re.compile(rf"{_CORNER}:{_CORNER}")
_UNBOUNDED = 2**31


class CellRange(NamedTuple):
    """Rows count from 1, as users number them, and columns from 0. Both ends are included."""

    top: int
    left: int
    bottom: int
    right: int


def parse_range(text: str) -> CellRange:
    """A missing row or column leaves that side open, as in B13:N, P:R or 13:138."""
    plain = text.upper().replace("$", "").replace(" ", "")
    if not (match := _RANGE.fullmatch(plain)) or not all(plain.split(":")):
        sheet = " Name the sheet with `sheet`." if "!" in text else ""
        raise LossgridError(f'{shown(text)} is not a range of cells. Write it like "B13:N138" or "B13:N".{sheet}')
    left, top, right, bottom = match.groups()
    found = CellRange(
        int(top or 1),
        column_index(left or "A"),
        int(bottom or _UNBOUNDED),
        column_index(right) if right else _UNBOUNDED,
    )
    if found.top > found.bottom or found.left > found.right:
        raise LossgridError(f"{shown(text)} ends before it starts. Give the top left cell first.")
    return found


def column_index(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1


def cell_name(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row}"
