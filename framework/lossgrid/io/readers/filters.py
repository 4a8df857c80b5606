"""The `where` setting: keep the rows whose cells equal given values, or lie above or below them."""

import datetime
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters.values import FrozenDict, Stated, as_date, as_number, is_list
from lossgrid.core.snapshot import warn_of_file
from lossgrid.io.readers.cells import has_no_value, text_of, texts_of
from lossgrid.io.readers.column import Column
from lossgrid.io.readers.dates import date_readings, read_times
from lossgrid.io.readers.decimal_marks import decimal_mark
from lossgrid.io.readers.faults import Cause, Fault, refuse
from lossgrid.io.readers.grid import Body
from lossgrid.io.readers.headers import name_and_unit
from lossgrid.io.readers.numbers import read_numbers
from lossgrid.io.readers.records import Records
from lossgrid.io.readers.selection import Found, locate, named_positions
from lossgrid.io.readers.tenors import canonical, tenor_in
from lossgrid.io.readers.texts import read_texts

_COMPARISONS = {"above": operator.gt, "below": operator.lt}
_UNDATED = Cause("the cell is empty, so `where` cannot place the row. Fill it in, or use `skip_rows`.")
_ANY_NUMBER = Column("where", "number")

#: Which rows pass a test, and the causes of the cells that could not be tested.
Outcome = tuple[Array, dict[int, Cause]]


