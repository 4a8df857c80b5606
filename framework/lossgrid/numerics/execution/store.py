"""Finished pieces of a long run, saved so that it can resume."""

import io
import json
import os
import shutil
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

# A larger piece is quicker to compute again than it is to keep.
_LARGEST_PIECE = 2**24


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole."""
    path = Path(os.path.realpath(path))
    if path.exists() and not path.is_file():
        path.write_bytes(content)  # A pipe or a device cannot be replaced.
        return
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".lossgrid-") as folder:
        draft = Path(folder, "draft")
        draft.write_bytes(content)
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)


@attrs.frozen
class Store:
    """A folder of pieces. They hold JSON and arrays only, so that reading one never runs code."""

    folder: Path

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
            write_atomically(self.folder / f"{key}.npz", content.getvalue())

    def clear(self) -> None:
        """Remove the pieces, and the folder above if that leaves it empty."""
        shutil.rmtree(self.folder, ignore_errors=True)
        if self.folder.parent.is_dir() and not any(self.folder.parent.iterdir()):
            self.folder.parent.rmdir()
