"""The types and keys that a spec may use, described for the command line, the schema and the manual."""

import inspect

from lossgrid import registry
from lossgrid.analysis import Analysis
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.engine import Engine
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.product import Product

INTERFACES: dict[str, type] = {
    "Copulas": Copula,
    "Models": FactorStructure,
    "Loss laws": LossLaw,
    "Engines": Engine,
    "Products": Product,
    "Analyses": Analysis,
}


def type_name(value: object) -> str:
    """The `type` that a spec gives this object, or its class's name if no plugin offers it."""
    for interface in (each for each in INTERFACES.values() if isinstance(value, each)):
        for name, entry in registry.installed().types(interface).items():
            if entry.cls is type(value):
                return name
    return type(value).__name__


def summary(cls: type) -> str:
    """The first paragraph of a class's own docstring, on one line."""
    return " ".join(inspect.cleandoc(cls.__doc__ or "").partition("\n\n")[0].split())
