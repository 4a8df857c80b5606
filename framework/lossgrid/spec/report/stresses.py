"""The table of scenarios."""

import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.io import plots
from lossgrid.io.table import MOST_ROWS, Series, Table, field, largest
from lossgrid.io.units import FIELD_UNITS, UNDEFINED, Unit, cells
from lossgrid.studies.deal import Deal

_MOST_BARS = 12


def tables(scenarios: Mapping[str, Any], analyses: Mapping[str, Mapping[str, Any]], deal: Deal) -> list[Table]:
    """One tidy table holds everything. A reader sees a table for each item, with a row for each scenario."""
    rows = scenarios["rows"]
    columns = [Series(key, field(rows, key), "text") for key in ("scenario", "item", "measure")]
    columns += [Series(key, field(rows, key)) for key in ("value", "base", "change")]
    found = [Table(name="scenarios", title="Scenarios", columns=columns, keys=3, pick=())]
    by_item: dict[str, dict[str, dict[Any, Any]]] = {}
    labels = {label: _short(label, point) for label, point in scenarios["points"].items()}
    if len(set(labels.values())) < len(labels):
        labels = {label: label for label in labels}
    for row in rows:
        measures = by_item.setdefault(row["item"], {})
        measures.setdefault(row["measure"], {None: row["base"]})[labels[row["scenario"]]] = row["value"]
    named = {labels[label] for label, point in scenarios["points"].items() if not point["values"]}
    products = {item: by_item.pop(item) for item in list(by_item) if item.startswith("products.")}
    for measure in dict.fromkeys(measure for measures in products.values() for measure in measures):
        series = {item.partition(".")[2]: each[measure] for item, each in products.items() if measure in each}
        unit, headings = FIELD_UNITS.get(measure, "number"), {name: name for name in series}
        found.append(_beside_base(measure, measure.replace("_", " "), series, headings, unit, named))
    for item, measures in by_item.items():
        analysis = deal.analyses[name := item.partition(".")[2]]
        shown = [each for each in analysis.scenario_figures(analyses[name]) if each.shown and each.key in measures]
        headings = {each.key: each.heading or each.key for each in shown} or {key: key for key in measures}
        unit = shown[0].unit if len({each.unit for each in shown}) == 1 else "number"
        found.append(_beside_base(item, name, measures, headings, unit, named, relative=unit == "amount"))
    if failed := scenarios["failed"]:
        columns = [Series("scenario", list(failed), "text", "Scenario"), Series("cause", [*failed.values()], "text")]
        found.append(Table(name="scenarios.failed", title="Scenarios that were not run", columns=columns))
    return found


def _short(label: str, point: Mapping[str, Any]) -> str:
    """A grid point's label with only the last part of each key, where that tells them apart."""
    keys = [key.removeprefix("×") for key in point["values"]]
    ends = [key.rpartition(".")[2] for key in keys]
    for key, end in zip(keys, ends, strict=True):
        if ends.count(end) == 1 and end.isidentifier():
            label = label.replace(f"{key} ", f"{end} ")
    if ends == [point["scenario"]] and label.startswith(start := f"{ends[0]} ({ends[0]} "):
        return f"{ends[0]} {label.removeprefix(start)[:-1]}"  # The scenario is named after its one key.
    return label


def _beside_base(
    name: str,
    what: str,
    series: Mapping[str, Mapping[Any, Any]],
    headings: Mapping[str, str],
    unit: Unit,
    named: Collection[str],
    relative: bool = False,
) -> Table:
    """`series` holds values by scenario, with the base case's under None. A reader sees those with `headings`.

    A long table keeps the `named` scenarios before the points of grids. With `relative`, changes show in percent.
    """
    labels = list(dict.fromkeys(label for values in series.values() for label in values))
    columns = [Series("scenario", ["(base case)", *labels[1:]], "text", "Scenario")]
    changes = {}
    for key in dict.fromkeys([*headings, *series]):
        values = [field([series[key]], label)[0] for label in labels]
        columns.append(Series(key, values, unit, headings.get(key), shown=key in headings))
        if key in headings:
            base = plots.floats(values)[0]
            changes[headings[key]] = moves = plots.floats(values) - base
            spelt = ["", *_signed(moves[1:], unit, base if relative else 0)]
            columns.append(Series(f"{key} change", moves, unit, "Change", spelt=spelt, attached=True))
    sizes = abs(plots.zero_if_undefined(plots.floats(list(changes.values())))).sum(axis=0)
    first = [label is None or label in named for label in labels]
    drawn = sorted(1 + largest(sizes[1:], _MOST_BARS))
    bars = {heading: moves[drawn] for heading, moves in changes.items()}
    return Table(
        name=f"scenarios.{name}",
        title=f"Scenarios: {what}",
        columns=columns,
        pick=sorted(largest(np.where(first, np.inf, sizes), MOST_ROWS // 2)),
        picked="those with a name of their own, then the largest changes",
        notes=["JSON, CSV and frames hold the other measures."] * (len(headings) < len(series)),
        draw=functools.partial(
            plots.bars, [labels[row] for row in drawn], bars, f"Change from the base case: {what}", unit=unit
        ),
        repeats=True,
    )


def _signed(moves: Array, unit: Unit, base: float) -> list[str]:
    """Changes as text: in percent of `base` if that is positive, and else in their own unit."""
    if base > 0:
        texts = [f"{move / base:z,.1%}" if np.isfinite(move) else UNDEFINED for move in moves]
    else:
        texts = cells(moves.tolist(), [unit] * len(moves))
    return [f"+{text}" if move > 0 and text.strip("0.%bp") else text for move, text in zip(moves, texts, strict=True)]
