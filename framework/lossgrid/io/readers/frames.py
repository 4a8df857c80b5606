"""A private copy of a frame or of arrays, taken without importing the library that made them."""

import datetime
import hashlib
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown
from lossgrid.io.readers.cells import object_array, text_of
from lossgrid.io.readers.grid import Body

_ACCEPTED = "Give a pandas or Polars frame, a structured or 2-D array, or a mapping of names to arrays."


@attrs.frozen(repr=False)
class Frame:
    """Equal to another if their contents are."""

    headers: tuple[str, ...] = attrs.field(eq=False)
    columns: tuple[Array, ...] = attrs.field(eq=False)
    #: How many of the last columns came from a pandas index.
    index_columns: int = attrs.field(eq=False)
    digest: str

    def __len__(self) -> int:
        return len(self.columns[0])

    def __repr__(self) -> str:
        return f"<frame of {len(self):,} rows and {len(self.columns)} columns>"

    def body(self) -> Body:
        return frame_body("the frame", self.headers, len(self), self.columns.__getitem__)


def frame_body(where: str, headers: Sequence[str], rows: int, column: Callable[[int], Array]) -> Body:
    numbers = np.arange(1, rows + 1)
    return Body(where=where, headers=headers, row_numbers=numbers, column=column, usual_mark=".", is_frame=True)


def as_frame(given: Any) -> Frame | None:
    if given is None or isinstance(given, Frame):
        return given
    try:
        named, index = _named_columns(given), _index_columns(given)
        headers = tuple(text_of(name) for name, _ in named + index)
        columns = tuple(column_array(name, values) for name, values in named + index)
    except LossgridError as error:
        raise error.under("frame") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise LossgridError(f"this cannot be read as a table ({error}). {_ACCEPTED}", "frame") from None
    if not columns:
        raise LossgridError(f"it has no columns. {_ACCEPTED}", "frame")
    if len({len(column) for column in columns}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in zip(headers, columns, strict=True))
        raise LossgridError(f"the columns differ in length: {lengths}.", "frame")
    digest = hashlib.sha256(ascii((headers, len(index), len(columns[0]))).encode())
    for column in columns:
        digest.update(column.dtype.str.encode())
        digest.update(ascii(column.tolist()).encode() if column.dtype == object else column.tobytes())
    return Frame(headers, columns, len(index), digest.hexdigest())


def _named_columns(given: Any) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping):
        return list(given.items())
    if hasattr(given, "items") and hasattr(given, "columns"):
        return list(given.items())
    if hasattr(given, "get_columns"):
        return [(series.name, series) for series in given.get_columns()]
    if isinstance(given, str | os.PathLike):
        raise LossgridError(f"{shown(given)} is not a table. Give a path as `file`.")
    if hasattr(given, "collect"):
        raise LossgridError("a lazy frame holds no data yet. Call its collect() first.")
    if isinstance(given, list | tuple) and given and all(isinstance(row, Mapping) for row in given):
        return [(key, [row.get(key) for row in given]) for key in dict.fromkeys(key for row in given for key in row)]
    if isinstance(given, list | tuple):
        given = np.array(given, dtype=object)
    if isinstance(given, np.ndarray) and given.dtype.names:
        return [(name, given[name]) for name in given.dtype.names]
    if isinstance(given, np.ndarray) and given.ndim == 2:
        return [("", column) for column in (np.asarray(given) if isinstance(given, np.matrix) else given).T]
    raise LossgridError(f"{shown(given)} is not a table. {_ACCEPTED}")


def _index_columns(given: Any) -> list[tuple[Any, Any]]:
    """The levels of a pandas index, unless they only count the rows."""
    if not hasattr(given, "iloc"):
        return []
    levels = [given.index.get_level_values(level) for level in range(given.index.nlevels)]
    return [
        ("index" if level.name is None else level.name, level)
        for level in levels
        if (level.name is not None or level.dtype.kind not in "iu") and level.name not in list(given.columns)
    ]


def column_array(name: Any, values: Any) -> Array:
    """A copy of a column: as numbers if it has a numeric type, and else as plain Python values."""
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    if isinstance(values, list | tuple | range):
        return object_array([_plain(value) for value in values])
    array = np.asarray(values)
    if array.ndim != 1:
        raise LossgridError(
            f"the column {shown(name)} is not a list of values. Give one for each row, "
            "or set a constant outside `frame`."
        )
    if array.dtype.kind == "f":
        # Going through text keeps a single-precision 0.4 at 0.4.
        return (array.astype(str) if array.itemsize < 8 else array).astype(np.float64)
    if array.dtype.kind in "iu":
        return array.copy()
    # A series' own list keeps local dates, which its array turns into UTC.
    items = values.to_list() if hasattr(values, "to_list") else array
    return object_array([_plain(value) for value in items])


def _plain(value: Any) -> Any:
    if value is None or type(value) in (str, float):
        return value
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, np.datetime64):
        day = value.astype("datetime64[D]").item()
        return str(value) if isinstance(day, int) else day
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, bool | np.timedelta64):
        return str(value)
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) < 10**30 else float(value)
    if isinstance(value, np.floating):
        return float(str(value))
    return float(value) if isinstance(value, numbers.Real | Decimal) else str(value)
