"""Mapping a function over pieces of work, with results in order."""

import collections
import functools
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from contextvars import Context, ContextVar
from typing import Any

from lossgrid.core.context import setting
from lossgrid.numerics.execution.cores import cores

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
#: A mapper that first takes the number of threads that it may use.
NodeBlocks = Callable[[int, Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
#: Called with a job's name, the pieces finished and their total.
Progress = Callable[[str, int, int], None]

# Python refuses a larger pool on Windows, where one wait can cover only so many processes.
_MOST_PROCESSES_ON_WINDOWS = 61

_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)
_node_blocks: ContextVar[NodeBlocks | None] = ContextVar("node_blocks", default=None)
_on_worker = ContextVar("on_worker", default=False)


def in_turn(function: Callable[[Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
    return map(function, pieces)


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="lossgrid")


def on_threads(threads: int, function: Callable[[Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
    """Only a few results are ever held, so memory stays flat."""
    if threads == 1 or len(pieces) == 1:
        yield from map(function, pieces)
        return
    pool = _pool(threads, os.getpid())
    running: collections.deque[Future[Any]] = collections.deque()
    try:
        for piece in pieces:
            running.append(pool.submit(function, piece))
            if len(running) >= 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


class Processes(ProcessPoolExecutor):
    """Fresh interpreters that leave Ctrl-C to their parent, and end as soon as it does or calls `abandon`."""

    def __init__(self, count: int) -> None:
        count = min(count, _MOST_PROCESSES_ON_WINDOWS) if sys.platform == "win32" else count
        context = multiprocessing.get_context("spawn")
        self._far_end, self._lifeline = context.Pipe(duplex=False)
        super().__init__(count, mp_context=context, initializer=_end_with, initargs=(self._far_end,))

    def abandon(self) -> None:
        """End the workers without waiting for their pieces."""
        # Before Python 3.11.5, shutdown would wait for ever to send a large piece to a worker that has gone.
        self._call_queue.cancel_join_thread()  # type: ignore[attr-defined]
        self._lifeline.close()
        self.shutdown()
        self._far_end.close()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> "Future[Any]":
        if not hasattr(signal, "pthread_sigmask"):
            return super().submit(function, *arguments, **options)
        # Workers start here, and inherit the mask.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return super().submit(function, *arguments, **options)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_with(lifeline: Any) -> None:
    """Nothing is ever sent, so the wait ends when the parent's end closes, even if the parent was killed."""

    def watch() -> None:
        with suppress(OSError):
            lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def node_blocks_on(blocks: NodeBlocks | None) -> AbstractContextManager[object]:
    """Within the block, the factor nodes of large books go through `blocks`."""
    return setting(_node_blocks, blocks)


def showing_progress(progress: Progress | None) -> AbstractContextManager[object]:
    """Within the block, `report_progress` goes to `progress`."""
    return setting(_progress, progress)


def report_progress(job: str, done: int, total: int) -> None:
    """Show how far some long work is that does not go through a `Runner`. End with ``done == total``."""
    if progress := _progress.get():
        progress(job, done, total)


def on_one_thread(function: Callable[[Any], Any], piece: Any) -> Any:
    """Run a piece on a worker. Its executor already keeps the cores busy, so the piece starts no threads."""
    context = Context()
    context.run(_on_worker.set, True)
    return context.run(function, piece)


def node_mapper(threads: int | None, large: bool) -> Mapper:
    """How to map over factor nodes. Those of a `large` book go to the run's executor, and are saved."""
    if _on_worker.get():
        return in_turn
    return functools.partial((large and _node_blocks.get()) or on_threads, threads or cores())
