"""What a spec asks to have fitted, checked when it loads and carried out when it runs."""

from pathlib import Path
from typing import Any, Self

import attrs

from lossgrid.core.errors import LossgridError, inside
from lossgrid.interfaces.product import Product
from lossgrid.numerics.execution.runner import Runner
from lossgrid.studies import paths
from lossgrid.studies.calibration.daily import DailyProblems
from lossgrid.studies.calibration.fitting import Fitting
from lossgrid.studies.calibration.history import History
from lossgrid.studies.calibration.problem import Problem
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.calibration.space import Space
from lossgrid.studies.deal import Deal, Tree


@attrs.frozen(eq=False)
class FitPlan:
    """A spec's calibration, and its history if it has one."""

    problem: Problem
    days: DailyProblems | None = None
    #: Whether the spec has no quotes of its own, and so stands for the history's last day.
    follows_history: bool = False

    @classmethod
    def of(
        cls, tables: Tree, settings: Calibration | None, history: History | None, folder: Path | None
    ) -> Self | None:
        """None if no key is free."""
        if not (space := Space.of(tables)).unknowns:
            if settings or history:
                message = "no key is free. Mark one, like loading = { fit = [0, 0.999] }, or remove this table."
                raise LossgridError(message, "history" if history else "calibration")
            return None
        settings = settings or Calibration()
        if history is None:
            return cls(Problem.of(space, settings, folder))
        with inside("history"):
            days = DailyProblems(history.days(tables), space, settings, folder)
        last = days.last_usable()
        if any(_has_quote(product) for product in tables.get("products", {}).values()):
            return cls(Problem.of(space, settings, folder), days)
        return cls(last, days, follows_history=True)

    @property
    def first_tables(self) -> Tree:
        """The deal's tables at the first guesses, on which the rest of the spec can be checked."""
        return self.problem.space.all_tables(self.problem.space.parameters())

    def run(self, runner: Runner) -> tuple[dict[str, Any], Tree, Deal]:
        """The fields of the results, then the fitted deal's tables and the deal."""
        figures: dict[str, Any] = {}
        problem, last = self.problem, None
        if self.days:
            history = self.days.run(runner)
            figures |= {"history": history.to_dict(), "fit_history": history}
            done = [(day, each) for day, each in zip(self.days.days, history.days, strict=True) if each.parameters]
            if self.follows_history and done:
                problem, last = self.days.problem(done[-1][0]), done[-1][1]
        fitting = Fitting(problem)
        if last is None:
            fitting.search()
        else:
            fitting.adopt(last.parameters, converged=last.status == "fitted")
        fit = fitting.outcome()
        figures |= {"calibration": fit.to_dict(), "fit": fit}
        return figures, problem.space.all_tables(fit.parameters), problem.deal_with(fit.parameters)


def _has_quote(product: Any) -> bool:
    return (product.quote if isinstance(product, Product) else paths.value_at(product, ("quote",))) is not None
