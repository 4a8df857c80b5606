"""Finished pieces of a long run, saved so that it can resume."""

import io
import json
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from lossgrid.core.context import setting
from lossgrid.core.disk import replace_file

# A larger piece is quicker to compute again than it is to keep.
_LARGEST_PIECE = 2**24

_held: ContextVar[list["Store"] | None] = ContextVar("held", default=None)


@contextmanager
def keeping_pieces() -> Iterator[None]:
    """Put off removing a run's pieces until this block has succeeded, which may go on to write the results."""
    with setting(_held, list[Store]()) as held:
        yield
    for store in held:
        store.clear()


class Store:
    """A folder of pieces inside `parent`. They hold JSON and arrays only, so that reading one never runs code.

    `name` gives the folder's name. It is called when the first piece is sought, since most runs have none.
    """

    def __init__(self, parent: Path, name: Callable[[], str]) -> None:
        self._parent, self._name = parent, name
        self._folder: Path | None = None

    @property
    def folder(self) -> Path:
        self._folder = self._folder or self._parent / self._name()
        return self._folder

    def read(self, key: str) -> Any:
        """The piece, or None if it is absent or damaged."""
        try:
            with open(self.folder / f"{key}.npz", "rb") as file, np.load(file, allow_pickle=False) as saved:
                return json.loads(
                    saved["tree"].tobytes(), object_hook=lambda table: saved[table[""]] if set(table) == {""} else table
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, key: str, piece: Any) -> None:
        arrays: dict[str, Any] = {}

        def encode(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                arrays[name := f"a{len(arrays)}"] = value
                return {"": name}
            if isinstance(value, Mapping):
                return dict(value)
            return sorted(value) if isinstance(value, frozenset) else value.item()

        tree = np.frombuffer(json.dumps(piece, default=encode).encode(), np.uint8)
        if sum(array.nbytes for array in arrays.values()) <= _LARGEST_PIECE:
            np.savez(content := io.BytesIO(), tree=tree, **arrays)
            self.folder.mkdir(parents=True, exist_ok=True)
            replace_file(self.folder / f"{key}.npz", content.getvalue())

    def clear(self) -> None:
        """Remove the pieces. The folder above them is the caller's, and stays."""
        if (held := _held.get()) is not None:
            held.append(self)
        elif self._folder:
            shutil.rmtree(self.folder, ignore_errors=True)
