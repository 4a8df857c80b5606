"""The `where` setting: keep the rows whose cells equal given values."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters.values import FrozenDict, as_date, as_number
from lossgrid.io.readers.cells import text_of, texts_of
from lossgrid.io.readers.column import Column
from lossgrid.io.readers.dates import date_readings, read_times
from lossgrid.io.readers.decimal_marks import decimal_mark
from lossgrid.io.readers.faults import Cause, Fault, refuse
from lossgrid.io.readers.grid import Body
from lossgrid.io.readers.headers import positions_of
from lossgrid.io.readers.numbers import read_numbers
from lossgrid.io.readers.records import Records
from lossgrid.io.readers.selection import locate
from lossgrid.io.readers.tenors import canonical, tenor_in

_UNDATED = Cause("the cell is empty, so `where` cannot place the row. Fill it in, or use `skip_rows`.")


def as_filters(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The `where` setting, checked and frozen."""
    filters = {}
    for name, value in given.items():
        with inside(f"where.{name}"):
            several = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
            filters[name] = tuple(map(_target, value)) if several else _target(value)
    return FrozenDict(filters)


def _target(value: Any) -> str | float | datetime.date:
    if isinstance(value, str | bool):
        return str(value)
    return as_date(value) if isinstance(value, datetime.date) else as_number(value)


def kept_rows(
    body: Body, filters: Mapping[str, Any], places: Mapping[str, int], decimal: str | None, order: str | None
) -> Array:
    """The indices of the rows that pass. A filter names a header, one of the `places`, or a position."""
    keep, possible = np.ones((2, len(body.row_numbers)), dtype=bool)
    faults = []
    for name, value in filters.items():
        with inside(f"where.{name}"):
            position = _position(name, body, places)
            cells = body.column(position)
            passing = np.zeros(len(cells), dtype=bool)
            causes: dict[int, Cause] = {}
            for target in value if isinstance(value, tuple) else (value,):
                equal, bad = _equal(body, position, target, decimal, order)
                if not equal.any() and not bad:
                    choices = suggestion(target, dict.fromkeys(filter(None, texts_of(cells))))
                    column = body.column_name(position)
                    raise LossgridError(f"no row of {body.where} has {column} = {text_of(target)}. {choices}")
                passing |= equal
                causes |= bad
        keep &= passing
        passing[list(causes)] = True
        possible &= passing
        column = body.column_name(position)
        faults += [Fault(at, cause, column, text_of(cells[at]) or None) for at, cause in causes.items()]
    # An unreadable cell matters only if the other filters would keep its row.
    faults = [fault for fault in faults if possible[fault.row_index] and not keep[fault.row_index]]
    refuse(faults, Records(where=body.where, values={}, row_numbers=body.row_numbers))
    if not keep.any():
        raise LossgridError(f"no row of {body.where} meets all of {shown(dict(filters))}.", "where")
    return np.flatnonzero(keep)


def _position(name: str, body: Body, places: Mapping[str, int]) -> int:
    if not positions_of(name, body.headers):
        if name in places:
            return places[name]
        if name.isdecimal() and len(name) < 9:
            return locate(int(name), body)
    return locate(name, body)


def _equal(
    body: Body, position: int, target: Any, decimal: str | None, order: str | None
) -> tuple[Array, dict[int, Cause]]:
    cells = body.column(position)
    if isinstance(target, str) and len(dates := date_readings(target)) == 3 and not target.isdecimal():
        # JSON has no dates, so text that can only be one date is that date.
        target = dates["ymd"] if len(set(dates.values())) == 1 else target
    if isinstance(target, datetime.date):
        values, causes = read_times(cells, order, dates_only=True)
        blank = {index: _UNDATED for index, value in enumerate(values) if value is None}
        return values == target, blank | causes
    if isinstance(target, float):
        mark = decimal_mark(body, [position], decimal)
        values, causes = read_numbers(cells, Column("where", "number"), "decimal", mark)
        return values == target, causes
    texts, wanted = texts_of(cells).tolist(), _comparable(text_of(target))
    matching = {text for text in set(texts) if _comparable(text) == wanted}
    return np.array([text in matching for text in texts], dtype=bool), {}


def _comparable(text: str) -> str:
    tenor = tenor_in(text)
    return canonical(tenor) if tenor else " ".join(text.casefold().split())
