"""Names' keys as columns, from a list or a table, with the portfolio's defaults filled in."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters.convert import keys_of
from lossgrid.core.parameters.values import When, as_when
from lossgrid.io.readers import Column, TableSource
from lossgrid.portfolio.name import ALTERNATIVES, Name, family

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
BY_TENOR = ("spreads", "upfronts")
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "x"), 1.0) | dict.fromkeys(("false", "no", "n", "0"), 0.0)


@attrs.define(eq=False)
class Columns:
    """A blank is NaN among numbers and None among the rest. A key that no row gives has no column."""

    size: int
    values: dict[str, Array]
    by_tenor: dict[str, dict[When, Array]]
    #: A row as messages name it.
    place: Callable[[int], str]

    def has(self, key: str) -> Array:
        """Which rows give the key."""
        if key in self.by_tenor:
            return np.any([~np.isnan(quotes) for quotes in self.by_tenor[key].values()], axis=0) & np.ones(
                self.size, bool
            )
        if key not in self.values:
            return np.zeros(self.size, bool)
        column = self.values[key]
        return ~np.isnan(column) if key in NUMBERS else np.array([each is not None for each in column])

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
        for key in keys_of(Name):
            if (value := getattr(defaults, key)) is not None:
                rows = ~np.any([self.has(each) for each in family(key)], axis=0)
                self.put(key, value, rows)
                unused += [] if rows.any() else [key]
        return unused

    def put(self, key: str, value: Any, rows: Array) -> None:
        """Set a key in some rows, or blank it with None."""
        if key in BY_TENOR:
            quotes = self.by_tenor.setdefault(key, {}) if value else self.by_tenor.get(key, {})
            for when in {**quotes, **(value or {})}:
                quotes.setdefault(when, np.full(self.size, np.nan))[rows] = (value or {}).get(when, np.nan)
        elif key in NUMBERS:
            self.values[key] = np.where(rows, np.nan if value is None else value, self.numbers(key))
        elif value is not None or key in self.values:
            self.values.setdefault(key, np.full(self.size, None))[rows] = _objects([value])


def _objects(values: Sequence[Any]) -> Array:
    """An array of objects in which a tuple stays whole."""
    return np.fromiter(values, object, len(values))


def from_list(names: Sequence[Name], place: Callable[[int], str]) -> Columns:
    columns = Columns(len(names), {}, {}, place)
    for key in keys_of(Name):
        given = [getattr(name, key) for name in names]
        if all(value is None for value in given):
            continue
        if key in BY_TENOR:
            tenors = dict.fromkeys(when for quotes in given for when in quotes or ())
            if tenors:
                columns.by_tenor[key] = {
                    when: np.array([(quotes or {}).get(when, np.nan) for quotes in given]) for when in tenors
                }
        else:
            columns.values[key] = np.array(given, float) if key in NUMBERS else _objects(given)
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
    label = None if "name" in hidden else "name"
    table = source.read(wanted, label=label, tenor_columns=None if by_tenor in hidden else column(by_tenor))
    columns = Columns(len(table), {}, {}, table.place)
    for key in table.keys():  # noqa: SIM118
        values = table[key]
        if "." in key:
            columns.by_tenor.setdefault(by_tenor, {})[as_when(key.partition(".")[2])] = values.copy()
        elif key == "defaulted":
            columns.values[key] = _flags(columns, values, _FLAGS)
        else:
            columns.values[key] = values if key in NUMBERS else np.where(values == "", np.array(None), values)
    return columns


def _flags(columns: Columns, texts: Array, meanings: Mapping[str, float]) -> Array:
    flags = np.array([meanings.get(text.lower(), np.nan) for text in texts])
    columns.refuse(np.isnan(flags) & (texts != ""), "defaulted is neither true nor false. Write one of them.")
    return flags
