"""Turn the data rows into a checked table."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from lossgrid.core.accuracy import warn
from lossgrid.core.arrays import Array
from lossgrid.io.readers.cells import text_of, texts_of
from lossgrid.io.readers.dates import read_times
from lossgrid.io.readers.decimal_marks import decimal_mark
from lossgrid.io.readers.faults import Cause, Fault, refuse
from lossgrid.io.readers.grid import Body
from lossgrid.io.readers.numbers import read_numbers
from lossgrid.io.readers.records import Records
from lossgrid.io.readers.selection import Found
from lossgrid.io.readers.totals import totals_rows

_EMPTY = Cause("the cell is empty. Fill it in, or leave the row out with `skip_rows`.")
_NO_VALUE = Cause("is not a value. Give one, or leave the row out with `skip_rows`.")
_SPREADSHEET_ERRORS = frozenset({"#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!"})


@attrs.frozen(kw_only=True)
class Reading:
    """One pass over a body. Whole columns are read, since rows that `where` drops also settle doubts."""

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
            values[entry.column.key], bad = self._column(entry, mark)
            faults += bad
        everything = Records(where=body.where, values=values, row_numbers=body.row_numbers, labels=self._labels(values))
        wanted = np.zeros(len(everything), dtype=bool)
        wanted[self.kept] = True
        # A fault of a whole row explains those of its cells.
        of_rows = body.misaligned | dict(self._totals(values))
        faults = [fault for fault in faults if fault.row_index not in of_rows]
        faults += [Fault(index, cause) for index, cause in of_rows.items()]
        # A misaligned row may have been dropped by `where` only because its cells slipped.
        wanted[list(body.misaligned)] |= not tolerant
        faults = [fault for fault in faults if wanted[fault.row_index] or fault.cause.doubt]
        refuse([fault for fault in faults if fault.cause.doubt or not tolerant], everything)
        self._warn_of_short_rows(everything)
        return self._kept(everything, faults)

    def _column(self, entry: Found, mark: str | None) -> tuple[Array, list[Fault]]:
        column, cells = entry.column, self.body.column(entry.position)
        if column.numeric:
            values, causes = read_numbers(cells, column, entry.unit, mark)
            blank = np.isnan(values)
        elif column.kind == "text":
            values = texts_of(cells)
            broken = [index for index, text in enumerate(values.tolist()) if text in _SPREADSHEET_ERRORS]
            causes = dict.fromkeys(broken, Cause("is a spreadsheet's error. Correct the formula."))
            values[broken] = ""
            blank = values == ""
        else:
            values, causes = read_times(cells, self.date_order, dates_only=column.kind == "date")
            blank = np.array([value is None for value in values.tolist()], dtype=bool)
        name = self.body.column_name(entry.position)
        name += "" if name.casefold() == column.key.casefold() or not column.key else f" ({column.key})"
        faults = [Fault(index, cause, name, text_of(cells[index])) for index, cause in causes.items()]
        if not column.blank_ok:
            for index in np.flatnonzero(blank).tolist():
                if index not in causes:
                    text = text_of(cells[index])
                    faults.append(Fault(index, _NO_VALUE if text else _EMPTY, name, text or None))
        return values, faults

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
            warn(
                f"{everything.place(short[0])} ends before column {self.body.column_name(last)}, "
                f"so its last cells count as blank.{others} Check that no separator is missing."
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
