"""The decorator for compiled kernels."""

import functools
import logging
from collections.abc import Callable
from typing import Any

import numpy as np


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function with numba: cached on disk, free of the GIL, and with fused multiply-adds.

    This imports numba, so keep kernels in a module of their own and import it where they are called.
    """
    return _compile(function, {"contract"})


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that may reorder its sums, which lets them vectorise."""
    return _compile(function, {"contract", "reassoc"})


def _compile(function: Callable[..., Any], liberties: set[str]) -> Callable[..., Any]:
    import numba

    options = {"nogil": True, "error_model": "numpy", "fastmath": liberties, "forceinline": True}
    try:
        compiled = numba.njit(function, cache=True, **options)
    except RuntimeError:  # No writable folder for the cache.
        compiled = numba.njit(function, **options)
    _listen_for_compilation()
    _keep_freed_pages()
    return compiled


@functools.cache
def _keep_freed_pages() -> None:
    """glibc keeps as much freed memory as twice the largest block that it has unmapped, up to 32 MB.

    Without this one untouched block, every pricing would fault its arrays in afresh, which doubles its time.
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
