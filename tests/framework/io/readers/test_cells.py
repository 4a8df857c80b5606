"""Numbers, dates and filters. All data is synthetic."""

from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from lossgrid import LossgridError


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,036.5", 1036.5),
        ("1.036,5", 1036.5),
        ("1'036.5", 1036.5),
        ("1\u202f036,5", 1036.5),
        ("1,000,000", 1e6),
        ("1.000.000", 1e6),
        ("10,00,000", 1e6),
        ("0,036", 0.036),
        ("1234,567", 1234.567),
        ("1,234E-2", 0.01234),
        ("(2.5%)", -0.025),
        ("−58 bps", -0.0058),
        ('="12"', 12),
    ],
)
def test_spellings_of_numbers(read, cell, value):
    assert read(f"name\tspread\nA\t{cell}\n", units={"spread": "decimal"})["spread"] == [value]


@pytest.mark.parametrize("cell", ["1_000", "inf", "1e999", "1,2,3", "12 34", "-", "5m", "--1", "²"])
def test_what_is_not_a_number_is_not_a_blank_either(read, cell):
    with pytest.raises(LossgridError, match=r"row 2 \(A\), column recovery: .* is not a (finite )?number"):
        read(f"name;recovery\nA;{cell}\n")


def test_units_round_once(read):
    texts = [f"{hundredths / 100:.2f}" for hundredths in range(1, 3000, 7)]
    exact = [float(Decimal(text) / 100) for text in texts]
    assert read("pd\n" + "\n".join(texts), units={"pd": "%"})["pd"] == exact
    assert read("pd\n" + "%\n".join(texts) + "%")["pd"] == exact
    assert read({"pd": np.array(texts, dtype=float)}, units={"pd": "%"})["pd"] == exact


@pytest.mark.parametrize(
    ("content", "words", "settings", "key", "values"),
    [
        ('name,notional\nA,"1,036"', "1036 or 1.036", {"decimal": "."}, "notional", [1036]),
        ("name;notional\nA;1.036", "decimal =", {"decimal": ","}, "notional", [1036]),
        ('name,notional,x\nA,1.036,"0,5"', "decimal =", {"decimal": "."}, "notional", [1.036]),
        ("spread\n58\n0.5", "'58' has no unit", {"units": {"spread": "bp"}}, "spread", [0.0058, 0.00005]),
        ("pd\n2%\n0.5", "other cells are in %", {"units": {"pd": "%"}}, "pd", [0.02, 0.005]),
        ("pd\n2\n0.5", "in percent", {"units": {"pd": "%"}}, "pd", [0.02, 0.005]),
        ("date\n03/04/2025", "2025-03-04 or 2025-04-03", {"date_order": "dmy"}, "date", [date(2025, 4, 3)]),
        ("date\n31/04/25", "date_order", {"date_order": "ymd"}, "date", [date(2031, 4, 25)]),
    ],
)
def test_a_doubt_is_never_tolerated_and_a_setting_settles_it(read, content, words, settings, key, values):
    with pytest.raises(LossgridError, match=words):
        read(content, tolerant=True)
    assert read(content, **settings)[key] == values


def test_the_rest_of_the_file_settles_a_doubt(read):
    assert read("notional;pd\n1,036;0.5")["notional"] == [1036]
    assert read("notional;unread\n1,036;0,5")["notional"] == [1.036]
    assert read("name,notional\nA,1.036")["notional"] == [1.036]
    assert read("date\n03/04/2025\n03/14/2025")["date"][0] == date(2025, 3, 4)


@pytest.mark.parametrize(
    ("content", "settings", "words"),
    [
        ("notional;pd\n1,5;0.5", {}, "mixes decimal points"),
        ("notional;pd\n1,50;0.5\n2.5;0.1", {}, "'1,50' is not a number with a decimal point"),
        ("notional\n$5\n€5", {}, "one currency"),
        ("count\n1.5", {}, "whole number"),
        ("date\n13/04/2025\n04/13/2025", {}, "no one order"),
        ("date\n31-Jun-20", {}, "not a date"),
        ("date\nJune 2030", {}, "not a date"),
        ("date\n47062", {}, "day count"),
        ("spread (bp)\n5", {"units": {"spread": "%"}}, "says bp"),
    ],
)
def test_bad_cells_are_refused(read, content, settings, words):
    with pytest.raises(LossgridError, match=words):
        read(content, **settings)


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2005-11-04",
            "2005/11/4",
            "20051104",
            "2005-11-04T23:00:00-05:00",
            "4th November 2005",
            "4-Nov-05",
        ),
        *("November 4, 2005", "Friday, 4 Nov. 2005", "04NOV2005", "4. November 2005 9:30"),
    ],
)
def test_spellings_of_dates(read, cell):
    assert read(f"name;date\nA;{cell}")["date"] == [date(2005, 11, 4)]


def test_spellings_of_times(read):
    cells = "5y", "5-year", "6 Months", "1.5Y", "1Y6M", "O/N", "0,5", "20 June 2030"
    found = read("name;maturity\n" + "".join(f"A;{cell}\n" for cell in cells))
    assert found["maturity"] == ["5Y", "5Y", "6M", "18M", "18M", "1D", 0.5, date(2030, 6, 20)]


def test_bad_cells_are_reported_together_and_no_column_hides_another(read):
    with pytest.raises(LossgridError) as refusal:
        read("name,notional,pd\n" + "A,-1,0.1\n" * 30 + "Z,1,\n")
    message = str(refusal.value)
    assert "31 faults" in message and "11 more" in message
    assert "book.csv, row 32 (Z), column pd: the cell is empty" in message


def test_a_tolerant_read_blanks_and_lists_bad_cells(table):
    found = table("name,kind,pd\nA,y,x\nB,x,0.1\nC,x,-1\nD,x,\n", tolerant=True, where={"kind": "x"})
    np.testing.assert_array_equal(found["pd"], [0.1, np.nan, np.nan])
    assert list(found.faults) == [1, 2]
    assert "row 4 (C), column pd: '-1' is out of range" in found.faults[1][0]


HISTORY = "Day,Term,Band,pd\n19/11/2024,5Y,1,0.1\n19/11/2024,12M,2.0,0.2\n02/12/2024,5 years,2,0.3\n"


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"Day": date(2024, 12, 2)}, [0.3]),
        ({"day": "2024-11-19", "Term": "1Y"}, [0.2]),
        ({"Term": ["5y"]}, [0.1, 0.3]),
        ({"Band": 2}, [0.2, 0.3]),
        ({"3": [1, 2], "Term": "5Y"}, [0.1, 0.3]),
    ],
)
def test_where_keeps_matching_rows(read, where, kept):
    assert read(HISTORY, where=where)["pd"] == kept


@pytest.mark.parametrize(
    ("extra", "where", "words"),
    [
        ("", {"Term": ["5Y", "7Y"]}, "where.Term: no row of book.csv has Term = 7Y"),
        ("", {"Trm": "5Y"}, "Did you mean 'Term'"),
        ("", {"Band": 1, "Term": "1Y"}, "meets all of"),
        (",7Y,1,0.4\n", {"Day": date(2024, 12, 2)}, "row 5, column Day: the cell is empty"),
        ("2 Dek 2024,7Y,1,0.4\n", {"Day": date(2024, 12, 2)}, "row 5, column Day: .* not a date"),
        ("02/12/2024,7Y,1,4\n", {"Term": "5Y"}, "in percent"),
    ],
)
def test_where_drops_nothing_in_doubt(read, extra, where, words):
    with pytest.raises(LossgridError, match=words):
        read(HISTORY + extra, where=where)
