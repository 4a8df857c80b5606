"""What the classes behind a spec's tree declare about one of its keys."""

import collections.abc
import typing
from collections.abc import Mapping
from typing import Any

import attrs

from lossgrid.core import registry
from lossgrid.core.errors import LossgridError, suggestion
from lossgrid.core.parameters import Domain, Terms
from lossgrid.core.parameters.convert import is_interface, keys_of, options_of
from lossgrid.studies import paths
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.paths import KeyPath

_LISTS = (tuple, list, collections.abc.Sequence)
_TABLES = (dict, collections.abc.Mapping)


@attrs.frozen
class Declared:
    #: The class whose key this is, or is inside.
    owner: type
    #: The types that the value may have. They are unknown, and so `Any`, for an extra key such as `tau`.
    types: list[Any]
    domain: Domain

    @property
    def is_list(self) -> bool:
        return any(typing.get_origin(each) in _LISTS for each in self.types)

    def table_class(self, table: Any) -> type | None:
        """The class that would be built from this table, if the key holds one."""
        classes = (each for each in self.types if isinstance(each, type) and issubclass(each, Terms))
        return next((_chosen(each, table) for each in classes), None)


def declared(tree: Tree, path: KeyPath) -> Declared:
    """The key need not be set, but each table above it that has a `type` must be."""
    found = Declared(Deal, [Deal], Domain())
    for depth, part in enumerate(path):
        try:
            found = _inside(found, paths.value_at(tree, path[:depth]), part)
        except LossgridError as error:
            raise (error.under(paths.dotted(path[:depth])) if depth else error) from None
    return found


def _inside(outer: Declared, value: Any, part: str | int) -> Declared:
    is_list = isinstance(value, list | tuple)
    for option in outer.types:
        if option is Any:
            return outer
        if typing.get_origin(option) in (_LISTS if is_list else _TABLES):
            return attrs.evolve(outer, types=options_of(typing.get_args(option)[0 if is_list else 1]))
        if not is_list and isinstance(option, type) and attrs.has(option):
            cls = _chosen(option, value)
            if key := keys_of(cls).get(str(part)):
                return Declared(cls, options_of(key.annotation), key.domain)
            if part in getattr(cls, "extra_keys", tuple)():
                return Declared(cls, [Any], Domain())
            raise LossgridError(f"unknown key. {suggestion(part, keys_of(cls))}", str(part))
    raise LossgridError(f"this is not a {'list' if is_list else 'table'}. Give one value.")


def _chosen(cls: type, table: Any) -> type:
    if not is_interface(cls):
        return cls
    chosen = table.get("type") if isinstance(table, Mapping) else None
    if isinstance(chosen, type) and issubclass(chosen, cls):
        return chosen
    return registry.installed().find_type(cls, chosen)
