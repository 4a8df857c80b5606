"""Replacing a file in one step, and noticing that one has changed."""

import shutil
import uuid
from contextlib import suppress
from pathlib import Path


def replace_file(path: Path, content: bytes) -> None:
    """A failure leaves the old file whole, and a reader never sees half of the new one."""
    # Drafted in the same folder: on Windows, a file from a temporary folder keeps that folder's private permissions.
    draft = path.with_name(f".lossgrid-{uuid.uuid4().hex[:12]}")
    try:
        with open(draft, "xb") as file:
            with suppress(OSError):  # The file is new, or its drive has no modes.
                shutil.copymode(path, draft)
            file.write(content)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def size_and_time(path: Path) -> tuple[int, int]:
    """A file's size, and its time of change in nanoseconds. Both are 0 if it cannot be found."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return 0, 0
    return status.st_size, status.st_mtime_ns
