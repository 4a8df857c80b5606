"""Results in Python: frames, plots, reports and notebooks. Whatever is slow to import waits until it is used."""

import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

from lossgrid.errors import LossgridError, shown, suggestion
from lossgrid.execution.store import write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lossgrid.report.table import Table
    from lossgrid.results import Results

_LIBRARIES = ("pandas", "polars")


class Displayed:
    """The methods that show a `Results`."""

    __slots__ = ()

    def to_columns(self, name: str = "products") -> dict[str, Any]:
        """One table, whole and in plain decimals, as columns for ``pandas.DataFrame`` or ``polars.DataFrame``."""
        return _chosen(self._tables(), name, "table").to_columns()

    def to_frame(self, name: str = "products", library: Literal["pandas", "polars"] = "pandas") -> Any:
        """One table as a frame, such as "products", "scenarios", "loss" or "loss.pmf" for an analysis "loss"."""
        if library not in _LIBRARIES:
            raise LossgridError(f"{shown(library)} is not valid. {suggestion(library, _LIBRARIES)}", "library")
        try:
            frame = importlib.import_module(library).DataFrame
        except ImportError:
            raise LossgridError(f"{library} is not installed. Install it, or use to_columns().", "library") from None
        return frame(self.to_columns(name))

    def plot(self, name: str, ax: "Axes | None" = None) -> "Axes":
        """Draw one of the report's plots, named like its table, on `ax` or on a new figure."""
        from lossgrid.report import plots

        table = _chosen([table for table in self._tables() if table.draw], name, "plot")
        assert table.draw is not None
        table.draw(ax := plots.axes(ax, table.title))
        return ax

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page of tables and plots."""
        from lossgrid.report import formats

        page = formats.as_page(cast("Results", self)).encode()
        try:
            write_atomically(Path(path), page)
        except OSError as error:
            raise LossgridError(f"{path} cannot be written ({error.strerror}). Choose another place.") from None

    def __repr__(self) -> str:
        from lossgrid.report import formats

        return formats.as_text(cast("Results", self))

    def _repr_html_(self) -> str:
        from lossgrid.report import formats

        return formats.as_fragment(cast("Results", self))

    def _tables(self) -> "list[Table]":
        from lossgrid.report import layout

        results = cast("Results", self)
        return [*layout.tables(results), layout.diagnostics(results)]


def _chosen(tables: "list[Table]", name: str, what: str) -> "Table":
    """An analysis is found with or without "analyses." in front."""
    known = {table.name: table for table in tables}
    for key in (key for key in (name, f"analyses.{name}") if key in known):
        return known[key]
    choices = (key.removeprefix("analyses.") for key in known)
    raise LossgridError(f"these results have no {what} {shown(name)}. {suggestion(name, choices)}")
