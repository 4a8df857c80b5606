"""Reading and changing a spec's tree by dotted paths, such as ``model.copula.components.0.loading``."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from lossgrid.core.errors import LossgridError, shown

KeyPath = tuple[str | int, ...]
_PART = re.compile(r'"([^"]*)"|([^."]+)')


def parse(dotted: str) -> KeyPath:
    """A key with a dot in it goes in double quotes."""
    parts = tuple(quoted or bare.strip() for quoted, bare in _PART.findall(dotted))
    if not parts:
        raise LossgridError(f"{shown(dotted)} is not a key. Write it like model.copula.loading.")
    return parts


def dotted(path: KeyPath) -> str:
    return ".".join(f'"{part}"' if "." in str(part) else str(part) for part in path)


def _index(entries: Sequence[Any], part: str | int) -> int:
    """A list's entry is picked by its position from 0, or by its `name`."""
    for index, entry in enumerate(entries):
        if (entry.get("name") if isinstance(entry, Mapping) else getattr(entry, "name", None)) == part:
            return index
    if str(part).isdecimal() and len(str(part)) < 10 and int(part) < len(entries):
        return int(part)
    raise LossgridError(
        f"the list has no such entry. Give a position from 0 to {len(entries) - 1}, or a name.", str(part)
    )


def value_at(tree: Any, path: KeyPath) -> Any:
    """The value, or None if it is not set."""
    for part in path:
        if isinstance(tree, list | tuple):
            tree = tree[_index(tree, part)]
        else:
            tree = tree.get(part) if isinstance(tree, Mapping) else None
    return tree


def by_position(tree: Any, path: KeyPath) -> KeyPath:
    """The same path, with each entry of a list picked by its position."""
    holders = (value_at(tree, path[:depth]) for depth in range(len(path)))
    pairs = zip(holders, path, strict=True)
    return tuple(_index(holder, part) if isinstance(holder, list | tuple) else part for holder, part in pairs)


def with_value(tree: Any, path: KeyPath, value: Any) -> Any:
    """A copy with the value set, or with the key removed for None. Untouched branches are shared."""
    if not path:
        return value
    part: Any = path[0]
    if isinstance(tree, list | tuple):
        copy: Any = list(tree)
        part = _index(tree, part)
        inner = tree[part]
    elif tree is None or isinstance(tree, Mapping):
        copy = dict(tree or {})
        inner = copy.get(part)
    else:
        raise LossgridError(f"{shown(tree)} is not a table, so it has no key {part!r}. Set it as a whole.")
    try:
        copy[part] = with_value(inner, path[1:], value)
    except LossgridError as error:
        raise error.under(path[0]) from None
    if copy[part] is None:
        del copy[part]
    return copy
