"""Read a spec file, TOML or JSON, into plain values."""

import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lossgrid.core import limits
from lossgrid.core.errors import LossgridError, shown
from lossgrid.io.readers.decoding import decode, read_bytes

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".xlsm", ".xlsb", ".ods", ".gz", ".parquet")
# The keys inside these tables are the user's own words, of which "file" may be one.
_BY_NAME, _BY_LABEL = frozenset({"products", "analyses", "scenarios"}), frozenset({"columns", "where", "tags"})
_TOML_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", re.DOTALL)
_STRING = re.compile(r'"(?:[^"\\\n]|\\.)*"?|\'[^\'\n]*\'')
_LONG_KEY = re.compile(r"^[ \t\[]*(?:[\w-]+\.){1000}", re.MULTILINE)
# Each is tried on the faulty line, with the text inside quotes taken out.
_HINTS = (
    (r"[“”„‘’]", 'Replace the curly quotes with straight ones (").'),
    (r"[\xa0\u202f\u200b]", "The line holds a non-breaking or invisible space. Type a plain one."),
    (r"\d ?(?:%|bps?\b)", 'Put a number with a unit in quotes, like "3%" or "58bp".'),
    (r"[=:\[,] *\d+[DWMYdwmy]\b(?! *=)", 'Put a tenor in quotes, like "5Y".'),
    (r"[=:] *\d+[/.]\d+[/.]\d+", "Write a date like 2030-06-20."),
    (r"[=:] *-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"[=:\[,] *-?\.\d", "Put a zero before the decimal point."),
    (r"\b(?:True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
)
_TOML_HINTS = (
    (r"^[^=]*\w *: ", "Write key = value, with an equals sign."),
    (r"= *(?!true|false|inf|nan)[A-Za-z]", "Put text in quotes."),
)
_JSON_HINTS = (
    (r"^\s*[\]}]|,\s*[\]}]", "JSON allows no comma after the last entry."),
    (r"//|/\*|#", "JSON allows no comments; TOML does."),
)


def read_spec(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in _TABLE_SUFFIXES:
        message = "is a table, not a spec. Name it as a spec's `portfolio.file`; `lossgrid init loan-book` writes one."
        raise LossgridError(f"{path.name} {message}")
    text = decode(read_bytes(path, limits.SPEC_BYTES), path.name, "Save it as UTF-8.")
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        tree = _parse_json(text, path.name) if is_json else _parse_toml(text, path.name)
    except RecursionError:
        raise _too_deep() from None
    except LossgridError:
        raise
    except ValueError:
        raise LossgridError(f"{path.name} holds a number with too many digits.") from None
    if not isinstance(tree, dict):
        raise LossgridError(f'{path.name} must hold one table, like {{"portfolio": ...}}, not {shown(tree)}.')
    check_nesting(tree)
    return tree


def named_files(tree: Any, keys: tuple[str, ...] = ()) -> list[str]:
    """The data files that a spec names, as it writes them."""
    if isinstance(tree, Mapping):
        return [file for name, entry in tree.items() for file in named_files(entry, (*keys, str(name)))]
    if isinstance(tree, list | tuple):
        return [file for entry in tree for file in named_files(entry, keys)]
    return [os.fspath(tree)] if isinstance(tree, str | os.PathLike) and is_file_key(keys) else []


def is_file_key(keys: Sequence[str]) -> bool:
    """Whether these nested keys lead to the `file` of a table source, or to a scenario's "portfolio.file"."""
    if not keys or not keys[-1].endswith("file"):
        return False
    *above, last = ".".join(keys[2:] if keys[0] in _BY_NAME else keys).split(".")
    return last == "file" and _BY_LABEL.isdisjoint(above)


def check_nesting(tree: object) -> None:
    """Refuse tables and lists that nest too deeply, or that hold themselves."""
    level = [tree]
    for _ in range(limits.NESTING.most + 1):
        # By identity, so that a table used in many places is opened once a level.
        branches = {id(node): node for node in level if isinstance(node, Mapping | list | tuple)}
        if not branches:
            return
        level = [
            child for node in branches.values() for child in (node.values() if isinstance(node, Mapping) else node)
        ]
    raise _too_deep()


def _too_deep() -> LossgridError:
    limit = limits.NESTING
    return LossgridError(f"the spec exceeds the limit of {limit.most} {limit.what}. {limit.fix}")


def _parse_toml(text: str, name: str) -> Any:
    # The parser's memory grows with the square of a dotted key's length.
    if _LONG_KEY.search(text):
        raise _too_deep()
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = _TOML_PLACE.fullmatch(str(error))
        cause = place[1] if place else str(error)
        lines = text.rstrip("\n").split("\n")
        line, column = (int(place[2]), int(place[3])) if place and place[2] else (len(lines), len(lines[-1]) + 1)
        if cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
            cause += ". This key or table is given twice"
        raise _syntax_error(text, name, line, column, cause, _TOML_HINTS) from None


def _parse_json(text: str, name: str) -> Any:
    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in pairs:
            if key in entries:
                raise LossgridError(f"{name}: the key {shown(key)} is given twice in one table. Remove one.")
            if value is None:
                # Taking it for an absent key would turn a failed export, such as of a rate, into a default.
                raise LossgridError(f"{name}: the key {shown(key)} is null. Give its value, or remove it.")
            entries[key] = value
        return entries

    try:
        return json.loads(text, object_pairs_hook=table)
    except json.JSONDecodeError as error:
        # From Python 3.13 the place given for a trailing comma is the comma, which need not look wrong by itself.
        hints = (("", _JSON_HINTS[0][1]),) if "trailing comma" in error.msg else _JSON_HINTS
        raise _syntax_error(text, name, error.lineno, error.colno, error.msg, hints) from None


def _syntax_error(
    text: str, name: str, line: int, column: int, cause: str, hints: tuple[tuple[str, str], ...]
) -> LossgridError:
    whole = text.split("\n", line)[line - 1]
    start = max(column - 100, 0)
    excerpt = whole[start : start + 200]
    if "\\" in excerpt and re.search(r"escape|hex value|Unicode", cause, re.IGNORECASE):
        hint = 'A backslash starts an escape. Write a path with forward slashes, like "C:/data/names.csv".'
    else:
        bare = _STRING.sub('""', excerpt)
        bare = bare.partition("#")[0] if hints is _TOML_HINTS else bare
        hint = next((advice for pattern, advice in _HINTS + hints if re.search(pattern, bare)), "")
    printable = "".join(character if character.isprintable() else " " for character in excerpt).strip()
    message = f"{name}, line {line}, column {column}: {cause[:200].removesuffix(' at')}. {hint}".rstrip()
    return LossgridError(f"{message}\n  {printable}" if printable else message)
