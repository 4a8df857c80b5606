"""Writing a spec's tree to a file that loads to the same deal."""

import datetime
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from lossgrid.core import registry
from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import Terms
from lossgrid.core.parameters.values import Stated, is_list
from lossgrid.io.writers.files import write_atomically
from lossgrid.spec.text import is_file_key
from lossgrid.studies.declared import declared
from lossgrid.studies.objects import table_of
from lossgrid.studies.paths import KeyPath


def check_spec_name(path: Path) -> None:
    if path.suffix.lower() not in (".toml", ".json"):
        raise LossgridError(f"{path} is not the name of a spec. End it with .toml or .json.")


def save_spec(tree: Mapping[str, Any], folder: Path | None, path: Path) -> None:
    """Write TOML or JSON, by the suffix of `path`. The tree's own paths are relative to `folder`."""
    import tomli_w

    check_spec_name(path)
    written = _Writer(tree, folder or Path(), Path(os.path.realpath(path.parent))).plain(tree, ())
    if path.suffix.lower() == ".json":
        text = json.dumps(written, indent=2, ensure_ascii=False, default=datetime.date.isoformat) + "\n"
    else:
        text = tomli_w.dumps(written)
    write_atomically(path, text.encode())


@attrs.frozen
class _Writer:
    """Turns a tree into the values that TOML and JSON have, with its paths relative to the new file."""

    tree: Mapping[str, Any]
    old_folder: Path
    new_folder: Path

    def plain(self, value: Any, keys: KeyPath) -> Any:
        if isinstance(value, Terms):
            value = table_of(value)
        if keys[-1:] == ("frame",) and not isinstance(value, str | int | float):
            raise LossgridError("a frame cannot be written in a spec. Save it as a CSV file, and give `file`.")
        if isinstance(value, Mapping):
            table = {}
            for name, entry in value.items():
                if entry is not None:
                    with inside(name):
                        table[str(name)] = self.plain(entry, (*keys, str(name)))
            return table
        if is_list(value):
            return [self.plain(entry, (*keys, index)) for index, entry in enumerate(value)]
        if isinstance(value, os.PathLike) or (isinstance(value, str) and self._is_path(value, keys)):
            return self._path(Path(value))
        return _scalar(value)

    def _is_path(self, text: str, keys: KeyPath) -> bool:
        if is_file_key([key for key in keys if isinstance(key, str)]):
            return True
        # A plugin may declare a path under any name.
        with suppress(LossgridError):
            return os.path.exists(self.old_folder / text) and Path in declared(self.tree, keys).types
        return False

    def _path(self, path: Path) -> str:
        if path.is_absolute():
            return path.as_posix()
        path = Path(os.path.realpath(self.old_folder / path))
        return (
            Path(os.path.relpath(path, self.new_folder)) if path.drive == self.new_folder.drive else path
        ).as_posix()


def _scalar(value: Any) -> Any:
    if isinstance(value, Stated) and abs(value) >= 1:
        # A bare rate of 1 or more would be refused as a slip of unit.
        return f"{Decimal(repr(float(value))).scaleb(2):f}%"
    if isinstance(value, float | Decimal):
        return float(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, str | int | datetime.date):
        return value
    if isinstance(value, type):
        if name := registry.installed().name_of(value):
            return name
        raise LossgridError(f"{value.__name__} has no name that a spec could give. Install it as a plugin.")
    raise LossgridError(f"{shown(value)} exists only in Python, and cannot be written in a spec. Give plain values.")
