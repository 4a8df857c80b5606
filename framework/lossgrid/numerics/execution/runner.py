"""Running the pieces of a long job through an executor, with progress, saving each as it finishes."""

import collections
import functools
import itertools
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, contextmanager
from typing import Any, Literal

import attrs

from lossgrid.core import accuracy, snapshot
from lossgrid.core.errors import LossgridError, shown
from lossgrid.numerics.execution import workers
from lossgrid.numerics.execution.cluster import ClusterWatch
from lossgrid.numerics.execution.store import Store
from lossgrid.numerics.execution.workers import Progress

# Starting worker processes takes about this long, so a shorter job stays here.
_SECONDS_WORTH_PROCESSES = 3.0
_SECONDS_BETWEEN_CHECKS = 2.0
# Pieces handed to a caller's executor at a time, whose number of workers is unknown.
_IN_FLIGHT = 64
_MOST_BLOCKS, _LARGEST_BLOCK = 32, 8


@attrs.define(kw_only=True, eq=False)
class Runner:
    """Runs the jobs of one run, such as its scenarios. A job is a function and the pieces to apply it to."""

    #: A caller's executor, or the kind of local one to start once a job proves long enough.
    executor: Executor | Literal["threads", "processes"] = "threads"
    store: Store | None = None
    progress: Progress | None = None
    _jobs: collections.Counter[str] = attrs.field(init=False, factory=collections.Counter)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.executor, Executor) and self.executor not in ("threads", "processes"):
            raise LossgridError(f'{shown(self.executor)} is not an Executor, "threads" or "processes".', "executor")

    def map(self, job: str, function: Callable[[Any], Any], piece: Callable[[int], Any], total: int) -> Iterator[Any]:
        """Yield ``function(piece(i))`` for each i in order. `piece` runs here, and only if i is not saved.

        `function` and the pieces must pickle. A result must be JSON values and arrays, and not None; a tuple
        comes back as a list if it was saved. A resumed run must ask for the same jobs in the same order.
        """
        if files := snapshot.active():
            function = functools.partial(_with_files, files, function)
        return self._map(job, function, piece, total, self.executor, workers.cores())

    def node_blocks(self, threads: int, function: Callable[[Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
        """Map over a large book's factor nodes. A block of pieces shares one copy of the book in transit."""
        if isinstance(self.executor, str):
            # Kernels release the GIL, so local threads serve without copying the book.
            return self._map("factor nodes", function, pieces.__getitem__, len(pieces), "threads", threads)
        size = min(-(-len(pieces) // _MOST_BLOCKS), _LARGEST_BLOCK)
        blocks = [pieces[start : start + size] for start in range(0, len(pieces), size)]
        each = functools.partial(_each, function)
        results = self._map("factor node blocks", each, blocks.__getitem__, len(blocks), self.executor, threads)
        return itertools.chain.from_iterable(results)

    def _map(
        self,
        name: str,
        function: Callable[[Any], Any],
        piece: Callable[[int], Any],
        total: int,
        executor: Executor | str,
        local_workers: int,
    ) -> Iterator[Any]:
        self._jobs[name] += 1
        key = f"{name.replace(' ', '-')}-{self._jobs[name]}-of-{total}"
        with _Job(self, name, key, function, piece, total, local_workers) as job:
            job.use(executor)
            for index in range(total):
                yield job.result(index)


@attrs.define(eq=False)
class _Job:
    """The state of one `Runner.map`: which pieces are running, and which are ready to be taken."""

    runner: Runner
    name: str
    key: str
    function: Callable[[Any], Any]
    piece: Callable[[int], Any]
    total: int
    local_workers: int
    #: None while pieces run here, one by one.
    executor: Executor | None = None
    #: The most pieces that may be running or ready at once, which bounds the memory.
    room: int = 1
    started: int = 0
    running: dict[Future[Any], int] = attrs.Factory(dict)
    ready: dict[int, Any] = attrs.Factory(dict)
    cluster: ClusterWatch | None = None
    #: Whether the executor is a pool of processes that this job started, and has not yet had to replace.
    may_restart: bool = False
    pools: ExitStack = attrs.Factory(ExitStack)

    def __enter__(self) -> "_Job":
        return self

    def __exit__(self, *error: object) -> None:
        self._keep_finished()
        if not isinstance(self.executor, workers.Processes):  # Those fail their own futures as they end.
            for future in self.running:
                future.cancel()
        self.pools.close()

    def use(self, executor: Executor | str) -> None:
        if isinstance(executor, Executor):
            self.executor, self.room, self.cluster = executor, _IN_FLIGHT, ClusterWatch.of(executor)
        elif executor == "threads" and min(self.local_workers, self.total) > 1:
            self.executor, self.room = ThreadPoolExecutor(self.local_workers), 2 * self.local_workers
            self.pools.callback(self.executor.shutdown, cancel_futures=True)

    def result(self, index: int) -> Any:
        while index not in self.ready:
            self._report()
            try:
                if self.started < self.total and len(self.running) + len(self.ready) < self.room:
                    self._start_next()
                else:
                    self._collect()
            except BrokenExecutor:
                self._restart()
        self._report()
        return self.ready.pop(index)

    def _report(self) -> None:
        if self.runner.progress:
            self.runner.progress(self.name, self.started - len(self.running), self.total)

    def _start_next(self) -> None:
        index, store = self.started, self.runner.store
        if store and (saved := store.read(f"{self.key}-{index}")) is not None:
            self.ready[index] = saved
        elif self.executor is not None:
            self._submit(self.executor, index)
        else:
            self._run_here(index)
        self.started += 1

    def _submit(self, executor: Executor, index: int) -> None:
        piece = self.piece(index)
        with self._explaining():
            self.running[executor.submit(workers.on_one_thread, self.function, piece)] = index

    def _run_here(self, index: int) -> None:
        began = time.perf_counter()
        with workers.node_blocks_on(None), workers.showing_progress(None):
            self._finish(index, self.function(self.piece(index)))
        left = self.total - index - 1
        if min(self.local_workers, left) > 1 and (time.perf_counter() - began) * left > _SECONDS_WORTH_PROCESSES:
            self._start_processes(self.local_workers)
            self.may_restart = True

    def _start_processes(self, count: int) -> Executor:
        self.executor, self.room = (pool := workers.Processes(count)), 4 * count
        self.pools.callback(pool.abandon)
        return pool

    def _collect(self) -> None:
        done = wait(self.running, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED).done
        if self.cluster and not done:
            self.cluster.check()
        for future in done:
            with self._explaining():
                result = future.result()
            self._finish(self.running.pop(future), result)

    def _finish(self, index: int, result: Any) -> None:
        self.ready[index] = result
        if store := self.runner.store:
            try:
                store.write(f"{self.key}-{index}", result)
            except OSError as error:
                accuracy.warn(f"Finished pieces could not be saved, so this run could not have resumed: {error}")
                self.runner.store = None

    def _keep_finished(self) -> None:
        for future in list(self.running):
            if future.done() and not future.cancelled() and future.exception() is None:
                self._finish(self.running.pop(future), future.result())

    def _restart(self) -> None:
        """A worker has died, most likely for lack of memory. Try its pieces once more, with half the workers."""
        died = LossgridError("a worker died, perhaps for lack of memory.")
        if not self.may_restart:
            raise died from None
        self.may_restart = False
        self.pools.close()
        self._keep_finished()
        lost, self.running = sorted(self.running.values()), {}
        count = max(self.local_workers // 2, 1)
        logging.getLogger("lossgrid").warning("A worker died, perhaps for lack of memory. Going on with %d.", count)
        pool = self._start_processes(count)
        try:
            for index in lost:
                self._submit(pool, index)
        except BrokenExecutor:
            raise died from None

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """Turn the executor's own failures into refusals. A piece's errors pass through."""
        try:
            yield
        except LossgridError:
            raise
        except Exception as error:
            if self.cluster:
                self.cluster.explain(error)
            if isinstance(error, CancelledError):
                raise LossgridError("the executor cancelled a piece of this run.") from None
            raise


def _with_files(files: snapshot.Snapshot, function: Callable[[Any], Any], piece: Any) -> Any:
    with snapshot.keeping(files):
        return function(piece)


def _each(function: Callable[[Any], Any], pieces: Sequence[Any]) -> list[Any]:
    return [function(piece) for piece in pieces]
