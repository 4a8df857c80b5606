"""An analysis with a table and a plot of its own."""

import attrs

import lossgrid
from lossgrid import report


@attrs.frozen(kw_only=True)
class LimitBreach(lossgrid.Analysis):
    """The probability that the loss exceeds a limit, by the end of each year."""

    limit: lossgrid.Number = lossgrid.parameter(0, 1, doc="A fraction of the portfolio's notional.")
    years: int = lossgrid.parameter(1, 30, default=5, doc="The last year to show.")

    def run(self, model, products):
        # The margin keeps a loss that equals the limit from passing it by round-off.
        amount = (self.limit + 1e-12) * model.portfolio.total_notional
        years = list(range(1, self.years + 1))
        laws = [model.loss_distribution(year) for year in years]
        return {"years": years, "probability": [law.pmf[law.losses > amount].sum() for law in laws]}

    def report_title(self):
        return f"loss above {report.formatted(self.limit, 'level')}"

    def report_tables(self, figures, products):
        years, probability = figures["years"], figures["probability"]
        columns = [
            report.Series("year", years, heading="Year"),
            report.Series("probability", probability, "percent", "Probability"),
        ]
        plot = report.lines(years, {"Above the limit": probability}, ("Year", "Probability"), "percent")
        return [report.Table(columns=columns, draw=plot)]

    def scenario_figures(self, figures):
        return [report.Figure("probability", figures["probability"][-1], "percent", f"By year {self.years}")]
