"""Compiled kernels on disk.

This takes the place of numba's cache, which looks only at a kernel's own file and so runs old machine code after a
helper in another file has changed. It uses the folder that numba would.
"""

import functools
import hashlib
import logging
import pickle
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from llvmlite.binding import address_of_symbol
from numba.core import caching, entrypoints, serialize
from numba.core.runtime import rtsys

from lossgrid.core.disk import replace_file
from lossgrid.core.kernel_digest import closure_of, digest_of

_CHECKSUM_BYTES = 32
# The functions and variables that a module of LLVM code expects to find in the process.
_OUTSIDE_SYMBOL = re.compile(r'^(?:declare [^@]*|(?=\S+ = external ))@"?(?!"|llvm\.)([^"( ]+)', re.MULTILINE)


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
        if self._format is None:
            return None
        entrypoints.init_all()  # Installed extensions of numba count in the checksum.
        with suppress(Exception):  # Whatever is wrong with the file, compiling mends it.
            content = self._file(sig, target_context.codegen()).read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == self._checksum(sig, payload):
                symbols, stored = pickle.loads(payload)
                rtsys.initialize(target_context)
                # Setting up the whole compiler is slow, and few kernels need a symbol that only it provides.
                if not all(map(address_of_symbol, symbols)):
                    target_context.refresh()
                return self._format.rebuild(target_context, stored)
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        # A function passed as an argument is known only by its address, which means nothing to another process.
        if self._format is None or " at 0x" in repr(sig) or not self._format.check_cachable(compiled):
            return
        try:
            symbols = _OUTSIDE_SYMBOL.findall(compiled.library.get_llvm_str())
            payload = serialize.dumps((symbols, self._format.reduce(compiled)))
            file, checksum = self._file(sig, compiled.codegen), self._checksum(sig, payload)
        except Exception:  # It depends on something that cannot be hashed, so it is compiled for each run.
            return
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            replace_file(file, checksum + payload)
        except OSError as error:
            _say_unsaved(error.strerror)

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
