"""A quote as a range of upfronts."""

from collections.abc import Mapping

import numpy as np

from lossgrid import Array, Price, Product, Quote

#: A miss of less than a tenth of a basis point counts as none.
MET = 1e-5


def quote_of(product: Product) -> Quote:
    assert product.quote is not None
    return product.quote


def ends(product: Product, margin: float = 0.0) -> tuple[float, float]:
    """The bid and the ask, with the one of lower upfront first, each moved this fraction of the way to their middle."""
    quote = quote_of(product)
    if quote.bid is None or quote.ask is None:
        return quote.mid, quote.mid
    inset = margin * (quote.ask - quote.bid) / 2
    bid, ask = quote.bid + inset, quote.ask - inset
    return (ask, bid) if quote.kind == "price" else (bid, ask)


def outside(over_lower: Array, over_upper: Array) -> Array:
    """How far upfronts lie beyond their quotes, from their excess over each quote's lower and upper end."""
    return np.minimum(over_lower, 0) + np.maximum(over_upper, 0)


def excesses(products: Mapping[str, Product], prices: Mapping[str, Price], margin: float = 0.0) -> Array:
    """The upfronts' excess over each quote's lower and upper end, ``[2, quotes]``."""
    return np.transpose(
        [[quote_of(each).error(prices[name], at) for at in ends(each, margin)] for name, each in products.items()]
    )
