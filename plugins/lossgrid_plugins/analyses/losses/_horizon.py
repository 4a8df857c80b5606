"""What analyses at a horizon share."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from lossgrid import Analysis, LossgridError, Model, Product, When, inside, parameter, report
from lossgrid_plugins.analyses.losses import _law_tables

Figures = Mapping[str, Any]


def _years(model: Model, horizon: When) -> float:
    with inside("horizon"):
        return model.market.time(horizon)


@attrs.frozen(kw_only=True)
class AtHorizon(Analysis):
    horizon: When = parameter(doc="Years, a tenor or a date.")

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        _years(model, self.horizon)

    def by_horizon(self, subject: str) -> str:
        """A title such as "loss by 5Y"."""
        return f"{subject} by {report.formatted(self.horizon, 'time')}"


@attrs.frozen(kw_only=True)
class AtHorizons(Analysis):
    """An analysis of a law, at one horizon or several. Its figures are the last one's, and `by_horizon` has each's."""

    horizon: When | Sequence[When] = parameter(doc="Years, a tenor or a date; or a list of them, in ascending order.")

    @property
    def horizons(self) -> Sequence[When]:
        return self.horizon if isinstance(self.horizon, tuple) else [self.horizon]  # type: ignore[list-item]

    @abc.abstractmethod
    def figures_at(self, model: Model, products: Mapping[str, Product], horizon: When) -> Figures:
        """The law's figures at one horizon."""

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        years = [_years(model, horizon) for horizon in self.horizons]
        if not years or years != sorted(set(years)):
            raise LossgridError("give one or more horizons, each later than the one before.", "horizon")

    def run(self, model: Model, products: Mapping[str, Product]) -> Figures:
        if not isinstance(self.horizon, tuple):
            return self.figures_at(model, products, self.horizons[0])
        AtHorizons.check(self, model, products)
        found = [{"horizon": horizon, **self.figures_at(model, products, horizon)} for horizon in self.horizons]
        measures = [{key: value for key, value in each.items() if key not in ("losses", "pmf")} for each in found]
        return {key: value for key, value in found[-1].items() if key != "horizon"} | {"by_horizon": measures}

    def by_horizon(self, subject: str) -> str:
        """A title such as "loss by 5Y"."""
        return f"{subject} by {report.formatted(self.horizons[-1], 'time')}"

    def horizon_tables(self, figures: Figures) -> list[report.Table]:
        """The risk measures with a row for each horizon, if there are several."""
        if not (rows := [_measures(each) for each in figures.get("by_horizon", ())]):
            return []
        columns = [report.Series("horizon", list(self.horizons), "time", "Horizon")]
        for same in zip(*rows, strict=True):
            key, heading, errors = same[0].key, same[0].heading, [each.error for each in same]
            visible = any(each.error is None or each.error > 1e-4 * abs(each.value or 0) for each in same)
            columns.append(report.Series(key, [each.value for each in same], "amount", heading))
            columns.append(report.Series(f"{key} error", errors, "amount", "±", visible and key not in ("mean", "std")))
        return [report.Table(name="by_horizon", title="each horizon", columns=columns)]

    def horizon_figures(self, figures: Figures) -> list[report.Figure]:
        """For scenarios, the earlier horizons' measures."""
        found = []
        for each in figures.get("by_horizon", ())[:-1]:
            by = f" by {report.formatted(each['horizon'], 'time')}"
            found += [
                attrs.evolve(one, key=one.key + by, heading=f"{one.heading}{by}", shown=False)
                for one in _measures(each)
            ]
        return found


def _measures(figures: Figures) -> list[report.Figure]:
    return [each for each in _law_tables.scenario_figures(figures) if not each.key.startswith("economic_capital")]
