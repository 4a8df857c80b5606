"""A matrix of numbers, with or without labels above it and beside it."""

from collections.abc import Sequence

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown
from lossgrid.io.readers.cells import has_no_value, text_of, texts_of
from lossgrid.io.readers.column import Column
from lossgrid.io.readers.decimal_marks import decimal_mark
from lossgrid.io.readers.faults import Cause, Fault, refuse
from lossgrid.io.readers.grid import Body, Grid
from lossgrid.io.readers.layout import without_blanks_and_notes
from lossgrid.io.readers.numbers import read_numbers
from lossgrid.io.readers.numerals import as_numeral
from lossgrid.io.readers.records import Records

Matrix = tuple[list[str] | None, Array]
_NO_VALUE = Cause("is not a value. Fill in the whole matrix.")
_EMPTY = Cause("the cell is empty. Fill in the whole matrix.")


def matrix_of_grid(grid: Grid, where: str, header_row: int | None, decimal: str | None, square: bool) -> Matrix:
    grid = without_blanks_and_notes(grid)
    if header_row:
        grid = grid.take(grid.row_numbers >= header_row)
    elif header_row is None:
        grid = grid.take(slice(_first_row(grid), None))
    if not len(grid):
        raise LossgridError(f"{where} holds no matrix.")
    width = int(grid.widths.max())
    if width * len(grid) > 10 * len(grid.cells):
        raise LossgridError(f"{where} is not a matrix: its rows differ in length.")
    top = grid.texts(0)
    headed = _is_header(grid, top) if header_row is None else header_row > 0
    data = grid.take(slice(int(headed), None))
    top = top if headed else []
    if headed and len(data) and len(top) == width - 1 == len(data) and _all_words(texts_of(data.column(0))):
        # R leaves out the corner.
        top = ["", *top]
    body = Body(
        where=where,
        headers=top + [""] * (width - len(top)),
        row_numbers=data.row_numbers,
        column=data.column,
        usual_mark=grid.usual_mark,
    )
    used = [at for at in range(width) if body.headers[at] or any(texts_of(body.column(at)))]
    return _matrix(body, used, decimal, square, labelled=False)


def matrix_of_frame(body: Body, index_columns: int, decimal: str | None, square: bool) -> Matrix:
    count = len(body.headers) - index_columns
    index = [count] if index_columns else []
    return _matrix(body, [*index, *range(count)], decimal, square, labelled=bool(index))


def _first_row(grid: Grid) -> int:
    """The index of the first row below any titles."""
    for index in range(len(grid)):
        texts = [text for text in grid.texts(index) if text]
        if any(map(as_numeral, texts)):
            above = sum(map(bool, grid.texts(index - 1))) if index else 0
            is_header = above >= max(len(texts) - 1, 2) or (above == 1 and index == len(grid) - 1)
            return index - is_header
    return len(grid)


def _is_header(grid: Grid, top: list[str]) -> bool:
    filled = [text for text in top if text]
    if not any(map(as_numeral, filled)):
        return True
    # A symmetric matrix also repeats its top down its side, so numeric labels must be whole and distinct.
    labels = top[1:]
    if as_numeral(top[0]) or not all(map(str.isdecimal, labels)) or not 1 < len(set(labels)) == len(labels):
        return False
    return labels == texts_of(grid.column(0))[1:].tolist()


def _all_words(texts: Sequence[str] | Array) -> bool:
    return not any(map(as_numeral, texts)) and not all(map(has_no_value, texts))


def _labels_first(body: Body, used: list[int]) -> list[int]:
    """Put a column of labels in front, wherever it stands. One of remarks has gaps, or words that head no column."""
    top = {header.casefold() for header in body.headers} - {""}
    for position in used:
        texts = [text.casefold() for text in texts_of(body.column(position))]
        if _all_words(texts) and (position == used[0] or (all(texts) and (not top or top.intersection(texts)))):
            return [position, *(other for other in used if other != position)]
    return used


def _matrix(body: Body, used: list[int], decimal: str | None, square: bool, *, labelled: bool) -> Matrix:
    """`used` are the positions of the columns that hold something. With `labelled`, the first names the rows."""
    if not used or not len(body.row_numbers):
        raise LossgridError(f"{body.where} holds no matrix.")
    used = used if labelled else _labels_first(body, used)
    side = texts_of(body.column(used[0]))
    top = [body.headers[position] for position in used]
    labelled = (
        labelled
        or _all_words(side)
        or (any(top) and sorted(top[1 : None if square else len(side) + 1]) == sorted(side))
    )
    if labelled:
        used, top = used[1:], top[1:]
        # A column of remarks has neither a row of its own nor any number.
        remarks = {at for at in used if body.headers[at] not in side.tolist() and _all_words(texts_of(body.column(at)))}
        if any(top) and len(used) - len(remarks) >= len(side):
            used = [at for at in used if at not in remarks]
            top = [body.headers[at] for at in used]
    if not used:
        raise LossgridError(f"{body.where} holds no numbers. If it does, set `separator`.")
    table = Records(where=body.where, values={}, row_numbers=body.row_numbers, labels=side if labelled else None)
    values = _numbers(body, used, decimal, table)
    # A frame's default headers count its columns and name nothing.
    named = any(top) and (top != [str(position) for position in range(len(top))] or top == side.tolist())
    if not labelled:
        return (top if named else None), values
    return _in_order_of_rows(side.tolist(), top, values, square, body.where) if named else (side.tolist(), values)


def _in_order_of_rows(side: list[str], top: list[str], values: Array, square: bool, where: str) -> Matrix:
    spelt = {label.casefold(): label for label in side}
    if len(spelt) == len(side):
        top = [spelt.get(label.casefold(), label) for label in top]
    labels = side if square else side + [label for label in top if label not in side]
    if top == labels:
        return labels, values
    if sorted(top) != sorted(labels) or len(set(top)) < len(top):
        raise LossgridError(
            f"{where}: the rows are labelled {shown(side)} but the columns {shown(top)}. Give both the same labels."
        )
    return labels, values[:, [top.index(label) for label in labels]]


def _numbers(body: Body, used: list[int], decimal: str | None, table: Records) -> Array:
    mark = decimal_mark(body, used, decimal)
    columns, faults = [], []
    for position in used:
        cells, name = body.column(position), body.column_name(position)
        values, causes = read_numbers(cells, Column("", "number"), "decimal", mark)
        for index in np.flatnonzero(np.isnan(values)).tolist():
            cell = text_of(cells[index]) or None
            faults.append(Fault(index, causes.get(index, _NO_VALUE if cell else _EMPTY), name, cell))
        columns.append(values)
    refuse(faults, table)
    return np.column_stack(columns)
