"""The JSON Schema of specs, drawn from the declared keys of the framework and of the installed plugins.

It checks each key alone. Rules between keys, and the contents of files, are left to ``lossgrid check``.
"""

import datetime
import math
import typing
from pathlib import Path
from typing import Any, Literal

import attrs

from lossgrid.core import registry
from lossgrid.core.parameters import Domain, When
from lossgrid.core.parameters.convert import LISTS, TABLES, Key, is_interface, options_of
from lossgrid.spec import vocabulary

Schema = dict[str, Any]

_DECIMAL = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_TENOR = r"\d{1,4}\s*[DWMYdwmy][A-Za-z]*"
_DATE = r"\d{4}-\d{2}-\d{2}([T ].*)?"


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _matching(*patterns: str) -> Schema:
    return {"type": "string", "pattern": rf"^\s*({'|'.join(patterns)})\s*$"}


_COMMON: dict[str, Schema] = {
    "with_unit": _matching(rf"{_DECIMAL}\s*(%|[bB][pP][sS]?)") | {"description": 'Like "3%" or "58bp".'},
    "number": {"anyOf": [{"type": "number"}, _reference("with_unit")]},
    "fit": {
        "description": "Fit this parameter to the quotes, between two bounds.",
        "type": "object",
        "properties": {
            "fit": {"type": "array", "items": _reference("number"), "minItems": 2, "maxItems": 2},
            "start": _reference("number"),
        },
        "required": ["fit"],
        "additionalProperties": False,
    },
    "date": _matching(_DATE),
    "time": {
        "description": 'Years, a tenor such as "5Y", or a date.',
        "anyOf": [{"type": "number", "minimum": 0}, _matching(_DECIMAL, _TENOR, _DATE)],
    },
}


def json_schema(*parts: type) -> Schema:
    """The schema of a table that holds the keys of all these classes, in draft 7, which editors read."""
    builder = _Builder()
    tables = [builder.table(part) for part in parts]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "lossgrid spec",
        "type": "object",
        "properties": {key: value for table in tables for key, value in table["properties"].items()},
        "required": [key for table in tables for key in table.get("required", ())],
        "additionalProperties": False,
        "definitions": builder.definitions,
    }


class _Builder:
    def __init__(self) -> None:
        self.definitions = dict(_COMMON)
        self._names: dict[type, str] = {}

    def table(self, cls: type) -> Schema:
        keys = vocabulary.spec_keys(cls)
        table = {"description": vocabulary.summary(cls), "type": "object", "additionalProperties": False}
        table["properties"] = {key.name: self._key(key) for key in keys}
        required = [key.name for key in keys if vocabulary.is_required(cls, key)]
        return table | ({"required": required} if required else {})

    def _key(self, key: Key) -> Schema:
        schema = self._value(key.annotation, key.domain)
        if key.domain.fit_method is not None:
            schema = {"anyOf": [schema, {"enum": ["fit"]}]}
        # Draft 7 ignores whatever stands beside a reference.
        schema = {"allOf": [schema]} if "$ref" in schema else schema
        if key.domain.doc:
            schema["description"] = key.domain.doc
        if (default := vocabulary.plain_default(key)) is not None:
            schema["default"] = default
        return schema

    def _value(self, annotation: Any, domain: Domain) -> Schema:
        options = [self._option(option, domain) for option in vocabulary.spec_options(annotation)]
        if type(None) in options_of(annotation):
            options.append({"type": "null"})
        return options[0] if len(options) == 1 else {"anyOf": options}

    def _option(self, annotation: Any, domain: Domain) -> Schema:
        origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
        if annotation is float:
            return {"anyOf": [_bounded("number", domain), _reference("with_unit"), _reference("fit")]}
        if annotation is int:
            return _bounded("integer", domain)
        if annotation in _SIMPLE:
            return dict(_SIMPLE[annotation])
        if origin is Literal:
            return {"enum": list(arguments)}
        if origin in LISTS:
            array = {"type": "array", "items": self._value(arguments[0], domain)}
            return array if domain.shares is None else {"anyOf": [array, {"enum": ["fit"]}]}
        if origin in TABLES:
            table = {"type": "object", "additionalProperties": self._value(arguments[1], domain)}
            return table | (
                {} if arguments[0] in (str, int, Any) else {"propertyNames": self._value(arguments[0], Domain())}
            )
        if isinstance(annotation, type) and attrs.has(annotation):
            return self._defined(annotation)
        return {}

    def _defined(self, cls: type) -> Schema:
        if cls not in self._names:
            name = cls.__name__ if cls.__name__ not in self.definitions else f"{cls.__name__}{len(self._names)}"
            self._names[cls], self.definitions[name] = name, {}  # A mixture holds copulas, so it comes back here.
            self.definitions[name] = self._interface(cls) if is_interface(cls) else self.table(cls)
        return _reference(self._names[cls])

    def _interface(self, interface: type) -> Schema:
        """A branch for each `type`, in plain anyOf, which more editors complete than if and then."""
        types, default = registry.installed().types(interface), getattr(interface, "default_type", None)
        branches = []
        for name, entry in types.items():
            table = self.table(entry.cls)
            table["properties"]["type"] = {"enum": [name], "description": vocabulary.summary(entry.cls)}
            branches.append(table if name == default else table | {"required": ["type", *table.get("required", ())]})
        return {
            "description": vocabulary.summary(interface),
            "type": "object",
            "properties": {"type": {"enum": list(types)} | ({"default": default} if default else {})},
            "anyOf": branches or [{}],
        }


_SIMPLE: dict[Any, Schema] = {
    bool: {"type": "boolean"},
    str: {"type": ["string", "integer"]},
    Path: {"type": "string"},
    When: _reference("time"),
    datetime.date: _reference("date"),
}


def _bounded(kind: str, domain: Domain) -> Schema:
    schema: Schema = {"type": kind}
    if domain.low > -math.inf:
        schema["exclusiveMinimum" if domain.open_low else "minimum"] = domain.low
    if domain.rate and domain.high >= 1:
        schema["exclusiveMaximum"] = 1  # A larger rate must state its unit.
    elif domain.high < math.inf:
        schema["exclusiveMaximum" if domain.open_high else "maximum"] = domain.high
    return schema
