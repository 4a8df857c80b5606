"""A fingerprint of everything that a run's results depend on."""

import hashlib
import inspect
import pickle
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from lossgrid.core import registry
from lossgrid.studies.deal import Tree


def stamp(tree: Tree, folder: Path | None) -> str:
    """It covers the spec, the files that it names, and the source of every plugin."""
    digest = hashlib.sha256()
    for part in _parts(tree, folder or Path(), ""):
        digest.update(len(part).to_bytes(8) + part)
    for entry in registry.installed().entries():
        digest.update(entry.package.encode())
        with suppress(OSError, TypeError):
            digest.update(Path(inspect.getfile(entry.cls)).read_bytes())
    return digest.hexdigest()[:24]


def _parts(value: Any, folder: Path, key: str) -> Iterator[bytes]:
    if isinstance(value, Mapping | list | tuple):
        yield f"{len(value)} entries".encode()
        for name, entry in value.items() if isinstance(value, Mapping) else ((key, entry) for entry in value):
            yield repr(name).encode()
            yield from _parts(entry, folder, str(name))
        return
    if key.rpartition(".")[2] == "file" and isinstance(value, str | Path):
        with suppress(OSError, ValueError), open(folder / value, "rb") as file:
            yield hashlib.file_digest(file, "sha256").digest()
    try:
        # A function pickles by name, which says nothing of what it does.
        yield uuid.uuid4().bytes if inspect.isroutine(value) else pickle.dumps(value)
    except Exception:  # What cannot be told apart is never taken for the same.
        yield uuid.uuid4().bytes
