"""Fitting a spec on every day of a history.

Each day starts from the day before, so days cannot run side by side. A long history is therefore cut into
stretches by its length alone, and each round fits the next day of every stretch. Each day is saved as it finishes.
"""

import datetime
import statistics
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from lossgrid.core import accuracy, display, snapshot
from lossgrid.core.errors import LossgridError, inside
from lossgrid.core.parameters.values import FrozenDict, as_date
from lossgrid.numerics.execution import workers
from lossgrid.numerics.execution.runner import Runner
from lossgrid.studies.calibration.fitting import Fit, Fitting
from lossgrid.studies.calibration.history import Day
from lossgrid.studies.calibration.problem import Problem
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.calibration.space import Space
from lossgrid.studies.evaluation import plain

_SHORTEST_STRETCH = 100
# Pricing a smaller portfolio is mostly Python, in which threads only slow each other.
_ROWS_WORTH_THREADS = 50
# A fit has worsened if its error exceeds the median of the last few days' by both this factor and this much.
_RECENT_DAYS, _WORSE_FACTOR, _WORSE_BY = 5, 1.5, 2e-4
_MOST_WARNINGS = 10

#: One day's outcome in plain values, as it is saved and passed between processes.
Outcome = dict[str, Any]


@attrs.frozen(kw_only=True)
class DayFit:
    """One day of a `FitHistory`. On a skipped day the figures are empty or None, and `warnings` says why."""

    #: None if the row's date could not be read.
    date: datetime.date | None
    status: Literal["fitted", "not converged", "skipped"]
    parameters: Mapping[str, Any] = FrozenDict()
    errors: Mapping[str, float] = FrozenDict()
    rmse: float | None = None
    #: "warm" if a descent from the day before sufficed; otherwise "global" or "local".
    search: str | None = None
    inside_bid_ask: Mapping[str, bool | None] = FrozenDict()
    evaluations: int | None = None
    warnings: Sequence[str] = ()


@attrs.frozen(eq=False, repr=False)
class FitHistory:
    """A fit for each day. Printing it shows the parameters and the errors by date."""

    #: In order of date.
    days: Sequence[DayFit]
    _source: "DailyProblems"
    #: The files as they were read, so that a day is rebuilt from the same ones.
    _files: snapshot.Snapshot | None = attrs.field(factory=snapshot.active, init=False)

    @property
    def warnings(self) -> list[str]:
        """The days' warnings in brief: each distinct one once, with its first day."""
        dates: dict[str, list[object]] = {}
        for day in self.days:
            for text in day.warnings:
                text = f"the day was skipped. {text}" if day.status == "skipped" else text
                dates.setdefault(text, []).append(day.date or "an unknown date")
        listed = [
            f"In the history, on {first}{f' and {len(others)} more' if others else ''}: {text}"
            for text, (first, *others) in dates.items()
        ]
        if len(listed) > _MOST_WARNINGS:
            listed[_MOST_WARNINGS:] = [f"The history has {len(listed) - _MOST_WARNINGS} more warnings, in its rows."]
        return listed

    def fit_on(self, date: datetime.date | str) -> Fit:
        """One day's fit in full, with its model and prices. The search is not run again."""
        with inside("date"):
            dates = [day.date for day in self.days]
            if (date := as_date(date)) not in dates:
                raise LossgridError(f"the history has no day {date}. Choose the date of one of its `days`.")
            if (fitted := self.days[dates.index(date)]).status == "skipped":
                raise LossgridError(f"{date} was skipped: {fitted.warnings[0]}")
        with snapshot.keeping(self._files):
            fitting = Fitting(self._source.problem(self._source.days[dates.index(date)]))
            fitting.adopt(fitted.parameters, converged=fitted.status == "fitted")
            return fitting.outcome()

    def to_dict(self) -> dict[str, Any]:
        """The figures that a spec's results hold under ``history``. ``pandas.json_normalize`` takes its rows."""
        return {"rows": [plain(attrs.asdict(day, recurse=False)) for day in self.days]}

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


@attrs.frozen(eq=False)
class _Task:
    problem: Problem
    #: The parameters of the day before, and the error above which a search starts afresh.
    start: Mapping[str, Any] | None
    worst: float


