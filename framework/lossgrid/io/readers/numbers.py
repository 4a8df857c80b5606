"""A column of raw cells as checked numbers."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.parameters.values import Stated
from lossgrid.io.readers.cells import has_no_value, text_of
from lossgrid.io.readers.column import Column, is_amount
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
    values, stated, written_unit = _read_plain(cells, power, mark), np.zeros(len(cells), dtype=bool), None
    if values is None:
        values, stated, written_unit = _read_each(cells, power, mark, causes)
    # A cell is blamed for the first of its faults.
    checks = [(np.isinf(values), _NOT_FINITE)]
    checks += [] if unit else _doubts_of_unit(np.where(stated, np.nan, values), column, written_unit)
    for bad, cause in [*checks, *_out_of_domain(values, column, unit if power else None)]:
        for index in np.flatnonzero(bad).tolist():
            causes.setdefault(index, cause)
    values[list(causes)] = np.nan
    return values, causes


def _doubts_of_unit(bare: Array, column: Column, written_unit: str | None) -> Iterator[tuple[Array, Cause]]:
    """The numbers without a unit that may not be the decimals which they would be taken for."""
    key, domain = units_key(column.key), column.domain
    if written_unit:
        text = (
            f"has no unit, but other cells are in {written_unit}. Say what it is with "
            f'units = {{ {key} = "{written_unit}" }} or "decimal".'
        )
        yield np.abs(bare) > 0, Cause(text, doubt=True)
    if domain.rate:
        text = (
            "has no unit, and as a decimal it would be 100% or more. Say what it is with "
            f'units = {{ {key} = "bp" }}, "%" or "decimal".'
        )
        yield np.abs(bare) >= 1, Cause(text, doubt=True, shows_unit=True)
    if domain.high == 1:
        text = (
            f"is out of range: it must be {domain.describe()}. If the column is in percent, set "
            f'units = {{ {key} = "%" }}; if not, "decimal".'
        )
        yield (bare > 1) & (bare <= 100), Cause(text, doubt=True, shows_unit=True)


def _out_of_domain(values: Array, column: Column, unit: str | None) -> Iterator[tuple[Array, Cause]]:
    domain, filled = column.domain, ~np.isnan(values)
    if is_amount(column) and domain.low == 0 and column.kind == "number" and column.key.isidentifier():
        yield (
            values < 0,
            Cause(f"is negative. To leave such rows out, set where = {{ {column.key} = {{ above = 0 }} }}."),
        )
    text = f"{f'in {unit} ' if unit else ''}is out of range: it must be {domain.describe()}."
    yield filled & ~domain.holds(values), Cause(text)
    if column.kind == "integer":
        yield filled & (values != np.floor(values)), _NOT_WHOLE


def units_key(key: str) -> str:
    """The key to suggest for `units`: one for all the tenors of a curve."""
    head, _, tail = key.partition(".")
    return head if not tail or tail[0].isdigit() else f'"{key}"'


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