def as_filters(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The `where` setting, checked and frozen."""
    filters: dict[str, Any] = {}
    for name, value in given.items():
        with inside(f"where.{name}"):
            if isinstance(value, Mapping):
                filters[name] = _as_bounds(value)
            elif is_list(value):
                filters[name] = tuple(map(_target, value))
            else:
                filters[name] = _target(value)
    return FrozenDict(filters)


def _target(value: Any) -> str | float | datetime.date:
    if isinstance(value, str | bool):
        return str(value)
    return as_date(value) if isinstance(value, datetime.date) else as_number(value)


def _as_bounds(given: Mapping[str, Any]) -> Mapping[str, Any]:
    if not given:
        raise LossgridError("this sets no bound. Write it like { above = 0 } or { below = 2030-01-01 }.")
    bounds: dict[str, Any] = {}
    for side, value in given.items():
        with inside(side):
            if side not in _COMPARISONS:
                raise LossgridError(f"unknown key. {suggestion(side, _COMPARISONS)}")
            bounds[side] = _bound(value)
    if len({isinstance(bound, datetime.date) for bound in bounds.values()}) > 1:
        raise LossgridError("one bound is a date and the other a number. Give two of a kind.")
    if len(bounds) == 2 and not bounds["above"] < bounds["below"]:
        raise LossgridError(f"nothing is above {given['above']} and below {given['below']}. Swap or correct them.")
    # Text stays as it was written, so that "3%" keeps its unit when the spec is saved.
    return FrozenDict({side: _target(value) for side, value in given.items()})


def _bound(value: Any) -> float | datetime.date:
    try:
        is_date = isinstance(value, datetime.date) or (isinstance(value, str) and value.count("-") == 2)
        return as_date(value) if is_date else as_number(value)
    except LossgridError:
        raise LossgridError(f'{shown(value)} is not a bound. Write it like 0, "3%" or 2030-06-20.') from None


@attrs.frozen(kw_only=True)
class RowFilter:
    """Applies `where` to a table. A filter names a header, the key of a column that was `found`, or a position."""

    body: Body
    found: Sequence[Found]
    decimal: str | None
    date_order: str | None

    def passing(self, filters: Mapping[str, Any], blank: Array) -> Array:
        """Whether each row passes. The `blank` rows will be skipped, so nothing in them is refused."""
        body = self.body
        keep, possible = np.ones((2, len(body.row_numbers)), dtype=bool)
        faults, empty_cells = [], {}
        for name, value in filters.items():
            with inside(f"where.{name}"):
                position = self._position(name)
                compares = isinstance(value, Mapping)
                passing, causes = self._within(position, value) if compares else self._among(position, value)
            cells, column = body.column(position), body.column_name(position)
            faults += [Fault(at, cause, column, text_of(cells[at]) or None) for at, cause in causes.items()]
            undecided = np.zeros_like(passing)
            if compares:
                undecided[~passing] = list(map(has_no_value, texts_of(cells[~passing])))
                empty_cells[column] = undecided.copy()
            undecided[list(causes)] = True
            keep &= passing
            possible &= passing | undecided
        # An unreadable cell matters only if the other filters would keep its row.
        in_doubt = possible & ~keep & ~blank
        rows = Records(where=body.where, values={}, row_numbers=body.row_numbers)
        refuse([fault for fault in faults if in_doubt[fault.row_index]], rows)
        if not (keep & ~blank).any():
            filled = {name: dict(value) if isinstance(value, Mapping) else value for name, value in filters.items()}
            raise LossgridError(f"no row of {body.where} meets all of {shown(filled)}.", "where")
        for column, empty in empty_cells.items():
            if (dropped := empty & in_doubt).any():
                warn_of_file(f"{body.rows_named(dropped)}: `where` left out what has no {column} to compare.")
        return keep

    def _position(self, name: str) -> int:
        if not named_positions(name, self.body):
            for entry in self.found:
                if entry.column.key == name:
                    return entry.position
            if name.isdecimal() and len(name) < 9:
                return locate(int(name), self.body)
        return locate(name, self.body)

    def _among(self, position: int, targets: Any) -> Outcome:
        passing = np.zeros(len(self.body.row_numbers), dtype=bool)
        causes: dict[int, Cause] = {}
        for target in targets if isinstance(targets, tuple) else (targets,):
            equal, bad = self._equal(position, target)
            if not equal.any() and not bad:
                choices = suggestion(target, dict.fromkeys(filter(None, texts_of(self.body.column(position)))))
                column = self.body.column_name(position)
                raise LossgridError(f"no row of {self.body.where} has {column} = {text_of(target)}. {choices}")
            passing |= equal
            causes |= bad
        return passing, causes

    def _equal(self, position: int, target: Any) -> Outcome:
        cells = self.body.column(position)
        if isinstance(target, str) and len(dates := date_readings(target)) == 3 and not target.isdecimal():
            # JSON has no dates, so text that can only be one date is that date.
            target = dates["ymd"] if len(set(dates.values())) == 1 else target
        if isinstance(target, datetime.date):
            values, causes = read_times(cells, self.date_order, dates_only=True)
            blank = {index: _UNDATED for index, value in enumerate(values) if value is None}
            return values == target, blank | causes
        if isinstance(target, float):
            values, causes = self._numbers(position, "decimal")
            return values == target, causes
        texts, wanted = texts_of(cells).tolist(), _comparable(text_of(target))
        matching = {text for text in set(texts) if _comparable(text) == wanted}
        return np.array([text in matching for text in texts], dtype=bool), read_texts(cells)[1]

    def _within(self, position: int, given: Mapping[str, Any]) -> Outcome:
        bounds: dict[str, Any] = {side: _bound(value) for side, value in given.items()}
        if isinstance(next(iter(bounds.values())), datetime.date):
            dates, causes = read_times(self.body.column(position), self.date_order, dates_only=True)
            values = np.array([np.nan if date is None else date.toordinal() for date in dates.tolist()])
            bounds = {side: bound.toordinal() for side, bound in bounds.items()}
        else:
            values, causes = self._numbers(position, self._unit(position, bounds))
        return np.all([_COMPARISONS[side](values, bound) for side, bound in bounds.items()], axis=0), causes

    def _unit(self, position: int, bounds: Mapping[str, float]) -> str:
        """The unit of a column's bare numbers. A bound must leave no doubt that it is on the same scale."""
        units = [entry.unit for entry in self.found if entry.position == position and entry.unit]
        unit = units[0] if units else name_and_unit(self.body.short_headers[position])[1]
        for side, bound in bounds.items():
            if bound and unit in ("%", "bp") and not isinstance(bound, Stated):
                raise LossgridError(f'the column is in {unit}. Give the bound its unit, like "{bound:g}{unit}".', side)
            if bound and unit is None and isinstance(bound, Stated):
                plain, in_percent = self._numbers(position, "decimal")[0], self._numbers(position, "%")[0]
                if ((np.abs(plain) > 1) & (plain != in_percent)).any():
                    message = "the column's numbers have no unit. Set `units`, or give the bound as they are written."
                    raise LossgridError(message, side)
        return unit or "decimal"

    def _numbers(self, position: int, unit: str) -> tuple[Array, dict[int, Cause]]:
        read = [entry.position for entry in self.found if entry.column.numeric]
        mark = decimal_mark(self.body, [position], self.decimal) or decimal_mark(self.body, read, None)
        return read_numbers(self.body.column(position), _ANY_NUMBER, unit, mark)


def _comparable(text: str) -> str:
    tenor = tenor_in(text)
    return canonical(tenor) if tenor else " ".join(text.casefold().split())
