"""Write the manual's spec reference and table of limits, as MyST, from the code."""

import collections.abc
import datetime
import inspect
import json
import typing
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

import attrs

from lossgrid.core import limits, registry
from lossgrid.core.parameters import When
from lossgrid.core.parameters.convert import Key, is_interface, keys_of
from lossgrid.spec import vocabulary
from lossgrid.spec.run import Studies
from lossgrid.studies.deal import Deal

_WORDS = {
    float: "number",
    int: "whole number",
    bool: "true or false",
    str: "text",
    Path: "path",
    When: "time",
    datetime.date: "date",
}
_OPENING = """\
# Spec reference

A spec is a TOML or JSON file. It is data: it never imports or evaluates anything, and unknown keys are refused.

| Value | Written as |
|---|---|
| number | A decimal, or text with a unit: `0.03`, `"3%"`, `"58bp"`. A yearly rate of 1 or more must give its unit |
| time | Years, a tenor or a date: `5`, `"5Y"`, `2030-06-20` |
| path | Relative to the spec |

To calibrate a parameter, write `{ fit = [low, high] }` in its place, or `"fit"` for a list of weights.
"""


def write(folder: Path | str) -> None:
    """Write spec.md, a whole page, and limits.md, a table for another page to include."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in {"spec.md": spec_reference(), "limits.md": limits_table()}.items():
        path = folder / name
        if not path.exists() or path.read_text("utf-8") != text:  # Sphinx rebuilds a page that was touched.
            path.write_text(text, "utf-8")


def limits_table() -> str:
    found = [limit for limit in vars(limits).values() if isinstance(limit, limits.Limit)]
    rows = [(limit.what[0].upper() + limit.what[1:], f"{limit.most:,}", limit.fix) for limit in found]
    return _table(("Limit on", "Most", "Past it"), rows) + "\n"


def spec_reference() -> str:
    top = [*keys_of(Deal).values(), *keys_of(Studies).values()]
    types = {interface: registry.installed().types(interface) for interface in vocabulary.INTERFACES.values()}
    tables: list[type] = []
    for key in (
        *top,
        *(key for each in types.values() for entry in each.values() for key in keys_of(entry.cls).values()),
    ):
        _gather(key.annotation, tables)

    parts = [_OPENING, "## The top level", _keys(Deal, top), "## Tables"]
    for cls in tables:
        parts += [f"({_label(cls)})=\n### {cls.__name__}", *_described(cls, tables)]
    for heading, interface in vocabulary.INTERFACES.items():
        default = getattr(interface, "default_type", None)
        picks = "`type` picks one" + (f", and is `{default}` by default." if default else ".")
        parts += [f"({_label(interface)})=\n## {heading}", f"{vocabulary.summary(interface)} {picks}"]
        if shared := list(keys_of(interface).values()):
            parts += ["All take these keys.", _keys(interface, shared)]
        for name, entry in types[interface].items():
            parts += [f"### `{name}`", *_described(entry.cls, [interface, *tables])]
    return "\n\n".join(part.strip() for part in parts if part) + "\n"


def _gather(annotation: Any, tables: list[type]) -> None:
    """Add the classes that an annotation leads to, other than those that plugins supply."""
    for argument in typing.get_args(annotation):
        _gather(argument, tables)
    if isinstance(annotation, type) and attrs.has(annotation) and not is_interface(annotation):
        if annotation not in tables:
            tables.append(annotation)
            for key in keys_of(annotation).values():
                _gather(key.annotation, tables)


def _described(cls: type, listed: list[type]) -> Iterator[str]:
    """The docstring and the keys, less those that a listed base class shows."""
    bases = [base for base in listed if base is not cls and issubclass(cls, base)]
    inherited = [(key.name, key.default, key.domain) for base in bases for key in keys_of(base).values()]
    yield inspect.cleandoc(cls.__doc__ or "")
    if links := [_link(base) for base in bases if not is_interface(base)]:
        yield f"It also takes the keys of {' and '.join(links)}."
    if own := [key for key in vocabulary.spec_keys(cls) if (key.name, key.default, key.domain) not in inherited]:
        yield _keys(cls, own)


def _keys(cls: type, keys: list[Key]) -> str:
    rows = []
    for key in keys:
        value = ", ".join(filter(None, [_kind(key.annotation), key.domain.describe()]))
        value += ", summing to 1" if key.domain.shares is not None else ""
        default = vocabulary.plain_default(key)
        shown = "required" if vocabulary.is_required(cls, key) else "" if default is None else _code(default)
        rows.append((f"`{key.name}`", value, shown, key.domain.doc))
    return _table(("Key", "Value", "Default", "Meaning"), rows)


def _kind(annotation: Any) -> str:
    return " or ".join(map(_option, vocabulary.spec_options(annotation)))


def _option(annotation: Any) -> str:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Literal:
        return ", ".join(map(_code, arguments))
    if origin in (tuple, list, collections.abc.Sequence):
        return f"list of {_kind(arguments[0])}"
    if origin in (dict, collections.abc.Mapping):
        table = "table" if arguments[1] is Any else f"table of {_kind(arguments[1])}"
        return table if arguments[0] is str else f"{table} by {_kind(arguments[0])}"
    if isinstance(annotation, type) and attrs.has(annotation):
        return _link(annotation)
    return _WORDS.get(annotation, "any")


def _code(value: Any) -> str:
    return f"`{json.dumps(value)}`"


def _label(cls: type) -> str:
    return f"spec-{cls.__name__.lower()}"


def _link(cls: type) -> str:
    return f"{{ref}}`{cls.__name__} <{_label(cls)}>`"


def _table(headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [headings, ("---",) * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)
