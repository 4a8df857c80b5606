"""Compiled kernels on disk.

This takes the place of numba's cache, which looks only at a kernel's own file and so runs old machine code after a
helper in another file has changed. It uses the folder that numba would.
"""

import functools
import hashlib
import logging
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from lossgrid.core.kernel_digest import closure_of, digest_of

_CHECKSUM_BYTES = 32


class KernelCache(caching.NullCache):
    """One file for each signature of a kernel. A file that is stale or damaged is compiled again and replaced."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @functools.cached_property
    def _format(self) -> Any:
        """numba's way to store machine code, or None if no folder can be written."""
        try:
            return caching.CompileResultCacheImpl(self._dispatcher.py_func)
        except (RuntimeError, OSError):
            return None

    @property
    def cache_path(self) -> str | None:
        return self._format and self._format.locator.get_cache_path()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if self._format is None:
            return None
        with suppress(Exception):  # Whatever is wrong with the file, compiling mends it.
            content = self._file(sig, target_context.codegen()).read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == self._checksum(sig, payload):
                return self._format.rebuild(target_context, pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        # A function passed as an argument is known only by its address, which means nothing to another process.
        if self._format is None or " at 0x" in repr(sig) or not self._format.check_cachable(compiled):
            return
        try:
            payload = serialize.dumps(self._format.reduce(compiled))
            file, checksum = self._file(sig, compiled.codegen), self._checksum(sig, payload)
        except Exception:  # It depends on something that cannot be hashed, so it is compiled for each run.
            return
        draft = file.with_name(f"{uuid.uuid4().hex[:16]}.draft")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(checksum + payload)
            draft.replace(file)
        except OSError as error:
            _say_unsaved(error.strerror)
        finally:
            with suppress(OSError):
                draft.unlink()

    def _checksum(self, signature: Any, payload: bytes) -> bytes:
        """It fails if the source has changed, and also if a byte of the machine code has, which could crash Python."""
        return hashlib.sha256(digest_of((self._dispatcher, signature)) + payload).digest()

    def _file(self, signature: Any, codegen: Any) -> Path:
        """Versions of a kernel that may be in use at once get different files. A new one overwrites the old."""
        function = self._dispatcher.py_func
        variant = repr((function.__qualname__, signature, codegen.magic_tuple(), sys.implementation.cache_tag))
        closure = digest_of(closure_of(function)) if function.__closure__ else b""
        tag = hashlib.sha256(variant.encode() + closure).hexdigest()[:16]
        name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}-{tag}.kernel"
        return Path(self._format.locator.get_cache_path(), name.replace("<", "").replace(">", ""))


@functools.cache
def _say_unsaved(reason: str | None) -> None:
    logging.getLogger("lossgrid").warning(
        "Compiled kernels cannot be saved (%s), so each run compiles them again. "
        "Make room, or set NUMBA_CACHE_DIR to another folder.",
        reason,
    )
