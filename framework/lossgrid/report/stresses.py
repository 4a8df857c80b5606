"""The table of scenarios."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from lossgrid.arrays import Array
from lossgrid.report import plots
from lossgrid.report.laws import MEASURES
from lossgrid.report.table import MOST_ROWS, Column, Table, field, largest
from lossgrid.report.units import FIELD_UNITS, UNDEFINED, Unit, cell, cells

_MOST_BARS = 12


def tables(scenarios: Mapping[str, Any], analyses: Mapping[str, Mapping[str, Any]]) -> list[Table]:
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
    named = {labels[label] for label, point in scenarios["points"].items() if not point["values"]}
    products = {item: by_item.pop(item) for item in list(by_item) if item.startswith("products.")}
    for measure in dict.fromkeys(measure for measures in products.values() for measure in measures):
        series = {item.partition(".")[2]: each[measure] for item, each in products.items() if measure in each}
        unit, headings = FIELD_UNITS.get(measure, "number"), {name: name for name in series}
        found.append(_beside_base(measure, measure.replace("_", " "), series, headings, unit, named))
    for item, measures in by_item.items():
        of_losses = all(key.partition(" ")[0] in MEASURES for key in measures)
        headings = {key: _heading(key) for key in _headlines(list(measures))}
        unit = "amount" if of_losses else "number"
        what = item.partition(".")[2]
        if (level := analyses[what].get("level")) is not None:
            what += f", at {cell(level, 'level')}"
        found.append(_beside_base(item, what, measures, headings, unit, named, of_losses))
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
    if ends == [point["scenario"]] and label.startswith(start := f"{ends[0]} ({ends[0]} "):
        return f"{ends[0]} {label.removeprefix(start)[:-1]}"  # The scenario is named after its one key.
    return label


def _heading(measure: str) -> str:
    word, space, level = measure.partition(" ")
    return MEASURES.get(word, word) + space + level


def _headlines(measures: Sequence[str]) -> list[str]:
    """Of a law's many measures, the mean, and VaR and ES at the highest level."""
    levels = [measure.removeprefix("es") for measure in measures if measure.partition(" ")[0] == "es"]
    if not levels or any(measure.partition(" ")[0] not in MEASURES for measure in measures):
        return list(measures)
    highest = max(levels, key=lambda level: float(level.rstrip("%") or 0))
    return [measure for measure in ("mean", f"var{highest}", f"es{highest}") if measure in measures]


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
    columns = [Column("scenario", ["(base case)", *labels[1:]], "text", "Scenario")]
    changes = {}
    for key in dict.fromkeys([*headings, *series]):
        values = [field([series[key]], label)[0] for label in labels]
        columns.append(Column(key, values, unit, headings.get(key), shown=key in headings))
        if key in headings:
            base = plots.floats(values)[0]
            changes[headings[key]] = moves = plots.floats(values) - base
            spelt = ["", *_signed(moves[1:], unit, base if relative else 0)]
            columns.append(Column(f"{key} change", moves, unit, "Change", spelt=spelt, attached=True))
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
