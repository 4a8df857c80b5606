"""Pricing a deal's products and running its analyses."""

import datetime
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.product import Product
from lossgrid.io.generic import frame_columns, is_frame
from lossgrid.pricing.price import Price
from lossgrid.pricing.pricer import price_products
from lossgrid.studies.deal import Deal


def evaluate(deal: Deal) -> dict[str, Any]:
    """Figures under "products" and "analyses", and the `Price` objects under "prices". Diagnostics are reported."""
    for text in deal.warnings:
        accuracy.warn(text)
    prices = price_products(deal.products, deal.built)
    analyses = {name: _analysed(deal, name) for name in deal.analyses}
    return {"products": price_figures(deal.products, prices), "prices": prices, "analyses": analyses}


def price_figures(products: Mapping[str, Product], prices: Mapping[str, Price]) -> dict[str, dict[str, Any]]:
    """Each price as in a spec's results, with the product's quote and its error if it has one."""
    figures = {name: price.to_dict() for name, price in prices.items()}
    for name, price in prices.items():
        if (quote := products[name].quote) is not None:
            stated = attrs.asdict(quote, filter=lambda _, value: value is not None)
            figures[name]["quote"] = stated | {"error": quote.error(price)}
    return figures


def _analysed(deal: Deal, name: str) -> dict[str, Any]:
    """An analysis's figures, with the error of everything that it asked of the model."""
    with accuracy.collecting() as found:
        try:
            figures = deal.analyses[name].run(deal.built, deal.products)
        except LossgridError as error:
            is_elsewhere = error.path.partition(".")[0] in attrs.fields_dict(Deal)
            raise (error if is_elsewhere else error.under(f"analyses.{name}")) from None
    diagnostics = accuracy.merged(found)
    accuracy.report(diagnostics)
    return {"error": diagnostics.error, "mean_error": diagnostics.mean_error, **figures}


def plain(value: Any) -> Any:
    """The value in JSON's own types. An undefined figure is None, never NaN."""
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    if is_frame(value):
        return plain(frame_columns(value))
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(entry) for entry in value]
    if isinstance(value, np.generic):
        return value.item()
    return value.isoformat() if isinstance(value, datetime.date) else value
