"""The survey of an xlsx sheet (ECMA-376, SpreadsheetML)."""

import io
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

from lossgrid.io.readers.cell_range import column_index, parse_range
from lossgrid.io.readers.workbooks.survey import Cell, Survey, percent_styles

_REFERENCE = re.compile(r"([A-Za-z]+)(\d+)")
_NAMESPACE = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"


def survey_xlsx(archive: ZipFile, index: int) -> Survey:
    found, styles = Survey(), {str(style) for style in _percent_styles(archive)}
    formulas, any_calculated = {}, False
    for (row, column), cell in _cells(archive, index, found):
        value, formula, unusable = cell.findtext("{*}v"), cell.findtext("{*}f"), None
        if cell.get("t") == "e":
            unusable = value or "#ERROR!"
        elif formula is not None and (value is None or (not value and cell.get("t") != "str")):
            unusable = None if cell.find("{*}is") is not None else f"={formula}"
        elif formula is not None and not any_calculated:
            formulas[row, column], any_calculated = f"={formula}", value != "0"
        found.add(row, column, percent=cell.get("s") in styles, unusable=unusable)
    if formulas and not any_calculated and _asks_to_be_calculated(archive):
        found.unusable |= formulas  # A program that cannot calculate has put 0 for each.
    return found


def filled_cells(archive: ZipFile, index: int) -> dict[Cell, Any]:
    """The values of a sparse sheet. calamine gets a copy in which they stand in one column, with no gaps."""
    from python_calamine import CalamineWorkbook

    places, rows = [], []
    for place, cell in _cells(archive, index, Survey()):
        cell.attrib.pop("r", None)
        places.append(place)
        rows.append(f"<row>{ElementTree.tostring(cell, encoding='unicode')}</row>")
    part, packed = _sheet_part(archive, index), io.BytesIO()
    with ZipFile(packed, "w") as copy:
        for name in set(archive.namelist()) - {part}:
            copy.writestr(name, archive.read(name))
        copy.writestr(part, f'<worksheet xmlns="{_NAMESPACE}"><sheetData>{"".join(rows)}</sheetData></worksheet>')
    packed.seek(0)
    values = CalamineWorkbook.from_filelike(packed).get_sheet_by_index(index).to_python(skip_empty_area=False)
    return {place: value for place, (value,) in zip(places, values, strict=False)}


def linked_part(archive: ZipFile, links: str, link_id: str) -> str:
    """The path in the archive that one of the workbook's links leads to."""
    target = next(link.attrib["Target"] for link in _xml(archive, links) if link.get("Id") == link_id)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _xml(archive: ZipFile, part: str) -> ElementTree.Element:
    return ElementTree.fromstring(archive.read(part))


def _sheet_part(archive: ZipFile, index: int) -> str:
    entry = _xml(archive, "xl/workbook.xml").findall("{*}sheets/{*}sheet")[index]
    link_id = next(value for key, value in entry.items() if key.endswith("}id"))
    return linked_part(archive, "xl/_rels/workbook.xml.rels", link_id)


def _asks_to_be_calculated(archive: ZipFile) -> bool:
    settings = _xml(archive, "xl/workbook.xml").find("{*}calcPr")
    return settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")


def _percent_styles(archive: ZipFile) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = _xml(archive, "xl/styles.xml")
    return percent_styles(
        [int(style.get("numFmtId", 0)) for style in styles.iterfind("{*}cellXfs/{*}xf")],
        {int(each.get("numFmtId", 0)): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")},
    )


def _cells(archive: ZipFile, index: int, found: Survey) -> Iterator[tuple[Cell, ElementTree.Element]]:
    """The place and XML of each cell that holds something. Merged cells are noted in `found` on the way."""
    row = -1
    with archive.open(_sheet_part(archive, index)) as stream:
        for _, element in ElementTree.iterparse(stream):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell" and ":" in element.get("ref", ""):
                found.merged.append(parse_range(element.attrib["ref"]))
            elif tag == "row":
                row, column = int(element.get("r", row + 2)) - 1, -1
                for cell in element:
                    column += 1
                    if reference := _REFERENCE.fullmatch(cell.get("r", "")):
                        row, column = int(reference[2]) - 1, column_index(reference[1])
                    if len(cell):
                        yield (row, column), cell
                element.clear()
