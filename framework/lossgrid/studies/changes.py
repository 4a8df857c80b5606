"""Changing keys of a spec's tree, as ``--set`` and scenarios do."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from lossgrid.core import registry
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters.convert import is_interface, keys_of
from lossgrid.studies import paths
from lossgrid.studies.deal import Tree
from lossgrid.studies.declared import declared
from lossgrid.studies.paths import KeyPath


def flattened(
    changes: Mapping[str, Any], whole: Callable[[KeyPath], bool] | None = None, above: KeyPath = ()
) -> Iterator[tuple[KeyPath, Any]]:
    """Each change with its path.

    A nested table gives a change for each of its keys, unless it has a `type` and so stands for one object, or its
    path is one to keep `whole`.
    """
    for key, value in changes.items():
        path = (*above, key) if above else paths.parse(str(key))
        if isinstance(value, Mapping) and value and "type" not in value and not (whole and whole(path)):
            yield from flattened(value, whole, path)
        else:
            yield path, value


def with_change(tree: Tree, path: KeyPath, value: Any) -> Tree:
    """The tree with one key set. Its alternatives are removed, since a table that gives both is refused."""
    table = paths.value_at(tree, path[:-1])
    if isinstance(table, Mapping) and value is not None:
        for other in alternatives(tree, path) & table.keys():
            tree = paths.with_value(tree, (*path[:-1], other), None)
    return paths.with_value(tree, path, value)


def alternatives(tree: Tree, path: KeyPath) -> set[str]:
    """The keys that the one at `path` replaces, as its table's class declares them."""
    try:
        owner: Any = declared(tree, path[:-1]).table_class(paths.value_at(tree, path[:-1]))
    except LossgridError:
        return set()  # The spec is refused later, with the cause.
    if owner is None:
        return set()

    def beside(cls: Any) -> set[str]:
        return {key for keys in cls.alternative_keys() if path[-1] in keys for key in keys}

    # If `type` has just been changed, the table still holds the keys of its former class.
    interface = next((base for base in owner.__mro__ if is_interface(base)), None)
    siblings = registry.installed().types(interface).values() if interface else ()
    return beside(owner) | ({key for entry in siblings for key in beside(entry.cls)} - keys_of(owner).keys())
