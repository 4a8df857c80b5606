"""Exports as banks and terminals write them. All data is synthetic."""

import datetime
import gzip
import io
import sys
import zipfile

import numpy as np
import polars as pl
import pytest

from lossgrid import Column, LossgridError, LossgridWarning, TableSource
from lossgrid.core.limits import Limit
from lossgrid.io.readers import source as source_module

BOOK = "name,notional,pd\nAlder,1000,0.02\nBirch,2000,0.05\n"
EXPECTED = {"name": ["Alder", "Birch"], "notional": [1000, 2000], "pd": [0.02, 0.05]}
BESIDE = "Name,3Y,5Y,,8M,3.54\nA,10bp,20bp,,9M,3.50\nB,30bp,40bp,,1Y,3.40\n,,,,2Y,3.30\n"


def zipped(**files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def parquet(**columns):
    pl.DataFrame(columns).write_parquet(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [gzip.compress(BOOK.encode()), zipped(book=BOOK), parquet(**EXPECTED, history=[[1], [2, 3]])],
    ids=["gzip", "zip", "parquet"],
)
def test_compressed_text_and_parquet(read, content):
    assert read(content) == EXPECTED
    with pytest.raises(LossgridError, match=r"book\.csv cannot be read as"):
        read(content[:-20])


def test_parquet_keeps_its_types_and_takes_the_settings(read, monkeypatch):
    days = [datetime.datetime(2030, 6, day, 12) for day in (20, 21, 22)]
    content = parquet(name=[2**60 + 1, None, 7], date=days, pd=pl.Series([0.4, 0.1, 0.2], dtype=pl.Float32))
    assert read(content, skip_rows=[2], where={"pd": {"above": 0.3}}) == {
        "name": [str(2**60 + 1)],
        "pd": [0.4],
        "date": [datetime.date(2030, 6, 20)],
    }
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(LossgridError, match=r"lossgrid\[parquet\]"):
        read(content)


@pytest.mark.parametrize(
    ("content", "settings", "words"),
    [
        (zipped(a=BOOK, b=BOOK), {}, "an archive of 2 files"),
        ("<html><table><tr><td>name", {}, "is HTML or XML"),
        (BOOK, {"cell_range": "A1"}, "cell_range: 'A1' is not a range"),
        (BOOK, {"cell_range": "Loans!A1:C3"}, "Name the sheet with `sheet`"),
        (BOOK, {"cell_range": "C3:A1"}, "ends before it starts"),
        (EXPECTED, {"cell_range": "A1:C3"}, "cell_range: the frame has no cells"),
        ("name,pd\nA,x\nB,y\nC,z\nD,0.1\n", {}, "like most of this column.*2 more"),
        ("name,notional\nA,-0.01\n", {}, r"is negative.*where = \{ notional = \{ above = 0"),
        ("name,notional,pd\nA,1,0.1\nName,Size,PD\n", {}, "row 3 .* words in every column of numbers"),
        ("name,pd\n#WERT!,0.1\n", {}, "spreadsheet's error"),
        ("name,pd\n#N/A Invalid Security,0.1\n", {}, "spreadsheet's error"),
    ],
)
def test_refusals(read, content, settings, words):
    with pytest.raises(LossgridError, match=words):
        read(content, **settings)


def test_a_name_may_start_like_an_error_or_a_formula(read):
    assert read("name,pd\n#1 Fund,0.1\n=A,0.1\n#Tag,0.1\n")["name"] == ["#1 Fund", "=A", "#Tag"]


def test_two_tables_side_by_side(read):
    assert read(BESIDE) == {"name": ["A", "B"], "spreads.3Y": [0.001, 0.003], "spreads.5Y": [0.002, 0.004]}
    curve = read(BESIDE, cell_range="$E$1:$F", columns={"maturity": 1, "notional": 2})
    assert curve == {"notional": [3.54, 3.5, 3.4, 3.3], "maturity": ["8M", "9M", "1Y", "2Y"]}


def test_two_tables_one_above_the_other(table):
    assert table(BOOK + "\nname,pd\nCedar,0.1\n", cell_range="1:3")["name"].tolist() == ["Alder", "Birch"]
    assert table(BOOK + "\nname,pd\nCedar,0.1\n", cell_range="A4:B").place(0) == "book.csv, row 6 (Cedar)"


@pytest.mark.parametrize("content", ["Company,pd\nA,0.1\nB,\n", {"Company": ["A", "B"], "pd": [0.1, np.nan]}])
def test_a_skipped_row_that_may_belong_to_the_table_warns(read, content):
    with pytest.warns(LossgridWarning, match=r"row \d: skipped, being blank in every column that is read"):
        assert read(content) == {"pd": [0.1]}


@pytest.mark.parametrize(
    ("top", "settings"),
    [
        ("Name,Spreads (bp),,Recovery\n,3Y,5Y,\n", {}),
        ("Name,3Y,5Y,Recovery\n,bp,(bp),\n", {}),
        (",Spreads in bp,,\nName,3Y,5Y,Recovery\n", {}),
        ("Name,3Y,5Y,Recovery\n-,bp,bp,-\n", {}),
        ("Name,3Y（bp）,5Y (bp),Recovery\n,,bp,\n", {}),
        (",bp,bp,\nName,3Y,5Y,Recovery\n", {}),
        ("Title\nName,Spread,,Recovery\n,3Y,5Y,\n", {"units": {"spreads": "bp"}, "header_row": 3}),
        ("Obligor,3Y,5Y,Recovery\nname,bp,bp,rate\n", {"columns": {"name": 1, "recovery": "Recovery rate"}}),
        ("Spreads (bp)\nName,3Y,5Y,Recovery\n", {"units": {"spreads": "bp"}}),
    ],
)
def test_headers_on_two_rows(read, top, settings):
    found = read(top + "A,10,20,0.4\n", **settings)
    assert found == {"name": ["A"], "recovery": [0.4], "spreads.3Y": [0.001], "spreads.5Y": [0.002]}


@pytest.mark.parametrize("unit", ["EUR m", "(in $ millions)", "TEUR", "€ '000"])
@pytest.mark.parametrize(
    "top", ["Name,Notional,PD,Maturity\n-,{},%,years\n", ",{},%,years\nName,Notional,PD,Maturity\n"]
)
def test_amounts_under_a_multiple_of_a_currency_are_read_as_written(read, top, unit):
    found = read(top.format(unit) + "A,1.5,2,3\n")
    assert found == {"name": ["A"], "notional": [1.5], "pd": [0.02], "maturity": [3]}


def test_amounts_in_different_units_warn(source):
    wanted = [Column("name", "text"), Column("notional", "number"), Column("value", "number")]
    assert len(source("Name,Notional,Value\n,EUR m,MEUR\nA,1,2\n").read(wanted)) == 1
    with pytest.warns(LossgridWarning, match="'Notional EUR m' and 'Value EUR k' are in different units"):
        source("Name,Notional,Value\n,EUR m,EUR k\nA,1,2\n").read(wanted)


@pytest.mark.parametrize(
    ("content", "settings", "words"),
    [
        (BOOK, {"sheet": "Loans"}, "is text, so `sheet` has no effect"),
        (EXPECTED, {"header_row": 2}, "`header_row` has no effect"),
        (BOOK, {"units": {"spreads": "bp"}}, "units.spreads has no effect"),
    ],
)
def test_a_setting_that_has_no_effect_warns(read, content, settings, words):
    with pytest.warns(LossgridWarning, match=words):
        assert read(content, **settings) == EXPECTED


def test_a_group_tells_equal_headers_apart(read):
    content = "Name,2024,,2025,\n,PD,Recovery,PD,Recovery\nA,0.1,0.2,0.3,0.4\n"
    with pytest.raises(LossgridError, match="columns 2 and 4"):
        read(content)
    chosen = {"pd": "2025 PD", "recovery": "2025 Recovery"}
    assert read(content, columns=chosen) == {"name": ["A"], "pd": [0.3], "recovery": [0.4]}


def test_a_row_of_words_and_tenors_is_data(read):
    assert read("Id,name,Start,Term\nx,A,1Y,5Y\ny,B,2Y,7Y\n") == {"name": ["A", "B"]}


@pytest.mark.parametrize("first", ["A,tbd", ",tbd"])
def test_a_faulty_first_row_is_not_taken_for_more_headers(read, first):
    with pytest.raises(LossgridError, match=r"row 2.*'tbd' is not a number"):
        read(f"name,pd\n{first}\nB,0.1\n")


@pytest.mark.parametrize("caption", ["Total Return Funds", "Total Return Fund {row}", "Total {word}"])
def test_a_common_caption_with_round_amounts_makes_no_totals_rows(source, caption):
    random, size = np.random.default_rng(0), 40_000
    words = ("".join(chr(97 + int(digit)) for digit in str(row)) for row in range(size))
    sectors = [caption.format(row=row, word=word) if row % 9 == 0 else "Energy" for row, word in enumerate(words)]
    frame = {"sector": sectors, "notional": random.integers(1, 20, size) * 1000}
    assert len(source(frame).read([Column("sector", "text"), Column("notional", "number")])) == size


def test_real_totals_are_found_among_such_rows(source):
    rows = [(f"Total Return Fund {row}", 10 + row) for row in range(12)]
    rows += [row for name in "abcdefgh" for row in [(name, 7), (name, 9), (f"{name} total", 16)]]
    with pytest.raises(LossgridError, match="has 8 faults"):
        source("name,notional\n" + "".join(f"{a},{b}\n" for a, b in rows)).read(
            [Column("name", "text"), Column("notional", "number")]
        )


@pytest.mark.parametrize("caption", ["{} total", "Total", "Total {}"])
@pytest.mark.parametrize("sizes", [(2, 1), (3, 1, 1, 2, 1, 1, 1, 4)])
def test_subtotals_are_found_though_many_are_of_one_row(read, caption, sizes):
    lines = ["name,notional"]
    for group, size in zip("abcdefgh", sizes, strict=False):
        amounts = [ord(group) ** 2 + 17 * row for row in range(size)]
        lines += [*(f"{group}{amount},{amount}" for amount in amounts), f"{caption.format(group)},{sum(amounts)}"]
    with pytest.raises(LossgridError, match="totals row"):
        read("\n".join([*lines, "z,1"]))


LOANS = "name,notional,PD (%),due\nA,1000,1,2026-01-31\nB,0.01-,2,2027-01-31\nC,0,3,2028-01-31\nD,50,4,2029-01-31\n"


@pytest.mark.parametrize(
    ("where", "names"),
    [
        ({"notional": {"above": 0}}, "AD"),
        ({"notional": {"above": -0.01, "below": 1000}}, "CD"),
        ({"pd": {"above": "250bp"}}, "CD"),
        ({"due": {"above": datetime.date(2027, 1, 31)}, "notional": {"above": 0}}, "D"),
        ({"due": {"below": "2027-01-31"}}, "A"),
    ],
)
def test_where_compares_strictly(read, where, names):
    assert read(LOANS, where=where)["name"] == list(names)


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ({"notional": {"over": 0}}, "where.notional.over: unknown key"),
        ({"notional": {}}, "sets no bound"),
        ({"notional": {"above": "much"}}, "'much' is not a bound"),
        ({"notional": {"above": 5, "below": 5}}, "nothing is above 5 and below 5"),
        ({"notional": {"above": 5, "below": "2030-01-01"}}, "two of a kind"),
        ({"notional": {"above": 5000}}, "no row of book.csv meets"),
        ({"notional": {"above": "5%"}}, "numbers have no unit"),
        ({"pd": {"below": 0.03}}, 'Give the bound its unit, like "0.03%"'),
        ({"due": {"above": 5}}, "is not a number"),
    ],
)
def test_a_doubtful_bound_is_refused(read, where, words):
    with pytest.raises(LossgridError, match=words):
        read(LOANS, where=where)


