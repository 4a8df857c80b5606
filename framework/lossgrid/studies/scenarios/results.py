"""Scenarios on objects, and their typed result."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal, Self

import attrs

from lossgrid.core import accuracy, display, snapshot
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.core.parameters import Terms
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.interfaces.analysis import Analysis
from lossgrid.interfaces.product import Product
from lossgrid.io.table import Figure
from lossgrid.model.model import Model
from lossgrid.numerics.execution.runner import Runner
from lossgrid.numerics.execution.workers import Progress, node_blocks_on, showing_progress
from lossgrid.studies.deal import Deal
from lossgrid.studies.evaluation import evaluate
from lossgrid.studies.objects import tables_of
from lossgrid.studies.scenarios.running import Stresses
from lossgrid.studies.scenarios.scenario import Scenario


@attrs.frozen(kw_only=True)
class ScenarioFigure:
    """One figure under one scenario. None stands for a figure that is undefined, or an error that is not known."""

    #: The scenario's name, and for a point of a grid its values, like "wider (portfolio.spread × 2)".
    scenario: str
    #: Like "products.equity" or "analyses.loss".
    item: str
    #: Like "upfront" or "es 99.9%".
    measure: str
    value: float | None
    base: float | None
    change: float | None
    #: How far `value` and `base` may be off.
    error: float | None
    base_error: float | None


@attrs.frozen(kw_only=True, eq=False, repr=False)
class ScenarioResults:
    """Every scenario's figures beside the base case's."""

    rows: Sequence[ScenarioFigure]
    #: By label, each point's `scenario` and its `values` on the grid.
    points: Mapping[str, Mapping[str, Any]]
    #: By label, why a point was refused.
    failed: Mapping[str, str]
    diagnostics: accuracy.Diagnostics
    #: Each analysis's figures in the base case, with their headings and units.
    #:
    #: :meta private:
    base_figures: Mapping[str, Sequence[Figure]]

    @classmethod
    def of(
        cls, table: Mapping[str, Any], deal: Deal, analyses: Mapping[str, Any], diagnostics: accuracy.Diagnostics
    ) -> Self:
        """From the table under "scenarios" in a run's figures, and that run's deal and analyses.

        :meta private:
        """
        return cls(
            rows=tuple(ScenarioFigure(**row) for row in table["rows"]),
            points=table["points"],
            failed=table["failed"],
            diagnostics=diagnostics,
            base_figures={name: deal.analyses[name].scenario_figures(each) for name, each in analyses.items()},
        )

    def figure(self, scenario: str, item: str, measure: str) -> ScenarioFigure:
        """One row. The item may be a product's or an analysis's own name."""
        if scenario in self.failed:
            raise LossgridError(f"{shown(scenario)} was not run: {self.failed[scenario]}", "scenario")
        rows = self.rows
        for key, wanted in (
            ("scenario", [scenario]),
            ("item", [item, f"products.{item}", f"analyses.{item}"]),
            ("measure", [measure]),
        ):
            known = dict.fromkeys(getattr(row, key) for row in rows)
            if not (rows := [row for row in rows if getattr(row, key) in wanted]):
                raise LossgridError(f"there is no {shown(wanted[0])}. {suggestion(wanted[0], known)}", key)
        return rows[0]

    def to_dict(self) -> dict[str, Any]:
        """The figures, as under ``scenarios`` in a spec's results."""
        return {"rows": list(map(attrs.asdict, self.rows)), "points": dict(self.points), "failed": dict(self.failed)}

    def to_columns(self) -> dict[str, list[Any]]:
        """The rows as columns, for ``pandas.DataFrame`` or ``polars.DataFrame``."""
        return {key: [getattr(row, key) for row in self.rows] for key in attrs.fields_dict(ScenarioFigure)}

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


@attrs.frozen
class _Named(Terms):
    """Checks and converts the argument, as a spec's table is."""

    scenarios: Mapping[str, Scenario]


def run_scenarios(
    model: Model,
    scenarios: Mapping[str, Scenario],
    *,
    products: Mapping[str, Product] = FrozenDict(),
    analyses: Mapping[str, Analysis] = FrozenDict(),
    executor: Executor | Literal["threads", "processes"] = "threads",
    progress: Progress | None = None,
) -> ScenarioResults:
    """Price the products and run the analyses under the model, and again under each scenario.

    A scenario names keys by their paths in a spec: ``portfolio.pd``, ``model.copula.loading`` for the model's
    structure, ``market.rate``, ``products.NAME.coupon``. `executor` and `progress` are as in `Spec.run`.
    """
    deal, runner = Deal.around(model, products, analyses), Runner(executor=executor, progress=progress)
    if not (deal.products or deal.analyses):
        raise LossgridError('there is nothing to compare. Give products or analyses, like analyses={"loss": ...}.')
    stresses = Stresses(_Named(scenarios).scenarios, tables_of(model, products, analyses), None, deal)
    with snapshot.keeping(), showing_progress(progress), accuracy.collecting() as found:
        with accuracy.collecting():  # Any warnings come again with the results.
            deal.check()
            stresses.check()
        with node_blocks_on(runner.node_blocks):
            figures = evaluate(deal)
        table = stresses.run(figures, accuracy.merged(found).warnings, runner)
    accuracy.report(diagnostics := accuracy.merged(found))
    return ScenarioResults.of(table, deal, figures["analyses"], diagnostics)
