"""Workbooks. All data is synthetic."""

import contextlib
import datetime
import io
import re
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import openpyxl
import pytest

from lossgrid import Column, LossgridError, LossgridWarning, TableSource

SAVED = Path(__file__).with_name("workbooks")


def saved(*sheets, formats=(), merged=()):
    book = openpyxl.Workbook()
    for index, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{index + 1}")
        for row in rows:
            sheet.append(row)
        for reference, code in dict(formats).items():
            sheet[reference].number_format = code
        for block in merged:
            sheet.merge_cells(block)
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


def test_a_far_cell_costs_only_itself(table):
    book = openpyxl.Workbook()
    for row in [["name", "PD (%)", "date"], ["A", 0.025, datetime.date(2030, 6, 20)], ["B", 3, "#REF!"]]:
        book.active.append(row)
    book.active["B2"].number_format, book.active["XFD1048576"] = "0%", 1
    book.save(stream := io.BytesIO())
    found = table(stream.getvalue(), tolerant=True)
    assert (found["name"].tolist(), found["pd"].tolist()) == (["A", "B"], [0.025, 0.03])
    assert found["date"][0] == datetime.date(2030, 6, 20) and "'#REF!' is a spreadsheet's error" in found.faults[1][0]


@pytest.mark.parametrize("name", ["stray.xls", "stray.ods"])
def test_in_other_formats_a_far_cell_is_refused_before_the_sheet_is_laid_out(read, name):
    with pytest.raises(LossgridError, match="only 3 filled cells, but they reach to IV65000"):
        read((SAVED / name).read_bytes())


@pytest.mark.parametrize("suffix", ["xlsx", "xlsb", "xls", "ods"])
def test_every_format_shows_its_merged_cells_percentages_and_errors(suffix):
    """One workbook, with a cover and a hidden sheet, as LibreOffice saved it; the xlsb was saved by SheetJS."""
    source = TableSource(file=SAVED / f"loans.{suffix}")
    wanted = [Column("name", "text"), Column("desk", "text"), Column("pd", "number"), Column("notional", "number")]
    assert {key: values.tolist() for key, values in source.read(wanted).values.items()} == {
        "name": ["Alder", "Łódź", "Cedar", "Elm"],
        "desk": ["North", "North", "North", "South"],
        "pd": [0.025, 0.025, 0.025, 0.015],
        "notional": [100, 200, 300, 400],
    }
    assert source.read([Column("date", "date")])["date"][1] == datetime.date(2031, 6, 20)
    with pytest.raises(LossgridError, match=r"(?s)row 3, column Sector: '#DIV/0!'.*row 5, column Sector: '#N/A'"):
        source.read([Column("sector", "text", blank_ok=True)])


@pytest.mark.parametrize("suffix", ["xlsx", "xlsb", "xls", "ods"])
def test_a_damaged_workbook_is_read_or_refused(source, suffix):
    whole, random = (SAVED / f"loans.{suffix}").read_bytes(), np.random.default_rng(0)
    with pytest.raises(LossgridError, match="cannot be read"):
        source(whole[:1500]).read([Column("name", "text")])
    for place in random.integers(8, len(whole), 40):
        with contextlib.suppress(LossgridError, LossgridWarning):
            source(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]).read([Column("name", "text")])


@pytest.mark.parametrize(("cell", "words"), [("#NUM!", "spreadsheet's error"), ("=B1", "no saved value")])
@pytest.mark.parametrize("settings", [{}, {"columns": {"name": 3}, "where": {"Name": "A"}}])
def test_an_error_is_no_label_and_where_does_not_pass_it_over(read, cell, words, settings):
    with pytest.raises(LossgridError, match=f"row 3.*{words}"):
        read(saved([["Name", "PD", "Id"], ["A", 0.1, "x"], [cell, 0.2, "y"]]), **settings)


def test_the_zeros_of_a_program_that_cannot_calculate_are_no_values(read):
    packed = io.BytesIO()
    with ZipFile(io.BytesIO(saved([["name", "pd"], ["A", "=1/2"]]))) as book, ZipFile(packed, "w") as copy:
        for name in book.namelist():
            copy.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", book.read(name)))
    with pytest.raises(LossgridError, match="no saved value"):
        read(packed.getvalue())


def test_a_merged_cell_holds_for_the_rows_and_columns_that_it_covers(read):
    rows = [["name", "pd", "recovery"], ["A", 0.1, 0.4], ["B"], ["C", 0.2], ["Source: the ledger"]]
    content = saved(rows, merged=["B2:B3", "C2:C3", "B4:C4", "A5:C5"])
    assert read(content) == {"name": ["A", "B", "C"], "pd": [0.1, 0.1, 0.2], "recovery": [0.4, 0.4, 0.2]}
    assert read(content, skip_rows=[2])["pd"] == [0.1, 0.2]
    assert read(content, cell_range="A1:B4", columns={"pd": 2})["pd"] == [0.1, 0.1, 0.2]


def test_a_record_that_is_two_rows_high_counts_once_and_a_shared_amount_warns(read):
    rows = [["name", "notional"], ["A", 10], [], ["B", 20]]
    with pytest.warns(LossgridWarning, match="row 3: taken as part of the row above"):
        assert read(saved(rows, merged=["A2:A3", "B2:B3"]))["notional"] == [10, 20]
    with pytest.warns(LossgridWarning, match="row 3: notional is merged with the row above"):
        assert read(saved([*rows[:2], ["C"]], merged=["B2:B3"]))["notional"] == [10, 10]


def test_a_groups_unit_is_not_put_on_amounts_nor_on_what_may_be_decimals(read):
    content = saved([[None, "Risk (%)"], ["Name", "Notional", "PD", "Recovery"], ["A", 500, 2, 0.4]], merged=["B1:D1"])
    with pytest.raises(LossgridError, match=r"'Risk \(%\) Recovery' says %, but its numbers may be decimals"):
        read(content)
    found = read(content, units={"recovery": "decimal"})
    assert found == {"name": ["A"], "notional": [500], "pd": [0.02], "recovery": [0.4]}


def test_merged_headers_span_two_rows(read):
    rows = [
        ["Book"],
        ["Name", "Spreads (bp)", None, "Risk (%)"],
        [None, "3Y", "5Y", "PD", "Recovery"],
        ["A", 1, 2, 3, 4],
    ]
    assert read(saved(rows, merged=["A1:E1", "A2:A3", "B2:C2", "D2:E2"])) == {
        "name": ["A"],
        "pd": [0.03],
        "recovery": [0.04],
        "spreads.3Y": [0.0001],
        "spreads.5Y": [0.0002],
    }


def test_a_truncated_workbook_is_refused(read):
    with pytest.raises(LossgridError, match="cannot be read as an xlsx"):
        read(saved([["pd"], [0.1]])[:-300])


def test_a_sheet_of_notes_is_passed_over(read):
    assert read(saved([["Read me"], ["pd", "a probability"]], [["pd"], [0.1]])) == {"pd": [0.1]}
