"""A Beta-binomial loss law fitted to a table of observed recoveries."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from lossgrid import (
    Analysis,
    Array,
    Column,
    LossgridError,
    Model,
    Number,
    Product,
    TableSource,
    parameter,
    report,
    warn,
)
from lossgrid_plugins.losses import BetaBinomial
from lossgrid_plugins.losses._likelihood import beyond, counted

_LAW = ("losses", "pmf", "observed")


@attrs.frozen(kw_only=True)
class RecoveryFit(TableSource, Analysis):
    """The Beta-binomial loss law of maximum likelihood, from a table with the column `recovery`."""

    figure_units: ClassVar[Mapping[str, report.Unit]] = {
        "mean_recovery": "percent",
        "observed_mean_recovery": "percent",
    }

    n: int = parameter(2, 100_000, default=10, doc="The number of steps from `low` to `high`.")
    low: Number = parameter(0, 1, default=0.0, doc="The smallest loss, as a fraction of notional.")
    high: Number = parameter(0, 1, default=1.0, doc="The largest loss, as a fraction of notional.")
    clip: bool = parameter(default=False, doc="Count a loss beyond `low` or `high` at that end, and do not refuse it.")

    def __attrs_post_init__(self) -> None:
        BetaBinomial(n=self.n, alpha=1, beta=1, low=self.low, high=self.high)

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        self._recoveries()

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        recoveries = self._recoveries()
        law = BetaBinomial.fit(recoveries, n=self.n, low=self.low, high=self.high, clip=self.clip)
        counts, pmf = counted(1 - recoveries, self.n, self.low, self.high), law.pmf(np.array(0.5))
        return {
            "alpha": law.alpha,
            "beta": law.beta,
            "count": len(recoveries),
            "mean_recovery": 1 - law.support() @ pmf,
            "observed_mean_recovery": recoveries.mean(),
            "log_likelihood": counts[counts > 0] @ np.log(pmf[counts > 0]),
            "losses": law.support(),
            "pmf": pmf,
            "observed": counts / counts.sum(),
        }

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        losses, pmf, observed = (figures[key] for key in _LAW)
        law = report.Table(
            name="pmf",
            title="the law of the loss",
            columns=[
                report.Series("loss", losses, "level", "Loss"),
                report.Series("probability", pmf, "percent", "Fitted"),
                report.Series("observed", observed, "percent", "Observed"),
            ],
            pick=report.evenly(len(losses), 21),
            picked="evenly spaced",
            draw=report.curves(
                {"Fitted": (losses, pmf), "Observed": (losses, observed)}, ("Loss (% of notional)", "Probability (%)")
            ),
        )
        singles = {key: figures[key] for key in figures if key not in _LAW}
        return [*report.tables_of(singles, self.figure_units), law]

    def _recoveries(self) -> Array:
        table = self.read([Column("recovery", "number", required=True, blank_ok=True)])
        values = table["recovery"]
        if (blank := np.isnan(values)).any():
            warn(f"Blank recoveries were left out: {blank.sum()}, the first in {table.place(int(blank.argmax()))}.")
        if (large := values > 2).any():
            raise LossgridError(
                f"{table.place(int(large.argmax()))} has a recovery of {values[large][0]:.0%}. "
                'If the column is in percent, set units = { recovery = "%" }.'
            )
        if (outside := beyond(1 - values, self.low, self.high)).any() and not self.clip:
            raise LossgridError(
                f"{table.place(int(outside.argmax()))} has a recovery of {values[outside][0]:g}, outside "
                f"{1 - self.high:g} to {1 - self.low:g}. Set clip = true to count it at the nearer end."
            )
        return values[~blank]
