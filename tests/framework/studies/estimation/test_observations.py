"""The forms of a default history, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import lossgrid

LONG = "period,name,count,defaults\n2001,A,30,1\n2001,B,20,3\n2002,B,25,0\n2000,A,28,0\n2000,B,22,2\n"
WIDE = "Year,NA,DA,NB,DB\n2000,28,0,22,2\n2001,30,1,20,3\n2002,,,25,0\n"
BY_NAME = {"period": "Year", "count": {"A": "NA", "B": "NB"}, "defaults": {"A": "DA", "B": "DB"}}
SPEC = {
    "portfolio": {
        "lgd": 1,
        "names": [{"name": "B", "pd": 0.08}, {"name": "unseen", "pd": 1}, {"name": "A", "pd": 0.01}],
    },
    "model": {"copula": {"type": "gaussian", "correlation": 0.2}},
}


@pytest.fixture
def load(tmp_path):
    def load(text, changes=None, **keys):
        (tmp_path / "d.csv").write_text(text)
        return lossgrid.load(SPEC | {"observations": {"file": tmp_path / "d.csv", **keys}}, changes)

    return load


def by_firm(yes, no):
    rows = [line.split(",") for line in LONG.splitlines()[1:]]
    return [(year, name, yes if firm < int(k) else no) for year, name, n, k in rows for firm in range(int(n))]


def test_long_wide_and_one_row_a_firm_are_one_history(load):
    found = load(LONG).run().calibration
    assert found["periods"]["period"] == ["2000", "2001", "2002"]
    assert found["classes"]["A"]["firms"].tolist() == [28, 30, 0]
    others = [load(WIDE, columns=BY_NAME)]
    for flags in (("1", "0"), ("Yes", "no")):
        others.append(load("period,name,defaults\n" + "\n".join(map(",".join, by_firm(*flags)))))
    frame = pd.DataFrame(by_firm(True, False), columns=["period", "name", "defaults"]).sample(frac=1, random_state=0)
    others.append(lossgrid.load(SPEC | {"observations": {"frame": frame}}))
    for other in (each.run() for each in others):
        assert other.calibration["log_likelihood"] == pytest.approx(found["log_likelihood"], abs=1e-12)
        assert other.diagnostics.warnings == ()


def test_each_firm_may_be_a_row_of_the_portfolio():
    pds, defaults = np.linspace(0.01, 0.4, 40), np.arange(80) % 7 == 0
    spec = {
        "portfolio": {"frame": {"name": np.arange(40), "pd": pds}, "lgd": 1},
        "model": {"copula": {"type": "independence"}},
        "observations": {"frame": {"period": np.arange(80) // 40, "name": np.arange(80) % 40, "defaults": defaults}},
    }
    results = lossgrid.load(spec).run()
    expected = np.log(np.where(defaults, np.tile(pds, 2), 1 - np.tile(pds, 2))).sum()
    assert results.calibration["log_likelihood"] == pytest.approx(expected)
    assert results.calibration["classes"] == {}


def test_a_repeated_row_is_added_with_a_warning(load):
    results = load(LONG + "2001,B,5,1\n").run()
    assert results.calibration["classes"]["B"]["defaults"].tolist() == [2, 4, 0]
    assert "d.csv, row 7 (2001) repeats" in results.diagnostics.warnings[0]


def test_quarters_that_are_taken_for_years_are_flagged(load):
    quarters = LONG.replace("2001", "2000-Q2").replace("2000,", "2000-Q1,")
    assert "2000-Q1 and 2000-Q2 seem to lie in one year" in load(quarters).run().diagnostics.warnings[0]
    assert load(quarters, period_length="3M").run().diagnostics.warnings == ()


def test_counts_that_go_unread_are_flagged(load):
    results = load("period,name,firms,defaults\n2000,A,30,1\n2001,A,30,0\n").run()
    assert any("name it like columns = { count" in each for each in results.diagnostics.warnings)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (LONG.replace("20,3", "2,3"), {}, r"d.csv, row 3 \(2001\): 'B' has more defaults \(3\) than firms \(2\)"),
        (WIDE.replace("30,1", "0,1"), {"columns": BY_NAME}, r"row 3 \(2001\): 'A' has more defaults"),
        (WIDE.replace("30,1", "30,"), {"columns": BY_NAME}, r"row 3 \(2001\): 'A' has only one of count and defaults"),
        (LONG.replace("20,3", "20,-3"), {}, "row 3.*-3"),
        (LONG.replace("20,3", "20.5,3"), {}, "row 3.*20.5"),
        (LONG.replace("20,3", "20,"), {}, "row 3.*empty"),
        (LONG.replace("2002,B", "2002,b"), {}, "row 4.*'b' is not a live name.*Did you mean 'B'"),
        (LONG.replace("count", "firms"), {}, "(?s)row 3.*each row is one firm"),
        (LONG.replace("name", "class"), {}, "no column for name"),
        ("period,name,count,defaults\n2000,A,0,0\n", {}, "counts no firm"),
        (WIDE, {"columns": BY_NAME | {"count": {"A": "NA"}}}, "observations.columns.count.B: this is missing"),
        (WIDE, {"columns": BY_NAME | {"count": {"C": "NA"}}}, "columns.count.C: the portfolio has no such"),
        (LONG, {"period_length": 0}, "observations.period_length: .* not a length"),
        (LONG, {"period_length": "2030-01-01"}, "observations.period_length: .* not a length"),
        (LONG, {"intervals": ["model.dof"]}, "observations.intervals: 'model.dof' is not a fitted key"),
        (LONG, {"stress": ["model.dof"]}, "observations.stress: 'model.dof' is not a fitted number"),
        (LONG, {"compare": {"c": {"copula": {"type": "claytn"}}}}, "observations.compare.c.copula.*'clayton'"),
        (LONG, {"compare": {"model": {}}}, "stands for the spec's own model"),
    ],
)
def test_a_bad_history_is_refused_on_loading(load, text, keys, words):
    with pytest.raises(lossgrid.LossgridError, match=words):
        load(text, **keys)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"calibration.weighting": "width"}, "a default history has none"),
        ({"model.copula": {"type": "implied", "weights": "fit"}}, "model.copula.weights: this is fitted to tranche"),
        ({"portfolio.names.A.borrower": "x", "portfolio.names.B.borrower": "x"}, "share the borrower 'x'"),
        ({"history.file": "quotes.csv"}, "history: "),
    ],
)
def test_what_cannot_go_with_a_history_is_refused(load, changes, words):
    with pytest.raises(lossgrid.LossgridError, match=words):
        load(LONG, changes)
