"""Tables for figures of any shape, such as those of a third party's product or analysis."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lossgrid.report.table import Column, Table, evenly, field, listing
from lossgrid.report.units import FIELD_UNITS, Unit

_MOST_ENTRIES = 20


def tables(name: str, title: str, figures: Mapping[str, Any], units: Mapping[str, Unit] = FIELD_UNITS) -> list[Table]:
    """Single figures make one table. Lists of one length share a table, and so do tables with the same keys."""
    singles: list[tuple[str, Any, Unit]] = []
    alike: dict[Any, dict[str, Sequence[Any]]] = {}
    found = []
    for key, value in figures.items():
        if not is_branch(value):
            singles.append((str(key), np.nan if value is None else value, units.get(key, "number")))
        elif len(entries := _entries(value)) == 0:
            singles.append((str(key), "none", "text"))
        elif _are_single(entries):
            alike.setdefault(_labels(value), {})[str(key)] = entries
        elif all(isinstance(entry, Mapping) and _are_single(list(entry.values())) for entry in entries):
            keys = dict.fromkeys(each for entry in entries for each in entry)
            columns = {str(each): field(entries, each) for each in keys}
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
    for key, entry in zip(_labels(value), _entries(value), strict=True):
        yield from leaves(entry, f"{above}.{key}" if above else str(key))


def is_branch(value: Any) -> bool:
    return isinstance(value, Mapping | list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _are_single(entries: Any) -> bool:
    return (isinstance(entries, np.ndarray) and entries.shape[1:] == () and entries.dtype != object) or not any(
        map(is_branch, entries)
    )


def _entries(value: Any) -> Any:
    return list(value.values()) if isinstance(value, Mapping) else value


def _labels(value: Any) -> Sequence[Any]:
    return tuple(map(str, value)) if isinstance(value, Mapping) else range(len(value))


def _table(
    name: str, title: str, labels: Sequence[Any], columns: Mapping[str, Sequence[Any]], units: Mapping[str, Unit]
) -> Table:
    made = [Column("entry", labels, "text", "")]
    for heading, values in columns.items():
        texts = all(isinstance(value, str) or value is None for value in values)
        made.append(Column(heading, values, "text" if texts else units.get(heading, "number")))
    return Table(name=name, title=title, columns=made, pick=evenly(len(labels), _MOST_ENTRIES), picked="evenly spaced")
