"""Find the table in a file's rows: below the titles, under its header, without blank rows or notes."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from lossgrid.core.errors import LossgridError
from lossgrid.core.snapshot import warn_of_file
from lossgrid.io.readers.cells import has_no_value, text_of, texts_of
from lossgrid.io.readers.column import Column
from lossgrid.io.readers.faults import Cause
from lossgrid.io.readers.grid import Body, Grid, rows_named
from lossgrid.io.readers.headers import is_value
from lossgrid.io.readers.merged_cells import MergedCells
from lossgrid.io.readers.selection import Selection
from lossgrid.io.readers.tenors import tenor_in
from lossgrid.io.readers.two_row_headers import Headers, headers_at, joined_headers

_TITLE_ROWS = 50
_NOTE = re.compile(r"# |```|(?:sources?|notes?|quelle) ?:|(?:generated|exported|printed) (?:on|by|at|from|\d)", re.I)
_FIX = "Set `header_row` to the headers' row number, or to 0 if there are none."


def body_of(grid: Grid, where: str, selection: Selection, header_row: int | None) -> Body:
    """The table in a file's cells. `where` is the file's name in messages."""
    all_rows, grid = grid.row_numbers, without_blanks_and_notes(grid)
    if not len(grid):
        raise LossgridError(f"{where} is empty.")
    header = _find_header(grid, where, selection) if header_row is None else _given_header(grid, where, header_row)
    if header is None:
        unnamed = [""] * int(np.bincount(grid.widths).argmax())
        headers = Headers(unnamed, unnamed, -1)
    else:
        headers = headers_at(grid, header, selection.header_score)
    data = grid.take(slice(headers.last_row + 1, None))
    is_sheet = grid.separator is None
    # A sheet's row may end at its last filled cell, and the columns beyond it are there all the same.
    padding = [""] * (int(grid.widths.max()) - len(headers.full)) if is_sheet else []
    merged = MergedCells.in_rows(data, below=0 if header is None else grid.row_numbers[headers.last_row])
    if merged.fills and len(empty := merged.covered(np.setdiff1d(all_rows, grid.row_numbers))):
        warn_of_file(
            f"{rows_named(where, empty)}: taken as part of the row above, having no cell that is not merged with it."
        )
    return Body(
        where=where,
        headers=headers.full + padding,
        short_headers=headers.short + padding,
        row_numbers=data.row_numbers,
        column=merged.column,
        usual_mark=grid.usual_mark,
        misaligned=_misaligned(data, len(headers.full)),
        widths=None if is_sheet else data.widths,
        filled_down=merged.filled_down(),
    )


def without_blanks_and_notes(grid: Grid) -> Grid:
    # Only a row with an empty second cell can be blank or a note, which spares looking at most rows.
    suspects = np.flatnonzero(texts_of(grid.column(1)) == "")
    dropped = []
    for index in suspects.tolist():
        filled = [text for text in grid.texts(index) if text]
        if not filled or (len(filled) == 1 and _NOTE.match(filled[0])):
            dropped.append(index)
    return grid.take(np.delete(np.arange(len(grid)), dropped))


def _given_header(grid: Grid, where: str, header_row: int) -> int | None:
    if header_row == 0:
        return None
    if header_row not in grid.row_numbers:
        raise LossgridError(f"row {header_row} of {where} is empty, skipped or past the end.", "header_row")
    return int(np.searchsorted(grid.row_numbers, header_row))


def _find_header(grid: Grid, where: str, selection: Selection) -> int | None:
    """The index of the row that has the most of the wanted headers. None if the table has no headers."""
    rows = [grid.texts(index) for index in range(min(len(grid), _TITLE_ROWS))]
    scores = [selection.header_score(row) for row in _without_listed_tenors(rows)]
    best = scores.index(max(scores))
    if selection.positions and not selection.named:
        return _header_over_positions(
            rows, scores, selection, [f"{where}, row {n}" for n in grid.row_numbers[: len(rows)]]
        )
    if not scores[best]:
        for index in range(len(rows)):
            if (joined := joined_headers(grid, index)) and selection.header_score(joined.full):
                return index
        # The widest row makes the best message about the columns that are missing.
        return max(range(len(rows)), key=lambda index: sum(map(bool, rows[index])))
    for index, row in enumerate(rows[:best]):
        if (
            best + 1 < len(rows)
            and _value_positions(row) == _value_positions(rows[best + 1])
            and sum(map(is_value, row)) > 1
        ):
            number = grid.row_numbers[best]
            raise LossgridError(
                f"{where}, row {grid.row_numbers[index]}: this looks like data, but the headers are below, "
                f"in row {number}. Move it, or set header_row = {number}."
            )
    return best


def _without_listed_tenors(rows: Sequence[list[str]]) -> list[list[str]]:
    """A tenor that has another just above or below it is a cell of data, and no header."""
    tenors = [{at for at, text in enumerate(row[:1000]) if text and tenor_in(text)} for row in rows]
    around = zip([set(), *tenors], tenors, [*tenors[1:], set()], strict=False)
    listed = [own & (above | below) for above, own, below in around]
    return [[text for at, text in enumerate(row) if at not in each] for row, each in zip(rows, listed, strict=True)]


def _header_over_positions(
    rows: Sequence[list[str]], scores: Sequence[int], selection: Selection, places: Sequence[str]
) -> int | None:
    """The header row when `columns` gives only positions. It has words where the data has numbers or dates."""
    typed = {at: column for at, column in selection.positions.items() if column.kind != "text"}
    if not typed:
        return scores.index(max(scores)) if max(scores) > 1 or scores[0] else None
    if max(typed) >= max(map(len, rows)):
        return None  # A position is past the last column, which is refused later with a clearer message.
    candidates = _rows_of_words(rows, typed)
    if not candidates:
        # pandas heads unnamed columns 0, 1, 2 and so on.
        numbered = len(rows[0]) > 2 and rows[0] == [str(position) for position in range(len(rows[0]))]
        if scores[0] or numbered:
            raise LossgridError(f"{places[0]}: this may be headers or data. {_FIX}")
        return None
    best = [index for index in candidates if scores[index] == max(scores[other] for other in candidates)]
    if len(best) > 1:
        raise LossgridError(f"{places[best[-1]]}: this may be headers or data. {_FIX}")
    if len(typed) == 1 and not scores[best[0]]:
        warn_of_file(f"{places[best[0]]} was taken for headers. {_FIX}")
    return best[0]


def _rows_of_words(rows: Sequence[list[str]], typed: Mapping[int, Column]) -> list[int]:
    """The rows above the first data that have a word in each column of numbers or dates."""
    found = []
    for index, row in enumerate(rows):
        cells = {at: row[at] if at < len(row) else "" for at in typed}
        if any(is_value(cell) or (not typed[at].numeric and tenor_in(cell)) for at, cell in cells.items()):
            break
        if all(map(_is_word, cells.values())):
            found.append(index)
    return found


def _is_word(text: str) -> bool:
    return bool(tenor_in(text) or (text[:1].isalpha() and not has_no_value(text)))


def _value_positions(row: Sequence[str]) -> list[int]:
    return [position for position, text in enumerate(row) if is_value(text)]


def _misaligned(data: Grid, width: int) -> dict[int, Cause]:
    """Rows that are too long, where a separator inside a name or a number may have pushed cells along."""
    long = np.flatnonzero(data.widths > width)
    if data.separator is None or not len(long):
        return {}
    # Had the cells slipped, the last column's value would be the first extra cell.
    regular = data.take(data.widths == width) if len(long) < len(data) else data
    last = [text_of(cell) for cell in regular.column(width - 1)[:1000].tolist()]
    always_filled, always_values = all(last), all(map(is_value, last))
    causes = {}
    for index in long.tolist():
        extra = [text for text in data.texts(index)[width:] if text]
        if extra and (not always_values or is_value(extra[0]) or has_no_value(extra[0])):
            harmless = False
        else:
            harmless = always_filled or (len(set(data.widths[long[:1000]])) == 1 and len(long) == len(data))
        if not harmless:
            causes[index] = Cause(
                f"it has {data.widths[index]} cells, not {width}. Put quotes around any cell that holds "
                f"{data.separator!r}, give extra columns a header, or set `separator`."
            )
    return causes
