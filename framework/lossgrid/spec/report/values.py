"""The display of a single `Distribution` or `Price`, registered with `core.display`."""

from collections.abc import Sequence
from typing import Any

from lossgrid.core import display
from lossgrid.core.parameters.values import as_number
from lossgrid.io import generic, plots
from lossgrid.io.outcomes import outcome_table
from lossgrid.io.table import Table
from lossgrid.model.distribution import Distribution
from lossgrid.pricing.price import Price
from lossgrid.spec.report import views


@display.plot.register
def plot_distribution(law: Distribution, levels: Sequence[float | str] = (0.99,), ax: Any = None) -> Any:
    """The law on a log scale, with VaR and ES marked at each level."""
    marks = [(as_number(level), law.var(level), law.es(level)) for level in levels]
    plots.tail(law.losses, law.pmf, marks, "Loss", ax := plots.axes(ax))
    return ax


def _distribution_tables(law: Distribution) -> list[Table]:
    moments = generic.tables("moments", "Distribution", {"mean": law.mean, "std": law.std})
    return [*moments, outcome_table(law.losses, law.pmf, name="pmf", title="Outcomes")]


def _price_tables(price: Price) -> list[Table]:
    figures = {key: value for key, value in price.to_dict().items() if value is not None}
    return generic.tables("price", "Price, for the protection buyer", figures, price.units)


views.register(Distribution, _distribution_tables)
views.register(Price, _price_tables)
