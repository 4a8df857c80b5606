"""Names' keys as columns, from a list or a table, with the portfolio's defaults filled in."""

import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import Domain
from lossgrid.core.parameters.convert import keys_of
from lossgrid.core.parameters.values import as_when
from lossgrid.interfaces.name_keys import declared_keys, kind_of
from lossgrid.io.readers import Column, TableSource
from lossgrid.io.readers.selection import flattened_columns
from lossgrid.portfolio.name import ALTERNATIVES, OWN_KEYS, Name, family

NUMBERS = (
    "count",
    "notional",
    "hazard",
    "pd",
    "pd_horizon",
    "spread",
    "coupon",
    "recovery",
    "lgd",
    "loading",
    "correlation",
    "defaulted",
)
TEXTS = ("name", "rating", "sector", "group")
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "x"), 1.0) | dict.fromkeys(("false", "no", "n", "0"), 0.0)
_OWN_VALUES = operator.attrgetter(*OWN_KEYS)


@attrs.define(eq=False)
class Columns:
    """A blank is NaN among numbers and None among the rest. A key that no row gives has no column."""

    size: int
    values: dict[str, Array]
    #: Keys that hold a table, such as `spreads`: a column for each tenor or label.
    tables: dict[str, dict[Any, Array]]
    #: A row as messages name it.
    place: Callable[[int], str]

    def has(self, key: str) -> Array:
        """Which rows give the key."""
        found = np.zeros(self.size, bool)
        for column in [self.values[key]] if key in self.values else self.tables.get(key, {}).values():
            found |= _filled(column)
        return found

    def plugin_columns(self) -> dict[str, Any]:
        """The keys that plugins declare, as `Names` holds them."""
        return {key: each for key, each in (self.values | self.tables).items() if key not in OWN_KEYS}

    def numbers(self, key: str, blank: float = np.nan) -> Array:
        if key not in self.values:
            return np.full(self.size, blank)
        return np.where(np.isnan(self.values[key]), blank, self.values[key])

    def refuse(self, rows: Array, message: str) -> None:
        """Refuse if any row is marked, naming the first few."""
        if rows.any():
            wrong = np.flatnonzero(rows)
            more = f" and {len(wrong) - 4:,} more" if len(wrong) > 4 else ""
            places = "; ".join(self.place(int(row)) for row in wrong[:4])
            raise LossgridError(f"{places}{more}: {message}" if places else message)

    def fill(self, defaults: Name) -> list[str]:
        """Give each row the defaults for the keys that it lacks. Returns those that no row needed."""
        unused = []
        for key, value in defaults.stated().items():
            rows = ~np.any([self.has(each) for each in family(key)], axis=0)
            self.put(key, value, rows)
            unused += [] if rows.any() else [key]
        return unused

    def put(self, key: str, value: Any, rows: Array) -> None:
        """Set a key in some rows, or blank it with None."""
        if isinstance(value, Mapping) or key in self.tables:
            table, value = self.tables.setdefault(key, {}), value or {}
            for label in {**table, **value}:
                table[label] = self._changed(table.get(label), value.get(label), rows)
        elif value is not None or key in self.values:
            self.values[key] = self._changed(self.values.get(key), value, rows)

    def _changed(self, column: Array | None, value: Any, rows: Array) -> Array:
        new = value if isinstance(value, np.ndarray) else _column([value])
        if column is None:
            column = np.full(self.size, None if new.dtype == object else np.nan)
        elif value is None and column.dtype == object:
            new = np.array([None])
        elif new.dtype == object:
            column = np.where(_filled(column), column, np.array(None))
        return np.where(rows, new, column)


def _filled(column: Array) -> Array:
    if column.dtype != object:
        return ~np.isnan(column)
    return np.fromiter(map(operator.is_not, column, itertools.repeat(None)), bool, len(column))


