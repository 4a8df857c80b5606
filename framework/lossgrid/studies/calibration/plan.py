"""What a spec asks to have fitted, checked when it loads and carried out when it runs."""

from pathlib import Path
from typing import Any, Self

import attrs

from lossgrid.core.errors import LossgridError, inside
from lossgrid.numerics.execution.runner import Runner
from lossgrid.numerics.execution.workers import node_blocks_on
from lossgrid.studies import paths
from lossgrid.studies.calibration.daily import Days
from lossgrid.studies.calibration.fitting import Fitting
from lossgrid.studies.calibration.history import History
from lossgrid.studies.calibration.problem import Problem
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.calibration.unknowns import find_unknowns
from lossgrid.studies.deal import Deal, Tree


@attrs.frozen(eq=False)
class FitPlan:
    problem: Problem
    days: Days | None = None
    #: Whether the spec has no quotes of its own, and so stands for the history's last day.
    follows_history: bool = False

    @classmethod
    def of(
        cls, tables: Tree, settings: Calibration | None, history: History | None, folder: Path | None
    ) -> Self | None:
        """None if no key is free."""
        if not find_unknowns(tables):
            if settings or history:
                message = "no key is free. Mark one, like loading = { fit = [0, 0.999] }, or remove this table."
                raise LossgridError(message, "history" if history else "calibration")
            return None
        settings = settings or Calibration()
        if history is None:
            return cls(Problem.of(tables, settings, folder))
        with inside("history"):
            days = Days(history.days(tables), tables, settings, folder)
        last = days.last_usable()
        if any(_has_quote(product) for product in tables["products"].values()):
            return cls(Problem.of(tables, settings, folder), days)
        return cls(last, days, follows_history=True)

    @property
    def first_tables(self) -> Tree:
        """The deal's tables at the search's first point, on which the rest of the spec can be checked."""
        space = self.problem.space
        return {**space.tree, **space.tables(space.first())}

    def run(self, runner: Runner) -> tuple[dict[str, Any], Tree, Deal]:
        """The figures under "calibration" and "history", then the fitted deal's tables and the deal."""
        figures: dict[str, Any] = {}
        problem, start = self.problem, None
        if self.days:
            rows = self.days.run(runner)
            figures["history"] = {"rows": rows}
            done = [(day, row) for day, row in zip(self.days.days, rows, strict=True) if row["parameters"]]
            if self.follows_history and done:
                problem = self.days.problem(done[-1][0])
                start = problem.space.point(done[-1][1]["parameters"])
        # Trials are many and small, so their factor nodes stay on this machine and are not saved.
        with node_blocks_on(None):
            fitting = Fitting(problem)
            if start is None:
                fitting.search()
            else:
                fitting.adopt(start, converged=done[-1][1]["status"] == "fitted")
            figures["calibration"] = fitting.outcome()
        point = fitting.best.trial.point
        return figures, {**problem.space.tree, **problem.space.tables(point)}, problem.deal_at(point)


def _has_quote(product: Any) -> bool:
    return (paths.value_at(product, ("quote",)) or getattr(product, "quote", None)) is not None