def test_a_blank_that_cannot_be_compared_is_dropped_with_a_warning(read):
    with pytest.warns(LossgridWarning, match="row 3: `where` left out what has no notional"):
        assert read("name,notional\nA,5\nB,\n", where={"notional": {"above": 0}})["name"] == ["A"]


def test_a_dropped_row_is_refused_only_for_what_it_shows_of_the_others(read):
    content, where = "name,kind,pd,date\nA,single,0.02,2030-01-20\nB,pool,{},{}\n", {"kind": "single"}
    for cells in [("x", "soon"), ("-1", ""), ('"1,036"', "03/04/2030")]:
        assert read(content.format(*cells), where=where)["pd"] == [0.02]
    with pytest.raises(LossgridError, match=r"row 3.*decimal.*`where` drops this row"):
        read(content.format(85.5, ""), where=where)
    assert read(content.format(85.5, ""), where=where, units={"pd": "decimal"})["pd"] == [0.02]


FAMILIES = [
    Column("rating", "text"),
    Column("defaulted", "flag", blank_ok=True),
    Column("maturity", "when", named_only=True),
    Column("weights", "number", by="label"),
    Column("tags", "text", by="label"),
    Column("pds", "number", by="time"),
]


def test_several_families_in_one_table(source):
    columns = {"weights": {"de": "W", "u.s.": 3}, "tags": {"grade": "Rating"}, "pds": {"12 months": "P"}}
    content = "Rating,W,V,P,Defaulted\nA,30,40,0.5,yes\nB,10,20,0.6,0\n"
    found = source(content, columns=columns, units={"weights": "%"}).read(FAMILIES)
    assert {label: each.tolist() for label, each in found.family("weights").items()} == {
        "de": [0.3, 0.1],
        "u.s.": [0.4, 0.2],
    }
    assert found["rating"].tolist() == found.family("tags")["grade"].tolist() == ["A", "B"]
    assert list(found.family("pds")) == ["12M"] and found["defaulted"].tolist() == [1, 0]
    with pytest.raises(LossgridError, match=r'give a column for each label, like weights = \{ LABEL = "W" \}'):
        source(content, columns={"weights": "W"}).read(FAMILIES)


