"""An existing Dask cluster as an executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from lossgrid.core.errors import LossgridError

_SECONDS_TO_CONNECT = 10


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Dask runs a lost piece again on another worker. Each worker needs lossgrid and the spec's plugins."""
    try:
        import distributed
    except ImportError:
        raise LossgridError("a cluster needs Dask. Install lossgrid with its extra `dask`.", "--scheduler") from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        message = f"no scheduler answered at {address!r} ({error}). Start one with `dask scheduler`."
        raise LossgridError(message, "--scheduler") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_TO_CONNECT)
        except TimeoutError:
            raise LossgridError(f"it has no workers. Start some with `dask worker {address}`.", "--scheduler") from None
        try:
            yield client.get_executor(pure=False)
        except distributed.KilledWorker as error:
            raise LossgridError(f"one piece killed every worker that tried it ({error}).", "--scheduler") from None
