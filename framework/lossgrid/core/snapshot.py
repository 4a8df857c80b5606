"""One version of each data file for a whole run.

Scenarios and histories build their tables again and again. If each read the disk, a new export in mid-run would mix
two books. Inside `keeping`, a file is read once and its bytes are used from then on.
"""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from lossgrid.core import accuracy
from lossgrid.core.context import setting
from lossgrid.core.disk import size_and_time

if TYPE_CHECKING:
    _LocalPath = Path
else:
    _LocalPath = type(Path())  # Before Python 3.12, Path itself cannot be subclassed.


class TablePath(_LocalPath):
    """A table's path, with the bytes that the table has read. A run that reads the table again uses those."""

    content: bytes | None = None
    #: Whether the table was made during a run. If so, it uses `content` after the run too, and never the disk.
    pinned = False

    def __reduce__(self) -> tuple[Any, ...]:
        return TablePath, (str(self),), {"content": self.content, "pinned": self.pinned}

    def __repr__(self) -> str:
        return repr(Path(self))


@attrs.define(eq=False)
class Snapshot:
    """The files of one run."""

    contents: dict[Path, bytes] = attrs.Factory(dict)
    #: Each path that a key has named, with the file's size and time of change at that moment.
    named: dict[Path, tuple[int, int]] = attrs.Factory(dict)
    #: What was said about the files as they were read. A run repeats it, since it may not read them again.
    warnings: dict[str, None] = attrs.Factory(dict)

    def changed_unread(self) -> list[Path]:
        """The files that have changed and that no table read. A plugin opens these by itself."""
        return [path for path, was in self.named.items() if path not in self.contents and was != size_and_time(path)]


_active: ContextVar[Snapshot | None] = ContextVar("snapshot", default=None)


def active() -> Snapshot | None:
    return _active.get()


def keeping(snapshot: Snapshot | None = None) -> AbstractContextManager[Snapshot]:
    """Read files through a snapshot: the given one, else the one in force, else a new one."""
    return setting(_active, snapshot or active() or Snapshot())


def warn_of_file(message: str) -> None:
    """Warn now, and again in the results of any run that uses this snapshot."""
    if snapshot := active():
        snapshot.warnings[message] = None
    accuracy.warn(message)


def named_path(value: str | os.PathLike[str], folder: Path | None) -> Path:
    """The path that a key gives, relative to a spec's folder. It is noted as one of the run's files."""
    path = value if isinstance(value, TablePath) else Path(value) if folder is None else folder / value
    if (snapshot := active()) and path not in snapshot.named:
        snapshot.named[Path(path)] = size_and_time(path)
    return path


def table_path(given: Path | None) -> TablePath | None:
    """The `file` of a new table. In a run, a copy of a table keeps the bytes that the original read."""
    if given is None:
        return None
    path = TablePath(given)
    if snapshot := active():
        remembered = given.content if isinstance(given, TablePath) else None
        path.content = snapshot.contents.get(given) if remembered is None else remembered
        path.pinned = True
    return path


def content_of(path: Path, read: Callable[[Path], bytes]) -> bytes:
    """A file's bytes. `read` takes them from the disk, if this run has not yet."""
    snapshot, table = active(), path if isinstance(path, TablePath) else TablePath(path)
    if table.content is not None and (snapshot or table.pinned):
        return table.content
    contents = snapshot.contents if snapshot else {}
    if path not in contents:
        # Of two threads that read at once, the first to finish decides.
        contents.setdefault(Path(path), read(path))
    # A table that a caller passes in may serve another run later, which must not inherit this run's bytes.
    if table.pinned or not snapshot:
        table.content = contents[path]
    return contents[path]
