"""A hash of everything that a run's results depend on. Saved pieces are filed under it."""

import hashlib
import importlib.util
import inspect
import io
import os
import pickle
import re
import sys
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from lossgrid.core import registry
from lossgrid.core.disk import size_and_time
from lossgrid.core.snapshot import Snapshot

_IMPORT = re.compile(rb"^[ \t]*(?:from[ \t]+(\w+)|import[ \t]+([\w., \t]+))", re.MULTILINE)
_LIBRARY_FOLDERS = frozenset({"site-packages", "dist-packages"})
_LARGEST_HASHED = 2**24
_STARTED, _THIS_PROCESS = time.time_ns(), uuid.uuid4().bytes


def stamp(tree: Mapping[str, Any], files: Snapshot) -> str:
    """It covers the spec, its files, and the code of lossgrid, of every plugin and of what they import."""
    entries = registry.installed().entries()
    plugins = {_top_level(entry.cls) for entry in entries}
    plugins |= {point.module.partition(".")[0] for point in metadata.entry_points(group="lossgrid")}
    spec = _SpecPickler(tree)
    parts = [
        *spec.parts,
        *(hashlib.sha256(content).digest() for content in files.contents.values()),
        *(part for path in files.named if path not in files.contents for part in _file_parts(path)),
        *sorted({entry.package.encode() for entry in entries}),
        *_code_parts({"lossgrid", *plugins}, spec.modules),
    ]
    digest = hashlib.sha256(sys.version.encode())
    for part in parts:
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()[:24]


class _SpecPickler(pickle.Pickler):
    """The bytes of each value in a spec, and the modules of the classes that it uses."""

    def __init__(self, tree: Mapping[str, Any]) -> None:
        self._buffer = io.BytesIO()
        super().__init__(self._buffer)
        self.modules: set[str] = set()
        self.parts = list(self._parts(tree))

    def _parts(self, value: Any) -> Iterator[bytes]:
        if isinstance(value, Mapping | list | tuple):
            yield f"{len(value)} entries".encode()
            for name, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
                yield repr(name).encode()
                yield from self._parts(entry)
            return
        self.clear_memo()
        self._buffer.seek(0)
        self._buffer.truncate()
        try:
            self.dump(value)
            yield self._buffer.getvalue()
        except Exception:  # What cannot be told apart is never taken for the same.
            yield uuid.uuid4().bytes

    def reducer_override(self, value: Any) -> Any:
        if inspect.isclass(value) or inspect.isfunction(value):
            module = _top_level(value)
            if inspect.isfunction(value) and module != "lossgrid" and not _is_library(module):
                raise pickle.PicklingError("a function pickles by name, which says nothing of what it does")
            self.modules.add(module)
        return NotImplemented


def _top_level(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


def _code_parts(plugins: set[str], others: set[str]) -> Iterator[bytes]:
    """Every file of the plugins' packages, and of the user's modules that those import, even inside a function."""
    waiting, seen = sorted(plugins | others), set(sys.stdlib_module_names)
    while waiting:
        if (module := waiting.pop()) in seen:
            continue
        seen.add(module)
        places = _places(module)
        if not places and module in plugins | others:
            yield uuid.uuid4().bytes  # A class from a notebook has no file.
        elif module not in plugins and _is_library(module) and all(place.is_dir() for place in places):
            # A library changes only when it is installed again, which rewrites this file.
            yield from (repr(size_and_time(place / "__init__.py")).encode() for place in places)
        else:
            for file in _files_in(places):
                yield from (parts := list(_file_parts(file, is_code=file.suffix == ".py")))
                waiting += _imports(parts[-1]) if file.suffix == ".py" else []


def _places(module: str) -> list[Path]:
    """The folders of a package, or the file of a module. None is imported."""
    with suppress(ImportError, ValueError, AttributeError):
        if found := importlib.util.find_spec(module):
            return [Path(each) for each in found.submodule_search_locations or [found.origin or ""] if each]
    file = getattr(sys.modules.get(module), "__file__", None)
    return [Path(file)] if file else []


def _is_library(module: str) -> bool:
    in_library_folder = any(_LIBRARY_FOLDERS.intersection(place.parts) for place in _places(module))
    return module in sys.stdlib_module_names or in_library_folder


def _files_in(places: Iterable[Path]) -> Iterator[Path]:
    for place in places:
        if not place.is_dir():
            # Inside a zip archive, the archive stands for the module.
            yield next((each for each in (place, *place.parents) if each.is_file()), place)
        for folder, inner, names in os.walk(place):
            inner[:] = sorted(name for name in inner if name.isidentifier() and name != "__pycache__")
            yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


def _file_parts(path: Path, is_code: bool = False) -> Iterator[bytes]:
    """The content comes last."""
    size, changed = size_and_time(path)
    if is_code and _STARTED < changed < time.time_ns():
        yield _THIS_PROCESS  # This process may be running the code as it was before the change.
    yield os.fsencode(path.name)
    try:
        yield path.read_bytes() if path.is_file() and size <= _LARGEST_HASHED else repr((size, changed)).encode()
    except (OSError, ValueError):
        yield b""


def _imports(source: bytes) -> list[str]:
    """The top-level names that a file imports. A line of prose may add a name, which does no harm."""
    listed = (name for one, several in _IMPORT.findall(source) for name in (one or several).decode().split(","))
    return [match[0] for name in listed if (match := re.match(r"\w+", name.strip()))]
