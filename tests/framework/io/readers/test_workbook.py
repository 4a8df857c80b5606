"""Workbooks. All data is synthetic."""

import datetime
import io

import openpyxl
import pytest

from lossgrid import LossgridError


def saved(*sheets, formats=()):
    book = openpyxl.Workbook()
    for index, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{index + 1}")
        for row in rows:
            sheet.append(row)
        for reference, code in dict(formats).items():
            sheet[reference].number_format = code
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_a_sheet_is_read_with_its_own_row_numbers(table):
    day = datetime.datetime(2030, 6, 20)
    found = table(saved([[], [None, "Loans"], [None, "Name", "PD", "Date"], [None, 7, "2.5%", day]]))
    assert (found["pd"][0], found["date"][0]) == (0.025, day.date())
    assert found.place(0) == "book.csv, row 4 (7)"


def test_a_cell_formatted_as_a_percent_is_not_scaled_twice(read):
    formats = {"A2": "0.00%", "A3": "0.0 %", "A4": '0.0"%"'}
    assert read(saved([["PD (%)"], [0.025], [0.025], [2.5], [2.5]], formats=formats))["pd"] == [0.025] * 4


@pytest.mark.parametrize(("cell", "words"), [("#N/A", "#N/A"), ("=1/2", "no saved value"), (True, "True")])
def test_errors_and_unsaved_formulas_are_not_blanks(read, cell, words):
    with pytest.raises(LossgridError, match=words):
        read(saved([["name", "recovery"], ["A", cell]]))


def test_one_of_several_sheets_must_be_chosen(read):
    content = saved([["pd"], [0.1]], [["pd"], [0]])
    with pytest.raises(LossgridError, match="several sheets: S1, S2"):
        read(content)
    assert read(content, sheet="s2") == {"pd": [0]}


def test_a_far_cell_is_refused_before_the_sheet_is_laid_out(read):
    with pytest.raises(LossgridError, match="cells in a sheet"):
        read(saved([["pd"], *[[]] * 5000, {"XFD": 1}]))


def test_a_truncated_workbook_is_refused(read):
    with pytest.raises(LossgridError, match="cannot be read as an xlsx"):
        read(saved([["pd"], [0.1]])[:-300])


def test_a_sheet_of_notes_is_passed_over(read):
    assert read(saved([["Read me"], ["pd", "a probability"]], [["pd"], [0.1]])) == {"pd": [0.1]}
