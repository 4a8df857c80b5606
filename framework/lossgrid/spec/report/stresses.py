"""The tables of scenarios."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.io import plots
from lossgrid.io.table import MOST_ROWS, Figure, Series, Table, field, largest
from lossgrid.io.units import FIELD_UNITS, UNDEFINED, Unit, cells
from lossgrid.spec.report import views
from lossgrid.studies.deal import Deal
from lossgrid.studies.scenarios.results import ScenarioFigure, ScenarioResults

_MOST_BARS, _MOST_ERRORS = 12, 4

#: One figure's rows, by the scenario's label as a reader sees it.
_ByScenario = dict[str, ScenarioFigure]


def tables(scenarios: Mapping[str, Any], analyses: Mapping[str, Mapping[str, Any]], deal: Deal) -> list[Table]:
    """The tables of what a run holds under "scenarios"."""
    return _tables(ScenarioResults.of(scenarios, deal, analyses, accuracy.Diagnostics()))


def _tables(results: ScenarioResults) -> list[Table]:
    """One tidy table holds everything. A reader sees a table for each item, with a row for each scenario."""
    labels = _short_labels(results.points)
    named = {labels[label] for label, point in results.points.items() if not point["values"]}
    by_item: dict[str, dict[str, _ByScenario]] = {}
    for row in results.rows:
        by_item.setdefault(row.item, {}).setdefault(row.measure, {})[labels[row.scenario]] = row
    products = {item.partition(".")[2]: each for item, each in by_item.items() if item.startswith("products.")}
    found = [_tidy(results), *_of_products(products, named)]
    for item, measures in by_item.items():
        if item.startswith("analyses."):
            found.append(_of_analysis(item, measures, results.base_figures.get(item.partition(".")[2], ()), named))
    if failed := results.failed:
        columns = [Series("scenario", list(failed), "text", "Scenario"), Series("cause", [*failed.values()], "text")]
        found.append(Table(name="scenarios.failed", title="Scenarios that were not run", columns=columns))
    return found


views.register(ScenarioResults, _tables)


def _tidy(results: ScenarioResults) -> Table:
    rows = results.to_dict()["rows"]
    columns = [Series(key, field(rows, key), "text") for key in ("scenario", "item", "measure")]
    columns += [Series(key, field(rows, key)) for key in ("value", "base", "change", "error", "base_error")]
    return Table(name="scenarios", title="Scenarios", columns=columns, keys=3, pick=())


def _of_products(products: Mapping[str, Mapping[str, _ByScenario]], named: Collection[str]) -> list[Table]:
    """A table for each measure, with a column for each product."""
    found = []
    for measure in dict.fromkeys(measure for measures in products.values() for measure in measures):
        series = {name: measures[measure] for name, measures in products.items() if measure in measures}
        unit, headings = FIELD_UNITS.get(measure, "number"), {name: name for name in series}
        found.append(_beside_base(measure, measure.replace("_", " "), series, headings, unit, named))
    return found


def _of_analysis(
    item: str, measures: Mapping[str, _ByScenario], figures: Sequence[Figure], named: Collection[str]
) -> Table:
    shown = [each for each in figures if each.shown and each.key in measures]
    headings = {each.key: each.heading or each.key for each in shown} or {key: key for key in measures}
    unit = shown[0].unit if len({each.unit for each in shown}) == 1 else "number"
    # A change in percent suits a loss, but not a value or a hedge, which may be near zero or change its sign.
    positive = all((row.base or 0) > 0 and (row.value or 0) >= 0 for key in headings for row in measures[key].values())
    return _beside_base(item, item.partition(".")[2], measures, headings, unit, named, unit == "amount" and positive)


def _short_labels(points: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    labels = {label: _short(label, point) for label, point in points.items()}
    return labels if len(set(labels.values())) == len(labels) else {label: label for label in labels}


def _short(label: str, point: Mapping[str, Any]) -> str:
    """A grid point's label with only the last part of each key, where that tells them apart."""
    keys = [key.lstrip("×+") for key in point["values"]]
    ends = [key.rpartition(".")[2] for key in keys]
    name, values = label[: len(point["scenario"])], label[len(point["scenario"]) :]
    # A scenario that is named after its one key need not say it twice.
    if len(keys) == 1 and (name == ends[0] or name.endswith(keys[0])):
        return name + values.removeprefix(f" ({keys[0]}").removesuffix(")")
    for key, end in zip(keys, ends, strict=True):
        if ends.count(end) == 1 and end.isidentifier():
            values = values.replace(f"{key} ", f"{end} ")
    return name + values


