"""Tables of a calibration, and of a history of them."""

import datetime
import functools
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.io import generic, plots
from lossgrid.io.table import Series, Table, evenly, field, largest, listing
from lossgrid.io.units import Unit, cell

# A longer list of weights is a ladder, which is better drawn than read.
_MOST_WEIGHTS, _MOST_DAYS = 8, 15


def _is_ladder(value: Any) -> bool:
    return np.size(value) > _MOST_WEIGHTS


def calibration(found: Mapping[str, Any], days: Mapping[str, Any] | None) -> list[Table]:
    """Each quote's error is left to the table of quotes."""
    parameters = found["parameters"]
    values = list(generic.leaves(parameters))
    ladders = {path: value for path, value in parameters.items() if _is_ladder(value)}
    paths = [path for path, _ in values]
    columns = [
        Series("parameter", paths, "text", "Parameter"),
        Series("value", [value for _, value in values], "number", "Fitted"),
    ]
    short = [row for row, path in enumerate(paths) if path.rpartition(".")[0] not in ladders]
    outcome = "converged" if found["converged"] else "DID NOT CONVERGE"
    note = f"RMSE {cell(found['rmse'], 'bp')} of upfront; the search {outcome}."
    last = next((row for row in reversed(days["rows"]) if row["errors"]), None) if days else None
    if last and _same(last["errors"], found["errors"]) and _same(last["parameters"], parameters):
        note += f" This is the fit of {last['date']}."
    tables = [
        Table(name="calibration", title="Calibration", columns=columns, pick=short, picked="all but the ladder"),
        *(_ladder(path, weights) for path, weights in ladders.items()),
    ]
    shown = next(place for place, table in enumerate(tables) if table.rows_shown)
    tables[shown] = attrs.evolve(tables[shown], notes=[note])
    rest = generic.leaves({key: value for key, value in found.items() if key != "parameters"})
    return [*tables, listing("calibration.outcome", "", [(key, value, "number") for key, value in rest], pick=())]


def _same(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    return one.keys() == other.keys() and all(np.allclose(one[key], other[key], 0, 1e-9) for key in one)


def _ladder(path: str, weights: Sequence[float]) -> Table:
    states = np.arange(len(weights))
    return Table(
        name=f"calibration.{path}",
        title=f"Calibration: {path}",
        columns=[Series("state", states, "number", "State"), Series("weight", weights, "percent", "Weight")],
        pick=sorted(largest(weights, _MOST_WEIGHTS)),
        picked="the heaviest",
        draw=functools.partial(plots.lines, list(states), {"Weight": weights}, ("State", "Weight"), unit="percent"),
        repeats=True,
    )


def history(found: Mapping[str, Any]) -> list[Table]:
    rows = found["rows"]
    dates = Series("date", [row["date"] or "unknown" for row in rows], "text", "Date")
    parameters = _series([dict(generic.leaves(row["parameters"])) for row in rows])
    ladders = {path for row in rows for path, value in row["parameters"].items() if _is_ladder(value)}
    levels = zip(*(path.split(".")[:-1] for row in rows for path in row["parameters"]), strict=False)
    common = ".".join(parts[0] for parts in itertools.takewhile(lambda parts: len(set(parts)) == 1, levels))
    # A heading breaks at spaces.
    headings = {
        path: path.removeprefix(common).replace(".", " ").strip()
        for path in parameters
        if path.rpartition(".")[0] not in ladders
    }
    statuses, rmse = field(rows, "status"), [row["rmse"] for row in rows]
    counts = ", ".join(f"{count:,} {status}" for status, count in Counter(statuses).items())
    columns = [
        dates,
        Series("status", statuses, "text", "Status", set(statuses) != {"fitted"}),
        *(Series(path, values, "amount", headings.get(path), path in headings) for path, values in parameters.items()),
        Series("rmse", rmse, "bp", "RMSE"),
        Series("search", [row["search"] for row in rows], "text", shown=False),
        Series("warnings", [" ".join(row["warnings"]) or None for row in rows], "text", shown=False),
    ]
    errors = _series([row["errors"] for row in rows])
    drawn = {heading: parameters[path] for path, heading in headings.items()}
    thinned: dict[str, Any] = {"pick": evenly(len(rows), _MOST_DAYS), "picked": "evenly spaced"}
    worst = max((row for row in rows if row["rmse"] is not None), key=lambda row: row["rmse"], default=None)
    note = f"Days: {counts}." + (
        f" The worst RMSE is {cell(worst['rmse'], 'bp')}, on {worst['date']}." if worst else ""
    )
    return [
        Table(
            name="history",
            title=f"History of {common}" if common else "History",
            columns=columns,
            notes=[note],
            draw=_by_date(rows, drawn, "Fitted value", "number") if drawn else None,
            **thinned,
        ),
        Table(
            name="history.errors",
            title="History of errors: model less market, as upfronts",
            columns=[dates, *(Series(name, values, "bp") for name, values in errors.items())],
            draw=_by_date(rows, errors, "Error", "bp"),
            **thinned,
        ),
    ]


def _series(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {key: field(records, key) for key in dict.fromkeys(key for record in records for key in record)}


def _by_date(rows: Sequence[Mapping[str, Any]], series: Mapping[str, list[Any]], what: str, unit: Unit) -> Any:
    dated = [place for place, row in enumerate(rows) if row["date"]]
    dates = [datetime.date.fromisoformat(rows[place]["date"]) for place in dated]
    series = {key: [values[place] for place in dated] for key, values in series.items()}
    return functools.partial(plots.lines, dates, series, ("", what), unit=unit)
