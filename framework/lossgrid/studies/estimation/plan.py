"""Estimation as a spec or a program asks for it: checked first, then carried out."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from lossgrid.core import accuracy, snapshot
from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.model.model import Model
from lossgrid.numerics.execution.runner import Runner
from lossgrid.numerics.execution.workers import Progress
from lossgrid.portfolio.name import LOADING_KEYS, Name
from lossgrid.studies import paths
from lossgrid.studies.calibration.settings import Calibration, checked_settings
from lossgrid.studies.calibration.unknowns import Free, FreeNumber, with_marks
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.estimation import doubts, figures
from lossgrid.studies.estimation.estimate import Estimate
from lossgrid.studies.estimation.fitting import Maximum, maximum
from lossgrid.studies.estimation.observations import Observations
from lossgrid.studies.estimation.problem import Problem, space_of
from lossgrid.studies.objects import tables_of
from lossgrid.studies.scenarios.change import is_of_names
from lossgrid.studies.scenarios.scenario import Scenario

#: The name of the spec's own model in a ranking.
OWN_MODEL = "model"


@attrs.frozen(kw_only=True, eq=False)
class EstimationPlan:
    """A spec's estimation, with the models that it is compared to."""

    problem: Problem
    #: The same history under each model of `compare`.
    rivals: Mapping[str, Problem]
    #: The keys that get an interval, and those to run as scenarios at both ends of it.
    profiled: list[str]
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
        spelt: Iterable[str] = (),
    ) -> Self:
        """If the tables came from objects, `base` is their deal, and `spelt` the free keys as the caller wrote them."""
        settings = checked_settings(settings)
        if settings.weighting != Calibration().weighting:
            raise LossgridError(
                "this weighs quotes, and a default history has none. Remove it.", "calibration.weighting"
            )
        space = space_of(tables, spelt)
        deal = space.first_deal(folder, base)
        with accuracy.collecting() as found, inside("observations"):
            counts, rows = observations.counts(deal.built.names)
            years = observations.years(deal.market)
            if space.unknowns and any(product.quote is not None for product in deal.products.values()):
                accuracy.warn("The free keys are fitted to [observations] alone. The quotes are only compared.")
            if observations.stress and base is None and not (deal.products or deal.analyses):
                accuracy.warn("observations.stress has no figure to move. Add a product or an analysis, or remove it.")
        problem = Problem(
            space=space, deal=deal, counts=counts, rows=rows, years=years, settings=settings, folder=folder
        )
        free = list(space.unknowns)
        profiled = free if observations.intervals is None else _among(free, observations.intervals, "intervals")
        return cls(
            problem=problem,
            rivals={name: _rival(problem, name, table) for name, table in observations.compare.items()},
            profiled=profiled,
            stressed=_stressed(problem, profiled, observations.stress),
            notes=accuracy.merged(found).warnings,
        )

    @property
    def first_tables(self) -> Tree:
        """The deal's tables at the search's first point, on which the rest of the spec can be checked."""
        return self.problem.space.all_tables(self.problem.space.parameters())

    def run(self, runner: Runner) -> tuple[dict[str, Any], Tree, Deal]:
        """The figures under "calibration" and "estimate", then the fitted deal's tables and the deal."""
        progress = runner.progress or (lambda job, done, total: None)
        with accuracy.collecting() as reported:
            found = maximum(self.problem, self.profiled, progress)
            for warning in (*self.notes, *doubts.warnings(found)):
                accuracy.warn(warning)
            outcome = figures.figures(found)
            if self.rivals:
                outcome["ranking"] = figures.ranking({OWN_MODEL: found, **self._fitted_rivals(progress)})
            deal = self.problem.deal_at(found.point)
        accuracy.report(diagnostics := accuracy.merged(reported))
        # Only the one key moves, so that these scenarios serve any book under the same structure.
        scenarios = {
            "95% interval" + f" of {path}" * (len(self.stressed) > 1): Scenario(
                grid={path: [_rounded(end) for end in outcome["intervals"][path]]}
            )
            for path in self.stressed
        }
        result = Estimate(**outcome, model=deal.built, scenarios=scenarios, diagnostics=diagnostics)
        return {"calibration": outcome, "estimate": result}, self.problem.space.all_tables(found.parameters), deal

    def _fitted_rivals(self, progress: Progress) -> dict[str, Maximum]:
        fits = {}
        for name, rival in self.rivals.items():
            with inside(f"observations.compare.{name}"):
                fits[name] = maximum(rival, (), progress)
            for warning in doubts.of_a_rival(fits[name]):
                accuracy.warn(f"Under the compared model {name}: {warning}")
        return fits


def estimate(
    model: Model,
    observations: Observations,
    free: Free = FrozenDict(),
    settings: Calibration | None = None,
    *,
    progress: Progress | None = None,
) -> Estimate:
    """Fit keys of a model to a default history by maximum likelihood.

    `free` gives each key's range by its path in a spec, like ``{"model.copula.correlation": (0, 0.6)}``. With none,
    the model is only set beside the history. `settings` steer the search, as a spec's ``[calibration]`` does.
    """
    if not isinstance(observations, Observations):
        message = f'{shown(observations)} is not an Observations. Make one like Observations(file="defaults.csv").'
        raise LossgridError(message, "observations")
    tables = with_marks(tables_of(model), free) if free else tables_of(model)
    with snapshot.keeping():
        with accuracy.collecting():  # Any warnings come again with the estimate.
            plan = EstimationPlan.of(tables, observations, settings, None, Deal.around(model), free)
        found: Estimate = plan.run(Runner(progress=progress))[0]["estimate"]
    return found


def _rival(problem: Problem, name: str, table: Any) -> Problem:
    with inside(f"observations.compare.{name}"):
        if name == OWN_MODEL:
            raise LossgridError("this name stands for the spec's own model. Choose another.")
        try:
            rival = problem.with_model(table)
            rival.branches_at(rival.space.first())
        except LossgridError as error:
            raise LossgridError(error.message, error.path.removeprefix("model").lstrip(".")) from None
    return rival


def _stressed(problem: Problem, profiled: list[str], chosen: Sequence[str] | None) -> list[str]:
    unknowns = problem.space.unknowns.items()
    numbers = {key: each.path for key, each in unknowns if isinstance(each, FreeNumber) and key in profiled}
    if chosen is None:
        return [key for key, path in numbers.items() if _is_of_dependence(path, problem.deal)]
    return _among(list(numbers), chosen, "stress")


def _among(known: list[str], chosen: Sequence[str], key: str) -> list[str]:
    for path in (path for path in chosen if path not in known):
        what = "a fitted key" if key == "intervals" else "a fitted number with an interval"
        raise LossgridError(f"{shown(path)} is not {what}. {suggestion(path, known)}", f"observations.{key}")
    return list(chosen)


def _is_of_dependence(path: paths.KeyPath, deal: Deal) -> bool:
    if path[0] != "portfolio":
        return path[0] == "model"
    if is_of_names(path):
        # A scenario sets such a key in every name, so no name may hide the portfolio's default with its own.
        return path[1] in LOADING_KEYS and np.ptp(deal.built.names.loadings) == 0
    return not {"copula", *LOADING_KEYS, *Name.extra_keys()}.isdisjoint(path)


def _rounded(value: float) -> float:
    """Short enough for a label."""
    return type(value)(f"{value:.4g}")
