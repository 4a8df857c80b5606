"""Turn plain values into what a class's annotations ask for, naming the key at fault when that fails."""

import collections.abc
import datetime
import functools
import math
import os
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from lossgrid.core import snapshot
from lossgrid.core.errors import LossgridError, choose_from, shown, suggestion
from lossgrid.core.parameters.declaration import Domain, domain_of
from lossgrid.core.parameters.values import FrozenDict, When, as_date, as_number, as_when, is_list


@attrs.frozen
class Context:
    """What converting a spec's table needs beyond its values. A constructor called from Python has none of it."""

    #: The folder that paths are relative to.
    folder: Path | None = None
    #: Gives the class of an interface that a `type` names.
    find_type: Callable[[type, Any], type] | None = None
    #: Says in which other table an unknown key belongs.
    home_of: Callable[[object, type], str] | None = None


Converter = Callable[[Any, Context], Any]
#: The origins of the annotations that ask for a list, and for a table.
LISTS, TABLES = (tuple, list, collections.abc.Sequence), (dict, collections.abc.Mapping)
_WHEN = frozenset(typing.get_args(When))
# Symbols from the literature, and the keys that they may stand for.
_SYMBOLS = {"rho": ("correlation", "loading"), "nu": ("dof",), "df": ("dof", "frame"), "data": ("frame",)}
_AS_FRAME = 'From Python, give a frame or arrays as `frame`, like frame={"hazard": hazards}.'


@attrs.frozen
class Key:
    """One constructor argument."""

    name: str
    annotation: Any
    domain: Domain
    default: Any
    convert: Converter

    @property
    def required(self) -> bool:
        return self.default is attrs.NOTHING


@functools.cache
def keys_of(cls: type) -> dict[str, Key]:
    """The declared keys of an attrs class, positional ones first."""
    hints = typing.get_type_hints(cls)
    fields = sorted((field for field in attrs.fields(cls) if field.init), key=lambda field: field.kw_only)
    keys = {}
    for field in fields:
        annotation, domain = hints.get(field.name, Any), domain_of(field)
        keys[field.alias] = Key(field.alias, annotation, domain, field.default, converter(annotation, domain))
    return keys


def converted(cls: type, given: Mapping[Any, Any], context: Context) -> dict[str, Any]:
    """Checked constructor arguments. A class's `extra_keys` pass through as they are."""
    keys = keys_of(cls)
    extra: tuple[str, ...] = getattr(cls, "extra_keys", tuple)()
    arguments = {}
    for name, value in given.items():
        if name in keys:
            try:
                arguments[name] = keys[name].convert(value, context)
            except LossgridError as error:
                if "frame" in keys and _is_misplaced_data(value, keys[name]):
                    raise LossgridError(f"{shown(value)} does not go here. {_AS_FRAME}", name) from None
                raise error.under(name) from None
        elif name in extra:
            arguments[name] = value
        else:
            raise unknown_key(name, [*keys, *extra], context.home_of(name, cls) if context.home_of else "")
    return arguments


def unknown_key(name: object, keys: Sequence[str], home: str = "") -> LossgridError:
    """The error for an unknown key. `home` is a sentence on the table that it belongs in, if there is one."""
    meant = " or ".join(repr(key) for key in _SYMBOLS.get(str(name), ()) if key in keys)
    advice = f"Did you mean {meant}?" if meant else home
    return LossgridError(
        f"unknown key. {advice} {choose_from(keys)}" if advice else f"unknown key. {suggestion(name, keys)}", str(name)
    )


def _is_misplaced_data(value: Any, key: Key) -> bool:
    """Whether a key was given a frame, or an array in place of one value."""
    options = options_of(key.annotation)
    is_column = is_list(value) or hasattr(value, "to_list")
    return _is_frame(value) or (is_column and all(each in (float, int, str, bool, type(None)) for each in options))


def _is_frame(value: Any) -> bool:
    return hasattr(value, "shape") and hasattr(value, "columns")


def build(cls: type, value: Any, context: Context) -> Any:
    """An instance of `cls` from a table. For an interface, the table's `type` picks the class."""
    if isinstance(value, cls):
        return value
    if not isinstance(value, Mapping):
        raise LossgridError(f"{shown(value)} is not a table. {_as_table(cls, value)}")
    if is_interface(cls):
        value = dict(value)
        chosen = value.pop("type", None)
        if isinstance(chosen, type) and issubclass(chosen, cls):
            cls = chosen
        elif context.find_type is None:
            raise LossgridError(f"give a {cls.__name__} object here, or pass the whole spec to load().")
        else:
            cls = context.find_type(cls, chosen)
    return cls(**converted(cls, value, context))


def _as_table(cls: type, value: Any) -> str:
    """Advice on how to write a table, for a user who gave a single value in its place."""
    if is_interface(cls):
        kind = f'"{value}"' if isinstance(value, str) and value.isidentifier() else "..."
        return f"Write it like {{ type = {kind} }}, or from Python give an instance of {cls.__name__}."
    if _is_frame(value) and "frame" in keys_of(cls):
        return 'Give it as {"frame": ...}.'
    key = next((key for key in ("file", "name") if key in keys_of(cls)), None)
    if key and isinstance(value, str):
        return f"Write it like {{ {key} = {shown(value)} }}."
    return f"Give a table of the keys of {cls.__name__}."


def is_interface(cls: type) -> bool:
    """Whether plugins supply this class's implementations."""
    return "hook" in vars(cls)


