"""Telling whether a subclass has changed a method that a built-in's fast path would bypass."""

from collections.abc import Callable, Sequence
from typing import Any

from lossgrid import Model, Price, Product


def overrides(product: Product, base: type, *methods: str) -> bool:
    return any(getattr(type(product), method) is not getattr(base, method) for method in methods)


def priced(
    products: Sequence[Product],
    model: Model,
    base: type,
    bypassed: Sequence[str],
    fast: Callable[[list[Any]], list[Price]],
) -> list[Price]:
    """Prices by `fast`, except that a product which overrides a `bypassed` method is priced from its own profile."""
    own = [overrides(each, base, *bypassed) for each in products]
    plain = [each for each, differs in zip(products, own, strict=True) if not differs]
    prices = iter(fast(plain) if plain else [])
    return [
        Product.price_all([each], model)[0] if differs else next(prices)
        for each, differs in zip(products, own, strict=True)
    ]
