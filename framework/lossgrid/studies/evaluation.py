"""Pricing a deal's products and running its analyses."""

import datetime
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.product import price_products
from lossgrid.io.generic import frame_columns, is_frame
from lossgrid.studies.deal import Deal


def evaluate(deal: Deal) -> dict[str, Any]:
    """Figures under "products" and "analyses", and the `Price` objects under "prices". Diagnostics are reported."""
    products, prices = {}, price_products(deal.products, deal.built)
    for name, price in prices.items():
        products[name] = price.to_dict()
        if (quote := deal.products[name].quote) is not None:
            stated = attrs.asdict(quote, filter=lambda _, value: value is not None)
            products[name]["quote"] = stated | {"error": quote.error(price)}
    analyses = {}
    for name, analysis in deal.analyses.items():
        with accuracy.collecting() as found:
            try:
                figures = analysis.run(deal.built, deal.products)
            except LossgridError as error:
                raise (
                    error
                    if error.path.partition(".")[0] in attrs.fields_dict(Deal)
                    else error.under(f"analyses.{name}")
                ) from None
        diagnostics = accuracy.merged(found)
        accuracy.report(diagnostics)
        analyses[name] = {"error": diagnostics.error, "mean_error": diagnostics.mean_error, **figures}
    return {"products": products, "prices": prices, "analyses": analyses}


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
