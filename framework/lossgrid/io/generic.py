"""Tables for figures of any shape, such as those of a third party's product or analysis."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lossgrid.core.parameters.values import is_list
from lossgrid.io.table import Series, Table, evenly, fields, listing
from lossgrid.io.units import FIELD_UNITS, Unit

_MOST_ENTRIES = 20


def tables(name: str, title: str, figures: Mapping[str, Any], units: Mapping[str, Unit] | None = None) -> list[Table]:
    """Single figures make one table. Lists of one length share a table, and so do tables with the same keys."""
    units = {**FIELD_UNITS, **(units or {})}
    singles: list[tuple[str, Any, Unit]] = []
    alike: dict[Any, dict[str, Sequence[Any]]] = {}
    found = []
    for key, value in figures.items():
        if is_frame(value):
            found.append(_frame_table(str(key), frame_columns(value), units).under(name, title))
        elif not is_branch(value):
            singles.append((str(key), np.nan if value is None else value, units.get(key, "number")))
        elif len(entries := _entries(value)) == 0:
            singles.append((str(key), "none", "text"))
        elif _are_single(entries):
            alike.setdefault(_labels(value), {})[str(key)] = entries
        elif all(isinstance(entry, Mapping) and _are_single(list(entry.values())) for entry in entries):
            columns = {str(each): values for each, values in fields(entries).items()}
            found.append(_table(f"{name}.{key}", f"{title}: {key}", _labels(value), columns, units))
        elif isinstance(value, Mapping):
            found += tables(f"{name}.{key}", f"{title}: {key}", value, units)
        else:
            flat = dict(leaves(value))
            found.append(_table(f"{name}.{key}", f"{title}: {key}", list(flat), {str(key): [*flat.values()]}, units))
    shared = [
        _table(f"{name}.{next(iter(columns))}", f"{title}: {', '.join(columns)}", labels, columns, units)
        for labels, columns in alike.items()
    ]
    return ([listing(name, title, singles)] if singles else []) + shared + found


def leaves(value: Any, above: str = "") -> Iterator[tuple[str, Any]]:
    """Every single value in a tree, under its dotted path."""
    if not is_branch(value):
        yield above, value
        return
    value = frame_columns(value) if is_frame(value) else value
    for key, entry in zip(_labels(value), _entries(value), strict=True):
        yield from leaves(entry, f"{above}.{key}" if above else str(key))


def is_frame(value: Any) -> bool:
    """Whether it is a pandas or Polars frame, or one column of such a frame."""
    return hasattr(value, "to_frame") or (hasattr(value, "columns") and hasattr(value, "to_dict"))


def frame_columns(frame: Any) -> dict[str, list[Any]]:
    """A frame's columns by name. A pandas index comes first, unless it only counts the rows."""
    if not hasattr(frame, "columns"):
        frame = frame.to_frame("value" if frame.name in (None, "") else frame.name)
    if hasattr(frame, "reset_index") and (any(frame.index.names) or frame.index.to_list() != list(range(len(frame)))):
        frame = frame.reset_index()
    return {str(key): frame[key].to_list() for key in frame.columns}


def _frame_table(key: str, columns: Mapping[str, list[Any]], units: Mapping[str, Unit]) -> Table:
    """The first column labels the rows if it is text; otherwise they are numbered."""
    made = [_series(heading, values, units) for heading, values in columns.items()]
    if not made or made[0].unit != "text":
        made.insert(0, Series("entry", range(len(made[0].values) if made else 0), "text", ""))
    return Table(name=key, title=key, columns=made)


def _series(heading: str, values: Sequence[Any], units: Mapping[str, Unit]) -> Series:
    texts = all(isinstance(value, str | datetime.date) or value is None for value in values)
    return Series(heading, values, "text" if texts else units.get(heading, "number"))


def is_branch(value: Any) -> bool:
    """Whether it holds further values."""
    return is_frame(value) or isinstance(value, Mapping) or is_list(value)


def _are_single(entries: Any) -> bool:
    is_vector = isinstance(entries, np.ndarray) and entries.ndim == 1 and entries.dtype != object
    return is_vector or not any(map(is_branch, entries))


def _entries(value: Any) -> Any:
    return list(value.values()) if isinstance(value, Mapping) else value


def _labels(value: Any) -> Sequence[Any]:
    return tuple(map(str, value)) if isinstance(value, Mapping) else range(len(value))


def _table(
    name: str, title: str, labels: Sequence[Any], columns: Mapping[str, Sequence[Any]], units: Mapping[str, Unit]
) -> Table:
    made = [
        Series("entry", labels, "text", ""),
        *(_series(heading, values, units) for heading, values in columns.items()),
    ]
    return Table(name=name, title=title, columns=made, pick=evenly(len(labels), _MOST_ENTRIES), picked="evenly spaced")
