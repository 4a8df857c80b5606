"""The survey of an OpenDocument spreadsheet."""

import itertools
from xml.etree import ElementTree
from zipfile import ZipFile

from lossgrid.core import limits
from lossgrid.io.readers.workbooks.survey import Survey

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_CALC_VALUE_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def survey_ods(archive: ZipFile) -> list[Survey]:
    """A survey of each sheet."""
    surveys, found, row = [], Survey(), 0
    with archive.open("content.xml") as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag == f"{_TABLE}table":
                surveys.append(found)
                found, row = Survey(), 0
            elif element.tag == f"{_TABLE}table-row":
                rows, column = range(row, row := row + _count(element, "rows-repeated")), 0
                for cell in element:
                    _add(found, cell, rows, range(column, column := column + _count(cell, "columns-repeated")))
                element.clear()
    return surveys


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _add(found: Survey, cell: ElementTree.Element, rows: range, columns: range) -> None:
    """One element stands for a block of equal cells."""
    kind, formula = cell.get(_VALUE_TYPE), cell.get(f"{_TABLE}formula")
    text = cell.find("{*}p")
    if kind is None and formula is None and text is None:
        return
    unusable = None
    if cell.get(_CALC_VALUE_TYPE) == "error" or kind == "error":
        unusable = "#ERROR!" if text is None else "".join(text.itertext())
    elif formula is not None and kind is None and text is None:
        unusable = f"={formula.partition('=')[2]}"
    limits.SHEET_CELLS.check(found.filled + len(rows) * len(columns))
    height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
    for row, column in itertools.product(rows, columns):
        found.add(row, column, percent=kind == "percentage", unusable=unusable)
        if height * width > 1:
            found.merge(row, row + height - 1, column, column + width - 1)
