"""What a spec with ``[observations]`` asks for, checked when it loads and carried out when it runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import attrs

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.numerics.execution.runner import Runner
from lossgrid.portfolio.name import LOADING_KEYS
from lossgrid.studies import paths
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.calibration.unknowns import FreeNumber
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.estimation import doubts, figures
from lossgrid.studies.estimation.fitting import Maximum, maximum
from lossgrid.studies.estimation.observations import Observations
from lossgrid.studies.estimation.problem import Problem, first_point, space_of
from lossgrid.studies.scenarios.scenario import Scenario

#: The name of the spec's own model in a ranking.
OWN_MODEL = "model"


@attrs.frozen(kw_only=True, eq=False)
class EstimationPlan:
    problem: Problem
    #: The same history under each model of `compare`.
    rivals: Mapping[str, Problem]
    with_intervals: bool
    #: The keys to run as scenarios at both ends of their intervals.
    stressed: list[str]
    #: Doubts about the spec and the table, which the results repeat.
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        tables: Tree,
        observations: Observations,
        settings: Calibration | None,
        folder: Path | None,
        base: Deal | None = None,
    ) -> Self:
        """`base` is the deal that the tables were taken from, if they came from objects."""
        settings = settings or Calibration()
        if settings.weighting != Calibration().weighting:
            raise LossgridError(
                "this weighs quotes, and a default history has none. Remove it.", "calibration.weighting"
            )
        space = space_of(tables)
        first = space.tables(first_point(space))
        deal = base.changed(first, folder) if base else Deal.of({**tables, **first}, folder)
        deal.check()
        with accuracy.collecting() as found:
            problem = Problem.of(space, deal, observations, settings, folder)
            if space.unknowns and any(product.quote is not None for product in deal.products.values()):
                accuracy.warn("The free keys are fitted to [observations] alone. The quotes are only compared.")
        return cls(
            problem=problem,
            rivals={name: _rival(problem, name, table) for name, table in observations.compare.items()},
            with_intervals=observations.intervals,
            stressed=_stressed(problem, observations),
            notes=accuracy.merged(found).warnings,
        )

    @property
    def first_tables(self) -> Tree:
        """The deal's tables at the search's first point, on which the rest of the spec can be checked."""
        space = self.problem.space
        return {**space.tree, **space.tables(first_point(space))}

    def run(self, runner: Runner) -> tuple[dict[str, Any], Tree, Deal]:
        """The figures under "calibration", then the fitted deal's tables and the deal."""
        progress = runner.progress or (lambda job, done, total: None)
        found = maximum(self.problem, with_intervals=self.with_intervals, progress=progress)
        for warning in (*self.notes, *doubts.warnings(found)):
            accuracy.warn(warning)
        outcome = figures.figures(found)
        if self.rivals:
            fits: dict[str, Maximum] = {OWN_MODEL: found}
            for name, rival in self.rivals.items():
                with inside(f"observations.compare.{name}"):
                    fits[name] = maximum(rival, with_intervals=False, progress=progress)
                for warning in doubts.of_a_rival(fits[name]):
                    accuracy.warn(f"Under the compared model {name}: {warning}")
            outcome["ranking"] = figures.ranking(fits)
        space = self.problem.space
        return {"calibration": outcome}, {**space.tree, **space.tables(found.point)}, self.problem.deal_at(found.point)

    def scenarios(self, calibration: Mapping[str, Any]) -> dict[str, Scenario]:
        """For each stressed key, a grid of the two ends of its interval. The other keys keep their estimates."""
        return {
            f"interval of {path}": Scenario(grid={path: [_rounded(end) for end in calibration["intervals"][path]]})
            for path in self.stressed
        }


def _rival(problem: Problem, name: str, table: Any) -> Problem:
    with inside(f"observations.compare.{name}"):
        if name == OWN_MODEL:
            raise LossgridError("this name stands for the spec's own model. Choose another.")
        try:
            rival = problem.with_model(table)
            rival.branches_at(first_point(rival.space))
        except LossgridError as error:
            raise LossgridError(error.message, error.path.removeprefix("model").lstrip(".")) from None
    return rival


def _stressed(problem: Problem, observations: Observations) -> list[str]:
    numbers = {paths.dotted(each.path): each.path for each in problem.space.unknowns if isinstance(each, FreeNumber)}
    if observations.stress is None:
        of_dependence = (key for key, path in numbers.items() if path[0] == "model" or _is_own_link(path))
        return list(of_dependence) if observations.intervals else []
    for key in (key for key in observations.stress if key not in numbers):
        raise LossgridError(f"{shown(key)} is not a fitted number. {suggestion(key, numbers)}", "observations.stress")
    return list(observations.stress)


def _is_own_link(path: paths.KeyPath) -> bool:
    return path[0] == "portfolio" and not {"copula", *LOADING_KEYS}.isdisjoint(path)


def _rounded(value: float) -> float:
    """Short enough for a label, and still finer than the interval's error."""
    return type(value)(f"{value:.5g}")
