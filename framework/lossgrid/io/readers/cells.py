"""A raw cell as text. A raw cell is text, a number, a date or None."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from lossgrid.core.arrays import Array

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))
_SPACES = dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f"), " ")
_TIDY = _INVISIBLE | _SPACES
# Exports write ="007" to stop a spreadsheet from dropping the zeros.
_PROTECTED = re.compile(r'="([^"]*)"')
_NO_VALUE = frozenset({"", "na", "n/a", "n.a.", "nan", "null", "none"})
FLAGS = dict.fromkeys(("true", "yes", "y", "x", "1", "1.0", "wahr", "ja", "vrai", "oui"), 1.0)
FLAGS |= dict.fromkeys(("false", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non"), 0.0)


class Unusable(str):
    """A workbook's cell that has no value: an error such as ``#NUM!``, or a formula that was never calculated."""


def text_of(cell: Any) -> str:
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell.translate(_TIDY))
        cell = cell.strip()
        return match[1].strip() if cell[:1] == "=" and (match := _PROTECTED.fullmatch(cell)) else cell
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, datetime.datetime):
        return cell.date().isoformat()
    return str(cell)


def texts_of(cells: Array) -> Array:
    items = cells.tolist()
    return object_array(list(map(str.strip if _need_only_trimming(items) else text_of, items)))


def _need_only_trimming(items: list[Any]) -> bool:
    try:
        joined = "\n".join(items)
    except TypeError:
        return False
    tidy = joined.isascii() or (
        unicodedata.is_normalized("NFC", joined) and not any(chr(code) in joined for code in _TIDY)
    )
    return tidy and '="' not in joined


def are_blank(cells: Array) -> Array:
    return texts_of(cells) == "" if cells.dtype == object else np.isnan(cells)


def has_no_value(text: str) -> bool:
    """Whether the text of a number or date cell stands for a blank. A dash does not: it may mean zero."""
    return text.lower() in _NO_VALUE


def object_array(items: Sequence[Any]) -> Array:
    return np.fromiter(items, dtype=object, count=len(items))
