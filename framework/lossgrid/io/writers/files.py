"""Writing a file so that a failure loses nothing."""

import os
import re
import shutil
import sys
import uuid
from contextlib import suppress
from pathlib import Path

_DESCRIPTOR = re.compile(r"/(?:dev|proc/(?:self|thread-self))/fd/(\d+)")
_MOST_LINKS = 40


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole. A pipe or a device is written to."""
    if (descriptor := open_descriptor(path)) is not None:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        # Opening the path afresh would empty a log that the shell opened with >>.
        with open(descriptor, "wb", closefd=False) as file:
            file.write(content)
    elif path.exists() and not path.is_file():
        path.write_bytes(content)
    else:
        _replace(Path(os.path.realpath(path)), content)


def open_descriptor(path: Path) -> int | None:
    """The number of the open file that a path such as /dev/stdout or /dev/fd/3 stands for."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if match := _DESCRIPTOR.fullmatch(path.as_posix().replace(f"/proc/{os.getpid()}/", "/proc/self/")):
            return int(match[1])
        if not os.path.islink(path):
            break
        path = path.parent / path.readlink()
    return None


def _replace(path: Path, content: bytes) -> None:
    # Drafted in the same folder: on Windows, a file from a temporary folder keeps that folder's private permissions.
    draft = path.with_name(f".lossgrid-{uuid.uuid4().hex[:12]}")
    try:
        with open(draft, "xb") as file:
            if path.exists():
                with suppress(OSError):  # Some network drives have no modes.
                    shutil.copymode(path, draft)
            file.write(content)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
