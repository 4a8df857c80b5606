"""An existing Dask cluster as an executor, and watching one for signs that it has gone."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from time import monotonic
from typing import Any

from lossgrid.core.context import setting
from lossgrid.core.errors import LossgridError

_SECONDS_TO_CONNECT = 10
_SECONDS_WITHOUT_WORKERS = 30
_NOISY_LOGGERS = ("distributed", "tornado", "asyncio", "concurrent.futures")

#: How long to wait for a worker. A caller's own cluster may be one that grows on demand, so there it is for ever.
_patience: ContextVar[float] = ContextVar("patience", default=float("inf"))


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """The executor of `--scheduler`. Each worker needs lossgrid and the spec's plugins."""
    try:
        import distributed
    except ImportError:
        raise LossgridError("a cluster needs Dask. Install lossgrid with its extra `dask`.", "--scheduler") from None
    _silence_dask()
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        message = f"no scheduler answered at {address!r} ({error}). Start one with `dask scheduler`."
        raise LossgridError(message, "--scheduler") from None
    try:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_TO_CONNECT)
        except OSError:
            message = f"it has no workers. Start some with `dask worker {address}`."
            raise LossgridError(message, "--scheduler") from None
        with setting(_patience, _SECONDS_WITHOUT_WORKERS):
            yield client.get_executor(pure=False)
    finally:
        with suppress(OSError):  # The scheduler has gone, and so cannot be told.
            client.close(timeout=2)


def _silence_dask() -> None:
    """Dask logs a traceback for each lost connection and cancelled piece, even as Python exits. We say it once."""
    for name in [*_NOISY_LOGGERS, *logging.root.manager.loggerDict]:
        if name.startswith(_NOISY_LOGGERS):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)


class ClusterWatch:
    """Dask waits for ever if its workers have gone, and has many errors for a scheduler that has."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._empty_since: float | None = None

    @classmethod
    def of(cls, executor: Executor | None) -> "ClusterWatch | None":
        """None unless the executor is a Dask client's."""
        is_dask = type(executor).__module__.startswith("distributed.")
        return cls(client) if is_dask and (client := getattr(executor, "_client", None)) else None

    def check(self) -> None:
        """Refuse to wait if the scheduler has gone, or the workers have for too long."""
        if self._workers():
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = monotonic()
            logging.getLogger("lossgrid").warning("The cluster has no workers. Waiting for one to join.")
        elif monotonic() - self._empty_since > _patience.get():
            raise LossgridError(f"the cluster has had no workers for {_patience.get():g} s. Start some.")

    def explain(self, error: BaseException) -> None:
        """Raise a plain refusal if the cluster caused this error, rather than the piece."""
        import distributed

        if isinstance(error, distributed.KilledWorker):
            raise LossgridError("one piece killed every worker that tried it, perhaps for lack of memory.") from None
        self._workers()

    def _workers(self) -> int:
        client = self._client
        try:
            if client.status == "running":
                return len(client.sync(client.scheduler.ncores, callback_timeout=6 * _SECONDS_TO_CONNECT))
        except (OSError, RuntimeError, AttributeError):  # The client may close at any moment.
            pass
        raise LossgridError("the cluster's scheduler no longer answers. Start it again.") from None