def _beside_base(
    name: str,
    what: str,
    series: Mapping[str, _ByScenario],
    headings: Mapping[str, str],
    unit: Unit,
    named: Collection[str],
    relative: bool = False,
) -> Table:
    """The base case, then a row for each scenario. A reader sees the series that have `headings`.

    A long table keeps the `named` scenarios before the points of grids. With `relative`, changes show in percent.
    """
    labels = list(dict.fromkeys(label for rows in series.values() for label in rows))
    columns = [Series("scenario", ["(base case)", *labels], "text", "Scenario")]
    changes = {}
    for key in dict.fromkeys([*headings, *series]):
        values = _column(series[key], labels)
        columns.append(Series(key, values, unit, headings.get(key), shown=key in headings))
        if key in headings:
            base = plots.floats(values)[0]
            changes[headings[key]] = moves = plots.floats(values) - base
            spelt = ["", *_signed(moves[1:], unit, base if relative else 0)]
            columns.append(Series(f"{key} change", moves, unit, "Change", spelt=spelt, attached=True))
    sizes = abs(plots.zero_if_undefined(plots.floats(list(changes.values())))).sum(axis=0)
    first = [True, *(label in named for label in labels)]
    drawn = sorted(1 + largest(sizes[1:], _MOST_BARS))
    bars = {heading: moves[drawn] for heading, moves in changes.items()}
    notes = [_errors({heading: series[key] for key, heading in headings.items()}, unit)]
    return Table(
        name=f"scenarios.{name}",
        title=f"Scenarios: {what}",
        columns=columns,
        pick=sorted(largest(np.where(first, np.inf, sizes), MOST_ROWS // 2)),
        picked="those with a name of their own, then the largest changes",
        notes=notes + ["JSON, CSV and frames hold the other measures."] * (len(headings) < len(series)),
        draw=functools.partial(
            plots.bars, [labels[row - 1] for row in drawn], bars, f"Change from the base case: {what}", unit=unit
        ),
        repeats=True,
    )


def _column(rows: _ByScenario, labels: Sequence[str]) -> list[float | None]:
    """The base case's value and each scenario's: NaN where it is undefined, and None where a scenario lacks it."""
    base = next(iter(rows.values())).base
    values = {label: np.nan if row.value is None else row.value for label, row in rows.items()}
    return [np.nan if base is None else base, *map(values.get, labels)]


def _errors(series: Mapping[str, _ByScenario], unit: Unit) -> str:
    """A sentence with the largest error in each column, or in the whole of a wide table."""
    scale, suffix = (1e4, "bp") if unit in ("percent", "bp", "fine_bp") else (1, "")
    worst, unknown = {}, []
    for heading, rows in series.items():
        pairs = (pair for row in rows.values() for pair in ((row.value, row.error), (row.base, row.base_error)))
        errors = [error for value, error in pairs if value is not None]
        if None in errors:
            unknown.append(heading)
        else:
            worst[heading] = scale * max(filter(None, errors), default=0.0)
    spelt = {
        heading: f"± {float(f'{error:.2g}'):,.12g}" if error >= 1 else f"± {error:.2g}"
        for heading, error in worst.items()
    }
    if len(worst) > _MOST_ERRORS:
        known = f"No error exceeds {spelt[max(worst, key=worst.__getitem__)]}{suffix}."
    else:
        known = f"Largest errors: {', '.join(f'{heading} {text}{suffix}' for heading, text in spelt.items())}."
    return " ".join([known] * bool(worst) + [f"No error is known for {', '.join(unknown)}."] * bool(unknown))


def _signed(moves: Array, unit: Unit, base: float) -> list[str]:
    """Changes as text: in percent of `base` if that is positive, and else in their own unit."""
    if base > 0:
        texts = [f"{move / base:z,.1%}" if np.isfinite(move) else UNDEFINED for move in moves]
    else:
        texts = cells(moves.tolist(), [unit] * len(moves))
    return [f"+{text}" if move > 0 and text.strip("0.%bp") else text for move, text in zip(moves, texts, strict=True)]
