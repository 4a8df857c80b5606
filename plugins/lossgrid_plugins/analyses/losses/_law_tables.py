"""The tables of a distribution."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lossgrid import report

Figures = Mapping[str, Any]

_BY_LEVEL = {"var": "VaR", "es": "ES", "economic_capital": "Economic capital"}
MEASURES = {"mean": "Mean", "std": "Deviation", **_BY_LEVEL}
_MOST_COUNTS = 12
# An error below this fraction of its figure does not reach the digits shown.
_VISIBLE = 1e-4


def distribution(figures: Figures, key: str = "loss", outcome: str = "Loss") -> list[report.Table]:
    losses, pmf, levels = figures["losses"], figures["pmf"], list(figures["levels"])
    labels = ["mean", "std", *(f"{key} {report.formatted(level, 'level')}" for level in levels for key in _BY_LEVEL)]
    headings = ["Mean", "Standard deviation"]
    headings += [f"{heading} {report.formatted(level, 'level')}" for level in levels for heading in _BY_LEVEL.values()]
    marks = list(zip(levels, figures["var"], figures["es"], strict=True))
    values = _measures(figures)
    errors, grid = _errors(figures, ""), _errors(figures, "grid_")
    columns = [
        report.Series("measure", labels, "text", "Measure", spelt=headings),
        report.Series("value", values, "amount", outcome),
        report.Series("error", errors, "amount", "Error", _matter(errors, values)),
        report.Series("grid_error", grid, "amount", "Grid error", any(grid)),
    ]
    if "large_pool" in figures:
        columns.append(report.Series("large_pool", _measures(figures["large_pool"]), "amount", "Large pool"))
    figures.get("loss_unit")  # The diagnostics give it.
    summary = report.Table(columns=columns, draw=report.tail(losses, pmf, marks, outcome))
    whole = report.outcome_table(
        losses, pmf, name="pmf", title="outcomes", key=key, heading=outcome, brief=bool(levels)
    )
    return [summary, whole]


def scenario_figures(figures: Figures) -> list[report.Figure]:
    """All of a law's measures. A reader sees the mean, and VaR and ES at the highest level."""
    found = [
        report.Figure(key, figures[key], "amount", MEASURES[key], shown=key == "mean" or not figures["levels"])
        for key in ("mean", "std")
    ]
    for key, heading in _BY_LEVEL.items():
        for level, value in zip(figures["levels"], figures[key], strict=True):
            at = report.formatted(level, "level")
            shown = key != "economic_capital" and level == max(figures["levels"])
            found.append(report.Figure(f"{key} {at}", value, "amount", f"{heading} {at}", shown))
    return found


def _measures(figures: Figures) -> list[float]:
    mean, std = figures["mean"], figures["std"]

    var, es = figures["var"], figures["es"]
    capital = figures.get("economic_capital", [each - mean for each in var])
    return [mean, std, *(each for row in zip(var, es, capital, strict=True) for each in row)]


def _errors(figures: Figures, source: str) -> list[float | None]:
    """In the order of `_measures`. Economic capital has the error of its VaR."""
    pairs = zip(figures[f"{source}var_error"], figures[f"{source}es_error"], strict=True)
    return [None, None, *(each for var, es in pairs for each in (var, es, var))]


def _matter(errors: Sequence[float | None], values: Sequence[float]) -> bool:
    return any(error and error > _VISIBLE * abs(value) for error, value in zip(errors, values, strict=True))


def joint(figures: Figures) -> list[report.Table]:
    losses, pmf, means = figures["losses"], figures["pmf"], figures["mean_loss_given_count"]
    by_count = pmf.sum(axis=1)
    known = np.flatnonzero(np.isfinite(means) & (by_count > 1e-6))
    summary = report.Table(
        columns=[
            report.Series("count", np.arange(len(pmf)), "number", "Defaults"),
            report.Series("probability", by_count, "number", "Probability"),
            report.Series("mean_loss_given_count", means, "amount", "Mean loss"),
        ],
        pick=known[report.evenly(len(known), _MOST_COUNTS)],
        picked="likely counts",
        draw=report.heat_map(losses, pmf, means),
    )
    counts, steps = np.nonzero(pmf)
    columns = [
        report.Series("count", counts),
        report.Series("loss", losses[steps]),
        report.Series("probability", pmf[counts, steps]),
    ]
    return [summary, report.Table(name="pmf", columns=columns, keys=2, pick=())]
