"""Amounts in currency with their errors, and their sums."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import Array
from lossgrid_plugins.analyses.trades.book.inputs import Trade


def in_currency(sensitivity: Any, positions: Array) -> Array:
    """Values and errors, stacked as ``[2, trades, ...]``, of figures per unit."""
    scale = positions.reshape(-1, *[1] * (sensitivity.values.ndim - 1))
    return np.array([sensitivity.values * scale, sensitivity.errors * np.abs(scale)])


@attrs.define(eq=False)
class Ledger:
    """Figures by row, such as a trade or a name. Each is a value and an error, and errors add up too."""

    labels: Sequence[str]
    columns: dict[str, Array] = attrs.field(factory=dict)

    def add(self, figure: str, rows: Sequence[int], amounts: Array) -> None:
        """Add ``[2, rows]`` to some rows of a figure, which starts at 0."""
        self.columns.setdefault(figure, np.zeros((2, len(self.labels))))[:, rows] += amounts

    def add_by_label(self, figure: str, labels: Sequence[str] | Array, amounts: Array) -> None:
        places = {label: row for row, label in enumerate(self.labels)}
        self.add(figure, [places[label] for label in labels], amounts)

    def sum(self, rows: Any = slice(None)) -> dict[str, float]:
        found = {}
        for figure, column in self.columns.items():
            found[figure], found[f"{figure}_error"] = (column[:, rows].sum(axis=1) + 0.0).tolist()
        return found

    def by_row(self) -> dict[str, dict[str, float]]:
        return {label: self.sum([row]) for row, label in enumerate(self.labels)} if self.columns else {}

    def of_trades(self, trades: Sequence[Trade]) -> dict[str, Any]:
        """A ledger of trades as results: its total, its sums by each column, and its rows."""
        groups: dict[str, dict[str, list[int]]] = {}
        for row, trade in enumerate(trades):
            for column, label in trade.labels.items():
                groups.setdefault(column, {}).setdefault(label, []).append(row)
        by = {column: {label: self.sum(rows) for label, rows in own.items()} for column, own in groups.items()}
        return {"total": self.sum(), "by": by, "trades": self.by_row()}
