"""The laws of the loss and of the number of defaults."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from lossgrid import (
    Analysis,
    Distribution,
    LossgridError,
    Model,
    Number,
    Product,
    RatingChanges,
    When,
    inside,
    parameter,
    report,
)
from lossgrid_plugins.analyses.losses import _law_tables
from lossgrid_plugins.analyses.losses._horizon import AtHorizon, title_by, years_to


@attrs.frozen(kw_only=True)
class LawAnalysis(Analysis):
    """A whole law with its risk measures. With several horizons, `by_horizon` has the measures at each."""

    horizon: When | Sequence[When] = parameter(doc="Years, a tenor or a date; or a list of them, in ascending order.")
    levels: Sequence[Number] = parameter(0, 1, default=(), exclusive="both", doc="Confidence levels of VaR and ES.")

    @property
    def horizons(self) -> Sequence[When]:
        return self.horizon if isinstance(self.horizon, tuple) else [self.horizon]  # type: ignore[list-item]

    @abc.abstractmethod
    def figures_at(self, model: Model, products: Mapping[str, Product], horizon: When) -> Mapping[str, Any]:
        """The law's figures at one horizon."""

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        years = [years_to(model, horizon) for horizon in self.horizons]
        if not years or years != sorted(set(years)):
            raise LossgridError("give one or more horizons, each later than the one before.", "horizon")

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        if not isinstance(self.horizon, tuple):
            return self.figures_at(model, products, self.horizons[0])
        LawAnalysis.check(self, model, products)
        found = [self.figures_at(model, products, horizon) for horizon in self.horizons]
        measures = [
            {"horizon": horizon} | {key: value for key, value in each.items() if key not in ("losses", "pmf")}
            for horizon, each in zip(self.horizons, found, strict=True)
        ]
        return {**found[-1], "by_horizon": measures}

    def _risk_measures(self, law: Distribution) -> dict[str, Any]:
        """A law's moments and risk measures, each with its errors."""
        by_level = [law.errors(level) for level in self.levels]
        figures = {
            "levels": self.levels,
            "mean": law.mean,
            "std": law.std,
            "var": [law.var(level) for level in self.levels],
            "es": [law.es(level) for level in self.levels],
            "economic_capital": [law.var(level) - law.mean for level in self.levels],
        }
        for key in ("var", "es", "grid_var", "grid_es"):
            figures[f"{key}_error"] = [errors[key] for errors in by_level]
        # Not "mean_error": every analysis has that field already, for the check of its mean.
        return figures | {"moment_errors": law.moment_errors()}

    def law_figures(self, law: Distribution) -> dict[str, Any]:
        return self._risk_measures(law) | {"losses": law.losses, "pmf": law.pmf}

    def portfolio_figures(
        self, model: Model, horizon: When, large_pool: bool, migration: RatingChanges | None = None
    ) -> dict[str, Any]:
        """The figures of the portfolio's loss, and if asked, of its large-pool limit."""
        law = model.loss_distribution(horizon, levels=self.levels, migration=migration)
        figures = self.law_figures(law) | {"loss_unit": law.diagnostics.loss_unit}
        if large_pool:
            limit = model.large_pool_distribution(horizon, levels=self.levels, migration=migration)
            figures["large_pool"] = self._risk_measures(limit)
        return figures

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[report.Figure]:
        return _law_tables.scenario_figures(figures)


@attrs.frozen(kw_only=True)
class LossDistribution(LawAnalysis):
    """The law of the portfolio's loss, or of a product's, with its risk measures."""

    of: str | None = parameter(default=None, doc="The name of a product; the portfolio if left out.")
    large_pool: bool = parameter(default=False, doc="Also give the measures of the large-pool limit.")

    def __attrs_post_init__(self) -> None:
        if self.of is not None and self.large_pool:
            raise LossgridError("the large-pool limit is that of the portfolio. Remove it, or `of`.", "large_pool")

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        super().check(model, products)
        if self.of is not None and self.of not in products:
            known = f"Choose from: {', '.join(products)}." if products else "The spec has none."
            raise LossgridError(f"{self.of!r} is not a product. {known}", "of")

    def figures_at(self, model: Model, products: Mapping[str, Product], horizon: When) -> Mapping[str, Any]:
        if self.of is not None:
            return self.law_figures(products[self.of].loss_distribution(model, horizon))
        return self.portfolio_figures(model, horizon, self.large_pool)

    def report_title(self) -> str:
        return title_by(f"loss of {self.of}" if self.of else "loss", self.horizons[-1])

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return _law_tables.distribution(figures)


@attrs.frozen(kw_only=True)
class DefaultCount(LawAnalysis):
    """The law of the number of defaults."""

    def figures_at(self, model: Model, products: Mapping[str, Product], horizon: When) -> Mapping[str, Any]:
        return self.law_figures(model.default_count(horizon, levels=self.levels))

    def report_title(self) -> str:
        return title_by("number of defaults", self.horizons[-1])

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return _law_tables.distribution(figures, "count", "Defaults")


@attrs.frozen(kw_only=True)
class JointDistribution(AtHorizon):
    """The joint law of the number of defaults and the loss."""

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        law = model.joint_distribution(self.horizon)
        return {"losses": law.losses, "pmf": law.pmf, "mean_loss_given_count": law.mean_loss_given_count}

    def report_title(self) -> str:
        return title_by("defaults and loss", self.horizon)

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return _law_tables.joint(figures)


@attrs.frozen(kw_only=True)
class JointDefaultProbability(Analysis):
    """The probability that several names default, each by its own time."""

    times: Mapping[str, When] = parameter(doc="A time for each name.")
    density: bool = parameter(default=False, doc="Also give the joint density of the default times.")

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        for label, when in self.times.items():
            with inside(f"times.{label}"):
                model.names.row(label)
                model.market.time(when)

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        figures = {"probability": model.joint_default_probability(self.times)}
        return figures | ({"density": model.joint_default_density(self.times)} if self.density else {})

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[report.Figure]:
        found = [report.Figure("probability", figures["probability"], error=figures["error"])]
        if self.density:
            # A density is a ratio of up to two likelihoods, each with that error as a fraction of itself.
            found.append(report.Figure("density", figures["density"], error=2 * figures["error"] * figures["density"]))
        return found
