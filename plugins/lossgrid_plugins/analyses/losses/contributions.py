"""Who carries the risk, and what each loan earns on it."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import Array, Model, Number, Product, parameter, report
from lossgrid_plugins.analyses.losses import _contribution_tables as tables
from lossgrid_plugins.analyses.losses import _shares
from lossgrid_plugins.analyses.losses._horizon import AtHorizon, title_by
from lossgrid_plugins.analyses.losses._margins import Margin, income, raroc


@attrs.frozen(kw_only=True)
class Contributions(AtHorizon):
    """Shares of ES, VaR, the deviation and the expected loss, by name, borrower, sector, group and tag.

    Each adds up to its total. If the names have a `margin`, their returns on capital (RAROC) come too.
    """

    per_name_keys = Margin

    level: Number = parameter(0, 1, exclusive="both", doc="The confidence level of VaR and ES.")

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        super().check(model, products)
        income(model, self.horizon)

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        earned, years = income(model, self.horizon), model.market.time(self.horizon)
        found = model.contributions(self.horizon, self.level)
        figures = _shares.figures(found, model.names, self.level)
        if earned is not None:
            figures["returns"] = _shares.tree(model.names, lambda split: _returns(split, found, earned, years, figures))
        return figures

    def report_title(self) -> str:
        return f"{title_by('contributions', self.horizon)}, at {report.formatted(self.level, 'level')}"

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return tables.contributions(figures)

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[report.Figure]:
        level, errors = report.formatted(self.level, "level"), figures["errors"]["total"]
        headings = {"es": f"ES {level}", "var": f"VaR {level}", "std": "Deviation", "mean": "Mean"}
        found = [
            report.Figure(key, figures["total"][key], "amount", heading, key != "std", errors[key])
            for key, heading in headings.items()
        ]
        if total := figures.get("returns", {}).get("total"):
            found.append(report.Figure("raroc", total["raroc"], "percent", "RAROC", False, total["raroc_error"]))
        return found


def _returns(split: _shares.Split, found: Any, earned: Array, years: float, figures: Any) -> dict[str, Array]:
    """Capital is the share of ES less the expected loss. A return on capital of 0 or less is undefined."""
    errors = {key: tables.column(tables.at(figures["errors"], split.path), key) for key in ("es", "mean")}
    capital = split.sums(found.es - found.mean)
    returns, error = raroc(split.sums(earned - found.mean), np.maximum(capital, 0), errors, years)
    return {"income": split.sums(earned), "capital": capital, "raroc": returns, "raroc_error": error}
