"""Changing keys of a spec's tree, as ``--set`` and scenarios do."""

from collections.abc import Iterator, Mapping
from typing import Any

from lossgrid.portfolio.name import CURVE_KEYS, LOSS_KEYS
from lossgrid.spec import paths
from lossgrid.spec.deal import Tree
from lossgrid.spec.paths import KeyPath

# Setting one of these removes the others from its table, which would otherwise be refused as given twice.
_ALTERNATIVES = (
    CURVE_KEYS,
    LOSS_KEYS,
    ("loading", "correlation", "tau"),
    ("theta", "tau"),
    ("rate", "zero_rates", "discount_factors", "rate_table", "rate_quotes"),
    ("upfront", "spread", "price"),
)


def flattened(changes: Mapping[str, Any], above: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Each change with its path. A table is opened up, unless it has a `type` and so stands for one object."""
    for key, value in changes.items():
        path = (*above, key) if above else paths.parse(str(key))
        if isinstance(value, Mapping) and value and "type" not in value:
            yield from flattened(value, path)
        else:
            yield path, value


def with_change(tree: Tree, path: KeyPath, value: Any) -> Tree:
    table = paths.value_at(tree, path[:-1])
    if isinstance(table, Mapping) and value is not None:
        for other in {key for keys in _ALTERNATIVES if path[-1] in keys for key in keys} & table.keys():
            tree = paths.with_value(tree, (*path[:-1], other), None)
    return paths.with_value(tree, path, value)
