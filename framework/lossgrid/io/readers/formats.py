"""Tell a file's format from its first bytes, and unpack it if it is compressed."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from lossgrid.core import limits
from lossgrid.core.errors import LossgridError, shown

Format = Literal["text", "workbook", "parquet"]

_GZIP, _ZIP, _OLD_OFFICE, _PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_WORKBOOK_PARTS = frozenset({"xl/workbook.xml", "xl/workbook.bin", "content.xml"})
_MARKUP = re.compile(rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html|table|meta)", re.IGNORECASE)
_CHUNK = 2**24


def unpacked(data: bytes, where: str) -> tuple[Format, bytes]:
    """A file's format, and its bytes without any gzip or zip around them."""
    if data.startswith(_GZIP):
        with refusing_damage(where, "gzip", "Compress it again."):
            data = _gunzipped(data)
    elif data.startswith(_ZIP):
        with refusing_damage(where, "an xlsx, xlsb or ods workbook, or a zip archive"):
            data = _unzipped(data, where)
    if data.startswith((_ZIP, _OLD_OFFICE)):
        return "workbook", data
    if data.startswith(_PARQUET) and (data.endswith(_PARQUET) or b"\0" in data[:1000]):
        return "parquet", data
    if _MARKUP.match(data):
        raise LossgridError(f"{where} is HTML or XML, whatever its name. Open it in a spreadsheet and save it as xlsx.")
    return "text", data


@contextmanager
def refusing_damage(where: str, kind: str, fix: str = "Save it as xlsx or CSV again.") -> Iterator[None]:
    """Whatever a library raises on a damaged file becomes a refusal."""
    try:
        yield
    except (LossgridError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a Rust library is not an Exception.
        raise LossgridError(f"{where} cannot be read as {kind} ({shown(str(error))}). {fix}") from None


def _gunzipped(data: bytes) -> bytes:
    import gzip

    chunks: list[bytes] = []
    with gzip.open(io.BytesIO(data)) as stream:
        while chunk := stream.read(_CHUNK):
            limits.FILE_BYTES.check(len(chunks) * _CHUNK + len(chunk))
            chunks.append(chunk)
    return b"".join(chunks)


def _unzipped(data: bytes, where: str) -> bytes:
    """The one file in an archive. A workbook is an archive too, and stays as it is."""
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.FILE_BYTES.check(sum(entry.file_size for entry in archive.infolist()))
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            return data
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) != 1:
            raise LossgridError(f"{where} is an archive of {len(names)} files. Unpack it, and name one of them.")
        return archive.read(names[0])
