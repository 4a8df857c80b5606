"""Loading a spec and running it."""

import logging
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal

import attrs

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError, shown
from lossgrid.core.parameters import Terms, parameter
from lossgrid.core.parameters.convert import Context, build, keys_of, unknown_key
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.core.snapshot import Snapshot
from lossgrid.numerics.execution.workers import Progress, node_blocks_on
from lossgrid.spec.long_run import long_run, reading_files
from lossgrid.spec.results import Results
from lossgrid.spec.text import check_nesting, read_spec
from lossgrid.studies import hints, paths
from lossgrid.studies.calibration.history import History
from lossgrid.studies.calibration.plan import FitPlan
from lossgrid.studies.calibration.settings import Calibration
from lossgrid.studies.changes import with_change
from lossgrid.studies.deal import Deal, Tree, check_outline
from lossgrid.studies.estimation.estimate import Estimate
from lossgrid.studies.estimation.observations import Observations
from lossgrid.studies.estimation.plan import EstimationPlan
from lossgrid.studies.evaluation import evaluate
from lossgrid.studies.scenarios.running import Stresses
from lossgrid.studies.scenarios.scenario import Scenario

SPEC_VERSION = 1


@attrs.frozen(kw_only=True)
class Studies(Terms):
    """The top-level keys of a spec that are not part of its `Deal`: what to fit, and which scenarios to run."""

    spec_version: int = parameter(1, SPEC_VERSION, default=SPEC_VERSION, doc="The version of the format.")
    title: str | None = parameter(default=None, doc="A heading for tables and reports.")
    calibration: Calibration | None = parameter(default=None, doc="How the keys marked with `fit` are fitted.")
    history: History | None = parameter(default=None, doc="Daily quotes, to fit the spec to day by day.")
    observations: Observations | None = parameter(
        default=None, doc="A history of defaults, to fit the keys marked with `fit` to."
    )
    scenarios: Mapping[str, Scenario] = parameter(default=FrozenDict(), doc="Stresses to run, by name.")

    def plan(self, tables: Tree, folder: Path | None) -> FitPlan | EstimationPlan | None:
        """How the free keys are fitted: to observed defaults if there are any, and otherwise to quotes."""
        if self.observations is None:
            return FitPlan.of(tables, self.calibration, self.history, folder)
        if self.history is not None:
            raise LossgridError(
                "this refits quotes day by day, but [observations] fits defaults. Remove one.", "history"
            )
        return EstimationPlan.of(tables, self.observations, self.calibration, folder)


@attrs.frozen(eq=False, repr=False)
class Spec:
    """A checked spec, which `load` makes."""

    _tree: Tree
    _folder: Path | None
    _studies: Studies
    #: If there is a plan, this holds the first guess of each free key.
    _deal: Deal
    _plan: FitPlan | EstimationPlan | None
    _files: Snapshot
    _warnings: tuple[str, ...]

    def run(
        self,
        *,
        executor: Executor | Literal["threads", "processes"] = "threads",
        resume: str | os.PathLike[str] | None = None,
        progress: Progress | None = None,
    ) -> Results:
        """Calibrate, price, analyse and stress.

        Scenarios, histories and the factor nodes of a large book run on `executor`. Finished pieces are kept
        inside the folder `resume` until the run ends, so that the same run can pick them up after an interruption.
        `progress` is called with a job's name, its finished pieces and their total.
        """
        tree, deal = self._tree, self._deal
        running = long_run(self._tree, self._files, executor, resume, progress)
        with accuracy.collecting() as found, running as runner:
            figures: dict[str, Any] = {}
            if self._plan:
                figures, fitted, deal = self._plan.run(runner)
                tree = {
                    key: table for key, table in tree.items() if key not in ("calibration", "history", "observations")
                }
                tree |= fitted
            with node_blocks_on(runner.node_blocks):
                figures |= evaluate(deal)
            if scenarios := self._scenarios(deal, figures.get("estimate")):
                stresses = Stresses(scenarios, deal_tables(tree), self._folder, deal)
                figures["scenarios"] = stresses.run(figures, accuracy.merged(found).warnings, runner)
        return Results(**figures, diagnostics=accuracy.merged(found), spec=tree, folder=self._folder, deal=deal)

    def _scenarios(self, deal: Deal, estimate: Estimate | None) -> dict[str, Scenario]:
        """The spec's scenarios, and after an estimation one for each end of each parameter's interval."""
        own = dict(self._studies.scenarios)
        ends = estimate.scenarios if estimate and (deal.products or deal.analyses) else {}
        return own | {name: each for name, each in ends.items() if name not in own}


def deal_tables(tree: Tree) -> Tree:
    return {key: table for key, table in tree.items() if key in keys_of(Deal)}


def load(source: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> Spec:
    """Read and check a TOML or JSON spec, or a mapping of the same shape. `changes` sets dotted keys."""
    tree: Tree
    if isinstance(source, Mapping):
        tree, folder = source, None
    elif isinstance(source, str | os.PathLike):
        tree, folder = read_spec(Path(source)), Path(source).absolute().parent
    else:
        raise LossgridError(f"{shown(source)} is not a spec. Give a file's path, or a mapping.")
    if not isinstance(changes, Mapping | None):
        raise LossgridError(f'{shown(changes)} is not a mapping. Write it like {{"market.rate": "3%"}}.', "changes")
    for key, value in (changes or {}).items():
        before, path = tree, paths.parse(str(key))
        tree = with_change(before, path, value)
        if value is None and paths.value_at(before, path) is None:
            logging.getLogger("lossgrid").info("The spec has no key %s, so nothing was removed.", key)
            tree = before
    check_nesting(tree)
    if isinstance(version := tree.get("spec_version"), int) and version > SPEC_VERSION:
        message = f"{version} is a later format than this release reads, which is {SPEC_VERSION}. Upgrade lossgrid."
        raise LossgridError(message, "spec_version")
    known = [*keys_of(Deal), *keys_of(Studies)]
    for key in (key for key in tree if key not in known):
        raise unknown_key(key, known, hints.home_of(key, Deal))
    check_outline(tree)

    with accuracy.collecting() as found, reading_files(tree, folder) as files:
        studies = build(Studies, {key: tree[key] for key in keys_of(Studies) if key in tree}, Context(folder))
        tables = deal_tables(tree)
        if plan := studies.plan(tables, folder):
            tables, deal = plan.first_tables, plan.problem.deal
        else:
            deal = Deal.of(tables, folder)
            deal.check()
        Stresses(studies.scenarios, tables, folder, deal).check()
    return Spec(
        tree,
        folder,
        studies,
        deal,
        plan,
        files,
        tuple(dict.fromkeys([*accuracy.merged(found).warnings, *deal.warnings])),
    )


def loaded_parts(spec: Spec) -> tuple[Deal, list[Path], tuple[str, ...]]:
    """A spec's deal, the data files that it names, and the warnings that loading it gave."""
    return spec._deal, list(spec._files.named), spec._warnings
