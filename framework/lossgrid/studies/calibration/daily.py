"""Fitting a spec on every day of a history.

Each day starts from the day before, so days cannot run side by side. A long history is therefore cut into
stretches by its length alone, and each round fits the next day of every stretch. One day is one saved piece.
"""

import statistics
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError
from lossgrid.numerics.execution import workers
from lossgrid.numerics.execution.runner import Runner
from lossgrid.studies.calibration.fitting import Fitting
from lossgrid.studies.calibration.history import Day
from lossgrid.studies.calibration.problem import Problem
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.deal import Tree
from lossgrid.studies.evaluation import plain

_SHORTEST_STRETCH = 100
# Pricing a smaller portfolio is mostly Python, in which threads only slow each other.
_ROWS_WORTH_THREADS = 50
# A fit has worsened if its error exceeds the median of the last few days' by both this factor and this much.
_RECENT_DAYS, _WORSE_FACTOR, _WORSE_BY = 5, 1.5, 2e-4

Row = dict[str, Any]


@attrs.frozen(eq=False)
class _Task:
    problem: Problem
    #: The parameters of the day before, and the error above which a search starts afresh.
    start: Mapping[str, Any] | None
    worst: float


@attrs.frozen(eq=False)
class Days:
    days: list[Day]
    tables: Tree
    settings: Calibration
    folder: Path | None

    def problem(self, day: Day) -> Problem:
        return Problem.of(day.applied(self.tables), self.settings, self.folder)

    def last_usable(self) -> Problem:
        """If no day is usable, the fault is likely the spec's, and is raised."""
        refusals = []
        for day in reversed(self.days):
            try:
                return self.problem(day)
            except LossgridError as error:
                refusals.append((day.fault is not None, error))
        raise min(refusals, key=lambda refusal: refusal[0])[1]

    def run(self, runner: Runner) -> list[Row]:
        """A row for each day."""
        stretches = np.array_split(np.arange(len(self.days)), max(len(self.days) // _SHORTEST_STRETCH, 1))
        fitted: list[list[Row]] = [[] for _ in stretches]
        results: dict[int, Row] = {}
        with ExitStack() as stack:
            executor = runner.executor
            if isinstance(executor, str) and len(stretches) > 1:
                executor = stack.enter_context(self._pool(executor, min(workers.cores(), len(stretches))))
            quiet = Runner(executor=executor, store=runner.store)
            for turn in range(len(stretches[0])):
                places = [int(stretch[turn]) for stretch in stretches if turn < len(stretch)]
                for stretch, result in enumerate(self._round(quiet, places, fitted)):
                    results[places[stretch]] = result
                    if "cost" in result:
                        fitted[stretch].append(result)
                    if runner.progress:
                        runner.progress("history", len(results), len(self.days))
        rows = [_row(day, results[place]) for place, day in enumerate(self.days)]
        _warn(rows)
        return rows

    def _pool(self, kind: str, count: int) -> Executor:
        """One pool serves every round; the runner would start one for each."""
        if kind == "processes" and count > 1:
            return workers.Processes(count)
        with accuracy.collecting():
            rows = len(self.last_usable().deal.built.names)
        return ThreadPoolExecutor(count if rows >= _ROWS_WORTH_THREADS else 1)

    def _round(self, runner: Runner, places: list[int], fitted: list[list[Row]]) -> Iterator[Row]:
        return runner.map("history", _fit, lambda at: self._task(self.days[places[at]], fitted[at]), len(places))

    def _task(self, day: Day, before: list[Row]) -> _Task | str:
        # Built here, so that workers need not see this machine's files.
        try:
            with accuracy.collecting():
                problem = self.problem(day)
        except LossgridError as error:
            return str(error)
        if not before:
            return _Task(problem, None, 0.0)
        usual = statistics.median_low(row["cost"] for row in before[-_RECENT_DAYS:])
        return _Task(problem, before[-1]["parameters"], _WORSE_FACTOR * usual + _WORSE_BY)


def _fit(task: _Task | str) -> Row:
    if isinstance(task, str):
        return {"refusal": task}
    try:
        with accuracy.collecting() as found:
            fitting = Fitting(task.problem)
            if not (warm := _warm_start_holds(fitting, task)):
                fitting.search()
            figures = fitting.outcome(thorough=not warm)
    except LossgridError as error:
        return {"refusal": str(error)}
    of_prices = [price.diagnostics for price in fitting.best.trial.prices.values()]
    warnings = accuracy.merged([*found, *of_prices]).warnings
    search = "warm" if warm else fitting.kind_of_search
    return plain(figures | {"search": search, "warnings": warnings, "cost": fitting.best.trial.cost})


def _warm_start_holds(fitting: Fitting, task: _Task) -> bool:
    if task.start is None:
        return False
    try:
        fitting.descend(task.problem.space.point(task.start))
    except LossgridError:  # Yesterday's values may be refused today; the search says so if all are.
        return False
    return fitting.best.converged and fitting.best.trial.cost <= task.worst


def _row(day: Day, result: Row) -> Row:
    date = day.date and day.date.isoformat()
    if "refusal" in result:
        blank: Row = {"parameters": {}, "errors": {}, "rmse": None, "search": None}
        blank |= {"inside_bid_ask": {}, "evaluations": None}
        return {"date": date, "status": "skipped", **blank, "warnings": [result["refusal"]]}
    shown = ("parameters", "errors", "rmse", "search", "inside_bid_ask", "evaluations", "warnings")
    status = "fitted" if result["converged"] else "not converged"
    return {"date": date, "status": status, **{key: result[key] for key in shown}}


def _warn(rows: list[Row]) -> None:
    """Each distinct warning once, with its first day."""
    dates: dict[str, list[str]] = {}
    for row in rows:
        for text in row["warnings"]:
            text = f"the day was skipped. {text}" if row["status"] == "skipped" else text
            dates.setdefault(text, []).append(row["date"] or "an unknown date")
    for text, (first, *others) in list(dates.items())[:10]:
        accuracy.warn(f"In the history, on {first}{f' and {len(others)} more' if others else ''}: {text}")
    if len(dates) > 10:
        accuracy.warn(f"The history has {len(dates) - 10} more warnings, in its rows.")
