"""Turn the data rows into a checked table."""

from collections import Counter
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import shown
from lossgrid.core.snapshot import warn_of_file
from lossgrid.io.readers.cells import text_of, texts_of
from lossgrid.io.readers.column import is_amount
from lossgrid.io.readers.dates import read_times
from lossgrid.io.readers.decimal_marks import decimal_mark
from lossgrid.io.readers.faults import Cause, Fault, refuse
from lossgrid.io.readers.grid import Body
from lossgrid.io.readers.headers import money_unit
from lossgrid.io.readers.numbers import NOT_A_NUMBER, read_numbers
from lossgrid.io.readers.records import Records
from lossgrid.io.readers.selection import Found
from lossgrid.io.readers.texts import read_flags, read_texts
from lossgrid.io.readers.totals import totals_rows

_EMPTY = Cause("the cell is empty. Fill it in, or leave the row out with `skip_rows`.")
_NO_VALUE = Cause("is not a value. Give one, or leave the row out with `skip_rows`.")
_HEADERS = Cause(
    "it has words in every column of numbers. If a table starts or ends here, set `header_row` or `cell_range`; "
    "if not, correct the row or leave it out with `skip_rows`."
)
_WRONG_COLUMN = Cause(
    "is not a number, like most of this column. If it is the wrong one, set `columns` or `cell_range`.", doubt=True
)


