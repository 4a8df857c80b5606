"""The table of scenarios."""

import functools
from collections.abc import Mapping
from typing import Any

from lossgrid.report import plots
from lossgrid.report.table import MOST_ROWS, Column, Table, evenly, field, largest
from lossgrid.report.units import FIELD_UNITS, Unit

_MOST_BARS = 20


def tables(scenarios: Mapping[str, Any]) -> list[Table]:
    """One tidy table holds everything. A reader sees a table for each item, with a row for each scenario."""
    rows = scenarios["rows"]
    columns = [Column(key, field(rows, key), "text") for key in ("scenario", "item", "measure")]
    columns += [Column(key, field(rows, key)) for key in ("value", "base", "change")]
    found = [Table(name="scenarios", title="Scenarios", columns=columns, keys=3, pick=())]
    by_item: dict[str, dict[str, dict[str, Any]]] = {}
    for row in rows:
        measures = by_item.setdefault(row["item"], {})
        measures.setdefault(row["measure"], {"": row["base"]})[row["scenario"]] = row["value"]
    products = {item: by_item.pop(item) for item in list(by_item) if item.startswith("products.")}
    for measure in dict.fromkeys(measure for measures in products.values() for measure in measures):
        series = {item.partition(".")[2]: each[measure] for item, each in products.items() if measure in each}
        found.append(_beside_base(measure, measure.replace("_", " "), series, FIELD_UNITS.get(measure, "number")))
    for item, measures in by_item.items():
        found.append(_beside_base(item, item.partition(".")[2], measures, "number"))
    if failed := scenarios["failed"]:
        columns = [Column("scenario", list(failed), "text", "Scenario"), Column("cause", [*failed.values()], "text")]
        found.append(Table(name="scenarios.failed", title="Scenarios that were not run", columns=columns))
    return found


def _beside_base(name: str, what: str, series: Mapping[str, Mapping[str, Any]], unit: Unit) -> Table:
    """`series` holds values by scenario, with the base case's under the empty name."""
    labels = list(dict.fromkeys(label for values in series.values() for label in values))
    figures = {key: [field([values], label)[0] for label in labels] for key, values in series.items()}
    columns = [Column("scenario", ["(base case)", *labels[1:]], "text", "Scenario")]
    columns += [Column(key, values, unit) for key, values in figures.items()]
    return Table(
        name=f"scenarios.{name}",
        title=f"Scenarios: {what}",
        columns=columns,
        pick=evenly(len(labels), MOST_ROWS // 2),
        picked="evenly spaced",
        draw=functools.partial(_draw, labels, figures, what, unit),
        repeats=True,
    )


def _draw(labels: list[str], figures: Mapping[str, list[Any]], what: str, unit: Unit, ax: Any) -> None:
    """The scenarios that move the figures most."""
    changes = {key: plots.floats(values)[1:] - plots.floats(values)[0] for key, values in figures.items()}
    sizes = sum(abs(plots.zero_if_undefined(each)) for each in changes.values())
    rows = sorted(largest(sizes, _MOST_BARS))  # type: ignore[arg-type]
    series = {key: each[rows] for key, each in changes.items()}
    plots.bars([labels[row + 1] for row in rows], series, f"Change from the base case: {what}", ax, unit)
