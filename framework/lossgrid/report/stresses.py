"""The table of scenarios."""

import functools
from collections.abc import Mapping
from typing import Any

from lossgrid.report import plots
from lossgrid.report.laws import MEASURES
from lossgrid.report.table import MOST_ROWS, Column, Table, evenly, field, largest
from lossgrid.report.units import FIELD_UNITS, Unit

_MOST_BARS = 12


def tables(scenarios: Mapping[str, Any]) -> list[Table]:
    """One tidy table holds everything. A reader sees a table for each item, with a row for each scenario."""
    rows = scenarios["rows"]
    columns = [Column(key, field(rows, key), "text") for key in ("scenario", "item", "measure")]
    columns += [Column(key, field(rows, key)) for key in ("value", "base", "change")]
    found = [Table(name="scenarios", title="Scenarios", columns=columns, keys=3, pick=())]
    by_item: dict[str, dict[str, dict[Any, Any]]] = {}
    labels = {label: _short(label, point) for label, point in scenarios["points"].items()}
    if len(set(labels.values())) < len(labels):
        labels = {label: label for label in labels}
    for row in rows:
        measures = by_item.setdefault(row["item"], {})
        measures.setdefault(row["measure"], {None: row["base"]})[labels[row["scenario"]]] = row["value"]
    products = {item: by_item.pop(item) for item in list(by_item) if item.startswith("products.")}
    for measure in dict.fromkeys(measure for measures in products.values() for measure in measures):
        series = {item.partition(".")[2]: each[measure] for item, each in products.items() if measure in each}
        found.append(_beside_base(measure, measure.replace("_", " "), series, FIELD_UNITS.get(measure, "number"), {}))
    for item, measures in by_item.items():
        found.append(
            _beside_base(item, item.partition(".")[2], measures, "number", {key: _heading(key) for key in measures})
        )
    if failed := scenarios["failed"]:
        columns = [Column("scenario", list(failed), "text", "Scenario"), Column("cause", [*failed.values()], "text")]
        found.append(Table(name="scenarios.failed", title="Scenarios that were not run", columns=columns))
    return found


def _short(label: str, point: Mapping[str, Any]) -> str:
    """A grid point's label with only the last part of each key, where that tells them apart."""
    keys = [key.removeprefix("×") for key in point["values"]]
    ends = [key.rpartition(".")[2] for key in keys]
    for key, end in zip(keys, ends, strict=True):
        if ends.count(end) == 1 and end.isidentifier():
            label = label.replace(f"{key} ", f"{end} ")
    return label


def _heading(measure: str) -> str:
    word, space, level = measure.partition(" ")
    return MEASURES.get(word, word) + space + level


def _beside_base(
    name: str, what: str, series: Mapping[str, Mapping[Any, Any]], unit: Unit, headings: Mapping[str, str]
) -> Table:
    """`series` holds values by scenario, with the base case's under None."""
    labels = list(dict.fromkeys(label for values in series.values() for label in values))
    figures = {key: [field([values], label)[0] for label in labels] for key, values in series.items()}
    columns = [Column("scenario", ["(base case)", *labels[1:]], "text", "Scenario")]
    columns += [Column(key, values, unit, headings.get(key)) for key, values in figures.items()]
    return Table(
        name=f"scenarios.{name}",
        title=f"Scenarios: {what}",
        columns=columns,
        pick=evenly(len(labels), MOST_ROWS // 2),
        picked="evenly spaced",
        draw=functools.partial(
            _draw, labels, {headings.get(key, key): each for key, each in figures.items()}, what, unit
        ),
        repeats=True,
    )


def _draw(labels: list[str], figures: Mapping[str, list[Any]], what: str, unit: Unit, ax: Any) -> None:
    """The scenarios that move the figures most."""
    changes = {key: plots.floats(values)[1:] - plots.floats(values)[0] for key, values in figures.items()}
    sizes = abs(plots.zero_if_undefined(plots.floats(list(changes.values())))).sum(axis=0)
    rows = sorted(largest(sizes, _MOST_BARS))
    series = {key: each[rows] for key, each in changes.items()}
    plots.bars([labels[row + 1] for row in rows], series, f"Change from the base case: {what}", ax, unit)
