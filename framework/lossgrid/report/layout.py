"""A run's results as tables."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import attrs

from lossgrid.accuracy import Diagnostics
from lossgrid.analysis import Analysis
from lossgrid.report import generic, laws, prices, stresses
from lossgrid.report.table import Table, listing
from lossgrid.report.units import FIELD_UNITS, cell
from lossgrid.spec.vocabulary import type_name

if TYPE_CHECKING:
    from lossgrid.results import Results

# By type: a title, and a layout that takes the figures it knows out of the dict.
_ANALYSES: dict[str, tuple[str, Callable[[str, str, dict[str, Any]], list[Table]]]] = {
    "loss_distribution": ("loss", laws.distribution),
    "default_count": ("number of defaults", functools.partial(laws.distribution, outcome="Defaults")),
    "joint_distribution": ("defaults and loss", laws.joint),
    "contributions": ("contributions", laws.contributions),
}


def tables(results: "Results") -> list[Table]:
    """Every figure of the run, in the order of reading."""
    deal, found = results._deal, []
    if results.calibration:
        found += generic.tables("calibration", "Calibration", results.calibration)
    found += prices.tables(results.products, deal.products)
    if results.history:
        found += generic.tables("history", "History", results.history)
    for name, figures in results.analyses.items():
        found += _analysis(name, deal.analyses[name], dict(figures))
    if results.scenarios:
        found += stresses.tables(results.scenarios)
    return found


def _analysis(name: str, analysis: Analysis, figures: dict[str, Any]) -> list[Table]:
    kind = type_name(analysis)
    what, layout = _ANALYSES.get(kind, (kind.replace("_", " "), None))
    if of := getattr(analysis, "of", None):
        what += f" of {of}"
    if (horizon := getattr(analysis, "horizon", None)) is not None:
        what += f" by {prices.when(horizon)}"
    key, title = f"analyses.{name}", f"{name}: {what}"
    errors = {each: figures.pop(each) for each in ("error", "mean_error") if each in figures}
    found = layout(key, title, figures) if layout else []
    found += generic.tables(f"{key}.other" if found else key, title, figures)
    return found + [attrs.evolve(table, pick=()) for table in generic.tables(f"{key}.accuracy", title, errors)]


def footer(diagnostics: Diagnostics) -> list[str]:
    """What computed the figures and how well, in a line."""
    parts = [f"Engine {diagnostics.engine}"] if diagnostics.engine else []
    if diagnostics.loss_unit:
        parts.append(f"loss unit {cell(diagnostics.loss_unit, 'number')}")
    if diagnostics.nodes:
        parts.append(f"{diagnostics.nodes:,} nodes")
    if parts or diagnostics.error:
        parts.append(f"estimated error {cell(diagnostics.error, 'error')}")
    line = ", ".join(parts)
    return [f"{line[0].upper()}{line[1:]}."] if line else []


def diagnostics(found: Diagnostics) -> Table:
    entries = [
        (key, value, FIELD_UNITS.get(key, "number"))
        for key, value in generic.leaves(attrs.asdict(found))
        if value is not None
    ]
    return listing("diagnostics", "Diagnostics", entries)
