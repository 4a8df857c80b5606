"""What a proposed loan or sale does to the portfolio's risk."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from lossgrid import Adjustment, Distribution, LossgridError, Model, Name, Number, Product, inside, parameter, report
from lossgrid_plugins.analyses.losses._horizon import AtHorizon, title_by, whole_errors
from lossgrid_plugins.analyses.losses._margins import Margin, income, raroc

_HEADINGS = {
    "exposure": "Exposure",
    "income": "Margin",
    "mean": "Expected loss",
    "var": "VaR",
    "es": "ES",
    "economic_capital": "VaR less expected loss",
    "capital": "ES less expected loss",
}


@attrs.frozen(kw_only=True)
class WhatIf(AtHorizon):
    """The change in expected loss, VaR, ES and capital from new loans, sales or other changes to the names."""

    per_name_keys = Margin

    level: Number = parameter(0, 1, exclusive="both", doc="The confidence level of VaR and ES.")
    add: Sequence[Name] = parameter(default=(), doc="Proposed loans. They take the portfolio's defaults.")
    sell: Sequence[str] = parameter(default=(), doc="The names of loans to sell whole.")
    adjust: Sequence[Adjustment] = parameter(default=(), doc="Other changes, written as under `portfolio.adjust`.")

    def __attrs_post_init__(self) -> None:
        if not (self.add or self.sell or self.adjust):
            raise LossgridError("it proposes nothing. Give add, sell or adjust.")

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        super().check(model, products)
        proposed = self._proposed(model)
        proposed.check()
        income(proposed, self.horizon)

    def _proposed(self, model: Model) -> Model:
        if model.fixed_curves is not None and (self.add or self.adjust):
            raise LossgridError("fixed curves cannot follow new or adjusted names. Describe them in the portfolio.")
        with inside("sell"):
            sales = [Adjustment(only={"name": self.sell}, scale={"notional": 0})] if self.sell else []
            for label in set(self.sell) - set(model.names.labels):
                model.names.row(label)  # Refuses it, with the nearest name.
        return model.replace(portfolio=model.portfolio.changed(add=self.add, adjust=[*self.adjust, *sales]))

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        proposed = self._proposed(model)
        # The new loans join the present book too, with no notional, so that both books have the same factors.
        idle = [attrs.evolve(each, name=each.name or f"(proposed {place})") for place, each in enumerate(self.add, 1)]
        present = model
        if idle:
            # This comes after the book's own adjustments, which might give them a notional again.
            emptied = Adjustment(only={"name": [str(each.name) for each in idle]}, set=Name(notional=0, pd=0))
            present = model.replace(portfolio=model.portfolio.changed(add=idle, adjust=[emptied]))
        found = present.compare(proposed, self.horizon, self.level)
        before, after = self._measures(present, found.before), self._measures(proposed, found.after)
        change, errors = {key: after[key] - before[key] for key in before} | dict(found.changes), dict(found.errors)
        for key, measure in (("economic_capital", "var"), ("capital", "es")):
            change[key], errors[key] = change[measure] - change["mean"], errors[measure] + errors["mean"]
        figures = {"level": self.level, "before": before, "after": after, "change": change}
        figures["errors"] = {
            "before": self._errors(found.before),
            "after": self._errors(found.after),
            "change": dict.fromkeys(change, 0.0) | errors,
        }
        if "income" in change:
            profit, years = change["income"] - change["mean"], model.market.time(self.horizon)
            figures["raroc"], figures["raroc_error"] = map(float, raroc(profit, change["capital"], errors, years))
        return figures

    def _measures(self, model: Model, law: Distribution) -> dict[str, float]:
        earned, var, es = income(model, self.horizon), law.var(self.level), law.es(self.level)
        found = {"exposure": float(model.names.counts @ model.names.notionals)}
        found |= {} if earned is None else {"income": float(earned.sum())}
        return found | {
            "mean": law.mean,
            "var": var,
            "es": es,
            "economic_capital": var - law.mean,
            "capital": es - law.mean,
        }

    def _errors(self, law: Distribution) -> dict[str, float]:
        errors = whole_errors(law, self.level)
        mean, var, es = errors["mean"], errors["var"], errors["es"]
        return {"mean": mean, "var": var, "es": es, "economic_capital": var + mean, "capital": es + mean}

    def report_title(self) -> str:
        return f"{title_by('effect of the proposal', self.horizon)}, at {report.formatted(self.level, 'level')}"

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        keys, _ = list(figures["change"]), figures["level"]  # The title states the level.
        columns = [report.Series("measure", keys, "text", "Measure", spelt=[_HEADINGS[key] for key in keys])]
        for part in ("before", "after", "change"):
            errors = [figures["errors"][part].get(key, 0.0) for key in keys]
            columns.append(report.Series(part, [figures[part][key] for key in keys], "amount", part.capitalize()))
            columns.append(report.Series(f"{part}_error", errors, "amount", "±", part == "change", attached=True))
        doubt = report.formatted(figures["errors"]["before"]["es"], "amount")
        notes = [f"ES itself is known to ± {doubt}. The two books share that error, and most of it cancels."]
        if "raroc" in figures:
            returns, error = (report.formatted(figures[key], "percent") for key in ("raroc", "raroc_error"))
            notes.append(f"On the capital that it adds or frees, the proposal's RAROC is {returns} ± {error}.")
        return [report.Table(columns=columns, notes=notes)]

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[report.Figure]:
        errors = figures["errors"]["change"]
        return [
            report.Figure(f"change in {key}", value, "amount", f"Change in {_HEADINGS[key]}", key == "es", errors[key])
            for key, value in figures["change"].items()
        ]
