"""The decorator for compiled kernels."""

import functools
import logging
from collections.abc import Callable
from typing import Any

import numpy as np


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function with numba: cached on disk, free of the GIL, and with fused multiply-adds.

    It is compiled again whenever it, or a function or constant that it uses from any module, has changed.
    This imports numba, so keep kernels in a module of their own and import it where they are called.
    """
    return _compile(function, {"contract"})


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that may reorder its sums, which lets them vectorise."""
    return _compile(function, {"contract", "reassoc"})


def inner_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A summing kernel that makes no arrays, for the inside of a hot loop.

    numba then counts no references to its arguments, which can take longer than the arithmetic.
    """
    return _compile(function, {"contract", "reassoc"}, allocates=False)


def _compile(function: Callable[..., Any], fastmath: set[str], allocates: bool = True) -> Callable[..., Any]:
    import numba

    from lossgrid.core.kernel_cache import KernelCache

    options: dict[str, Any] = {"error_model": "numpy", "fastmath": fastmath, "_nrt": allocates}
    compiled = numba.njit(function, nogil=True, forceinline=True, **options)
    compiled._cache = KernelCache(compiled)  # numba has no public way to choose a function's cache.
    _listen_for_compilation()
    _keep_freed_pages()
    return compiled


@functools.cache
def _keep_freed_pages() -> None:
    """Allocate and free one large block, so that glibc's allocator keeps freed memory for reuse.

    It keeps up to twice the largest block that it has returned to the system, if that was under 32 MB. Otherwise every
    pricing would get fresh pages for its arrays, which doubles its time.
    """
    np.empty(30 * 2**20, np.uint8)


@functools.cache
def _listen_for_compilation() -> None:
    from numba.core import event

    class Announcer(event.Listener):
        announced = False

        def on_start(self, started: Any) -> None:
            if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("lossgrid"):
                self.announced = True
                logging.getLogger("lossgrid").info("Compiling kernels; later runs use the cache.")

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
