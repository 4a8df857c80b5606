"""Tables of a calibration, and of a history of them."""

import datetime
import functools
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core.accuracy import Diagnostics
from lossgrid.io import generic, plots
from lossgrid.io.table import Series, Table, evenly, field, fields, largest, listing
from lossgrid.io.units import Unit, cell
from lossgrid.spec.report import views
from lossgrid.spec.report.prices import price_tables
from lossgrid.spec.report.watched import Watched
from lossgrid.studies.calibration.daily import FitHistory
from lossgrid.studies.calibration.fitting import Fit
from lossgrid.studies.evaluation import price_figures

# A parameter with more numbers than this is better drawn than read.
_MOST_NUMBERS, _MOST_DAYS = 8, 15


def _is_long(value: Any) -> bool:
    return len(list(itertools.islice(generic.leaves(value), _MOST_NUMBERS + 1))) > _MOST_NUMBERS


def _is_flat_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and not any(map(generic.is_branch, value))


def _is_matrix(value: Any) -> bool:
    """Whether a parameter is too large to give each of its numbers a column."""
    return _is_long(value) and not _is_flat_list(value)


def _long_parts(parameters: Mapping[str, Any]) -> set[str]:
    """The paths of the single numbers that make up the long parameters."""
    return {path for path, _ in generic.leaves({key: value for key, value in parameters.items() if _is_long(value)})}


def calibration(found: Mapping[str, Any], days: Mapping[str, Any] | None, fit: Fit | None = None) -> list[Table]:
    """The fitted values, then what a plugin's method found. Each quote's error is left to the table of quotes."""
    parameters, findings = found["parameters"], fit.findings if fit else {}
    values, hidden = dict(generic.leaves(parameters)), _long_parts(parameters)
    columns = [
        Series("parameter", list(values), "text", "Parameter"),
        Series("value", list(values.values()), "number", "Fitted"),
    ]
    short = [row for row, path in enumerate(values) if path not in hidden]
    tables = [
        Table(name="calibration", title="Calibration", columns=columns, pick=short, picked="all but the long lists"),
        *(_weights(path, value) for path, value in parameters.items() if _is_long(value) and _is_flat_list(value)),
        *(_findings(fit) if fit else ()),
    ]
    shown = next((place for place, table in enumerate(tables) if table.rows_shown), None)
    if shown is None:
        shown, tables[0] = 0, attrs.evolve(tables[0], pick=None, picked="the first")
    tables[shown] = attrs.evolve(tables[shown], notes=[_summary(found, days), *tables[shown].notes])
    rest = generic.leaves({key: value for key, value in found.items() if key != "parameters" and key not in findings})
    return [*tables, listing("calibration.outcome", "", [(key, value, "number") for key, value in rest], pick=())]


def _summary(found: Mapping[str, Any], days: Mapping[str, Any] | None) -> str:
    outcome = "converged" if found["converged"] else "DID NOT CONVERGE"
    note = f"RMSE {cell(found['rmse'], 'bp')} of upfront; the search {outcome}."
    last = next((row for row in reversed(days["rows"]) if row["errors"]), None) if days else None
    if last and _same(last["errors"], found["errors"]) and _same(last["parameters"], found["parameters"]):
        note += f" This is the fit of {last['date']}."
    return note


def _same(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    first, second = dict(generic.leaves(one)), dict(generic.leaves(other))
    return first.keys() == second.keys() and all(
        value == second[key] or (isinstance(value, float) and abs(value - second[key]) <= 1e-9)
        for key, value in first.items()
    )


def _weights(path: str, weights: Sequence[float]) -> Table:
    states = np.arange(len(weights))
    return Table(
        name=f"calibration.{path}",
        title=f"Calibration: {path}",
        columns=[Series("state", states, "number", "State"), Series("weight", weights, "percent", "Weight")],
        pick=sorted(largest(weights, _MOST_NUMBERS)),
        picked="the heaviest",
        draw=functools.partial(plots.lines, list(states), {"Weight": weights}, ("State", "Weight"), unit="percent"),
        repeats=True,
    )


def _findings(fit: Fit) -> list[Table]:
    """The method's own tables, then plain ones for the findings that those leave out."""
    if fit.method is None or not fit.findings:
        return []
    watched = Watched(fit.findings)
    tables = [table.under("calibration", "Calibration") for table in fit.method.report_tables(watched, fit.products)]
    return tables + generic.tables("calibration.other", "Calibration", watched.unseen())


def history(found: Mapping[str, Any]) -> list[Table]:
    """The parameters by day, and the errors by day."""
    rows = found["rows"]
    dates = Series("date", [row["date"] or "unknown" for row in rows], "text", "Date")
    kept = [{path: value for path, value in row["parameters"].items() if not _is_matrix(value)} for row in rows]
    parameters = fields([dict(generic.leaves(row)) for row in kept])
    hidden = {path for row in kept for path in _long_parts(row)}
    levels = zip(*(path.split(".")[:-1] for row in rows for path in row["parameters"]), strict=False)
    common = ".".join(parts[0] for parts in itertools.takewhile(lambda parts: len(set(parts)) == 1, levels))
    # A heading breaks at spaces.
    headings = {path: path.removeprefix(common).replace(".", " ").strip() for path in parameters if path not in hidden}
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
    errors = fields([row["errors"] for row in rows])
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


def _by_date(rows: Sequence[Mapping[str, Any]], series: Mapping[str, list[Any]], what: str, unit: Unit) -> Any:
    dated = [place for place, row in enumerate(rows) if row["date"]]
    dates = [datetime.date.fromisoformat(rows[place]["date"]) for place in dated]
    series = {key: [values[place] for place in dated] for key, values in series.items()}
    return functools.partial(plots.lines, dates, series, ("", what), unit=unit)


def _fit_tables(fit: Fit) -> list[Table]:
    return [
        *calibration(fit.to_dict(), None, fit),
        *price_tables(price_figures(fit.products, fit.prices), fit.products),
    ]


views.register(Fit, _fit_tables)
views.register(FitHistory, lambda fit: history(fit.to_dict()), lambda fit: Diagnostics(warnings=tuple(fit.warnings)))
