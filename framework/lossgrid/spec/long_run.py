"""What surrounds the calculations of a run: its files, its workers, its saved pieces and its progress."""

import errno
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from lossgrid.core import accuracy, snapshot
from lossgrid.core.errors import LossgridError
from lossgrid.io.readers.decoding import table_bytes
from lossgrid.numerics.execution.runner import Runner
from lossgrid.numerics.execution.store import Store
from lossgrid.numerics.execution.workers import Progress, showing_progress
from lossgrid.spec.stamp import stamp
from lossgrid.spec.text import named_files


class OutOfMemory(LossgridError, MemoryError):
    """A refusal that is still a MemoryError to a program that catches those."""


@contextmanager
def refusing_when_memory_ends() -> Iterator[None]:
    try:
        yield
    except (MemoryError, OSError, RuntimeError) as error:
        no_room = getattr(error, "errno", None) == errno.ENOMEM or "can't start new thread" in str(error)
        if isinstance(error, LossgridError) or not (no_room or isinstance(error, MemoryError)):
            raise
        raise OutOfMemory(
            "the memory ran out. Raise `portfolio.loss_unit`, lower `engine.threads`, or use a larger machine."
        ) from None


@contextmanager
def reading_files(tree: Mapping[str, Any], folder: Path | None) -> Iterator[snapshot.Snapshot]:
    """While a spec is loaded: take a snapshot of the files that it names, and of any others that are read."""
    with refusing_when_memory_ends(), snapshot.keeping(snapshot.Snapshot()) as files:
        for path in (snapshot.named_path(file, folder) for file in named_files(tree)):
            with suppress(LossgridError, OSError):  # The table that names the file will say what is wrong.
                if path.is_file():
                    table_bytes(path)
        yield files


@contextmanager
def long_run(
    tree: Mapping[str, Any],
    loaded: snapshot.Snapshot,
    executor: Executor | Literal["threads", "processes"],
    resume: str | os.PathLike[str] | None,
    progress: Progress | None,
) -> Iterator[Runner]:
    """While a spec runs: the runner for its jobs. The pieces that it saves are removed if the block succeeds."""
    store = None if resume is None else Store(Path(resume), lambda: stamp(tree, loaded))
    # A copy, so that a file which is first read by this run does not change the stamp.
    files = snapshot.Snapshot(dict(loaded.contents), dict(loaded.named), dict(loaded.warnings))
    for warning in files.warnings:
        accuracy.warn(warning)
    with refusing_when_memory_ends(), snapshot.keeping(files), showing_progress(progress):
        yield Runner(executor=executor, store=store, progress=progress)
    for path in files.changed_unread():
        accuracy.warn(f"{path.name} changed after the spec was loaded, so these results may mix two versions of it.")
    if store:
        store.clear()
