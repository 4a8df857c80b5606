"""Running scenarios, and setting their figures beside the base case's."""

import functools
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from lossgrid.core import accuracy, limits
from lossgrid.core.errors import LossgridError, inside
from lossgrid.market import Market
from lossgrid.numerics.execution.runner import Runner
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.scenarios.change import SIGNS, Change, changed_tables
from lossgrid.studies.scenarios.effects import Review
from lossgrid.studies.scenarios.measures import Measures, Outcome, measured, measures_of
from lossgrid.studies.scenarios.scenario import Scenario, changes_at, grid_point, grid_size


@attrs.frozen(eq=False)
class Stresses:
    """Scenarios on a base case that has nothing left to fit."""

    scenarios: Mapping[str, Scenario]
    #: The base case as tables, which may hold objects.
    tables: Tree
    folder: Path | None
    base: Deal

    def check(self) -> None:
        """Each scenario is tried at both ends of its grid; a fault between them is reported in its row."""
        limits.SCENARIOS.check(sum(map(grid_size, self.scenarios.values())), "scenarios")
        for name, scenario in self.scenarios.items():
            with inside(f"scenarios.{name}"):
                for index in {0, grid_size(scenario) - 1}:
                    self._deal(scenario, changes_at(scenario, index)).check()

    def run(self, base_figures: Mapping[str, Any], base_warnings: Collection[str], runner: Runner) -> dict[str, Any]:
        """One tidy table under "rows"; each grid point's values under "points"; refusals under "failed"."""
        base = measures_of(self.base, base_figures)
        table: dict[str, Any] = {"rows": [], "points": {}, "failed": {}}
        for name, outcomes in self._outcomes(base_figures, runner).items():
            scenario = self.scenarios[name]
            for index, outcome in enumerate(outcomes):
                label, values = _labelled(name, grid_point(scenario, index))
                table["points"][label] = {"scenario": name, "values": values}
                if outcome.refusal is not None:
                    table["failed"][label] = outcome.refusal
                    accuracy.warn(f"The scenario {label} was not run: {outcome.refusal}")
                new = (text for text in outcome.diagnostics.warnings if text not in base_warnings)
                warnings = tuple(f"In the scenario {name}: {text}" for text in new)
                accuracy.report(attrs.evolve(outcome.diagnostics, warnings=warnings))
                table["rows"] += _rows(label, outcome.measures, base)
            review = Review(
                name=name,
                scenario=scenario,
                outcomes=outcomes,
                base=self.base,
                base_measures=base,
                deal_with=functools.partial(self._deal, scenario),
                run=functools.partial(self._run_one, base_figures, runner),
            )
            for warning in review.warnings():
                accuracy.warn(warning)
        return table

    def _outcomes(self, base_figures: Mapping[str, Any], runner: Runner) -> dict[str, list[Outcome]]:
        points = [(name, index) for name, each in self.scenarios.items() for index in range(grid_size(each))]

        def piece(place: int) -> Deal | str:
            # Built here, so that workers need not see this machine's files.
            name, index = points[place]
            try:
                deal = self._deal(self.scenarios[name], changes_at(self.scenarios[name], index))
                return self._holding_implied(deal, base_figures)
            except LossgridError as error:
                return str(error)

        found: dict[str, list[Outcome]] = {name: [] for name in self.scenarios}
        for (name, _), saved in zip(points, runner.map("scenarios", measured, piece, len(points)), strict=True):
            found[name].append(Outcome.of(saved))
        return found

    def _run_one(self, base_figures: Mapping[str, Any], runner: Runner, deal: Deal) -> Outcome:
        (saved,) = runner.map("scenario check", measured, lambda _: self._holding_implied(deal, base_figures), 1)
        return Outcome.of(saved)

    def _deal(self, scenario: Scenario, changes: Sequence[Change]) -> Deal:
        return self.base.changed(changed_tables(self.tables, changes, scenario.only, self._market), self.folder)

    def _market(self, tree: Tree) -> Market:
        return self.base.changed({"market": tree["market"]}, self.folder).market if "market" in tree else Market()

    def _holding_implied(self, deal: Deal, base_figures: Mapping[str, Any]) -> Deal:
        """The deal with analyses that keep what the base case implied from quotes, lest they undo the stress."""
        analyses = dict(deal.analyses)
        for name, analysis in deal.analyses.items():
            if type(original := self.base.analyses.get(name)) is type(analysis):
                with inside(f"analyses.{name}"):
                    analyses[name] = analysis.in_scenario(original, self.base.built, base_figures["analyses"][name])
        same = all(analyses[name] is each for name, each in deal.analyses.items())
        return deal if same else deal.changed({"analyses": analyses}, None)


def _labelled(name: str, point: Sequence[Change]) -> tuple[str, dict[str, Any]]:
    """A grid point's label, and its values by key. A key that is scaled or shifted has its sign in front."""
    values = {("" if each.operation == "set" else SIGNS[each.operation]) + each.dotted: each.value for each in point}
    return (f"{name} ({', '.join(map(_spelt, point))})" if point else name), values


def _spelt(change: Change) -> str:
    value = change.value
    text = " ".join(f"{key}={each}" for key, each in value.items()) if isinstance(value, Mapping) else str(value)
    if change.operation == "shift":
        return f"{change.dotted} {'-' if text.startswith('-') else '+'} {text.lstrip('+-')}"
    return f"{change.dotted} {SIGNS[change.operation]} {text}"


def _rows(label: str, measures: Measures, base: Measures) -> Iterator[dict[str, Any]]:
    for (item, measure), (value, error) in measures.items():
        before, base_error = base.get((item, measure), (None, None))
        yield {
            "scenario": label,
            "item": item,
            "measure": measure,
            "value": value,
            "base": before,
            "change": None if value is None or before is None else value - before,
            "error": error,
            "base_error": base_error,
        }
