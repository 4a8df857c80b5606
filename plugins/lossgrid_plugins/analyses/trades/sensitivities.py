"""The risk of the spec's products."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs

from lossgrid import Analysis, LossgridError, Model, Product, parameter, report
from lossgrid_plugins.analyses.trades import _sensitivity_tables

Measure = Literal["spread", "jump_to_default", "parallel_spread", "index_delta", "rates", "parameters"]


@attrs.frozen(kw_only=True)
class Sensitivities(Analysis):
    """Changes in each product's upfront with spreads, defaults, rates and the model's parameters."""

    measures: Sequence[Measure] | None = parameter(default=None, doc="Which to compute; all if left out.")
    products: Sequence[str] | None = parameter(default=None, doc="The names of the products; all if left out.")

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

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        self.check(model, products)
        chosen = {name: products[name] for name in self.products or products}
        figures = Product.sensitivities(chosen, model, self.measures)
        amounts = {name: own.pop("in_currency") for name, own in figures.items() if "in_currency" in own}
        return {"by_product": figures} | ({"in_currency": amounts} if amounts else {})

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return _sensitivity_tables.tables(figures)
