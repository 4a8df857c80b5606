"""Read one sheet of an xlsx workbook."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from lossgrid.core import limits
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.core.parameters.values import Stated
from lossgrid.io.readers.cells import text_of
from lossgrid.io.readers.grid import Grid
from lossgrid.io.readers.numerals import as_numeral

_BUILT_IN_PERCENT_FORMATS = {"9", "10"}
_REFERENCE = re.compile(r"([A-Za-z]+)(\d+)")


def read_sheet(data: bytes, where: str, sheet: str | None) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.FILE_BYTES.check(sum(entry.file_size for entry in archive.infolist()))
            parts = _candidate_sheets(archive, where, sheet)
            sheets = {name: _rows(data, archive, name, part) for name, part in parts.items()}
    except (LossgridError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is not an Exception.
        raise LossgridError(
            f"{where} cannot be read as an xlsx workbook ({shown(str(error))}). Save it again as xlsx or CSV."
        ) from None
    # A sheet without a single number is a cover or a page of notes.
    names = [name for name, rows in sheets.items() if _has_numbers(rows)] or list(sheets)
    if len(names) != 1:
        raise LossgridError(f"{where} has several sheets: {', '.join(names)}. Choose one with `sheet`.")
    return Grid.of(enumerate(sheets[names[0]], start=1), separator=None)


def _has_numbers(rows: list[list[Any]]) -> bool:
    return any(as_numeral(text_of(cell)) for row in rows for cell in row)


def _rows(data: bytes, archive: zipfile.ZipFile, name: str, part: str) -> list[list[Any]]:
    from python_calamine import CalamineWorkbook

    percent_styles = _percent_styles(archive)
    # Calamine gives errors and unsaved formulas as blanks, and does not say which cells show as percents.
    errors, percents = {}, []
    height = width = 0
    for row, column, cell in _cells(archive, part):
        height, width = max(height, row + 1), max(width, column + 1)
        value = cell.findtext("{*}v")
        if cell.get("t") == "e":
            errors[row, column] = value or "#ERROR!"
        elif not value and cell.get("t") != "str" and cell.find("{*}f") is not None:
            errors[row, column] = f"={cell.findtext('{*}f')}"
        elif cell.get("s") in percent_styles:
            percents.append((row, column))
    limits.SHEET_CELLS.check(height * width)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    rows: list[list[Any]] = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    rows += [[] for _ in range(height - len(rows))]
    for cells in rows:
        cells += [""] * (width - len(cells))
    for (row, column), text in errors.items():
        rows[row][column] = text
    for row, column in percents:
        if type(rows[row][column]) in (int, float):
            rows[row][column] = Stated(rows[row][column])
    return rows


def _candidate_sheets(archive: zipfile.ZipFile, where: str, sheet: str | None) -> dict[str, str]:
    """The named sheet, or else all the visible ones, with their paths in the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts, visible = {}, []
    for entry in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet"):
        name = entry.attrib["name"]
        target = targets[next(value for key, value in entry.items() if key.endswith("}id"))]
        parts[name] = target[1:] if target.startswith("/") else f"xl/{target}"
        if entry.get("state", "visible") == "visible":
            visible.append(name)
    if sheet is not None:
        named = [name for name in parts if name.strip().casefold() == sheet.strip().casefold()]
        if not named:
            raise LossgridError(f"{where} has no sheet {shown(sheet)}. {suggestion(sheet, parts)}", "sheet")
        return {named[0]: parts[named[0]]}
    filled = [name for name in visible if next(_cells(archive, parts[name]), None)]
    if not filled:
        raise LossgridError(f"{where} is empty, or its data is on a hidden sheet. If so, name it with `sheet`.")
    return {name: parts[name] for name in filled}


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = _BUILT_IN_PERCENT_FORMATS | {
        entry.get("numFmtId")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
        # A quoted or escaped percent sign is decoration: it does not scale the number.
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", entry.get("formatCode", ""))
    }
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {str(index) for index, style in enumerate(used) if style.get("numFmtId") in formats}


def _cells(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """The row, column and XML of each cell that holds something."""
    row = -1
    with archive.open(part) as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag.rpartition("}")[2] != "row":
                continue
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element:
                column += 1
                if reference := _REFERENCE.fullmatch(cell.get("r", "")):
                    row, column = int(reference[2]) - 1, _column_index(reference[1])
                if len(cell):
                    yield row, column, cell
            element.clear()


def _column_index(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1
