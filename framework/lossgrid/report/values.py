"""Showing a single `Distribution` or `Price`, which call these when asked."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lossgrid.report import generic, laws, plots
from lossgrid.report.footer import footer
from lossgrid.report.table import Table
from lossgrid.report.units import FIELD_UNITS
from lossgrid.terms.values import as_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lossgrid.accuracy import Diagnostics
    from lossgrid.distribution import Distribution
    from lossgrid.price import Price


def plot_distribution(law: "Distribution", levels: Sequence[float | str] = (0.99,), ax: "Axes | None" = None) -> "Axes":
    """The law on a log scale, with VaR and ES marked at each level."""
    marks = [(as_number(level), law.var(level), law.es(level)) for level in levels]
    plots.tail(law.losses, law.pmf, marks, "Loss", ax := plots.axes(ax))
    return ax


def distribution_html(law: "Distribution") -> str:
    moments = generic.tables("moments", "Distribution", {"mean": law.mean, "std": law.std})
    return _html([*moments, laws.outcomes("pmf", "Outcomes", law.losses, law.pmf)], law.diagnostics)


def price_html(price: "Price") -> str:
    figures = {key: value for key, value in price.to_dict().items() if value is not None}
    return _html(generic.tables("price", "Price, for the protection buyer", figures, FIELD_UNITS), price.diagnostics)


def _html(tables: list[Table], diagnostics: "Diagnostics") -> str:
    from lossgrid.report import html

    return html.fragment(None, tables, footer(diagnostics), diagnostics.warnings)
