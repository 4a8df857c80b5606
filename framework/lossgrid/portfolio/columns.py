"""Names' keys as columns, which defaults and adjustments then change."""

import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.portfolio.name import OWN_KEYS, Name, family
from lossgrid.portfolio.rows import indexed

_OWN_VALUES = operator.attrgetter(*OWN_KEYS)
_MOST_PLACES = 4


@attrs.define(eq=False)
class Columns:
    """A blank is NaN among numbers and None among the rest. A key that no row gives has no column."""

    size: int
    values: dict[str, Array]
    #: Keys that hold a table, such as `spreads` or `tags`: a column for each tenor or label.
    tables: dict[str, dict[Any, Array]]
    #: A row as messages name it.
    place: Callable[[int], str]
    #: Each row's rating. It stays when an adjustment gives the row another default probability.
    ratings: Array | None = None
    #: How adjustments move the mean m of each row's loss law: to ``[0] * m + [1]``.
    mean_moves: Array | None = None

    def has(self, key: str) -> Array:
        """Which rows give the key."""
        found = np.zeros(self.size, bool)
        for column in [self.values[key]] if key in self.values else self.tables.get(key, {}).values():
            found |= _filled(column)
        return found

    def numbers(self, key: str, blank: float = np.nan) -> Array:
        """A new array of the key's numbers, with `blank` where a row gives none."""
        if key not in self.values:
            return np.full(self.size, blank, float)
        return np.where(np.isnan(self.values[key]), blank, self.values[key])

    @property
    def labels(self) -> Array:
        """Each row's `name`, or "#1", "#2" and so on by its place."""
        labels = self.values["name"].copy() if "name" in self.values else np.full(self.size, None)
        blank = np.flatnonzero(~self.has("name"))
        labels[blank] = [f"#{row}" for row in (blank + 1).tolist()]
        return labels

    @property
    def loadings(self) -> Array:
        """Each row's own loading, whichever key gave it."""
        return np.where(self.has("loading"), self.numbers("loading"), np.sqrt(self.numbers("correlation")))

    @property
    def settled(self) -> Array:
        """Which rows have defaulted."""
        return self.numbers("defaulted", 0) > 0

    def indexed(self, key: str) -> tuple[Array, tuple[Any, ...]]:
        """Each row's index into the key's distinct values, or -1 for a blank; and those values."""
        return indexed(self.values[key]) if key in self.values else (np.full(self.size, -1), ())

    def plugin_columns(self) -> dict[str, Any]:
        """The keys that plugins declare, as `Names` holds them."""
        return {key: each for key, each in (self.values | self.tables).items() if key not in OWN_KEYS}

    def refuse(self, rows: Array, message: str) -> None:
        """Refuse if any row is marked, naming the first few."""
        if rows.any():
            wrong = np.flatnonzero(rows)
            more = f" and {len(wrong) - _MOST_PLACES:,} more" if len(wrong) > _MOST_PLACES else ""
            places = "; ".join(self.place(int(row)) for row in wrong[:_MOST_PLACES])
            raise LossgridError(f"{places}{more}: {message}" if places else message)

    def fill(self, defaults: Mapping[str, Any]) -> list[str]:
        """Give each row the defaults for the keys that it lacks. Returns those that no row needed."""
        unused = []
        # `lgd_std` comes last, since it is no default for a name that has a loss law by then.
        for key, value in sorted(defaults.items(), key=lambda item: item[0] == "lgd_std"):
            if key == "tags":
                for tag, label in value.items():
                    own = self.tables.get(key, {}).get(tag)
                    self.put(key, {tag: label}, np.ones(self.size, bool) if own is None else ~_filled(own))
                continue
            rows = ~np.any([self.has(each) for each in ((key, "loss") if key == "lgd_std" else family(key))], axis=0)
            self.put(key, value, rows)
            unused += [] if rows.any() else [key]
        self.ratings = self.values.get("rating")
        return unused

    def put(self, key: str, value: Any, rows: Array) -> None:
        """Set a key in some rows to one value or to a column's, or blank it with None. Tags join those there."""
        if isinstance(value, Mapping) or key in self.tables:
            table, value = self.tables.setdefault(key, {}), value or {}
            for label in value if key == "tags" else {**table, **value}:
                table[label] = self.changed(table.get(label), value.get(label), rows)
        elif value is not None or key in self.values:
            self.values[key] = self.changed(self.values.get(key), value, rows)

    def changed(self, column: Array | None, value: Any, rows: Array) -> Array:
        """A copy of a column, or of a blank one, with the value in these rows."""
        new = value if isinstance(value, np.ndarray) else _column([value])
        return np.where(rows, *_of_one_type(new, np.full(self.size, np.nan) if column is None else column))

    def followed_by(self, other: "Columns") -> "Columns":
        """These rows, and then the other's."""

        def joined(first: Mapping[Any, Array], second: Mapping[Any, Array]) -> dict[Any, Array]:
            found = {}
            for key in {**first, **second}:
                above, below = first.get(key, np.full(self.size, np.nan)), second.get(key, np.full(other.size, np.nan))
                found[key] = np.concatenate(_of_one_type(above, below))
            return found

        return Columns(
            self.size + other.size,
            joined(self.values, other.values),
            {key: joined(self.tables.get(key, {}), other.tables.get(key, {})) for key in self.tables | other.tables},
            lambda row: self.place(row) if row < self.size else other.place(row - self.size),
        )


def _filled(column: Array) -> Array:
    """Which cells are not blank."""
    if column.dtype != object:
        return ~np.isnan(column)
    return np.fromiter(map(operator.is_not, column, itertools.repeat(None)), bool, len(column))


def _of_one_type(one: Array, other: Array) -> tuple[Array, Array]:
    return (one, other) if one.dtype == other.dtype else (_as_objects(one), _as_objects(other))


def _as_objects(column: Array) -> Array:
    if column.dtype == object:
        return column
    objects, given = np.full(len(column), None), ~np.isnan(column)
    objects[given] = column[given]
    return objects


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
