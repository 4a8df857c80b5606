"""The interface of an analysis, which turns a model into figures."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, TypeGuard

import attrs
import numpy as np

from lossgrid.core.parameters import Terms
from lossgrid.interfaces.product import Product
from lossgrid.io.table import Figure, Table
from lossgrid.io.units import Unit, cell
from lossgrid.model.model import Model


@attrs.frozen(kw_only=True)
class Analysis(Terms):
    """Figures about a model, and perhaps about the spec's products. A subclass need only define `run`."""

    hook: ClassVar[str] = "lossgrid_analyses"
    #: How a reader sees each figure, or each column of a frame, like ``{"share": "percent"}``.
    figure_units: ClassVar[Mapping[str, Unit]] = {}

    @abc.abstractmethod
    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        """The figures by name: numbers, text, arrays, frames, and lists and dicts of them.

        NaN and None mean that a figure is undefined.
        """

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        """Refuse, without computing, an analysis that does not suit the model or the products."""

    def report_title(self) -> str | None:
        """What the analysis is about, such as "loss by 1Y". By default the report uses its `type`."""
        return None

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[Table]:
        """The tables and plots that show what `run` returned.

        Any figure that this method does not look at gets a plain table, so nothing is left out of a report.
        """
        return []

    def in_scenario(self, base: Self, base_model: Model, base_figures: Mapping[str, Any]) -> "Analysis":
        """This analysis as a scenario runs it. Override it to hold fixed what the base case implied from quotes."""
        return self

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[Figure]:
        """The numbers that scenarios compare with the base case.

        By default they are the single numbers, those under "total", and lists with an entry for each of "levels".
        The error of a figure KEY is the figure KEY_error, if there is one.
        """
        total = figures["total"] if isinstance(figures.get("total"), Mapping) else {}
        levels = figures["levels"] if _is_list(figures.get("levels")) else ()
        every, found = {**figures, **total}, []
        for key, value in every.items():
            if key in ("level", "levels") or key.endswith("error"):
                continue
            unit, error = self.figure_units.get(key, "number"), every.get(f"{key}_error")
            if _number(value) is not None:
                found.append(Figure(key, _number(value), unit, error=_number(error)))
            elif _is_list(value) and len(value) == len(levels):
                errors = error if _is_list(error) and len(error) == len(value) else [error] * len(value)
                for level, each, its_error in zip(levels, value, errors, strict=True):
                    found.append(Figure(f"{key} {cell(level, 'level')}", _number(each), unit, error=_number(its_error)))
        return found


def _is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _number(value: Any) -> float | None:
    if isinstance(value, np.number):
        return float(value)
    return value if isinstance(value, float | int) else None