@attrs.frozen(eq=False)
class DailyProblems:
    """The calibration of each day of a history."""

    days: list[Day]
    #: The spec's own tables and free keys, before any day's changes.
    space: Space
    settings: Calibration
    folder: Path | None

    def problem(self, day: Day) -> Problem:
        with accuracy.collecting():  # Any warnings come again with the day's prices.
            return Problem.of(Space.of(day.applied(self.space.tree), self.space.unknowns), self.settings, self.folder)

    def last_usable(self) -> Problem:
        """The last day that can be fitted. If none can, the fault is likely the spec's, and is raised."""
        refusals = []
        for day in reversed(self.days):
            try:
                return self.problem(day)
            except LossgridError as error:
                refusals.append((day.fault is not None, error))
        raise min(refusals, key=lambda refusal: refusal[0])[1]

    def run(self, runner: Runner) -> FitHistory:
        stretches = np.array_split(np.arange(len(self.days)), max(len(self.days) // _SHORTEST_STRETCH, 1))
        fitted: list[list[Outcome]] = [[] for _ in stretches]
        outcomes: dict[int, Outcome] = {}
        with ExitStack() as stack:
            executor = runner.executor
            if isinstance(executor, str) and len(stretches) > 1:
                executor = stack.enter_context(self._pool(executor, min(workers.cores(), len(stretches))))
            quiet = Runner(executor=executor, store=runner.store)
            for turn in range(len(stretches[0])):
                places = [int(stretch[turn]) for stretch in stretches if turn < len(stretch)]
                for stretch, outcome in enumerate(self._round(quiet, places, fitted)):
                    outcomes[places[stretch]] = outcome
                    if "cost" in outcome:
                        fitted[stretch].append(outcome)
                    if runner.progress:
                        runner.progress("history", len(outcomes), len(self.days))
        history = FitHistory([_day_fit(day, outcomes[place]) for place, day in enumerate(self.days)], self)
        for text in history.warnings:
            accuracy.warn(text)
        return history

    def _pool(self, kind: str, count: int) -> Executor:
        """One pool serves every round; the runner would start one for each."""
        if kind == "processes" and count > 1:
            return workers.Processes(count)
        rows = len(self.last_usable().deal.built.names)
        return ThreadPoolExecutor(count if rows >= _ROWS_WORTH_THREADS else 1)

    def _round(self, runner: Runner, places: list[int], fitted: list[list[Outcome]]) -> Iterator[Outcome]:
        return runner.map("history", _fit, lambda at: self._task(self.days[places[at]], fitted[at]), len(places))

    def _task(self, day: Day, before: list[Outcome]) -> _Task | str:
        """The day's work, or why it is refused. It is built here, so that workers need not see this machine's files."""
        try:
            problem = self.problem(day)
        except LossgridError as error:
            return str(error)
        if not before or (problem.method is not None and problem.method.is_global):
            return _Task(problem, None, 0.0)
        usual = statistics.median_low(each["cost"] for each in before[-_RECENT_DAYS:])
        return _Task(problem, before[-1]["parameters"], _WORSE_FACTOR * usual + _WORSE_BY)


def _fit(task: _Task | str) -> Outcome:
    if isinstance(task, str):
        return {"refusal": task}
    try:
        with accuracy.collecting() as found:
            fitting = Fitting(task.problem)
            if not (warm := _warm_start_holds(fitting, task)):
                fitting.search()
            fit = fitting.outcome(thorough=not warm)
    except LossgridError as error:
        return {"refusal": str(error)}
    figures = {key: getattr(fit, key) for key in ("parameters", "errors", "rmse", "inside_bid_ask", "evaluations")}
    figures["status"] = "fitted" if fit.converged else "not converged"
    figures["search"] = "warm" if warm else fitting.kind_of_search
    return plain(figures | {"warnings": accuracy.merged(found).warnings, "cost": fitting.best.trial.cost})


def _warm_start_holds(fitting: Fitting, task: _Task) -> bool:
    if task.start is None:
        return False
    try:
        fitting.descend(task.start)
    except LossgridError:  # Yesterday's values may be refused today; the search says so if all are.
        return False
    return fitting.best.converged and fitting.best.trial.cost <= task.worst


def _day_fit(day: Day, outcome: Outcome) -> DayFit:
    if "refusal" in outcome:
        return DayFit(date=day.date, status="skipped", warnings=[outcome["refusal"]])
    return DayFit(date=day.date, **{key: value for key, value in outcome.items() if key != "cost"})
