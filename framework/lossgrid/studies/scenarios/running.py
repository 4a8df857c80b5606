"""Running scenarios, and setting their figures beside the base case's."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from lossgrid.core import accuracy, limits
from lossgrid.core.errors import LossgridError, inside
from lossgrid.numerics.execution.runner import Runner
from lossgrid.studies import paths
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.evaluation import evaluate, plain
from lossgrid.studies.scenarios.scenario import Scenario

_PRODUCT_MEASURES = ("upfront", "par_spread", "expected_loss", "clean_value")


@attrs.frozen(eq=False)
class Stresses:
    """Scenarios on a base case that has nothing left to fit."""

    scenarios: Mapping[str, Scenario]
    tables: Tree
    folder: Path | None
    base: Deal

    def check(self) -> None:
        """Each scenario is tried at both ends of its grid; a fault between them is reported in its row."""
        limits.SCENARIOS.check(sum(each.size for each in self.scenarios.values()), "scenarios")
        for name, scenario in self.scenarios.items():
            with inside(f"scenarios.{name}"):
                for index in {0, scenario.size - 1}:
                    self._deal(scenario, index).check()

    def _deal(self, scenario: Scenario, index: int) -> Deal:
        return self.base.changed(scenario.tables(self.tables, index), self.folder)

    def run(self, base_figures: Mapping[str, Any], base_warnings: Collection[str], runner: Runner) -> dict[str, Any]:
        """One tidy table under "rows"; each grid point's values under "points"; refusals under "failed"."""
        points = [(name, each, index) for name, each in self.scenarios.items() for index in range(each.size)]

        def piece(place: int) -> Deal | str:
            # Built here, so that workers need not see this machine's files.
            try:
                return self._deal(*points[place][1:])
            except LossgridError as error:
                return str(error)

        base = {(item, measure): value for item, measure, value in _measures(self.base, base_figures)}
        table: dict[str, Any] = {"rows": [], "points": {}, "failed": {}}
        for (name, scenario, index), found in zip(
            points, runner.map("scenarios", _run, piece, len(points)), strict=True
        ):
            values = {
                ("×" if key == "scale_grid" else "") + paths.dotted(path): value
                for key, path, value in scenario.point(index)
            }
            label = f"{name} ({', '.join(_setting(key, value) for key, value in values.items())})" if values else name
            table["points"][label] = {"scenario": name, "values": values}
            if "refusal" in found:
                table["failed"][label] = found["refusal"]
                accuracy.warn(f"The scenario {label} was not run: {found['refusal']}")
                continue
            diagnostics = found["diagnostics"]
            warnings = tuple(
                f"In the scenario {name}: {text}" for text in diagnostics["warnings"] if text not in base_warnings
            )
            accuracy.report(accuracy.Diagnostics(**diagnostics | {"warnings": warnings}))
            for item, measure, value in found["measures"]:
                before = base.get((item, measure))
                change = None if value is None or before is None else value - before
                row = {
                    "scenario": label,
                    "item": item,
                    "measure": measure,
                    "value": value,
                    "base": before,
                    "change": change,
                }
                table["rows"].append(row)
        return table


def _setting(key: str, value: Any) -> str:
    text = " ".join(f"{name}={each}" for name, each in value.items()) if isinstance(value, Mapping) else value
    return f"{key[1:]} × {text}" if key.startswith("×") else f"{key} = {text}"


def _run(deal: Deal | str) -> dict[str, Any]:
    if isinstance(deal, str):
        return {"refusal": deal}
    try:
        with accuracy.collecting() as found:
            deal.check()
            figures = evaluate(deal)
    except LossgridError as error:
        return {"refusal": str(error)}
    return {"measures": list(_measures(deal, figures)), "diagnostics": attrs.asdict(accuracy.merged(found))}


def _measures(deal: Deal, figures: Mapping[str, Any]) -> Iterator[tuple[str, str, float | None]]:
    """The single figures, and those with one value for each level, as (item, measure, value)."""
    for name, price in figures["products"].items():
        for measure in (measure for measure in _PRODUCT_MEASURES if measure in price):
            yield f"products.{name}", measure, plain(price[measure])
    for name, analysis in figures["analyses"].items():
        for figure in deal.analyses[name].scenario_figures(analysis):
            yield f"analyses.{name}", figure.key, plain(figure.value)
