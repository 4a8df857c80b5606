"""Tables as one tidy CSV file, with a line for each figure."""

import csv
import io
import itertools
import math
from collections.abc import Iterable
from typing import Any

from lossgrid.io.table import Table
from lossgrid.io.units import is_number, printable

HEADER = ("table", "item", "detail", "measure", "value", "text")


def to_csv(tables: Iterable[Table]) -> str:
    """`item` and `detail` identify the row. `value` holds only numbers, as plain decimals."""
    writer = csv.writer(file := io.StringIO(), lineterminator="\n")
    writer.writerow(HEADER)
    for table in (table for table in tables if not table.repeats):
        name = _inert(table.name)
        items, *details = [column.plain() for column in table.columns[: table.keys]] or [list(range(len(table)))]
        rest = (" ".join(map(str, row)) if len(row) > 1 else row[0] for row in zip(*details, strict=True))
        rows = [(_inert(item), _inert(detail)) for item, detail in itertools.zip_longest(items, rest, fillvalue="")]
        for column in table.columns[table.keys :]:
            measure = _inert(column.key)
            writer.writerows(
                (name, *row, measure, *_value_and_text(value))
                for row, value in zip(rows, column.plain(), strict=True)
                if value is not None
            )
    return file.getvalue()


def _value_and_text(value: Any) -> tuple[Any, Any]:
    if is_number(value):
        return value if math.isfinite(value) else "", ""
    return "", str(value).lower() if isinstance(value, bool) else _inert(value)


def _inert(value: Any) -> Any:
    """An apostrophe stops a spreadsheet from taking text for a formula."""
    if is_number(value):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
