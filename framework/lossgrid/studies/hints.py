"""Advice on a key or a type that is spelt right, but stands in the wrong table of a spec."""

from typing import Any

from lossgrid.core import registry
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters.convert import is_interface, keys_of
from lossgrid.interfaces.analysis import Analysis
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.engine import Engine
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.interfaces.product import Product
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.market import Market
from lossgrid.model.given import Given
from lossgrid.portfolio.portfolio import Portfolio

_TABLES: dict[type, str] = {
    Copula: "[model.copula]",
    FactorStructure: "[model]",
    Market: "[market]",
    Portfolio: "[portfolio]",
    LossLaw: "[portfolio.loss]",
    Engine: "[engine]",
    Given: "[given]",
    Product: "[products.NAME]",
    Analysis: "[analyses.NAME]",
}
_MOST_TABLES = 3


def home_of(key: object, found_in: type) -> str:
    """A sentence on the other tables that take this key, or "" if none does."""
    if key in ("title", "spec_version"):
        return "It belongs at the top of the spec, above the first table."
    homes = [
        table
        for cls, table in _TABLES.items()
        if not issubclass(found_in, cls) and any(key in keys_of(each) for each in _classes(cls))
    ]
    return f"It is a key of {' and of '.join(homes)}." if 0 < len(homes) <= _MOST_TABLES else ""


def find_type(interface: type, name: Any) -> type:
    """As the registry's, but a refusal says so if the type is one of another table."""
    installed = registry.installed()
    try:
        return installed.find_type(interface, name)
    except LossgridError as error:
        for cls, table in _TABLES.items():
            if cls is not interface and is_interface(cls) and isinstance(name, str) and name in installed.types(cls):
                raise LossgridError(f"{error.message} The type {name!r} belongs in {table}.", error.path) from None
        raise


def _classes(cls: type) -> list[type]:
    return [entry.cls for entry in registry.installed().types(cls).values()] if is_interface(cls) else [cls]
