"""The tables of contributions to risk, and of returns on it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lossgrid import Array, report
from lossgrid_plugins.analyses.losses._law_tables import VISIBLE, Figures

_SHARES = {"es": "ES", "var": "VaR", "std": "Deviation", "mean": "Expected loss"}
_MOST_CONTRIBUTORS = 15


def contributions(figures: Figures) -> list[report.Table]:
    figures["level"]  # The title states it, and reading it keeps it out of a table of its own.
    returns, total = figures.get("returns"), figures["total"]
    found = []
    for path, part in paths(figures):
        shares, errors = at(figures, path), at(figures["errors"], path)
        table = _shares(part, shares, errors, total, at(returns, path) if returns else None)
        notes = [] if path else _notes(total, figures["errors"]["total"], returns and returns["total"])
        found.append(report.Table(name=".".join(path), title=f"by {part}", notes=notes, **table))
    return found


def paths(figures: Figures) -> Iterator[tuple[tuple[str, ...], str]]:
    """Where each way of summing stands among the figures, and what it sums by."""
    yield (), "name"
    for part in ("borrower", "sector", "group"):
        if f"by_{part}" in figures:
            yield (f"by_{part}",), part
    for tag in figures.get("by_tag", ()):
        yield ("by_tag", tag), tag


def at(figures: Figures, path: tuple[str, ...]) -> Figures:
    for key in path:
        figures = figures[key]
    return figures


def column(figures: Figures, key: str) -> Array:
    """A figure's value for each label as an array, which for a total has one entry."""
    return np.array(list(figures[key].values()) if isinstance(figures[key], Mapping) else [figures[key]], float)


def _shares(part: str, shares: Figures, errors: Figures, total: Figures, returns: Figures | None) -> dict[str, Any]:
    labels, values = list(shares["es"]), {key: column(shares, key) for key in _SHARES}
    columns = [report.Series(part, labels, "text", part[:1].upper() + part[1:])]
    for key, heading in _SHARES.items():
        # With returns there is no room for VaR and the deviation, whose shares few decisions rest on.
        error, shown = column(errors, key), not (returns and key in ("var", "std"))
        visible = shown and key in ("es", "var") and not error.max() <= VISIBLE * np.abs(values[key]).max()
        columns.append(report.Series(key, values[key], "amount", heading, shown))
        columns.append(report.Series(f"{key}_error", error, "amount", "±", visible, attached=True))
        if key == "es" and total["es"]:
            columns.append(report.Series("es_share", values["es"] / total["es"], "percent", "Share of ES"))
    if returns:
        error = column(returns, "raroc_error")
        columns += [report.Series(key, column(returns, key), "amount", shown=False) for key in ("income", "capital")]
        columns.append(report.Series("raroc", column(returns, "raroc"), "percent", "RAROC"))
        columns.append(report.Series("raroc_error", error, "percent", "±", bool((error > 1e-5).any()), attached=True))
    top = report.largest(values["es"], _MOST_CONTRIBUTORS)
    series = {_SHARES[key]: values[key][top] for key in ("es", "mean")}
    draw = report.bars([labels[row] for row in top], series, "Contribution")
    return {"columns": columns, "pick": top, "picked": "the largest in ES", "draw": draw}


def _notes(total: Figures, errors: Figures, returns: Figures | None) -> list[str]:
    def stated(value: float, error: float, unit: report.Unit) -> str:
        exact = error is not None and error <= VISIBLE * abs(value or 0)
        return report.formatted(value, unit) + ("" if exact else f" ± {report.formatted(error, unit)}")

    sums = ", ".join(f"{heading} {stated(total[key], errors[key], 'amount')}" for key, heading in _SHARES.items())
    if not returns:
        return [f"Totals: {sums}."]
    income, capital = (report.formatted(returns[key], "amount") for key in ("income", "capital"))
    return [
        f"Totals: {sums}.",
        f"RAROC is margin less expected loss, per year, over the share of ES less expected loss. In all, a margin of "
        f"{income} on capital of {capital} returns {stated(returns['raroc'], returns['raroc_error'], 'percent')}.",
    ]
