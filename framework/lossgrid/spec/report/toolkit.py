"""What an analysis needs to describe its tables and plots. It is public, as ``lossgrid.report``.

Each plot function returns what a `Table` takes as its `draw`. Any other function of the axes serves as well.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from lossgrid.core.arrays import Array
from lossgrid.io import generic, plots, units
from lossgrid.io.outcomes import outcome_table
from lossgrid.io.table import Figure, Series, Table, evenly, field, largest
from lossgrid.io.units import Unit
from lossgrid.spec.report.prices import price_tables

__all__ = [
    "Figure",
    "Series",
    "Table",
    "Unit",
    "bars",
    "curves",
    "evenly",
    "field",
    "formatted",
    "heat_map",
    "largest",
    "lines",
    "outcome_table",
    "price_tables",
    "ranges",
    "tables_of",
    "tail",
]

Draw = Callable[[Any], None]


def formatted(value: Any, unit: Unit = "number") -> str:
    """One figure as a table would show it."""
    return units.cell(value, unit)


def tables_of(figures: Mapping[str, Any], units: Mapping[str, Unit] | None = None) -> list[Table]:
    """Plain tables for figures of any shape: what an analysis gets if it describes none."""
    tables = generic.tables("", "", figures, units)
    return [attrs.evolve(each, name=each.name.lstrip("."), title=each.title.removeprefix(": ")) for each in tables]


def bars(labels: Sequence[str], series: Mapping[str, Any], axis: str, unit: Unit = "number") -> Draw:
    """Horizontal bars: a group for each label, with a bar for each series."""
    return functools.partial(plots.bars, labels, series, axis, unit=unit)


def lines(x: Sequence[Any], series: Mapping[str, Any], axes: tuple[str, str], unit: Unit = "number") -> Draw:
    """A line for each series over the same numbers or dates. `axes` names the horizontal and the vertical one."""
    return functools.partial(plots.lines, x, series, axes, unit=unit)


def curves(points: Mapping[str, tuple[Any, Any]], axes: tuple[str, str], log: bool = False) -> Draw:
    """A line through each set of (x, y). Both are fractions, and are drawn in percent; with `log`, y on a log scale."""
    return functools.partial(plots.curves, points, axes, log=log)


def ranges(labels: Sequence[str], lows: Any, highs: Any, dots: Any, axis: str, unit: Unit = "number") -> Draw:
    """A horizontal bar from a lower to an upper bound for each label, with a dot at the model's own value."""
    return functools.partial(plots.ranges, labels, (lows, highs), dots, axis, unit=unit)


def tail(outcomes: Array, pmf: Array, marks: Sequence[tuple[float, float, float]], axis: str = "Loss") -> Draw:
    """A law on a log scale, with a line at the VaR and the ES of each (level, VaR, ES)."""
    return functools.partial(plots.tail, outcomes, pmf, marks, axis)


def heat_map(losses: Array, pmf: Array, mean_losses: Array) -> Draw:
    """The joint law ``pmf[count, loss]``, with a line through the mean loss at each count."""
    return functools.partial(plots.heat_map, losses, pmf, mean_losses)
