"""Histories whose tables have a row for each maturity, or for each tranche and maturity. The quotes are synthetic."""

import datetime
import re

import pytest

import lossgrid
from lossgrid_plugins import Gaussian, OneFactor, Tranche

LOADING = "model.copula.loading"
DAYS = {datetime.date(2025, 3, 19): 0.5, datetime.date(2025, 3, 20): 0.6}
STRIKES = {"equity": (0, 0.03), "senior": (0.07, 0.15)}
INDEX = {"3Y": 0.005, "5Y": 0.008}
SPEC = {
    "portfolio": {"size": 30, "recovery": 0.4},
    "model": {"copula": {"type": "gaussian", "loading": {"fit": [0, 0.999]}}},
    "market": {"rate": 0.02, "date": datetime.date(2020, 1, 6)},
}


def upfront(date, tenor, name):
    pool, market = lossgrid.Portfolio(size=30, recovery=0.4, spreads=INDEX), lossgrid.Market(rate=0.02, date=date)
    model = lossgrid.Model(pool, OneFactor(Gaussian(loading=DAYS[date])), market=market)
    low, high = STRIKES[name]
    return Tranche(attachment=low, detachment=high, maturity=tenor, coupon=0.01).price(model).upfront


@pytest.fixture
def by_maturity(tmp_path):
    lines = [
        f"{d},{t},{s},0.02,{upfront(d, t, 'equity')},{upfront(d, t, 'senior')}" for d in DAYS for t, s in INDEX.items()
    ]
    (tmp_path / "quotes.csv").write_text("\n".join(["Date,Tenor,Index,Rate,Equity,Senior", *lines]))
    columns = {"date": "Date", "maturity": "Tenor", "portfolio.spreads": "Index", "market.rate": "Rate"}
    terms = {"type": "tranche", "coupon": 0.01}
    return SPEC | {
        "products": {name: terms | {"attachment": a, "detachment": d} for name, (a, d) in STRIKES.items()},
        "history": {
            "file": tmp_path / "quotes.csv",
            "columns": columns | {"equity.upfront": "Equity", "senior.upfront": "Senior"},
        },
    }


@pytest.fixture
def by_tranche(tmp_path):
    rows = [(d, t, s, *STRIKES[name], upfront(d, t, name)) for d in DAYS for t, s in INDEX.items() for name in STRIKES]
    lines = ["Date,Maturity,Index,Attachment,Detachment,Upfront", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "quotes.csv").write_text("\n".join(lines))
    columns = {"date": "Date", "quotes.where.Date": "Date", "maturity": "Maturity", "portfolio.spreads": "Index"}
    return SPEC | {
        "quotes": {"file": tmp_path / "quotes.csv", "defaults": {"coupon": 0.01}},
        "history": {"file": tmp_path / "quotes.csv", "columns": columns},
    }


@pytest.mark.parametrize(("layout", "first"), [("by_maturity", "equity 3Y"), ("by_tranche", "0-3% 3Y")])
def test_each_day_gives_its_loading_back_and_the_last_is_saved(request, tmp_path, layout, first):
    results = lossgrid.load(request.getfixturevalue(layout)).run()
    days = results.fit_history.days
    assert {day.date: day.parameters[LOADING] for day in days} == pytest.approx(DAYS, abs=1e-5)
    assert [len(day.errors) for day in days] == [4, 4]
    assert first in days[0].errors
    results.save_spec(tmp_path / "last.toml")
    assert lossgrid.load(tmp_path / "last.toml").run().products == results.products


def test_one_day_is_picked_from_the_table(by_tranche):
    date = datetime.date(2025, 3, 19)
    changes = {"history": None, "quotes.where.Date": date, "market.date": date, "portfolio.spreads": INDEX}
    assert lossgrid.load(by_tranche, changes).run().fit.parameters[LOADING] == pytest.approx(0.5, abs=1e-5)


def test_a_blank_is_left_out_and_rows_that_disagree_skip_their_day(by_maturity):
    path = by_maturity["history"]["file"]
    lines = path.read_text().splitlines()
    lines[1], lines[4] = lines[1].rpartition(",")[0] + ",", lines[4].replace(",0.02,", ",0.03,")
    path.write_text("\n".join(lines))
    first, second = lossgrid.load(by_maturity).run().fit_history.days
    assert list(first.errors) == ["equity 3Y", "equity 5Y", "senior 5Y"]
    assert second.status == "skipped"
    assert "row 5 (2025-03-20) gives market.rate another value" in second.warnings[0]


def test_one_days_quotes_cannot_serve_every_day(by_tranche):
    del by_tranche["history"]["columns"]["quotes.where.Date"]
    with pytest.raises(lossgrid.LossgridError, match=re.escape("the rows of [quotes] would serve every day")):
        lossgrid.load(by_tranche)


def test_a_row_whose_quote_went_unread_is_named():
    frame = {"attachment": [0, 0.07], "detachment": [0.03, 0.15], "upfront": [0.3, None], "running": [None, 0.01]}
    spec = SPEC | {"quotes": {"frame": frame, "defaults": {"coupon": 0.01, "maturity": "5Y"}}}
    results = lossgrid.load(spec, {"portfolio.spread": 0.008}).run()
    assert list(results.fit.errors) == ["0-3% 5Y"]
    assert "have no quote, so the fit leaves them out: 7-15% 5Y." in results.diagnostics.warnings[0]


def test_an_upfront_is_not_fitted_at_a_coupon_that_nobody_gave(by_tranche):
    with pytest.raises(lossgrid.LossgridError, match="the upfront needs its `coupon`"):
        lossgrid.load(by_tranche, {"quotes.defaults": None})