@pytest.mark.parametrize("header", ["Maturity", "Maturity Date", "Tags"])
def test_a_key_that_must_be_named_warns_of_its_header(source, header):
    with pytest.warns(LossgridWarning, match=f"'{header}' was not read"):
        assert list(source(f"rating,{header}\nA,5Y\n").read(FAMILIES).keys()) == ["rating"]


def test_a_scale_may_head_its_times_in_many_ways(source):
    found = source("Rating,1,Year 2,PD 3Y (%)\nA,0.01,0.02,3\n").read(FAMILIES[:1], tenor_columns=FAMILIES[-1])
    assert {time: pd[0] for time, pd in found.family("pds").items()} == {"1Y": 0.01, "2Y": 0.02, "3Y": 0.03}


def test_which_unread_columns_hold_amounts(source):
    header = "No,name,Outstanding,Saldo,Size,LoanID,Vintage,Start,Weight,Margin,Margin (bp),City"
    rows = (
        '1,A,1000,"€1,500.5",1.5m,7731,2019,20190131,0.4,2%,120,Oslo\n2,B,2000,€20,300k,12,2021,20210228,0.6,3%,80,Rom'
    )
    unread = source(f"{header}\n{rows}").read([Column("name", "text")]).unread
    assert len(unread) == 11
    assert [each.header for each in unread if each.holds_amounts()] == ["Outstanding", "Saldo", "Size"]


