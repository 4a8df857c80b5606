"""Running the pieces of a long job through an executor, with progress, saving each as it finishes."""

import collections
import functools
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack
from typing import Any, Literal

import attrs

from lossgrid.core import accuracy
from lossgrid.core.errors import LossgridError
from lossgrid.numerics.execution import workers
from lossgrid.numerics.execution.store import Store

Progress = Callable[[str, int, int], None]
"""Called with a job's name, the pieces finished and their total."""

# Starting worker processes takes about this long, so a shorter job stays here.
_SECONDS_WORTH_PROCESSES = 3.0
# Pieces handed to a caller's executor at a time, whose number of workers is unknown.
_IN_FLIGHT = 64
_MOST_BLOCKS, _LARGEST_BLOCK = 32, 8


@attrs.define(kw_only=True, eq=False)
class Runner:
    #: A caller's executor, or the kind of local one to start once a job proves long enough.
    executor: Executor | Literal["threads", "processes"] = "threads"
    store: Store | None = None
    progress: Progress | None = None
    _jobs: collections.Counter[str] = attrs.field(init=False, factory=collections.Counter)

    def map(self, job: str, function: Callable[[Any], Any], piece: Callable[[int], Any], total: int) -> Iterator[Any]:
        """Yield ``function(piece(i))`` for each i in order. `piece` runs here, and only if i is not saved.

        `function` and the pieces must pickle. A result must be JSON values and arrays, and not None; a tuple
        comes back as a list if it was saved. A resumed run must ask for the same jobs in the same order.
        """
        return self._map(job, function, piece, total, self.executor)

    def node_blocks(self, threads: int, function: Callable[[Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
        """Map over a large book's factor nodes. A block of pieces shares one copy of the book in transit."""
        size, executor = min(-(-len(pieces) // _MOST_BLOCKS), _LARGEST_BLOCK), self.executor
        if isinstance(executor, str):
            # Kernels release the GIL, so local threads serve without copying the book.
            return self._map("factor nodes", function, pieces.__getitem__, len(pieces), "threads", threads)
        each = functools.partial(_each, function)
        blocks = self._map(
            "factor node blocks", each, lambda i: pieces[i * size :][:size], -(-len(pieces) // size), executor
        )
        return itertools.chain.from_iterable(blocks)

    def _map(
        self,
        job: str,
        function: Callable[[Any], Any],
        piece: Callable[[int], Any],
        total: int,
        kind: Executor | str,
        most_workers: int | None = None,
    ) -> Iterator[Any]:
        self._jobs[job] += 1
        prefix, count = f"{job.replace(' ', '-')}-{self._jobs[job]}-", most_workers or workers.cores()
        ready: dict[int, Any] = {}
        running: dict[Future[Any], int] = {}
        started = 0
        with ExitStack() as stack:
            if not isinstance(kind, str):
                stack.callback(lambda: [future.cancel() for future in running])
            executor, room = (None, 1) if isinstance(kind, str) else (kind, _IN_FLIGHT)
            if kind == "threads" and min(count, total) > 1:
                executor, room = _threads(stack, count), 2 * count
            for wanted in range(total):
                while wanted not in ready:
                    self._report(job, started - len(running), total)
                    if started == total or len(running) + len(ready) >= room:
                        for future in wait(running, return_when=FIRST_COMPLETED).done:
                            index = running.pop(future)
                            ready[index] = self._saved(f"{prefix}{index}", _result(future))
                        continue
                    index, started = started, started + 1
                    if self.store and (saved := self.store.read(f"{prefix}{index}")) is not None:
                        ready[index] = saved
                    elif executor is not None:
                        running[executor.submit(workers.on_one_thread, function, piece(index))] = index
                    else:
                        began = time.perf_counter()
                        with workers.node_blocks_on(None):
                            ready[index] = self._saved(f"{prefix}{index}", function(piece(index)))
                        left = total - started
                        if min(count, left) > 1 and (time.perf_counter() - began) * left > _SECONDS_WORTH_PROCESSES:
                            executor, room = _processes(stack, count), 4 * count
                self._report(job, started - len(running), total)
                yield ready.pop(wanted)

    def _report(self, job: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(job, done, total)

    def _saved(self, key: str, result: Any) -> Any:
        if self.store:
            try:
                self.store.write(key, result)
            except OSError as error:
                accuracy.warn(f"Finished pieces could not be saved, so this run could not have resumed: {error}")
                self.store = None
        return result


def _threads(stack: ExitStack, count: int) -> Executor:
    stack.callback((pool := ThreadPoolExecutor(count)).shutdown, cancel_futures=True)
    return pool


def _processes(stack: ExitStack, count: int) -> Executor:
    stack.callback((pool := workers.Processes(count)).abandon)
    return pool


def _each(function: Callable[[Any], Any], pieces: Sequence[Any]) -> list[Any]:
    return [function(piece) for piece in pieces]


def _result(future: "Future[Any]") -> Any:
    try:
        return future.result()
    except BrokenExecutor:
        raise LossgridError("a worker died, perhaps for lack of memory. Run this again to resume.") from None
