"""A table of results, apart from how it is written out."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.io import units
from lossgrid.io.units import Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 60


@attrs.frozen(eq=False)
class Series:
    """One column of a `Table`."""

    #: Its name in frames and CSV, where figures are plain decimals.
    key: str
    values: Sequence[Any] | Array
    #: One unit, or one for each row: "text", "number", "amount" (in currency), "percent", "level" (such as 99.9%),
    #: "bp", "round_bp", "fine_bp", "error" or "time". It changes only what a reader sees.
    unit: Unit | Sequence[Unit] = "number"
    #: What a reader sees; the key by default.
    heading: str | None = None
    #: False keeps it to frames and CSV.
    shown: bool = True
    #: Text that a reader sees in place of the values.
    spelt: Sequence[str] | None = None
    #: True keeps it beside the column before it when a wide table is broken up.
    attached: bool = False

    def plain(self, rows: Iterable[int] | None = None) -> list[Any]:
        """The values, or those of some rows, in Python's own types."""
        if rows is None and isinstance(self.values, np.ndarray):
            return self.values.tolist()
        values = self.values if rows is None else (self.values[row] for row in rows)
        return [value.item() if isinstance(value, np.generic) else value for value in values]


@attrs.frozen
class Figure:
    """One number that sums up an analysis, and that scenarios compare with the base case."""

    #: Its name in JSON, CSV and frames.
    key: str
    value: float | None
    unit: Unit = "number"
    #: What a reader sees; the key by default.
    heading: str | None = None
    #: False keeps it to JSON, CSV and frames.
    shown: bool = True
    #: How far the value may be off, if that is known.
    error: float | None = None


@attrs.frozen(eq=False)
class Shown:
    """A column formatted as text, ready to print."""

    heading: str
    cells: list[str]
    numeric: bool
    attached: bool


@attrs.frozen(kw_only=True, eq=False)
class Table:
    """Columns of figures, with an optional plot. Text, CSV, HTML and frames are all written from it."""

    #: The name that `Results.to_frame` and `Results.plot` take. The report puts the analysis's own name in front.
    name: str = ""
    #: The report puts the analysis's own title in front.
    title: str = ""
    columns: Sequence[Series]
    #: How many leading columns identify a row.
    keys: int = 1
    #: The rows that a reader sees; by default the first 60. If it is empty, only the plot shows.
    pick: Sequence[int] | Array | None = None
    #: How `pick` chose them, for the footnote, like "the largest".
    picked: str = "the first"
    notes: Sequence[str] = ()
    #: A function that draws the table's plot on the matplotlib axes that it is given.
    draw: Callable[["Axes"], None] | None = None
    #: True if it rearranges another table's figures, so that CSV leaves it out.
    repeats: bool = False

    def __attrs_post_init__(self) -> None:
        if len({len(column.values) for column in self.columns}) != 1:
            lengths = {column.key: len(column.values) for column in self.columns}
            raise LossgridError(f"the columns of a table have the lengths {lengths}. Give one or more, equally long.")

    def __len__(self) -> int:
        return len(self.columns[0].values)

    def under(self, name: str, title: str) -> "Table":
        """This table with a name and a title in front of its own."""
        full_title = f"{title}: {self.title}" if title and self.title else title or self.title
        return attrs.evolve(self, name=".".join(filter(None, [name, self.name])), title=full_title)

    @property
    def rows_shown(self) -> list[int]:
        return [int(row) for row in (range(len(self)) if self.pick is None else self.pick)[:MOST_ROWS]]

    def shown(self) -> list[Shown]:
        """What a reader sees. A column with nothing in it is left out."""
        rows, columns = self.rows_shown, []
        for place, column in enumerate(self.columns):
            each: Any = [column.unit if isinstance(column.unit, str) else column.unit[row] for row in rows]
            values = column.plain(rows) if column.spelt is None else [column.spelt[row] for row in rows]
            cells = units.cells(values, each)
            if place < self.keys or (column.shown and any(cells)):
                heading = column.key if column.heading is None else column.heading
                columns.append(Shown(units.printable(heading), cells, column.unit != "text", column.attached))
        return columns

    def footnotes(self) -> list[str]:
        notes = list(self.notes)
        if 0 < (count := len(self.rows_shown)) < len(self):
            notes.append(f"{count} of {len(self):,} rows: {self.picked}. JSON, CSV and frames hold them all.")
        return [units.printable(note) for note in notes]

    def to_columns(self) -> dict[str, Any]:
        """Every row, for a frame. Undefined and absent figures are both NaN."""
        columns: dict[str, Any] = {}
        for column in self.columns:
            key = column.key
            while key in columns:  # A product may be called "date".
                key += "_"
            columns[key] = _uniform(column)
        return columns


def _uniform(column: Series) -> Any:
    """Values of one type, which Polars insists on."""
    if isinstance(column.values, np.ndarray) and column.values.dtype.kind in "biuf":
        return column.values.copy()
    values = column.plain()
    kinds = {type(value) for value in values} - {type(None)}
    if column.unit != "text" and kinds <= {int, float}:
        return np.array(values, float if None in values else None)
    return values if len(kinds) <= 1 else [None if value is None else str(value) for value in values]


def field(records: Iterable[Mapping[str, Any]], key: str) -> list[Any]:
    """One key of each record: None where it is absent, and NaN where it is there but undefined."""
    return [np.nan if record.get(key, 0) is None else record.get(key) for record in records]


def fields(records: Collection[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """A `field` for each key that any record has."""
    return {key: field(records, key) for key in dict.fromkeys(key for record in records for key in record)}


def evenly(size: int, most: int) -> Array:
    """At most `most` rows, evenly spaced, with the first and the last."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))


def largest(values: Sequence[Any] | Array, most: int) -> Array:
    """The rows of largest size, in descending order."""
    return np.argsort(-np.abs(np.array(values, float)), kind="stable")[:most]


def listing(name: str, title: str, entries: Sequence[tuple[str, Any, Unit]], **options: Any) -> Table:
    """A table of single figures, each with its own unit."""
    labels, values, each = zip(*entries, strict=True)
    columns = [Series("figure", labels, "text", ""), Series("value", values, each, "")]
    return Table(name=name, title=title, columns=columns, **options)
