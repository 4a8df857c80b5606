"""The keys of every spec table that reads a file or a frame."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from lossgrid.core import snapshot
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside
from lossgrid.core.limits import Limit
from lossgrid.core.parameters import FilePath, Terms, parameter
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.io.readers.blank_rows import blank_rows, warn_of_skipped
from lossgrid.io.readers.cell_range import parse_range
from lossgrid.io.readers.column import Column
from lossgrid.io.readers.decoding import decode, table_bytes
from lossgrid.io.readers.delimited import split
from lossgrid.io.readers.filters import RowFilter, as_filters
from lossgrid.io.readers.formats import refusing_damage, unpacked
from lossgrid.io.readers.frames import as_frame
from lossgrid.io.readers.grid import Body, Grid
from lossgrid.io.readers.layout import body_of
from lossgrid.io.readers.matrix import matrix_of_frame, matrix_of_grid
from lossgrid.io.readers.parquet import parquet_body
from lossgrid.io.readers.reading import Reading
from lossgrid.io.readers.records import Records
from lossgrid.io.readers.row_count import count_rows
from lossgrid.io.readers.selection import Found, Selection, as_columns
from lossgrid.io.readers.unread import unread_columns

_LAST_ROW = 2**31


def _converted(convert: Callable[[Any], Any], default: Any, doc: str) -> Any:
    """A parameter whose value is replaced by a frozen copy, so that the object can be compared and hashed."""
    return attrs.field(default=default, converter=convert, metadata=parameter(doc=doc).metadata)


@attrs.frozen(kw_only=True)
class TableSource(Terms):
    """A file or a frame, and the settings that say how to read it."""

    #: The most rows that this kind of table may have.
    row_limit: ClassVar[Limit | None] = None

    file: FilePath | None = _converted(
        snapshot.table_path, None, "A text file such as CSV, a workbook, or a Parquet file."
    )
    frame: Any = _converted(
        as_frame, None, "From Python: a pandas or Polars frame, an array, or a mapping of names to arrays."
    )
    columns: Mapping[str, Any] = _converted(
        as_columns, FrozenDict(), "The header, or the position from 1, of each key's column."
    )
    units: Mapping[str, Literal["bp", "%", "decimal"]] = parameter(
        default=FrozenDict(), doc="The unit of the bare numbers in each key's column."
    )
    where: Mapping[str, Any] = _converted(
        as_filters,
        FrozenDict(),
        "Keep the rows whose cell under a header equals a value or one of a list, or is `above` or `below` one.",
    )
    sheet: str | None = parameter(default=None, doc="The sheet's name, if a workbook has several.")
    cell_range: str | None = parameter(default=None, doc='The block that holds the table, such as "B13:N138".')
    separator: Literal[",", ";", "\t", "|", " ", ":", "~", "^"] | None = parameter(
        default=None, doc="The character between cells."
    )
    decimal: Literal[".", ","] | None = parameter(default=None, doc="The decimal mark.")
    encoding: str | None = parameter(
        default=None, doc="The text's encoding, if it is not UTF-8, UTF-16 or Windows-1252."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = parameter(
        default=None, doc="The order of day, month and year in dates such as 03/04/2025."
    )
    header_row: int | None = parameter(
        0, _LAST_ROW, default=None, doc="The number of the row that holds the headers; 0 if none does."
    )
    skip_rows: Sequence[int] = parameter(
        1, _LAST_ROW, default=(), doc="The numbers of rows to leave out, such as a totals row."
    )
    keep_rows: Sequence[int] = parameter(
        1, _LAST_ROW, default=(), doc="The numbers of rows that look like totals but are data."
    )

    def read(
        self,
        columns: Sequence[Column],
        *,
        label: str | None = None,
        tenor_columns: Column | None = None,
        tolerant: bool = False,
    ) -> Records:
        """The wanted columns that the table has, checked.

        `label` is the key whose text names a row in messages. `tenor_columns` stands for a column for each
        tenor, with keys such as ``spreads.5Y``. With `tolerant`, bad cells become blanks and are listed in
        the table's `faults`; a doubt that a setting would settle is refused all the same.
        """
        selection = Selection(columns, tenor_columns, self.columns, self.units, list(self.where))
        body = self._content(selection)
        if isinstance(body, Grid):
            body = body_of(body, self._file().name, selection, self.header_row)
        found = selection.find(body)
        body, kept = self._chosen_rows(body, found)
        reading = Reading(
            body=body,
            found=found,
            kept=kept,
            label=label,
            decimal=self.decimal,
            date_order=self.date_order,
            keep_rows=self.keep_rows,
        )
        table = reading.table(tolerant)
        unread = unread_columns(body, kept, selection.absent(found), {entry.position for entry in found})
        return attrs.evolve(table, unread=tuple(unread))

    def read_matrix(self, *, square: bool = True) -> tuple[list[str] | None, Array]:
        """The labels, if there are any, and the numbers. Columns are put in the order of the rows."""
        # Unless it must be `square`, a labelled column need not have a row. Such columns come last.
        for key in ("columns", "units", "where", "keep_rows", "date_order"):
            if getattr(self, key):
                raise LossgridError("a matrix is read whole and as it is written. Remove this key.", key)
        content = self._content(None)
        if isinstance(content, Body):
            return matrix_of_frame(content, 0 if self.frame is None else self.frame.index_columns, self.decimal, square)
        return matrix_of_grid(content, self._file().name, self.header_row, self.decimal, square)

    def _chosen_rows(self, body: Body, found: Sequence[Found]) -> tuple[Body, Array]:
        """The table without its blank rows, and the indices in it of the rows that `where` keeps."""
        blank = blank_rows(body, found)
        if blank.all():
            raise LossgridError(f"{body.where} has headers but no rows of data.")
        row_filter = RowFilter(body=body, found=found, decimal=self.decimal, date_order=self.date_order)
        passing = row_filter.passing(self.where, blank)
        warn_of_skipped(body, blank & passing, [entry.position for entry in found])
        return body.take(np.flatnonzero(~blank)), np.flatnonzero(passing[~blank])

    def _file(self) -> Path:
        assert self.file is not None
        return self.file

    def _content(self, selection: Selection | None) -> Grid | Body:
        """The cells of a text file or a sheet, whose table is yet to be found; or the columns of a frame or Parquet."""
        if self.one_of("file", "frame") == "frame":
            return self._rows_of(self.frame.body())
        name = self._file().name
        kind, data = unpacked(table_bytes(self._file()), name)
        if kind == "parquet":
            return self._rows_of(parquet_body(data, name))
        if kind == "workbook":
            # Imported here because calamine and the zip and XML modules are slow to load.
            from lossgrid.io.readers.workbooks.sheets import read_sheet

            self._warn_of_idle(name, "a workbook", "separator", "encoding")
            with refusing_damage(name, "a workbook"):
                grid = read_sheet(data, name, self.sheet)
        else:
            self._warn_of_idle(name, "text", "sheet")
            text = decode(data, name, 'Save it as CSV in UTF-8, or set `encoding`, like "cp1250".', self.encoding)
            if selection:
                self._check_length(text, selection)
            grid = split(text, name, self.separator, selection.header_score if selection else lambda row: 0)
        if self.cell_range is not None:
            with inside("cell_range"):
                grid = grid.within(parse_range(self.cell_range))
        return grid.take(~np.isin(grid.row_numbers, self.skip_rows))

    def _rows_of(self, body: Body) -> Body:
        if self.cell_range is not None:
            raise LossgridError(f"{body.where} has no cells to choose from. Use `columns` and `where`.", "cell_range")
        self._warn_of_idle(body.where, "a table of named columns", "sheet", "separator", "encoding", "header_row")
        if self.row_limit and not self.where:
            self.row_limit.check(len(body.row_numbers) - len(set(self.skip_rows)))
        return body.take(np.flatnonzero(~np.isin(body.row_numbers, self.skip_rows)))

    def _warn_of_idle(self, where: str, kind: str, *keys: str) -> None:
        for key in (key for key in keys if getattr(self, key)):
            snapshot.warn_of_file(f"{where} is {kind}, so `{key}` has no effect. Remove that key.")

    def _check_length(self, text: str, selection: Selection) -> None:
        """Refuse too many rows before they are split into cells, unless a setting may leave few enough."""
        if not self.row_limit or self.where or self.cell_range or text.count("\n") < self.row_limit.most:
            return

        def rows_in(sample: str) -> int:
            grid = split(sample, self._file().name, self.separator, selection.header_score)
            return len(body_of(grid, self._file().name, selection, self.header_row).row_numbers)

        rows = 0
        with suppress(LossgridError):  # The sample may cut a cell in two. A true fault shows in the whole file too.
            rows = count_rows(text, rows_in, self.skip_rows)
        self.row_limit.check(rows)
