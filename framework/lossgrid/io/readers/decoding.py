"""From a path to bytes, and from bytes to text."""

import codecs
import re
import stat
from pathlib import Path

from lossgrid.core import limits, snapshot
from lossgrid.core.errors import LossgridError, shown
from lossgrid.core.limits import Limit

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# An accented letter in UTF-8, or a whole word of high bytes, is not Western text in Windows-1252.
_NOT_WESTERN = re.compile(rb"[\xc2\xc3][\x80-\xbf]|[\x80-\x9f\xa1-\xff]{4}")


def table_bytes(path: Path) -> bytes:
    """A data file's bytes, as the run first read them."""
    return snapshot.content_of(path, lambda path: read_bytes(path, limits.FILE_BYTES))


def read_bytes(path: Path, limit: Limit) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise LossgridError(f"{path} is a folder. Give the path of a file.")
        limit.check(status.st_size)
        with path.open("rb") as stream:
            # A pipe or a device has no size to check in advance.
            data = stream.read() if stat.S_ISREG(status.st_mode) else stream.read(limit.most + 1)
    except LossgridError:
        raise
    except (OSError, ValueError) as error:
        raise LossgridError(_unreadable(path, error)) from None
    limit.check(len(data))
    return data


def _unreadable(path: Path, error: Exception) -> str:
    if re.search(r"[\t\n\r\f\b]", str(path)):
        return f"{shown(str(path))} holds a backslash that was read as an escape. Use forward slashes."
    if isinstance(error, FileNotFoundError):
        return f"the file {path} does not exist. Check its name and folder."
    return f"the file {path} cannot be read: {getattr(error, 'strerror', None) or error}."


def decode(data: bytes, where: str, fix: str, encoding: str | None = None) -> str:
    """Text with plain line ends. `fix` tells the user what to do if the encoding is in doubt."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        expected = encoding or "UTF-8, UTF-16 or Windows-1252"
        raise LossgridError(f"{where}, line {line}: the text's encoding is not {expected}. {fix}") from None
    except (LookupError, ValueError):
        raise LossgridError(
            f'{shown(encoding)} is not an encoding of {where}. Give one like "utf-8" or "cp1250".', "encoding"
        ) from None
    # DOS programs end a file with Ctrl-Z; joined files carry marks in the middle.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise LossgridError(f"{where} is not text: it holds zero bytes. {fix}")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode_unmarked(data: bytes) -> str:
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if _NOT_WESTERN.search(data):
            raise
        return data.decode("cp1252")