def options_of(annotation: Any) -> list[Any]:
    """The members of a union, with the three that make up `When` as one."""
    if typing.get_origin(annotation) not in (typing.Union, types.UnionType):
        return [annotation]
    members = typing.get_args(annotation)
    if set(members) >= _WHEN:
        return [When, *(member for member in members if member not in _WHEN)]
    return list(members)


def converter(annotation: Any, domain: Domain) -> Converter:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if annotation in _SCALARS:
        scalar = _SCALARS[annotation]
        return lambda value, context: scalar(value, domain)
    if origin in (typing.Union, types.UnionType):
        return _union(options_of(annotation), domain)
    if origin is Literal:
        return lambda value, context: _choice(value, arguments)
    if origin in LISTS:
        return _sequence(converter(arguments[0], domain), domain)
    if origin in TABLES:
        return _mapping(converter(arguments[0], Domain()), converter(arguments[1], domain))
    if origin is collections.abc.Callable:
        return lambda value, context: _function(value)
    if annotation is Path:
        return _path
    if isinstance(annotation, type) and attrs.has(annotation):
        return functools.partial(build, annotation)
    return lambda value, context: value


def _under(key: object, convert: Converter, value: Any, context: Context) -> Any:
    """Like `inside`, but quick enough for each entry of a long list."""
    try:
        return convert(value, context)
    except LossgridError as error:
        raise error.under(key) from None


def _suits(annotation: Any, value: Any) -> bool:
    """Whether a value has the outward shape of one member of a union."""
    origin = typing.get_origin(annotation) or annotation
    if origin in LISTS:
        return is_list(value)
    if origin in TABLES:
        return isinstance(value, Mapping)
    if origin is collections.abc.Callable:
        return callable(value)
    if origin is Literal:
        return isinstance(value, str | int) and value in typing.get_args(annotation)
    if origin is Path:
        return isinstance(value, str | os.PathLike)
    if isinstance(origin, type) and attrs.has(origin):
        return isinstance(value, Mapping | origin)
    return annotation is Any or isinstance(value, str | int | float | np.generic | datetime.date)


def _names_a_source(value: Any) -> bool:
    """Whether a table says where to read its data, rather than holding a number under the label "file"."""
    if not isinstance(value, Mapping):
        return False
    for source in (value[key] for key in ("file", "frame") if key in value):
        try:
            as_number(source)
        except LossgridError:
            return True
    return False


def _union(options: list[Any], domain: Domain) -> Converter:
    optional = type(None) in options
    members = [(option, converter(option, domain)) for option in options if option is not type(None)]
    sources = [member for option, member in members if attrs.has(option) and "file" in attrs.fields_dict(option)]

    def convert(value: Any, context: Context) -> Any:
        if value is None and optional:
            return None
        if sources and _names_a_source(value):
            return sources[0](value, context)
        suited = (member for option, member in members if len(members) == 1 or _suits(option, value))
        return next(suited, members[0][1])(value, context)

    return convert


def _sequence(item: Converter, domain: Domain) -> Converter:
    def convert(value: Any, context: Context) -> tuple[Any, ...]:
        if not is_list(value):
            raise LossgridError(f"{shown(value)} is not a list. Put its entries in square brackets.")
        items = tuple(_under(index, item, entry, context) for index, entry in enumerate(value))
        return items if domain.shares is None else _shares(items)

    return convert


def _shares(items: tuple[float, ...]) -> tuple[float, ...]:
    total = math.fsum(items)
    if abs(total - 1) > 1e-9:
        raise LossgridError(f"{shown(list(items))} sum to {total:.12g}. Make them sum to 1.")
    return items


def _mapping(key: Converter, item: Converter) -> Converter:
    def convert(value: Any, context: Context) -> FrozenDict:
        if not isinstance(value, Mapping):
            raise LossgridError(f"{shown(value)} is not a table. Write it like {{ key = value }}.")
        entries = {}
        for name, entry in value.items():
            plain = _under(name, key, name, context)
            if plain in entries:
                raise LossgridError(f"this repeats the key {plain}. Remove one of them.", str(name))
            entries[plain] = _under(name, item, entry, context)
        return FrozenDict(entries)

    return convert


def _choice(value: Any, choices: Iterable[Any]) -> Any:
    if isinstance(value, str | int | float | np.generic) and not isinstance(value, bool):
        for choice in choices:
            if value == choice:
                return choice
    raise LossgridError(f"{shown(value)} is not valid. {suggestion(shown(value).strip(chr(39)), map(str, choices))}")


def _function(value: Any) -> Any:
    if not callable(value):
        raise LossgridError(f"{shown(value)} is not a function. This key can be set from Python only.")
    return value


def _path(value: Any, context: Context) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise LossgridError(f'{shown(value)} is not a path. Write it like "names.csv".')
    return snapshot.named_path(value, context.folder)


def _float(value: Any, domain: Domain) -> float:
    number = as_number(value)
    domain.check(number)
    return number


def _integer(value: Any, domain: Domain) -> int:
    if isinstance(value, str) or not as_number(value).is_integer():
        raise LossgridError(f"{shown(value)} is not a whole number. Write it like 4.")
    domain.check(int(value))
    return int(value)


def _flag(value: Any, domain: Domain) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise LossgridError(f"{shown(value)} is neither true nor false. Write one of them, without quotes.")
    return bool(value)


def _text(value: Any, domain: Domain) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise LossgridError(f"{shown(value)} is not text. Put it in quotes.")
    return str(value)


_SCALARS: dict[Any, Callable[[Any, Domain], Any]] = {
    float: _float,
    int: _integer,
    bool: _flag,
    str: _text,
    datetime.date: lambda value, domain: as_date(value),
    When: lambda value, domain: as_when(value),
}
