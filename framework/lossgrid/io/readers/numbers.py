"""A column of raw cells as checked numbers."""

import math
import re
from typing import Any

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.parameters.values import Stated
from lossgrid.io.readers.cells import has_no_value, text_of
from lossgrid.io.readers.column import Column
from lossgrid.io.readers.faults import Cause
from lossgrid.io.readers.numerals import POWERS, Numeral, as_numeral, scaled
from lossgrid.io.readers.texts import spreadsheet_fault

_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark}]*") for mark in ("", ".", ",")}
_MARK_NAMES = {".": "point", ",": "comma"}
NOT_A_NUMBER = Cause("is not a number. Correct it, or leave the row out with `skip_rows`.")
_NOT_FINITE = Cause("is not a finite number.")
_NOT_WHOLE = Cause("is not a whole number.")


def read_numbers(cells: Array, column: Column, unit: str | None, mark: str | None) -> tuple[Array, dict[int, Cause]]:
    """Values, NaN where blank or bad, and the causes of the bad ones. `unit` is that of bare numbers."""
    power = POWERS[unit or "decimal"]
    causes: dict[int, Cause] = {}
    values = _read_plain(cells, power, mark)
    stated = np.zeros(len(cells), dtype=bool)
    key = _units_key(column.key)
    if values is None:
        values, stated, written_unit = _read_each(cells, power, mark, causes)
        if written_unit and not unit:
            text = (
                f"has no unit, but other cells are in {written_unit}. Say what it is with "
                f'units = {{ {key} = "{written_unit}" }} or "decimal".'
            )
            _blame(causes, ~stated & (np.abs(values) > 0), Cause(text, doubt=True))
    _blame(causes, np.isinf(values), _NOT_FINITE)
    domain = column.domain
    if domain.rate and not unit:
        text = (
            "has no unit, and as a decimal it would be 100% or more. Say what it is with "
            f'units = {{ {key} = "bp" }}, "%" or "decimal".'
        )
        _blame(causes, ~stated & (np.abs(values) >= 1), Cause(text, doubt=True, shows_unit=True))
    outside = ~np.isnan(values) & ~domain.holds(values)
    text = f"{f'in {unit} ' if power else ''}is out of range: it must be {domain.describe()}."
    if domain.high == 1 and not unit:
        percent = outside & ~stated & (values > 1) & (values <= 100)
        hint = f' If the column is in percent, set units = {{ {key} = "%" }}; if not, "decimal".'
        _blame(causes, percent, Cause(text + hint, doubt=True, shows_unit=True))
    _blame(causes, outside, Cause(text))
    if column.kind == "integer":
        _blame(causes, (values != np.floor(values)) & ~np.isnan(values), _NOT_WHOLE)
    values[list(causes)] = np.nan
    return values, causes


def _units_key(key: str) -> str:
    """The key to suggest for `units`: one for all the tenors of a curve."""
    head, _, tail = key.partition(".")
    return head if not tail or tail[0].isdigit() else f'"{key}"'


def _blame(causes: dict[int, Cause], bad: Array, cause: Cause) -> None:
    for index in np.flatnonzero(bad).tolist():
        causes.setdefault(index, cause)


def _read_plain(cells: Array, power: int, mark: str | None) -> Array | None:
    """The quick way, for a column of bare numbers and empty cells only."""
    if cells.dtype != object:
        return None if power else cells.astype(np.float64)
    texts = cells.tolist()
    try:
        if not _PLAIN[mark or ""].fullmatch("".join(texts)):
            return None
        if mark == ",":
            texts = [text.replace(",", ".") for text in texts]
        if not power and all(texts):
            return np.fromiter(map(float, texts), np.float64, len(texts))
        suffix = f"e{power}" if power else ""
        return np.array([float(text + suffix) if text else math.nan for text in texts], dtype=np.float64)
    except (TypeError, ValueError):
        return None


def _read_each(cells: Array, power: int, mark: str | None, causes: dict[int, Cause]) -> tuple[Array, Array, str | None]:
    """Values, which of them carry their own unit, and one such unit that is written in a cell."""
    values, stated = [math.nan] * len(cells), [False] * len(cells)
    written_unit = currency = None
    for index, cell in enumerate(cells.tolist()):
        if _is_number(cell):
            stated[index] = isinstance(cell, Stated)
            as_is = stated[index] or not power or not math.isfinite(cell)
            values[index] = float(cell) if as_is else scaled(repr(cell), power)
        elif numeral := as_numeral(text := text_of(cell)):
            currency = currency or numeral.currency
            digits = _digits(numeral, mark)
            if isinstance(digits, Cause):
                causes[index] = digits
            elif numeral.currency and numeral.currency != currency:
                causes[index] = Cause(f"is not in {currency}, as earlier cells are. Use one currency.")
            else:
                own_power = POWERS[numeral.unit] if numeral.unit else power
                values[index] = scaled(digits, numeral.exponent + own_power)
                stated[index] = numeral.unit is not None
                written_unit = written_unit or numeral.unit
        elif not has_no_value(text):
            causes[index] = spreadsheet_fault(text) or NOT_A_NUMBER
    return np.array(values, dtype=np.float64), np.array(stated, dtype=bool), written_unit


def _is_number(cell: Any) -> bool:
    return isinstance(cell, float) or type(cell) is int


def _digits(numeral: Numeral, mark: str | None) -> str | Cause:
    point, comma = numeral.with_point, numeral.with_comma
    if mark:
        return (point if mark == "." else comma) or Cause(
            f"is not a number with a decimal {_MARK_NAMES[mark]}, which this table uses. Correct it, or set `decimal`."
        )
    if point and point == comma:
        return point
    if point and comma:
        text = f'is ambiguous: it may be {point} or {comma}. Set decimal = "." or decimal = ",".'
    else:
        text = "is in a table that mixes decimal points and decimal commas. Use one, and set `decimal`."
    return Cause(text, doubt=True)
