"""Mapping a function over pieces of work, with results in order."""

import collections
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]

_node_mapper: ContextVar[Mapper | None] = ContextVar("node_mapper", default=None)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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


@contextmanager
def node_blocks_on(mapper: Mapper | None) -> Iterator[None]:
    """Within the block, the factor nodes of large books go through `mapper` rather than local threads."""
    token = _node_mapper.set(mapper)
    try:
        yield
    finally:
        _node_mapper.reset(token)


def node_mapper(threads: int | None, large: bool) -> Mapper:
    return (large and _node_mapper.get()) or functools.partial(on_threads, threads or cores())
