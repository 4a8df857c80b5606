"""Calibration from Python, on objects."""

import datetime
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, Literal

from lossgrid.core import snapshot
from lossgrid.core.errors import LossgridError, inside
from lossgrid.interfaces.product import Product
from lossgrid.model.model import Model
from lossgrid.numerics.execution.runner import Runner
from lossgrid.numerics.execution.workers import Progress
from lossgrid.studies.calibration.daily import DailyProblems, FitHistory
from lossgrid.studies.calibration.fitting import Fit, Fitting, problem_on
from lossgrid.studies.calibration.history import History, listed_days
from lossgrid.studies.calibration.settings import Calibration, checked_settings
from lossgrid.studies.calibration.space import Space
from lossgrid.studies.calibration.unknowns import Free, with_marks
from lossgrid.studies.objects import tables_of


def calibrate(model: Model, products: Mapping[str, Product], free: Free, settings: Calibration | None = None) -> Fit:
    """Fit some keys of a model to the quotes of the products that have one.

    `free` names each key by the dotted path that it would have in a spec, where "model" is the factor structure:
    ``{"model.copula.loading": (0, 0.999)}`` for a number in a range, ``{"model.copula.weights": "fit"}`` for weights.
    """
    with snapshot.keeping():
        fitting = Fitting(problem_on(model, products, free, checked_settings(settings)))
        fitting.search()
        return fitting.outcome()


def calibrate_history(
    model: Model,
    products: Mapping[str, Product],
    free: Free,
    days: History | Mapping[datetime.date, Mapping[str, Any]],
    settings: Calibration | None = None,
    *,
    executor: Executor | Literal["threads", "processes"] = "threads",
    progress: Progress | None = None,
) -> FitHistory:
    """Fit the same keys again on each day, as `calibrate` does.

    `days` is a table, or a mapping from each date to its quotes and other changes, such as
    ``{"equity.upfront": "28%", "portfolio.spread": "58bp"}``. The products' own quotes are not used.
    """
    runner = Runner(executor=executor, progress=progress)
    tables = with_marks(tables_of(model, products), free)
    if model.fixed_curves is not None:
        raise LossgridError("fixed curves cannot follow the days. Describe them in the portfolio.", "fixed_curves")
    with snapshot.keeping():
        with inside("days"):
            listed = days.days(tables) if isinstance(days, History) else listed_days(days, tables)
        problems = DailyProblems(listed, Space.of(tables, free), checked_settings(settings), None)
        problems.last_usable()
        return problems.run(runner)