def _column(cells: Sequence[Any]) -> Array:
    """Floats if the cells are all numbers or None; otherwise objects, among which a tuple stays whole."""
    if all(issubclass(kind, float | int | None) for kind in set(map(type, cells))):
        return np.array(cells, float)
    return np.fromiter(cells, object, len(cells))


def from_list(names: Sequence[Name], place: Callable[[int], str]) -> Columns:
    columns = Columns(len(names), {}, {}, place)
    given: dict[str, Any] = dict(zip(OWN_KEYS, zip(*map(_OWN_VALUES, names), strict=True), strict=True))
    for key in dict.fromkeys(key for name in names for key in name.plugin_keys or ()):
        given[key] = [(name.plugin_keys or {}).get(key) for name in names]
    for key, cells in given.items():
        if cells.count(None) == len(cells):
            continue
        if not any(issubclass(kind, Mapping) for kind in set(map(type, cells))):
            columns.values[key] = _column(cells)
        elif labels := dict.fromkeys(label for cell in cells for label in cell or ()):
            columns.tables[key] = {label: _column([(cell or {}).get(label) for cell in cells]) for label in labels}
    return columns


def from_table(source: TableSource, defaults: Name, skipped: Sequence[str]) -> Columns:
    """A key is found by its header, unless it is `skipped` or `columns` maps one of its alternatives."""
    mapped = {key.partition(".")[0] for key in source.columns}
    hidden = {key for keys in ALTERNATIVES if mapped & set(keys) for key in keys} | set(skipped)
    by_tenor = "upfronts" if "upfronts" in mapped else "spreads"
    if by_tenor == "spreads":
        hidden.add("coupon")
    hidden -= mapped

    def column(key: str) -> Column:
        # A blank is fine if something else may stand in for it; rows left with nothing are refused later.
        blank_ok = len(family(key)) > 1 or key in (*TEXTS, "defaulted") or getattr(defaults, key) is not None
        kind: Any = "text" if key in (*TEXTS, "defaulted") else "integer" if key == "count" else "number"
        return Column(key, kind, keys_of(Name)[key].domain, blank_ok=blank_ok)

    wanted = [column(key) for key in (*TEXTS, *NUMBERS) if key not in hidden]
    wanted += [each for key in declared_keys() if key in mapped for each in _plugin_columns(key, source.columns)]
    label = None if "name" in hidden else "name"
    table = source.read(wanted, label=label, tenor_columns=None if by_tenor in hidden else column(by_tenor))
    columns = Columns(len(table), {}, {}, table.place)
    for key in table.keys():  # noqa: SIM118
        values = table[key]
        head, _, member = key.partition(".")
        if member:
            columns.tables.setdefault(head, {})[as_when(member) if head == by_tenor else member] = values
        elif key == "defaulted":
            columns.values[key] = _flags(columns, values, _FLAGS)
        else:
            columns.values[key] = values if values.dtype == float else np.where(values == "", np.array(None), values)
    return columns


def _plugin_columns(key: str, chosen: Mapping[str, Any]) -> list[Column]:
    declarations = declared_keys()[key]
    kinds = {kind_of(each) for each in declarations}
    domain = declarations[0].domain if len(declarations) == 1 else Domain()
    members = [name for name, _ in flattened_columns(chosen) if name.startswith(f"{key}.")]
    if members and "numbers by label" in kinds:
        return [Column(name, "number", domain, blank_ok=True) for name in members]
    if kinds == {"numbers by label"}:
        raise LossgridError(f'give a column for each label, like {key} = {{ a = "its header" }}.', f"columns.{key}")
    return [Column(key, "text" if "text" in kinds else "number", domain, blank_ok=True)]


def _flags(columns: Columns, texts: Array, meanings: Mapping[str, float]) -> Array:
    flags = np.array([meanings.get(text.lower(), np.nan) for text in texts])
    columns.refuse(np.isnan(flags) & (texts != ""), "defaulted is neither true nor false. Write one of them.")
    return flags
