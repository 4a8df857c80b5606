"""A run's results as tables."""

from collections.abc import Mapping
from typing import Any

import attrs

from lossgrid.io import generic
from lossgrid.io.table import Table, listing
from lossgrid.io.units import FIELD_UNITS
from lossgrid.spec.figures import RunFigures
from lossgrid.spec.report import estimates, fits, prices, stresses
from lossgrid.spec.report.watched import Watched
from lossgrid.spec.vocabulary import type_name
from lossgrid.studies.deal import Deal

_NO_FIGURES: dict[str, Any] = {"products": {}, "analyses": {}, "scenarios": None}


def sections(results: RunFigures) -> dict[str, list[Table]]:
    """Every figure of the run, in the order of reading."""
    deal = results.deal
    return {
        "Calibration": _calibration(results),
        "Prices": prices.price_tables(results.products, deal.products),
        "History": fits.history(results.history) if results.history else [],
        "Analyses": [table for name, figures in results.analyses.items() for table in _analysis(name, deal, figures)],
        "Scenarios": stresses.tables(results.scenarios, results.analyses, deal) if results.scenarios else [],
    }


def tables(results: RunFigures) -> list[Table]:
    return [table for section in sections(results).values() for table in section]


def _calibration(results: RunFigures) -> list[Table]:
    if results.calibration is None:
        return []
    if results.estimate:
        return estimates.tables(results.calibration)
    return fits.calibration(results.calibration, results.history, results.fit)


def _analysis(name: str, deal: Deal, figures: Mapping[str, Any]) -> list[Table]:
    """The analysis's own tables, then plain ones for the figures that those leave out."""
    analysis = deal.analyses[name]
    key, title = f"analyses.{name}", f"{name}: {analysis.report_title() or type_name(analysis).replace('_', ' ')}"
    errors: dict[str, Any] = {each: figures[each] for each in ("error", "mean_error") if each in figures}
    watched = Watched({each: value for each, value in figures.items() if each not in errors})
    found = [table.under(key, title) for table in analysis.report_tables(watched, deal.products)]
    found += generic.tables(f"{key}.other" if found else key, title, watched.unseen(), analysis.figure_units)
    return found + [attrs.evolve(table, pick=()) for table in generic.tables(f"{key}.accuracy", title, errors)]


def diagnostics(results: RunFigures) -> Table:
    figures = attrs.evolve(results, **_NO_FIGURES).to_dict()["diagnostics"]
    entries = [(key, value, FIELD_UNITS.get(key, "number")) for key, value in generic.leaves(figures)]
    return listing("diagnostics", "Diagnostics", [entry for entry in entries if entry[1] is not None])
