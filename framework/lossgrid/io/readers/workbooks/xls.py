"""The survey of an xls workbook. The layouts are those of Microsoft's specifications [MS-XLS] and [MS-CFB]."""

from collections.abc import Iterator, Sequence
from struct import iter_unpack, unpack_from

from lossgrid.core.errors import LossgridError
from lossgrid.io.readers.workbooks.survey import ERRORS, Survey, percent_styles

_BEGIN, _END, _PASSWORD, _SHEET, _NUMBER_FORMAT, _STYLE, _MERGED_CELLS = 0x809, 0x0A, 0x2F, 0x85, 0x41E, 0xE0, 0xE5
_FORMULA, _TRUTH_OR_ERROR, _RUN_OF_NUMBERS = 0x06, 0x205, 0xBD
_NUMBERS_AND_TEXTS = (0x203, 0x27E, 0xFD, 0x204, 0xD6)
_EXCEL_97 = 0x600
_FIRST_SPECIAL_SECTOR, _SMALL_SECTOR, _SMALL_STREAM = 0xFFFFFFFA, 64, 4096


def survey_xls(data: bytes, where: str) -> list[Survey]:
    """A survey of each sheet."""
    streams = _streams(data)
    stream = streams.get("workbook") or streams.get("book") or b""
    if "encryptedpackage" in streams or any(kind == _PASSWORD for kind, _ in _records(stream, 0)):
        raise LossgridError(f"{where} is protected by a password. Save a copy without one.")
    starts, formats, codes = list[int](), list[int](), {}
    is_recent = unpack_from("<H", stream, 4)[0] >= _EXCEL_97
    for kind, body in _records(stream, 0):
        if kind == _SHEET:
            starts += unpack_from("<I", body)
        elif kind == _STYLE:
            formats += unpack_from("<H", body, 2)
        elif kind == _NUMBER_FORMAT:
            encoding = "utf-16-le" if is_recent and body[4] & 1 else "latin-1"
            codes[unpack_from("<H", body)[0]] = body[5 if is_recent else 3 :].decode(encoding, "replace")
    styles = percent_styles(formats, codes)
    return [_survey(stream, start, styles) for start in starts]


def _survey(stream: bytes, start: int, styles: set[int]) -> Survey:
    found = Survey()
    for kind, body in _records(stream, start):
        if kind == _MERGED_CELLS:
            for corners in iter_unpack("<4H", body[2:]):
                found.merge(*corners)
        elif kind == _RUN_OF_NUMBERS:
            row, first = unpack_from("<HH", body)
            for column, (style, _) in enumerate(iter_unpack("<HI", body[4:-2]), first):
                found.add(row, column, percent=style in styles)
        elif kind in (_FORMULA, _TRUTH_OR_ERROR, *_NUMBERS_AND_TEXTS):
            row, column, style = unpack_from("<3H", body)
            found.add(row, column, percent=style in styles, unusable=_error(kind, body))
    return found


def _error(kind: int, body: bytes) -> str | None:
    if kind == _TRUTH_OR_ERROR and body[7]:
        return ERRORS.get(body[6], "#ERROR!")
    # A formula's result is a float, or else ends in two bytes that no float has and starts with its kind.
    if kind == _FORMULA and body[12:14] == b"\xff\xff" and body[6] == 2:
        return ERRORS.get(body[8], "#ERROR!")
    return None


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records of the part that starts here, without those of the charts inside it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = unpack_from("<HH", stream, at)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _streams(data: bytes) -> dict[str, bytes]:
    """The streams that matter in a compound file, which is a small file system of chained sectors."""
    size = 1 << unpack_from("<H", data, 30)[0]
    sectors = data[size:]
    directory_start, _, _, small_table_start, _, more = unpack_from("<6I", data, 48)
    table_sectors = _numbers(data[76:512])
    while more < _FIRST_SPECIAL_SECTOR and len(table_sectors) < len(data) // size:
        *listed, more = _numbers(sectors[more * size : (more + 1) * size])
        table_sectors += listed
    table = _numbers(b"".join(sectors[at * size : (at + 1) * size] for at in dict.fromkeys(table_sectors)))
    entries = list(iter_unpack("<64sH50xII4x", _chain(sectors, size, table, directory_start)))
    small_sectors = _chain(sectors, size, table, entries[0][2])
    small_table = _numbers(_chain(sectors, size, table, small_table_start))
    streams: dict[str, bytes] = {}
    for raw_name, name_bytes, start, length in entries:
        name = raw_name[: max(name_bytes - 2, 0)].decode("utf-16-le", "replace").lower()
        if name in ("workbook", "book", "encryptedpackage") and name not in streams:
            if length < _SMALL_STREAM:
                streams[name] = _chain(small_sectors, _SMALL_SECTOR, small_table, start)[:length]
            else:
                streams[name] = _chain(sectors, size, table, start)[:length]
    return streams


def _numbers(data: bytes) -> list[int]:
    return list(unpack_from(f"<{len(data) // 4}I", data))


def _chain(sectors: bytes, size: int, table: Sequence[int], start: int) -> bytes:
    """`table` gives the sector that follows each."""
    parts: dict[int, bytes] = {}
    while start < _FIRST_SPECIAL_SECTOR and start not in parts:
        parts[start], start = sectors[start * size : (start + 1) * size], table[start]
    return b"".join(parts.values())
