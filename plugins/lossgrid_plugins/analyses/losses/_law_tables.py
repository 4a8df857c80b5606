"""The tables of a distribution."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from lossgrid import report
from lossgrid_plugins.analyses.losses._horizon import title_by

Figures = Mapping[str, Any]

_HEADINGS = {"mean": "Mean", "std": "Deviation", "var": "VaR", "es": "ES", "economic_capital": "Economic capital"}
_MOST_COUNTS = 12
# An error below this fraction of its figure does not reach the digits shown.
VISIBLE = 1e-4


class _Measure(NamedTuple):
    """One row of a law's summary."""

    key: str
    level: float | None
    value: float
    error: float
    grid_error: float

    def named(self, name: str) -> str:
        return name if self.level is None else f"{name} {report.formatted(self.level, 'level')}"


def _measures(figures: Figures) -> list[_Measure]:
    moments = figures["moment_errors"]
    mean, std = (_Measure(key, None, figures[key], moments[key], moments[f"grid_{key}"]) for key in ("mean", "std"))
    found = [mean, std]
    for place, level in enumerate(figures["levels"]):
        var, es = (
            _Measure(key, level, *(figures[field][place] for field in (key, f"{key}_error", f"grid_{key}_error")))
            for key in ("var", "es")
        )
        capital, errors = figures["economic_capital"][place], (var.error + mean.error, var.grid_error + mean.grid_error)
        found += [var, es, _Measure("economic_capital", level, capital, *errors)]
    return found


def distribution(figures: Figures, key: str = "loss", outcome: str = "Loss") -> list[report.Table]:
    """The risk measures with their errors, the whole law, and the measures by horizon."""
    losses, pmf, levels = figures["losses"], figures["pmf"], list(figures["levels"])
    rows = _measures(figures)
    headings = [row.named("Standard deviation" if row.key == "std" else _HEADINGS[row.key]) for row in rows]
    columns = [
        report.Series("measure", [row.named(row.key) for row in rows], "text", "Measure", spelt=headings),
        report.Series("value", [row.value for row in rows], "amount", outcome),
        _error_column("error", "Error", [row.error for row in rows], rows),
        report.Series(
            "grid_error", [row.grid_error for row in rows], "amount", "Grid error", any(row.grid_error for row in rows)
        ),
    ]
    if "large_pool" in figures:
        limit = _measures(figures["large_pool"])
        columns.append(report.Series("large_pool", [row.value for row in limit], "amount", "Large pool"))
        columns.append(
            _error_column("large_pool_error", "Its error", [row.error + row.grid_error for row in limit], limit)
        )
    figures.get("loss_unit")  # Reading it keeps it out of a table of its own; the diagnostics give it.
    notes = []
    if not columns[2].shown:
        notes.append(f"Integration leaves errors below {VISIBLE:.2%} of each figure.")
    if not all(math.isfinite(row.error) for row in rows):
        notes.append("An error of n/a is unknown: too few paths or points reach that level.")
    marks = list(zip(levels, figures["var"], figures["es"], strict=True))
    summary = report.Table(columns=columns, notes=notes, draw=report.tail(losses, pmf, marks, outcome))
    whole = report.outcome_table(
        losses, pmf, name="pmf", title="outcomes", key=key, heading=outcome, brief=bool(levels)
    )
    return [summary, whole, *_by_horizon(figures)]


def _error_column(key: str, heading: str, errors: Sequence[float], rows: Sequence[_Measure]) -> report.Series:
    """A reader sees it only if it reaches the digits shown. Frames and CSV always have it."""
    visible = any(error > VISIBLE * abs(row.value) for error, row in zip(errors, rows, strict=True))
    return report.Series(
        key, [error if math.isfinite(error) else math.nan for error in errors], "amount", heading, visible
    )


def _by_horizon(figures: Figures) -> list[report.Table]:
    """The risk measures with a row for each horizon, if there are several."""
    if not (laws := figures.get("by_horizon")):
        return []
    columns = [report.Series("horizon", [law["horizon"] for law in laws], "time", "Horizon")]
    for same in zip(*map(_brief_figures, laws), strict=True):
        key, errors = same[0].key, [each.error for each in same]
        visible = any(each.error is None or each.error > VISIBLE * abs(each.value or 0) for each in same)
        columns.append(report.Series(key, [each.value for each in same], "amount", same[0].heading))
        columns.append(report.Series(f"{key} error", errors, "amount", "±", visible and key not in ("mean", "std")))
    return [report.Table(name="by_horizon", title="each horizon", columns=columns)]


def scenario_figures(figures: Figures) -> list[report.Figure]:
    """The last horizon's measures, and then the earlier ones'."""
    found = _figures(figures)
    for law in figures.get("by_horizon", ())[:-1]:
        for each in _brief_figures(law):
            key, heading = (title_by(str(name), law["horizon"]) for name in (each.key, each.heading))
            found.append(attrs.evolve(each, key=key, heading=heading, shown=False))
    return found


def _brief_figures(figures: Figures) -> list[report.Figure]:
    return [each for each in _figures(figures) if not each.key.startswith("economic_capital")]


def _figures(figures: Figures) -> list[report.Figure]:
    """All of a law's measures. A reader sees the mean, and VaR and ES at the highest level."""
    highest, order = max(figures["levels"], default=None), list(_HEADINGS)
    return [
        report.Figure(
            row.named(row.key),
            row.value,
            "amount",
            row.named(_HEADINGS[row.key]),
            shown=row.key == "mean" or (row.level == highest and row.key != "economic_capital"),
            error=row.error + row.grid_error,
        )
        for row in sorted(_measures(figures), key=lambda row: order.index(row.key))
    ]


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