@attrs.frozen(kw_only=True)
class Reading:
    """Reads the columns that were found, and gathers their faults.

    `kept` holds the indices of the rows that pass `where`. The others are read too, because they help to show the
    table's decimal mark, order of dates and units.
    """

    body: Body
    found: Sequence[Found]
    kept: Array
    label: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    keep_rows: Sequence[int] = ()

    def table(self, tolerant: bool = False) -> Records:
        body = self.body
        mark = decimal_mark(body, [entry.position for entry in self.found if entry.column.numeric], self.decimal)
        values, faults = {}, []
        for entry in self.found:
            values[entry.column.key], bad = self._column(entry, mark, tolerant)
            faults += bad
        everything = Records(where=body.where, values=values, row_numbers=body.row_numbers, labels=self._labels(values))
        # A fault of a whole row explains those of its cells.
        of_rows = ({} if tolerant else self._more_headers(faults)) | body.misaligned | dict(self._totals(values))
        faults = [fault for fault in faults if fault.row_index not in of_rows]
        faults += [Fault(index, cause) for index, cause in of_rows.items()]
        faults = list(self._that_matter(faults, tolerant))
        refuse([fault for fault in faults if fault.cause.doubt or not tolerant], everything)
        self._warn_of_short_rows(everything)
        self._warn_of_merged_amounts()
        self._warn_of_mixed_money()
        return self._kept(everything, faults)

    def _that_matter(self, faults: Sequence[Fault], tolerant: bool) -> Iterator[Fault]:
        """The faults of the rows that `where` keeps, and those of dropped rows that put the result in doubt."""
        kept = np.zeros(len(self.body.row_numbers), dtype=bool)
        kept[self.kept] = True
        settled = {fault.column for fault in faults if fault.cause.shows_unit and kept[fault.row_index]}
        for fault in faults:
            slipped = fault.row_index in self.body.misaligned and not tolerant
            if kept[fault.row_index]:
                yield fault
            elif slipped or (fault.cause.shows_unit and fault.column not in settled):
                why = "perhaps only because its cells slipped" if slipped else "but it shows how the column is written"
                text = f"{fault.cause.text} `where` drops this row, {why}."
                yield fault._replace(cause=Cause(text, fault.cause.doubt))

    def _column(self, entry: Found, mark: str | None, tolerant: bool) -> tuple[Array, list[Fault]]:
        column, cells = entry.column, self.body.column(entry.position)
        if column.kind == "text":
            values, causes = read_texts(cells)
            blank = values == ""
        elif column.kind in ("date", "when"):
            values, causes = read_times(cells, self.date_order, dates_only=column.kind == "date")
            blank = np.array([value is None for value in values.tolist()], dtype=bool)
        else:
            values, causes = read_numbers(cells, column, entry.unit, mark) if column.numeric else read_flags(cells)
            blank = np.isnan(values)
        words = [index for index, cause in causes.items() if cause == NOT_A_NUMBER]
        if not tolerant and len(words) > max(2, int((~blank).sum())):
            causes |= dict.fromkeys(words, _WRONG_COLUMN)
        name = self.body.column_name(entry.position)
        name += "" if name.casefold() == column.key.casefold() or not column.key else f" ({column.key})"
        faults = [Fault(index, cause, name, text_of(cells[index])) for index, cause in causes.items()]
        if not column.blank_ok:
            for index in np.flatnonzero(blank).tolist():
                if index not in causes:
                    text = text_of(cells[index])
                    faults.append(Fault(index, _NO_VALUE if text else _EMPTY, name, text or None))
        return values, faults

    def _more_headers(self, faults: Sequence[Fault]) -> dict[int, Cause]:
        """Rows with words in all of several columns of numbers, such as the top of another table."""
        columns = sum(entry.column.numeric for entry in self.found)
        words = Counter(fault.row_index for fault in faults if fault.cause == NOT_A_NUMBER and len(str(fault.cell)) > 1)
        return {index: _HEADERS for index, count in words.items() if count == columns > 1}

    def _labels(self, values: dict[str, Array]) -> Array | None:
        for entry in self.found:
            if entry.column.key == self.label:
                text = entry.column.kind == "text"
                return values[entry.column.key] if text else texts_of(self.body.column(entry.position))
        return None

    def _totals(self, values: dict[str, Array]) -> Iterator[tuple[int, Cause]]:
        captions = {e.position: values[e.column.key] for e in self.found if e.column.kind == "text"}
        if 0 not in captions and not any(e.position == 0 and e.column.numeric for e in self.found):
            captions[0] = texts_of(self.body.column(0))
        numbers = [values[entry.column.key][self.kept] for entry in self.found if entry.column.numeric]
        for index in self.kept[totals_rows([texts[self.kept] for texts in captions.values()], numbers)]:
            number = self.body.row_numbers[index]
            if number not in self.keep_rows:
                text = (
                    f"this looks like a totals row. Leave it out with skip_rows = [{number}], "
                    f"or read it as data with keep_rows = [{number}]."
                )
                yield int(index), Cause(text, doubt=True)

    def _warn_of_short_rows(self, everything: Records) -> None:
        if self.body.widths is None:
            return
        last = max(entry.position for entry in self.found)
        short = self.kept[self.body.widths[self.kept] <= last]
        if len(short):
            others = f" So do {len(short) - 1:,} more rows." if len(short) > 1 else ""
            warn_of_file(
                f"{everything.place(short[0])} ends before column {self.body.column_name(last)}, "
                f"so its last cells count as blank.{others} Check that no separator is missing."
            )

    def _warn_of_merged_amounts(self) -> None:
        """A rating or a PD that is merged over several rows holds for each. An amount may be their sum."""
        body = self.body
        for entry in self.found:
            if is_amount(entry.column) and entry.position in body.filled_down:
                if len(rows := self.kept[np.isin(body.row_numbers[self.kept], body.filled_down[entry.position])]):
                    warn_of_file(
                        f"{body.rows_named(rows)}: {body.column_name(entry.position)} is merged with the row above, "
                        "so each row has the whole amount. If they share it, unmerge the cell and divide it."
                    )

    def _warn_of_mixed_money(self) -> None:
        headers = [self.body.column_name(entry.position) for entry in self.found if is_amount(entry.column)]
        if len(by_unit := {unit: header for header in headers if (unit := money_unit(header))}) > 1:
            warn_of_file(
                f"{self.body.where}: the columns {' and '.join(map(shown, by_unit.values()))} are in different units, "
                "but amounts are read as they are written. Give them all in one unit."
            )

    def _kept(self, everything: Records, faults: Sequence[Fault]) -> Records:
        listed: dict[int, list[str]] = {}
        for fault in faults:
            index = int(np.searchsorted(self.kept, fault.row_index))
            listed.setdefault(index, []).append(fault.describe(everything))
        for entry in self.found:
            if entry.column.numeric:
                everything[entry.column.key][list(self.body.misaligned)] = np.nan
        return Records(
            where=everything.where,
            values={key: values[self.kept] for key, values in everything.values.items()},
            row_numbers=everything.row_numbers[self.kept],
            labels=None if everything.labels is None else everything.labels[self.kept],
            faults=dict(sorted(listed.items())),
        )
