"""The risk of the spec's products."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import attrs

from lossgrid import Analysis, LossgridError, Model, Price, Product, Risk, parameter, report, warn
from lossgrid_plugins.analyses.trades import _sensitivity_tables

Measure = Literal[
    "spread",
    "jump_to_default",
    "parallel_spread",
    "index_delta",
    "rates",
    "parameters",
    "spread_by_tenor",
    "spread_gamma",
    "recovery",
    "theta",
    "carry",
]
# A model that is further than this from a quote, as an upfront, is not that quote's market.
_FAR_FROM_QUOTE = 25e-4


@attrs.frozen(kw_only=True)
class Sensitivities(Analysis):
    """Changes in each product's upfront with spreads (CS01), defaults (JTD), rates, recoveries, time and parameters."""

    measures: Sequence[Measure] | None = parameter(default=None, doc="Which to compute; the first six if left out.")
    products: Sequence[str] | None = parameter(default=None, doc="The names of the products; all if left out.")
    refit: Sequence[str] = parameter(
        default=(), doc='Keys like "model.copula" to refit to the quotes as spreads and rates move; else all are fixed.'
    )

    def __attrs_post_init__(self) -> None:
        for key in ("measures", "products"):
            if getattr(self, key) == ():
                raise LossgridError("the list is empty. Give at least one, or leave the key out.", key)

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        if not products:
            raise LossgridError("sensitivities are those of products, and the spec has none. Add one.")
        for name in self.products or ():
            if name not in products:
                raise LossgridError(f"{name!r} is not a product. Choose from: {', '.join(products)}.", "products")
        self._risk(model, products).check(self.measures, self.refit)

    def _risk(self, model: Model, products: Mapping[str, Product]) -> Risk:
        quoted = [name for name, each in products.items() if self.refit and each.quote]
        return Risk({name: products[name] for name in (*(self.products or products), *quoted)}, model)

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        self.check(model, products)
        chosen, risk = {name: products[name] for name in self.products or products}, self._risk(model, products)
        found = risk.figures(self.measures, self.refit)
        if not isinstance(self, _Stressed):
            _warn_of_missed_quotes(chosen, risk.prices)
        figures = {name: found[name] for name in chosen}
        amounts = {name: own.pop("in_currency") for name, own in figures.items() if "in_currency" in own}
        results = {"by_product": figures} | ({"in_currency": amounts} if amounts else {})
        errors = {key: {name: own.pop("errors") for name, own in part.items()} for key, part in results.items()}
        return results | {"errors": errors}

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return _sensitivity_tables.tables(figures)

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[report.Figure]:
        return _sensitivity_tables.scenario_figures(figures)

    def in_scenario(self, base: Self, base_model: Model, base_figures: Mapping[str, Any]) -> Analysis:
        return _Stressed(**attrs.asdict(self, recurse=False)) if type(self) is Sensitivities else self


@attrs.frozen(kw_only=True)
class _Stressed(Sensitivities):
    """The analysis in a scenario, whose model is meant to miss today's quotes."""


def _warn_of_missed_quotes(products: Mapping[str, Product], prices: Mapping[str, Price]) -> None:
    # An option has no legs, and its own volatility rather than the model decides whether it meets its quote.
    misses = {
        name: abs(each.quote.error(prices[name]))
        for name, each in products.items()
        if each.quote and prices[name].annuity
    }
    if far := [name for name, miss in misses.items() if miss > _FAR_FROM_QUOTE]:
        warn(
            f"The sensitivities are those of [model], which misses the quotes of {', '.join(far)} by up to "
            f"{1e4 * max(misses.values()):,.0f} bp. For the market's deltas, fit the model, or use "
            'type = "base_correlation" with curves = "fit".'
        )
