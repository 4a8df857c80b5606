"""The types and keys that a spec may use, described for the command line, the schema and the manual."""

import collections.abc
import inspect
import math
import typing
from typing import Any

from lossgrid.core import registry
from lossgrid.core.parameters import Domain
from lossgrid.core.parameters.convert import Key, converter, keys_of, options_of
from lossgrid.interfaces.analysis import Analysis
from lossgrid.interfaces.copula import Copula
from lossgrid.interfaces.copula_methods.tau import sole_parameter
from lossgrid.interfaces.engine import Engine
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.interfaces.product import Product
from lossgrid.interfaces.structure import FactorStructure

INTERFACES: dict[str, type] = {
    "Copulas": Copula,
    "Models": FactorStructure,
    "Loss laws": LossLaw,
    "Engines": Engine,
    "Products": Product,
    "Analyses": Analysis,
}
_TAU_DOMAIN = Domain(low=-1, high=1, doc="Kendall's tau between a name and the factor, in place of the parameter.")
_TAU = Key("tau", float, _TAU_DOMAIN, None, converter(float, _TAU_DOMAIN))


def type_name(value: object) -> str:
    """The `type` that a spec gives this object, or its class's name if no plugin offers it."""
    return registry.installed().name_of(type(value)) or type(value).__name__


def summary(cls: type) -> str:
    """The first paragraph of a class's own docstring, on one line."""
    return " ".join(inspect.cleandoc(cls.__doc__ or "").partition("\n\n")[0].split())


def spec_keys(cls: type) -> list[Key]:
    """The declared keys, and those that stand in for them."""
    extra = [
        _TAU if name == "tau" else Key(name, Any, Domain(), None, _TAU.convert)
        for name in getattr(cls, "extra_keys", tuple)()
    ]
    return [*keys_of(cls).values(), *extra]


def is_required(cls: type, key: Key) -> bool:
    """Whether a spec must give this key. A copula's one parameter may be replaced by `tau`."""
    return key.required and not (issubclass(cls, Copula) and key is sole_parameter(cls))


def spec_options(annotation: Any) -> list[Any]:
    """The members of a union that a file can hold, which leaves out None and Python objects."""
    options = [option for option in options_of(annotation) if option is not type(None)]
    written = [each for each in options if each is not Any and typing.get_origin(each) is not collections.abc.Callable]
    return written or [Any]


def plain_default(key: Key) -> Any:
    """The default as a spec would write it, or None if it is empty or an object."""
    if isinstance(key.default, tuple) and key.default and all(isinstance(each, float | int) for each in key.default):
        return list(key.default)
    is_plain = isinstance(key.default, str | int) or (isinstance(key.default, float) and math.isfinite(key.default))
    return key.default if is_plain else None
