"""Tables of distributions, and of contributions to their risk."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lossgrid.arrays import Array
from lossgrid.report import plots
from lossgrid.report.table import Column, Table, evenly, largest
from lossgrid.report.units import cell

Figures = dict[str, Any]

_BY_LEVEL = {"var": "VaR", "es": "ES", "economic_capital": "Economic capital"}
MEASURES = {"mean": "Mean", "std": "Deviation", **_BY_LEVEL}
_SHARES = {"es": "ES", "var": "VaR", "std": "Deviation", "mean": "Expected loss"}
_QUANTILES = (0, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999, 0.9999)
_SHORT_LAW, _MOST_CONTRIBUTORS = 12, 15
# An error below this fraction of its figure does not reach the digits shown.
_VISIBLE = 1e-4


def distribution(name: str, title: str, figures: Figures, outcome: str = "Loss") -> list[Table]:
    losses, pmf, levels = figures.pop("losses"), figures.pop("pmf"), list(figures.pop("levels"))
    labels = ["mean", "std", *(f"{key} {cell(level, 'level')}" for level in levels for key in _BY_LEVEL)]
    headings = ["Mean", "Standard deviation"]
    headings += [f"{heading} {cell(level, 'level')}" for level in levels for heading in _BY_LEVEL.values()]
    marks = list(zip(levels, figures["var"], figures["es"], strict=True))
    values = _measures(figures)
    errors, grid = _errors(figures, ""), _errors(figures, "grid_")
    columns = [
        Column("measure", labels, "text", "Measure", spelt=headings),
        Column("value", values, "amount", outcome),
        Column("error", errors, "amount", "Error", _matter(errors, values)),
        Column("grid_error", grid, "amount", "Grid error", any(grid)),
    ]
    if "large_pool" in figures:
        columns.append(Column("large_pool", _measures(dict(figures.pop("large_pool"))), "amount", "Large pool"))
    figures.pop("loss_unit", None)  # The diagnostics give it.
    summary = Table(
        name=name, title=title, columns=columns, draw=functools.partial(plots.tail, losses, pmf, marks, outcome)
    )
    return [summary, outcomes(f"{name}.pmf", f"{title}: outcomes", losses, pmf, outcome, brief=bool(levels))]


def _measures(figures: Figures) -> list[float]:
    mean, std = figures.pop("mean"), figures.pop("std")
    figures.pop("levels", None)
    var, es = figures.pop("var"), figures.pop("es")
    capital = figures.pop("economic_capital", [each - mean for each in var])
    return [mean, std, *(each for row in zip(var, es, capital, strict=True) for each in row)]


def _errors(figures: Figures, source: str) -> list[float | None]:
    """In the order of `_measures`. Economic capital has the error of its VaR."""
    pairs = zip(figures.pop(f"{source}var_error"), figures.pop(f"{source}es_error"), strict=True)
    return [None, None, *(each for var, es in pairs for each in (var, es, var))]


def _matter(errors: Sequence[float | None], values: Sequence[float]) -> bool:
    return any(error and error > _VISIBLE * abs(value) for error, value in zip(errors, values, strict=True))


def outcomes(name: str, title: str, losses: Array, pmf: Array, outcome: str = "Loss", brief: bool = False) -> Table:
    """The whole law. A reader sees a short one whole, and else some quantiles, or if `brief` only its plot."""
    cumulative = np.cumsum(pmf)
    pick: Any = None
    if len(pmf) > _SHORT_LAW:
        pick = () if brief else np.unique(np.searchsorted(cumulative, _QUANTILES).clip(max=len(pmf) - 1))
    columns = [
        Column("loss" if outcome == "Loss" else "count", losses, "number", outcome),
        Column("probability", pmf, "number", "Probability"),
        Column("cumulative", cumulative, "number", "Cumulative"),
    ]
    draw = functools.partial(plots.body, losses, pmf, outcome)
    return Table(name=name, title=title, columns=columns, pick=pick, picked="some quantiles", draw=draw)


def joint(name: str, title: str, figures: Figures) -> list[Table]:
    losses, pmf, means = figures.pop("losses"), figures.pop("pmf"), figures.pop("mean_loss_given_count")
    by_count = pmf.sum(axis=1)
    known = np.flatnonzero(np.isfinite(means) & (by_count > 1e-6))
    summary = Table(
        name=name,
        title=title,
        columns=[
            Column("count", np.arange(len(pmf)), "number", "Defaults"),
            Column("probability", by_count, "number", "Probability"),
            Column("mean_loss_given_count", means, "amount", "Mean loss"),
        ],
        pick=known[evenly(len(known), _SHORT_LAW)],
        picked="likely counts",
        draw=functools.partial(plots.heat_map, losses, pmf, means),
    )
    counts, steps = np.nonzero(pmf)
    columns = [Column("count", counts), Column("loss", losses[steps]), Column("probability", pmf[counts, steps])]
    return [summary, Table(name=f"{name}.pmf", title=title, columns=columns, keys=2, pick=())]


def contributions(name: str, title: str, figures: Figures) -> list[Table]:
    level, total = cell(figures.pop("level"), "level"), figures.pop("total")
    title = f"{title}, at {level}"
    found = [_shares(name, f"{title}, by name", "name", {key: figures.pop(key) for key in _SHARES}, total)]
    for part in ("sector", "group"):
        if shares := figures.pop(f"by_{part}", None):
            found.append(_shares(f"{name}.by_{part}", f"{title}, by {part}", part, shares, total))
    return found


def _shares(name: str, title: str, part: str, shares: Mapping[str, Mapping[str, float]], total: Figures) -> Table:
    labels = list(shares["es"])
    values = {key: np.fromiter(shares[key].values(), float) for key in _SHARES}
    columns = [Column(part, labels, "text", part.capitalize())]
    columns += [Column(key, values[key], "amount", heading) for key, heading in _SHARES.items()]
    if total["es"]:
        columns.insert(2, Column("es_share", values["es"] / total["es"], "percent", "Share of ES"))
    top = largest(values["es"], _MOST_CONTRIBUTORS)
    sums = ", ".join(f"{heading} {cell(total[key], 'amount')}" for key, heading in _SHARES.items())
    series = {_SHARES[key]: values[key][top] for key in ("es", "mean")}
    return Table(
        name=name,
        title=title,
        columns=columns,
        pick=top,
        picked="the largest in ES",
        notes=[f"Totals: {sums}."],
        draw=functools.partial(plots.bars, [labels[row] for row in top], series, "Contribution"),
    )
