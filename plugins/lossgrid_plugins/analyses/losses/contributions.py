"""Who carries the risk."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import Array, Model, Number, Product, parameter, report
from lossgrid_plugins.analyses.losses import _contribution_tables
from lossgrid_plugins.analyses.losses._horizon import AtHorizon

_MEASURES = ("es", "var", "std", "mean")


@attrs.frozen(kw_only=True)
class Contributions(AtHorizon):
    """Shares of ES, VaR, the deviation and the expected loss, by name, sector and group. Each adds up."""

    level: Number = parameter(0, 1, exclusive="both", doc="The confidence level of VaR and ES.")

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        found, names = model.contributions(self.horizon, self.level), model.names
        shares = {measure: getattr(found, measure) for measure in _MEASURES}
        figures: dict[str, Any] = {
            "level": self.level,
            "total": {key: values.sum() for key, values in shares.items()},
        }
        figures |= _labelled(names.labels, shares)
        if names.sectors:
            figures["by_sector"] = _summed(names.sectors, names.sector, shares)
        if names.groups:
            # A name in several groups counts once, under their joined names, so that the shares still add up.
            figures["by_group"] = _summed([" + ".join(groups) for groups in names.groups], names.group, shares)
        return figures

    def report_title(self) -> str:
        return f"{self.by_horizon('contributions')}, at {report.formatted(self.level, 'level')}"

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return _contribution_tables.contributions(figures)

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[report.Figure]:
        level = report.formatted(self.level, "level")
        headings = {"es": f"ES {level}", "var": f"VaR {level}", "std": "Deviation", "mean": "Mean"}
        return [report.Figure(key, figures["total"][key], "amount", headings[key], key != "std") for key in _MEASURES]


def _labelled(labels: Iterable[str], shares: Mapping[str, Array]) -> dict[str, dict[str, float]]:
    return {measure: dict(zip(labels, values.tolist(), strict=False)) for measure, values in shares.items()}


def _summed(labels: Sequence[str], index: Array, shares: Mapping[str, Array]) -> dict[str, dict[str, float]]:
    if (index < 0).any():
        labels, index = [*labels, "(none)"], np.where(index < 0, len(labels), index)
    return _labelled(labels, {measure: np.bincount(index, values, len(labels)) for measure, values in shares.items()})
