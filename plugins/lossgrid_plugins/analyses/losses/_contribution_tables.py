"""The tables of contributions to risk."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lossgrid import report

Figures = Mapping[str, Any]

_SHARES = {"es": "ES", "var": "VaR", "std": "Deviation", "mean": "Expected loss"}
_MOST_CONTRIBUTORS = 15


def contributions(figures: Figures) -> list[report.Table]:
    total, _ = figures["total"], figures["level"]  # The title states the level.
    found = [_shares("", "by name", "name", {key: figures[key] for key in _SHARES}, total)]
    for part in ("sector", "group"):
        if shares := figures.get(f"by_{part}"):
            found.append(_shares(f"by_{part}", f"by {part}", part, shares, total))
    return found


def _shares(
    name: str, title: str, part: str, shares: Mapping[str, Mapping[str, float]], total: Figures
) -> report.Table:
    labels = list(shares["es"])
    values = {key: np.fromiter(shares[key].values(), float) for key in _SHARES}
    columns = [report.Series(part, labels, "text", part.capitalize())]
    columns += [report.Series(key, values[key], "amount", heading) for key, heading in _SHARES.items()]
    if total["es"]:
        columns.insert(2, report.Series("es_share", values["es"] / total["es"], "percent", "Share of ES"))
    top = report.largest(values["es"], _MOST_CONTRIBUTORS)
    sums = ", ".join(f"{heading} {report.formatted(total[key], 'amount')}" for key, heading in _SHARES.items())
    series = {_SHARES[key]: values[key][top] for key in ("es", "mean")}
    return report.Table(
        name=name,
        title=title,
        columns=columns,
        pick=top,
        picked="the largest in ES",
        notes=[f"Totals: {sums}."],
        draw=report.bars([labels[row] for row in top], series, "Contribution"),
    )
