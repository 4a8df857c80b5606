"""What running a spec gives."""

import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import attrs

from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.io import plots
from lossgrid.io.table import Table
from lossgrid.io.writers.files import write_atomically
from lossgrid.model.model import Model
from lossgrid.spec.figures import RunFigures
from lossgrid.spec.report import formats, layout, values  # noqa: F401 (values registers the displays)
from lossgrid.spec.saving import save_spec
from lossgrid.studies.scenarios.results import ScenarioResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIBRARIES = ("pandas", "polars")


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Results(RunFigures):
    """The figures of one run, with the ways to show and save them. Arrays among the figures stay arrays."""

    _folder: Path | None = attrs.field(repr=False)

    @property
    def model(self) -> Model:
        """The model that was priced and analysed, with its fitted parameters."""
        return self.deal.built

    @property
    def scenario_results(self) -> ScenarioResults | None:
        """The figures under `scenarios` as objects."""
        return (
            ScenarioResults.of(self.scenarios, self.deal, self.analyses, self.diagnostics) if self.scenarios else None
        )

    def save_spec(self, path: str | os.PathLike[str]) -> None:
        """Write `spec` as a TOML or JSON file, which gives the same prices with nothing left to fit."""
        save_spec(self.spec, self._folder, Path(path))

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
        table = _chosen([table for table in self._tables() if table.draw], name, "plot")
        assert table.draw is not None
        table.draw(ax := plots.axes(ax, table.title))
        return ax

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page of tables and plots."""
        write_atomically(Path(path), formats.as_page(self).encode())

    def __repr__(self) -> str:
        return formats.as_text(self)

    def _repr_html_(self) -> str:
        return formats.as_fragment(self)

    def _tables(self) -> list[Table]:
        return [*layout.tables(self), layout.diagnostics(self)]


def _chosen(tables: list[Table], name: str, what: str) -> Table:
    """An analysis is found with or without "analyses." in front."""
    known = {table.name: table for table in tables}
    for key in (key for key in (name, f"analyses.{name}") if key in known):
        return known[key]
    choices = (key.removeprefix("analyses.") for key in known)
    raise LossgridError(f"these results have no {what} {shown(name)}. {suggestion(name, choices)}")
