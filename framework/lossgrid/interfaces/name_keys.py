"""Keys that a plugin adds to the portfolio's names."""

import collections.abc
import functools
import typing
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import attrs

from lossgrid.core import registry
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import Terms
from lossgrid.core.parameters.convert import Key, keys_of, options_of

Kind = Literal["number", "text", "numbers by label"]

# By qualified name, so that a class defined again in a notebook replaces its earlier self.
_declarations: dict[str, type["NameKeys"]] = {}


@attrs.frozen(kw_only=True)
class NameKeys(Terms):
    """Keys that a plugin reads from each name of the portfolio, such as a weight or a region.

    Declare them in a subclass with `parameter`, each as a `Number`, a `str` or a ``Mapping[str, Number]``, and set
    the plugin's `per_name_keys` to that subclass. Every name must have a key that has no default. Any portfolio made
    after the subclass is defined accepts the keys, and `Names.read` gives their values.
    """

    def __init_subclass__(cls) -> None:
        _declarations[f"{cls.__module__}.{cls.__name__}"] = cls
        declared_keys.cache_clear()


@functools.cache
def declared_keys() -> dict[str, list[Key]]:
    """Every per-name key of the installed plugins and of the classes defined so far, with each declaration of it."""
    registry.installed()
    found: dict[str, list[Key]] = {}
    for declaration in _declarations.values():
        for name, key in keys_of(declaration).items():
            found.setdefault(name, []).append(key)
    return found


def kind_of(key: Key) -> Kind:
    options = [option for option in options_of(key.annotation) if option is not type(None)]
    if options in ([float], [int]):
        return "number"
    if options == [str] or (len(options) == 1 and typing.get_origin(options[0]) is Literal):
        return "text"
    if len(options) == 1 and typing.get_origin(options[0]) in (dict, collections.abc.Mapping):
        if typing.get_args(options[0]) == (str, float):
            return "numbers by label"
    raise LossgridError("a per-name key is a Number, a str or a Mapping[str, Number]. Annotate it so.", key.name)


def declaration_of(plugin: object) -> type[NameKeys] | None:
    """The `per_name_keys` of a plugin or of its class."""
    return getattr(plugin, "per_name_keys", None)


def declarations_in(value: Any) -> Iterator[type[NameKeys]]:
    """The `per_name_keys` of some plugins, and of any that they hold, as regimes hold their models."""
    if isinstance(value, Terms):
        if declaration := declaration_of(value):
            yield declaration
        value = attrs.astuple(value, recurse=False)
    elif isinstance(value, tuple) and value and isinstance(value[0], float):
        return  # A row of a matrix, which may be long.
    if isinstance(value, Mapping | tuple | list):
        for each in value.values() if isinstance(value, Mapping) else value:
            if isinstance(each, Terms | Mapping | tuple | list):
                yield from declarations_in(each)


def readers_of(key: str) -> list[type]:
    """The plugin classes that read this key."""
    classes: list[type] = [Terms]
    for cls in classes:
        classes += cls.__subclasses__()
    return [cls for cls in classes if (declaration := declaration_of(cls)) and key in keys_of(declaration)]
