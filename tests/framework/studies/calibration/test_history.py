"""Daily fits to synthetic quotes made from known loadings."""

import datetime
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

import lossgrid
from lossgrid.studies.calibration import daily

LOADING = "model.copula.loading"
LOADINGS = [0.5, 0.52, 0.55, 0.53, 0.5, 0.48]
HEADERS = ["Day", "Tenor", "Index", "Equity", "Senior"]


@pytest.fixture
def history(deal, tmp_path):
    """The spec, with `cells` written over the file's by (row, header)."""

    def make(cells=None, dated=False):
        spec, lines = deal({"copula": {"type": "gaussian", "loading": 0.5}}), []
        for row, loading in enumerate(LOADINGS):
            day, spread = datetime.date(2025, 3, 17 + row), 80 + row
            if dated:
                spec["market"]["date"] = day
            prices = lossgrid.load(spec, {LOADING: loading, "portfolio.spread": f"{spread}bp"}).run().products
            line = [day, "5Y", spread, 100 * prices["equity"]["upfront"], 1e4 * prices["senior"]["par_spread"]]
            lines.append([(cells or {}).get((row, header), cell) for header, cell in zip(HEADERS, line, strict=True)])
            lines.append([day, "7Y", 99, 50, 200])
        (tmp_path / "quotes.csv").write_text("\n".join(",".join(map(str, line)) for line in [HEADERS, *lines[::-1]]))
        spec["model"]["copula"]["loading"] = {"fit": [0, 0.999]}
        spec["history"] = {
            "file": tmp_path / "quotes.csv",
            "where": {"Tenor": "5Y"},
            "columns": {
                "date": "Day",
                "portfolio.spread": "Index",
                "equity": {"upfront": "Equity"},
                "senior.spread": "Senior",
            },
            "units": {"portfolio": "bp", "equity": "%", "senior": "bp"},
        }
        return spec

    return make


def loadings(rows):
    return [row["parameters"].get(LOADING) for row in rows]


@pytest.mark.parametrize("dated", [False, True])
def test_each_day_gives_its_loading_back(history, dated):
    """The dated days straddle the roll of 20 March."""
    results = lossgrid.load(history(dated=dated)).run()
    rows = results.to_dict()["history"]["rows"]
    assert loadings(rows) == pytest.approx(LOADINGS, abs=1e-5)
    assert [row["search"] for row in rows] == ["global"] + ["warm"] * 5
    assert [row["date"] for row in rows] == [f"2025-03-{day}" for day in range(17, 23)]
    assert results.calibration["parameters"] == pytest.approx(rows[-1]["parameters"])
    assert results.spec["portfolio"]["spread"] == 0.0085
    assert not results.diagnostics.warnings


def test_a_spec_with_quotes_of_its_own_is_fitted_to_those(history):
    spec = history()
    price = lossgrid.load(spec, {"history": None, LOADING: 0.8}).run().products["top"]
    results = lossgrid.load(spec, {"products.top.quote": {"upfront": price["upfront"]}}).run()
    assert results.calibration["parameters"][LOADING] == pytest.approx(0.8, abs=1e-4)
    assert loadings(results.history["rows"]) == pytest.approx(LOADINGS, abs=1e-5)


def test_blank_quotes_are_left_out_and_bad_days_skipped(history):
    cells = {(1, "Senior"): "", (2, "Index"): "", (3, "Equity"): "oops", (5, "Equity"): "", (5, "Senior"): ""}
    results = lossgrid.load(history(cells)).run()
    rows = results.history["rows"]
    assert [row["status"] for row in rows] == ["fitted", "fitted", "skipped", "skipped", "fitted", "skipped"]
    assert loadings(rows) == pytest.approx([0.5, 0.52, None, None, 0.5, None], abs=1e-5)
    assert list(rows[1]["errors"]) == ["equity"]
    assert "oops" in rows[3]["warnings"][0]
    assert sum("skipped" in text for text in results.diagnostics.warnings) == 3
    assert results.spec["portfolio"]["spread"] == 0.0084


def test_a_worse_fit_is_searched_for_afresh(history):
    rows = lossgrid.load(history({(3, "Senior"): 20})).run().history["rows"]
    assert [row["search"] for row in rows] == ["global", "warm", "warm", "global", "warm", "warm"]


@pytest.mark.parametrize("stretch", [2, 100])
def test_an_interrupted_run_loses_no_day_and_no_executor_changes_a_figure(history, tmp_path, monkeypatch, stretch):
    monkeypatch.setattr(daily, "_SHORTEST_STRETCH", stretch)
    spec, seen = lossgrid.load(history()), []
    whole = spec.run(progress=lambda *call: seen.append(call)).history
    assert seen == [("history", done, 6) for done in range(1, 7)]

    def interrupt(job, done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        spec.run(resume=tmp_path / "saved", progress=interrupt)
    fit, fitted = daily._fit, []
    monkeypatch.setattr(daily, "_fit", lambda task: fitted.append(task) or fit(task))
    with ThreadPoolExecutor(2) as pool:
        assert spec.run(resume=tmp_path / "saved", executor=pool).history == whole
    assert len(fitted) == 3


def test_a_day_picks_its_own_constituents(history, tmp_path):
    lines = [f"2025-03-{17 + row},{name},20,{80 + row}bp" for row in range(6) for name in "AB"]
    (tmp_path / "names.csv").write_text("\n".join(["Date,name,count,spread", *lines]))
    spec = history() | {"portfolio": {"file": tmp_path / "names.csv", "recovery": 0.4}}
    columns = spec["history"]["columns"]
    del columns["portfolio.spread"], spec["history"]["units"]["portfolio"]
    columns["portfolio.where.Date"] = "Day"
    results = lossgrid.load(spec).run()
    assert loadings(results.history["rows"]) == pytest.approx(LOADINGS, abs=1e-5)
    results.save_spec(tmp_path / "last.json")
    assert lossgrid.load(tmp_path / "last.json").run().products == results.products


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"history.where": None}, "repeats its date"),
        ({"history.units.portfolio": None}, "has no unit"),
        ({"history.columns.equity": "Equity"}, "equity.upfront, .spread"),
        ({'history.columns."equty.upfront"': "Equity"}, "Did you mean 'equity'"),
        ({'history.columns."portfolio.sprad"': "Index"}, "Did you mean 'spread'"),
        ({'history.columns."equity.bid"': "Equity"}, "both of bid and ask"),
        ({f'history.columns."{LOADING}"': "Index"}, "this key is fitted"),
        ({'history.columns."model.copula.correlation"': "Index"}, f"would replace the fitted {LOADING}"),
        ({"history.columns": {"date": "Day"}}, "no column holds a quote"),
        ({"portfolio.recovery": None}, "loss at default is missing"),
        ({LOADING: 0.5}, "history: no key is free"),
    ],
)
def test_loading_refuses(history, changes, words):
    with pytest.raises(lossgrid.LossgridError, match=re.escape(words)):
        lossgrid.load(history(), changes)