def test_a_matrix_may_lack_the_row_of_a_column(source):
    content = "From,B,A,D\nA,10%,89%,1%\nB,90%,5%,5%\n"
    labels, values = source(content).read_matrix(square=False)
    assert (labels, values.tolist()) == (["A", "B", "D"], [[0.89, 0.1, 0.01], [0.05, 0.9, 0.05]])
    with pytest.raises(LossgridError, match="the same labels"):
        source(content).read_matrix()


@pytest.mark.parametrize("row", ["A,0.1\n", '"A\nB, C",0.1\n', "A,0.1\n , \n\n"])
def test_too_many_rows_are_refused_before_they_are_split(source, monkeypatch, row):
    def content(rows):
        return "Title\n\nname,pd\n" + row * rows + "Z,0.2\nSource: the ledger\n"

    wanted, split, lengths = [Column("name", "text"), Column("pd", "number")], source_module.split, []
    monkeypatch.setattr(TableSource, "row_limit", Limit(5000, "rows", ""))
    assert len(source(content(4999)).read(wanted)) == 5000
    assert len(source(content(6000), where={"name": "Z"}).read(wanted)) == 1
    monkeypatch.setattr(source_module, "split", lambda text, *rest: lengths.append(len(text)) or split(text, *rest))
    with pytest.raises(LossgridError, match="5,001 rows exceed the limit"):
        source(content(5000)).read(wanted)
    assert max(lengths) < 5000
