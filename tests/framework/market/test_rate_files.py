import pickle

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from lossgrid import load
from lossgrid.core.errors import LossgridError, LossgridWarning
from lossgrid.market import Market

TODAY, TIMES = "2025-03-20", np.linspace(0, 7, 15)
HISTORY = "Date,Tenor,OIS_Rate\n2025-03-19,1Y,4.1\n2025-03-20,1Y,4.05\n2025-03-20,5Y,3.8\n"
OIS = {"instrument": "ois", "columns": {"rate": "OIS_Rate"}, "units": {"rate": "%"}}


@pytest.fixture
def from_file(tmp_path):
    def market(key, text, **keys):
        (tmp_path / "rates.csv").write_text(text)
        return Market(date=TODAY, **{key: {"file": tmp_path / "rates.csv", **keys}})

    return market


@pytest.mark.parametrize(
    ("key", "text", "keys", "inline"),
    [
        ("rate_table", "Tenor,Zero rate (%)\n5Y,3\n6M,4\n", {}, {"zero_rates": {"6M": 0.04, "5Y": 0.03}}),
        (
            "rate_table",
            "Date,DF,Zero rate\n2026-03-20,0.96,0.01\n",
            {"columns": {"tenor": "Date", "discount_factor": "DF"}},
            {"discount_factors": {1: 0.96}},
        ),
        (
            "rate_quotes",
            HISTORY,
            {**OIS, "where": {"Date": TODAY}},
            {"rate_quotes": {"ois": {"1Y": 0.0405, "5Y": 0.038}}},
        ),
        (
            "rate_quotes",
            "instrument,tenor,rate\nDeposit,6M,4%\nSwap,5Y,3%\n",
            {},
            {"rate_quotes": {"deposits": {"6M": 0.04}, "swaps": {"5Y": 0.03}}},
        ),
    ],
)
def test_a_file_gives_the_curve_of_the_same_figures_inline(from_file, key, text, keys, inline):
    expected = Market(date=TODAY, **inline).discount(TIMES)
    assert_allclose(from_file(key, text, **keys).discount(TIMES), expected, rtol=1e-13)


def test_a_market_keeps_the_curve_that_it_read(from_file):
    first = from_file("rate_table", "tenor,zero_rate\n1Y,0.01\n")
    second = from_file("rate_table", "tenor,zero_rate\n1Y,0.02\n")
    assert pickle.loads(pickle.dumps(first)) == first != second


def test_low_rates_in_percent_do_not_pass_quietly_as_decimals(from_file):
    with pytest.warns(LossgridWarning, match="45% a year"):
        from_file("rate_table", "tenor,zero_rate\n1Y,0.1\n5Y,0.45\n")


@pytest.mark.parametrize(
    ("key", "text", "keys", "words"),
    [
        ("rate_quotes", HISTORY, OIS, "row 3 repeats the tenor 1Y.*where"),
        ("rate_quotes", HISTORY, {**OIS, "units": {}}, "has no unit"),
        ("rate_quotes", HISTORY, {**OIS, "instrument": None}, "rate_quotes.instrument"),
        ("rate_quotes", HISTORY, {"ois": {"1Y": 0.01}}, "alternatives"),
        ("rate_quotes", "instrument,tenor,rate\nFuture,6M,4%\n", {}, "row 2: 'Future' is not an instrument"),
        ("rate_table", "tenor,yield\n1Y,0.01\n", {}, "either zero_rate or discount_factor"),
        ("rate_table", "tenor,zero_rate\n1Y,0.01\n2Y,\n", {}, "row 3"),
    ],
)
def test_bad_files_are_refused(from_file, key, text, keys, words):
    with pytest.raises(LossgridError, match=words):
        from_file(key, text, **keys)


def test_a_unit_is_not_ignored_beside_inline_quotes():
    with pytest.raises(LossgridError, match=r"rate_quotes\.units: this key applies only"):
        Market(date=TODAY, rate_quotes={"ois": {"1Y": 0.5}, "units": {"rate": "%"}})


@pytest.mark.parametrize("days_from_now", [None, 0, 100])
def test_building_a_curve_leaves_quantlibs_date_as_it_was(days_from_now):
    settings, changes = ql.Settings.instance(), []
    with ql.SavedSettings():
        settings.evaluationDate = ql.Date() if days_from_now is None else ql.Date.todaysDate() + days_from_now
        Market(date=TODAY, rate_quotes={"ois": {"1Y": 0.04}}).discount(TIMES)
        assert settings.evaluationDate == ql.Date.todaysDate() + (days_from_now or 0)
        # Pinning the date to today changes something only if it was following the clock.
        moving, observer = (
            ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual360()),
            ql.Observer(lambda: changes.append(1)),
        )
        observer.registerWith(moving)
        settings.anchorEvaluationDate()
        assert bool(changes) == (days_from_now is None)


def test_a_runs_results_repeat_what_was_said_of_its_files_at_loading(tmp_path):
    (tmp_path / "rates.csv").write_text("tenor,zero_rate\n1Y,0.5\n")
    spec = {
        "portfolio": {"size": 2, "pd": 0.1, "lgd": 1},
        "market": {"rate_table": {"file": tmp_path / "rates.csv"}},
        "model": {"copula": {"type": "independence"}},
    }
    assert "a zero_rate of 50%" in load(spec).run().diagnostics.warnings[0]
