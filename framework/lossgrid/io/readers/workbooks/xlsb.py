"""The survey of an xlsb sheet. The records are those of Microsoft's specification [MS-XLSB]."""

from collections.abc import Iterator
from struct import unpack_from
from zipfile import ZipFile

from lossgrid.io.readers.workbooks.survey import ERRORS, Survey, percent_styles
from lossgrid.io.readers.workbooks.xlsx import linked_part

_ROW, _NUMBER_FORMAT, _STYLE, _SHEET, _MERGED_CELL, _CELL_STYLES_BEGIN = 0, 44, 47, 156, 176, 617
# A short cell leaves its column out, and follows the one before.
_CELLS, _SHORT_CELLS, _BLANK_CELLS, _ERROR_CELLS = (*range(1, 12), 62), range(12, 19), (1, 12), (3, 11, 14)


def survey_xlsb(archive: ZipFile, index: int) -> Survey:
    sheet = [body for kind, body in _records(archive, "xl/workbook.bin") if kind == _SHEET][index]
    part = linked_part(archive, "xl/_rels/workbook.bin.rels", _text(sheet, 8))
    found, styles, row, column = Survey(), _percent_styles(archive), 0, -1
    for kind, body in _records(archive, part):
        if kind == _ROW:
            row, column = unpack_from("<I", body)[0], -1
        elif kind in _CELLS or kind in _SHORT_CELLS:
            column, rest = (column + 1, body) if kind in _SHORT_CELLS else (unpack_from("<I", body)[0], body[4:])
            if kind not in _BLANK_CELLS:
                error = ERRORS.get(rest[4], "#ERROR!") if kind in _ERROR_CELLS else None
                found.add(row, column, percent=int.from_bytes(rest[:3], "little") in styles, unusable=error)
        elif kind == _MERGED_CELL:
            found.merge(*unpack_from("<4I", body))
    return found


def _percent_styles(archive: ZipFile) -> set[int]:
    formats, codes = list[int](), {}
    for kind, body in _records(archive, "xl/styles.bin") if "xl/styles.bin" in archive.namelist() else ():
        if kind == _NUMBER_FORMAT:
            codes[unpack_from("<H", body)[0]] = _text(body, 2)
        elif kind == _CELL_STYLES_BEGIN:
            formats.clear()  # Those before were the named styles, to which no cell refers.
        elif kind == _STYLE:
            formats += unpack_from("<H", body, 2)
    return percent_styles(formats, codes)


def _text(body: bytes, start: int) -> str:
    (length,) = unpack_from("<I", body, start)
    return body[start + 4 : start + 4 + 2 * length].decode("utf-16-le")


def _records(archive: ZipFile, part: str) -> Iterator[tuple[int, bytes]]:
    data, at = archive.read(part), 0
    while at < len(data):
        kind, at = _number(data, at)
        size, at = _number(data, at)
        yield kind, data[at : at + size]
        at += size


def _number(data: bytes, at: int) -> tuple[int, int]:
    """A number of up to four bytes, each with seven of its bits and a flag for another; and where it ends."""
    number = 0
    for place in range(4):
        number |= (data[at + place] & 0x7F) << 7 * place
        if data[at + place] < 0x80:
            break
    return number, at + place + 1
