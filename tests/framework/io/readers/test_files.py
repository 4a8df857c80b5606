"""Layouts of text files. All data is synthetic."""

import numpy as np
import pytest

from lossgrid import LossgridError, LossgridWarning
from lossgrid.io.readers import Column, TableSource

CLEAN = 'name,notional,pd\nMüller AG,1500,0.025\n"Acme, Inc.",2500,0.07\n'
GERMAN = "name;notional;pd\nMüller AG;1.500;0,025\nAcme, Inc.;2.500;0,07\n"
EXPECTED = {"name": ["Müller AG", "Acme, Inc."], "notional": [1500, 2500], "pd": [0.025, 0.07]}
ROWS = CLEAN.partition("\n")[2]
POSITIONS = {"name": 1, "notional": 2, "pd": 3}


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n", "\n , ,\n")),
        *(GERMAN.replace(";", separator) for separator in (";", "\t", "|", " ; ")),
        "sep=~\n" + GERMAN.replace(";", "~"),
        "Loans, by name, 2025\nDraft, not final\n\n" + GERMAN,
        "As of,2025-01-31\n" + CLEAN + "\nSource: the ledger\n",
        " NAME ,Notional (EUR),P_D\n" + ROWS,
        'name,notional,PD (%)\nMüller AG,"€1,500.00",2.5\n"Acme, Inc.",2 500,700bp\xa0\n',
        'name,notional,pd\nMu\u0308ller\xa0AG,1500,0.025,check this\n"Acme, Inc.",2500,0.07\n',
        ',name,notional,pd,,\n,Müller AG,1500,0.025,,x\n,"Acme, Inc.",2500,0.07,,\n,,,,,y\n',
        'name  notional pd\n"Müller AG" 1500   0.025\n"Acme, Inc." 2500 0.07',
    ],
)
def test_a_file_as_people_save_it_equals_the_clean_one(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize("top", ["", "Obligor,Size,Chance\n", "Loans\n\nObligor,Size,Chance\n"])
def test_positions_work_with_or_without_headers(read, top):
    assert read(top + ROWS, columns=POSITIONS) == EXPECTED


@pytest.mark.parametrize(
    ("content", "settings", "words"),
    [
        ("", {}, "book.csv is empty"),
        ("name,pd\n", {}, "book.csv has headers but no rows"),
        ("name,notional,pd\nA,1,500,0.02\nB,9,0.1\n", {}, r"row 2 \(A\): it has 4 cells, not 3"),
        ("name,notional,spread,memo\nA,1,0,0.02,\nB,9,0.1,\n", {}, "row 2 .* 5 cells"),
        ('name,pd\nA,0.1\n"B,0.2\nC,0.3\n', {}, "row 3: a quotation mark"),
        ('name,pd\n"A,0.1\nB",0.2\n', {}, "row 2: a quotation mark"),
        ("name,pd,PD (%)\nA,0.1,10\n", {}, "columns 2 and 3"),
        ("A,1,0.1\nname,notional,pd\nB,2,0.2\n", {}, "row 1: this looks like data"),
        ("name,1,2\nA,5,0.1\n", {"columns": POSITIONS}, "row 1: this may be headers or data"),
        ("Who,Size,Chance\nA,tbd,tbd\nB,1,0.1\n", {"columns": POSITIONS}, "row 2: this may be headers"),
        (CLEAN, {"columns": {"notionl": 2}}, "columns.notionl: unknown key. Did you mean 'notional'"),
        (CLEAN, {"columns": {"pd": "Notionl"}}, "columns.pd: book.csv has no column 'Notionl'. Did you"),
        (CLEAN, {"columns": {"pd": 0}}, "columns.pd: 0 is not a column"),
        (CLEAN, {"columns": {"pd": 9}}, "no column 9"),
        (CLEAN, {"units": {"sprad": "bp"}}, "units.sprad: .* Did you mean 'spread'"),
        (CLEAN, {"encoding": "klingon"}, "encoding: 'klingon'"),
        (CLEAN, {"header_row": 9}, "header_row: row 9"),
        ("name,pd\nГазпром,0.1\n".encode("cp1251"), {}, "line 2: .* `encoding`"),
        (b"\xd0\xcf\x11\xe0", {}, "Save it as xlsx"),
    ],
)
def test_refusals_name_the_cause(read, content, settings, words):
    with pytest.raises(LossgridError, match=words):
        read(content, **settings)


def test_settings_settle_what_was_refused(read):
    assert read("name,pd\nГазпром,0.1\n".encode("cp1251"), encoding="cp1251")["name"] == ["Газпром"]
    assert read("name,1,2\nA,5,0.1\n", columns=POSITIONS, header_row=1)["notional"] == [5]
    assert read("name,1,0.2\nA,5,0.1\n", columns=POSITIONS, header_row=0)["notional"] == [1, 5]


def test_a_missing_file_or_column_is_named(tmp_path, source):
    with pytest.raises(LossgridError, match=r"absent\.csv does not exist"):
        TableSource(file=tmp_path / "absent.csv").read([])
    with pytest.raises(LossgridError, match="no column for rate"):
        source(CLEAN).read([Column("rate", "number", required=True)])


def test_rows_are_numbered_as_an_editor_shows_them(table):
    found = table('sep=,\nTitle\n\nname,pd\n"Two\nlines",0.1\nB,0.2\n')
    assert [found.place(0), found.place(1)] == ["book.csv, row 5 (Two lines)", "book.csv, row 7 (B)"]


@pytest.mark.parametrize(
    "last", ["Total,60,0.2", "Grand total:,99,0.2", ",60,0.2", "Total loans,60,0.2", "Book,60,0.6"]
)
def test_a_totals_row_is_refused_until_it_is_settled(read, last):
    content = f"name,notional,pd\nA,10,0.1\nB,20,0.2\nC,30,0.3\n{last}\n"
    with pytest.raises(LossgridError, match=r"totals row.*skip_rows = \[5\]"):
        read(content)
    assert read(content, skip_rows=[5])["notional"] == [10, 20, 30]
    if not last.startswith(","):
        assert len(read(content, keep_rows=[5])["notional"]) == 4


def test_a_subtotal_is_refused_but_a_company_called_total_is_not(read):
    with pytest.raises(LossgridError, match=r"row 4 .* totals row"):
        read("name,notional\nA,10\nB,20\nEnergy total,30\nC,5\n")
    assert len(read("name,notional\nA,10\nB,10\nTotal,10\nC,10\nTotal SA,10\n")["name"]) == 5


def test_what_may_fall_back_on_a_default_by_accident_is_warned_of(read):
    with pytest.warns(LossgridWarning, match="'Recovery Rate' was not read"):
        read("name,Recovery Rate,Country\nA,0.4,FR\n")
    with pytest.warns(LossgridWarning, match=r"row 2 \(A\) ends before column recovery"):
        assert np.isnan(read("name,pd,recovery\nA,0.4\n")["recovery"][0])
    with pytest.warns(LossgridWarning, match="row 1 was taken for headers"):
        read("A,tbd\nB,0.1\n", columns={"name": 1, "pd": 2})


def test_tenor_columns(read):
    content = "name,3y,5 Years (bp),Other\nA,10,20,30\n"
    units = {"spreads": "bp"}
    assert read(content, units=units) == {"name": ["A"], "spreads.3Y": [0.001], "spreads.5Y": [0.002]}
    chosen = {"spreads": {"7y": "other", "2030-06-20": 2}}
    assert read(content, columns=chosen, units=units | {"spreads.7Y": "%"}) == {
        "name": ["A"],
        "spreads.7Y": [0.3],
        "spreads.2030-06-20": [0.001],
    }
    assert read(content, columns={"spread": "5Y"}) == {"name": ["A"], "spread": [0.002]}


def test_a_near_miss_is_judged_by_what_the_column_could_be(source):
    wanted = [Column("pd", "number"), Column("notional", "number"), Column("defaulted", "flag")]
    assert len(source("pd,Default\n0.1,Poisson\n").read(wanted)) == 1
    assert len(source("pd,notional,EAD\n0.1,5,4\n").read(wanted)) == 1
    with pytest.warns(LossgridWarning, match='defaulted = "Default"'):
        source("pd,Default\n0.1,Yes\n").read(wanted)
    with pytest.warns(LossgridWarning, match='notional = "EAD"'):
        source("pd,EAD\n0.1,5000\n").read(wanted)


def test_a_doubt_about_a_whole_column_is_told_once(read):
    with pytest.raises(LossgridError, match="31 faults") as caught:
        read("name,spread,pd\n" + "".join(f"N{row},58,0.1\n" for row in range(29)) + "Z,60,oops\n")
    _, doubt, bad = str(caught.value).splitlines()
    assert "row 2" in doubt and "29 more in this column" in doubt
    assert "'oops'" in bad
