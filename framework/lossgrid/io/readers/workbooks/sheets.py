"""Choose a workbook's sheet, and read it."""

import functools
import io
from collections.abc import Callable
from typing import Any
from zipfile import ZipFile

import attrs
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from lossgrid.core import limits
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.core.parameters.values import Stated
from lossgrid.io.readers.cell_range import cell_name
from lossgrid.io.readers.cells import Unusable, text_of
from lossgrid.io.readers.grid import Grid
from lossgrid.io.readers.numerals import as_numeral
from lossgrid.io.readers.workbooks.ods import survey_ods
from lossgrid.io.readers.workbooks.survey import Survey
from lossgrid.io.readers.workbooks.xls import survey_xls
from lossgrid.io.readers.workbooks.xlsb import survey_xlsb
from lossgrid.io.readers.workbooks.xlsx import filled_cells, survey_xlsx


def read_sheet(data: bytes, where: str, sheet: str | None) -> Grid:
    """The named sheet, or else the one visible sheet that holds numbers."""
    book = _Workbook(data, where)
    grids = {name: book.grid(index) for name, index in book.candidates(sheet).items()}
    # A sheet without a single number is a cover or a page of notes.
    names = [name for name, grid in grids.items() if len(grids) > 1 and _has_numbers(grid)] or list(grids)
    if len(names) != 1:
        raise LossgridError(f"{where} has several sheets: {', '.join(names)}. Choose one with `sheet`.")
    return grids[names[0]]


def _has_numbers(grid: Grid) -> bool:
    return any(as_numeral(text_of(cell)) for cell in grid.cells if cell != "")


class _Workbook:
    def __init__(self, data: bytes, where: str) -> None:
        self.where = where
        archive = ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        #: Set for xlsx, the one format whose sparse sheets can be read.
        self.xlsx = archive if archive and "xl/workbook.xml" in archive.namelist() else None
        self.survey: Callable[[int], Survey]
        if archive and (self.xlsx or "xl/workbook.bin" in archive.namelist()):
            self.survey = functools.cache(functools.partial(survey_xlsx if self.xlsx else survey_xlsb, archive))
        else:
            # calamine lays out every sheet of these formats as it opens the file.
            surveys = survey_ods(archive) if archive else survey_xls(data, where)
            for index, found in enumerate(surveys):
                self._check_size(found, index)
            self.survey = surveys.__getitem__
        self.values = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def candidates(self, sheet: str | None) -> dict[str, int]:
        """The index, by name, of the chosen sheet, or else of each visible one that holds something."""
        sheets = {
            each.name: (index, each.visible)
            for index, each in enumerate(self.values.sheets_metadata)
            if each.typ == SheetTypeEnum.WorkSheet
        }
        if sheet is not None:
            for name, (index, _) in sheets.items():
                if name.strip().casefold() == sheet.strip().casefold():
                    return {name: index}
            raise LossgridError(f"{self.where} has no sheet {shown(sheet)}. {suggestion(sheet, sheets)}", "sheet")
        visible = {name: index for name, (index, state) in sheets.items() if state == SheetVisibleEnum.Visible}
        if filled := {name: index for name, index in visible.items() if self.survey(index).filled}:
            return filled
        raise LossgridError(f"{self.where} is empty, or its data is on a hidden sheet. If so, name it with `sheet`.")

    def grid(self, index: int) -> Grid:
        found = self.survey(index)
        rows = self._sparse_rows(self.xlsx, index) if self.xlsx and found.is_sparse else self._dense_rows(index)
        for row, column in found.percents:
            if type(rows[row][column]) in (int, float):
                rows[row][column] = Stated(rows[row][column])
        for (row, column), text in found.unusable.items():
            rows[row][column] = Unusable(text)
        merged = {block: cells[0] for block in found.merged if (cells := rows.get(block.top - 1, [])[block.left :][:1])}
        grid = Grid.of(((row + 1, cells) for row, cells in sorted(rows.items())), separator=None)
        return attrs.evolve(grid, merged={block: value for block, value in merged.items() if value != ""})

    def _dense_rows(self, index: int) -> dict[int, list[Any]]:
        self._check_size(found := self.survey(index), index)
        height, width = found.shape
        rows: list[list[Any]] = self.values.get_sheet_by_index(index).to_python(skip_empty_area=False)
        rows += [[] for _ in range(height - len(rows))]
        for cells in rows:
            cells += [""] * (width - len(cells))
        return dict(enumerate(rows))

    def _sparse_rows(self, archive: ZipFile, index: int) -> dict[int, list[Any]]:
        """Only the rows that hold something, each as far as its last cell."""
        values = dict.fromkeys((*self.survey(index).unusable, *self.survey(index).percents), "")
        values |= filled_cells(archive, index)
        widths = {row: column + 1 for row, column in sorted(values)}
        limits.SHEET_CELLS.check(sum(widths.values()))
        rows: dict[int, list[Any]] = {row: [""] * width for row, width in widths.items()}
        for (row, column), value in values.items():
            rows[row][column] = value
        return rows

    def _check_size(self, found: Survey, index: int) -> None:
        if found.is_sparse:
            far = " and ".join(cell_name(row + 1, column) for row, column in sorted({found.lowest, found.rightmost}))
            raise LossgridError(
                f"sheet {index + 1} of {self.where} has only {found.filled:,} filled cells, but they reach to {far}. "
                "Clear the stray cells far from the table, or save it as xlsx."
            )
        limits.SHEET_CELLS.check(found.shape[0] * found.shape[1])
