"""A run's results as tables."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import attrs

from lossgrid.report import fits, generic, implied, laws, prices, sensitivities, stresses
from lossgrid.report.table import Table, listing
from lossgrid.report.units import FIELD_UNITS
from lossgrid.spec.deal import Deal
from lossgrid.spec.vocabulary import type_name

if TYPE_CHECKING:
    from lossgrid.results import Results

_SUBJECTS = {
    "loss_distribution": "loss",
    "default_count": "number of defaults",
    "joint_distribution": "defaults and loss",
}
_NO_FIGURES: dict[str, Any] = {"products": {}, "analyses": {}, "scenarios": None}


def sections(results: "Results") -> dict[str, list[Table]]:
    """Every figure of the run, in the order of reading."""
    deal = results._deal
    return {
        "Calibration": fits.calibration(results.calibration, results.history) if results.calibration else [],
        "Prices": prices.tables(results.products, deal.products),
        "History": fits.history(results.history) if results.history else [],
        "Analyses": [
            table for name, figures in results.analyses.items() for table in _analysis(name, deal, dict(figures))
        ],
        "Scenarios": stresses.tables(results.scenarios, results.analyses) if results.scenarios else [],
    }


def tables(results: "Results") -> list[Table]:
    return [table for section in sections(results).values() for table in section]


def _layouts(deal: Deal) -> dict[str, Callable[[str, str, dict[str, Any]], list[Table]]]:
    """By an analysis's type. Each takes the figures that it knows out of the dict; the rest get generic tables."""
    return {
        "loss_distribution": laws.distribution,
        "default_count": functools.partial(laws.distribution, outcome="Defaults"),
        "joint_distribution": laws.joint,
        "contributions": laws.contributions,
        "sensitivities": sensitivities.tables,
        "implied_correlation": functools.partial(implied.correlations, products=deal.products),
        "recovery_fit": implied.recoveries,
    }


def _analysis(name: str, deal: Deal, figures: dict[str, Any]) -> list[Table]:
    kind = type_name(analysis := deal.analyses[name])
    what = _SUBJECTS.get(kind, kind.replace("_", " "))
    if of := getattr(analysis, "of", None):
        what += f" of {of}"
    if (horizon := getattr(analysis, "horizon", None)) is not None:
        what += f" by {prices.when(horizon)}"
    key, title = f"analyses.{name}", f"{name}: {what}"
    errors: dict[str, Any] = {each: figures.pop(each) for each in ("error", "mean_error") if each in figures}
    found = layout(key, title, figures) if (layout := _layouts(deal).get(kind)) else []
    found += generic.tables(f"{key}.other" if found else key, title, figures)
    return found + [attrs.evolve(table, pick=()) for table in generic.tables(f"{key}.accuracy", title, errors)]


def diagnostics(results: "Results") -> Table:
    figures = attrs.evolve(results, **_NO_FIGURES).to_dict()["diagnostics"]
    entries = [(key, value, FIELD_UNITS.get(key, "number")) for key, value in generic.leaves(figures)]
    return listing("diagnostics", "Diagnostics", [entry for entry in entries if entry[1] is not None])
