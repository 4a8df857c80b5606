"""Markit's figures, as carried by QuantLib's test-suite/creditdefaultswap.cpp."""

import numpy as np
import pytest

from lossgrid.market import Market, bootstrap

DEPOSITS = {"1M": 0.003081, "2M": 0.005525, "3M": 0.007163, "6M": 0.012413, "9M": 0.014, "12M": 0.015488}
SWAPS = {2: 0.011907, 3: 0.01699, 4: 0.021198, 5: 0.02444, 6: 0.026937, 7: 0.028967, 8: 0.030504}
SWAPS |= {9: 0.031719, 10: 0.03279, 12: 0.034535, 15: 0.036217, 20: 0.036981, 25: 0.037246, 30: 0.037605}


@pytest.fixture(scope="module")
def market():
    return Market(date="2009-05-21", rate_quotes={"deposits": DEPOSITS, "swaps": SWAPS})


@pytest.mark.parametrize(
    ("maturity", "spread", "recovery", "upfront"),
    [
        ("2010-06-20", 0.001, 0.2, -97798.29358),
        ("2010-06-20", 0.1, 0.4, 894985.6298),
        ("2011-06-20", 0.1, 0.2, 1646623.672),
        ("2012-06-20", 0.001, 0.4, -274122.4725),
        ("2016-06-20", 0.001, 0.2, -592420.2297),
        ("2016-06-20", 0.1, 0.4, 3545843.418),
        ("2019-06-20", 0.1, 0.2, 4702034.688),
    ],
)
def test_upfronts_on_ten_million(market, maturity, spread, recovery, upfront):
    curves = bootstrap(market, {maturity: [spread]}, 1 - recovery, labels=["Acme"])
    default_leg, annuity = market.schedule(maturity).exact_legs(curves)
    assert 1e7 * ((1 - recovery) * default_leg[0] - 0.01 * annuity[0]) == pytest.approx(upfront, abs=0.01)


def test_the_curve_starts_from_the_first_deposit(market):
    spot, month = market.discount([market.time("2009-05-25"), market.time("2009-06-25")])
    assert spot / month == pytest.approx(1 + DEPOSITS["1M"] * 31 / 360, rel=1e-12)
    assert np.all(np.diff(market.discount(np.arange(40))) < 0)


@pytest.mark.parametrize(
    ("trade", "accrued"),
    [
        ("2009-03-18", 24166.67),
        ("2009-03-19", 0.0),
        ("2009-03-20", 277.78),
        ("2009-03-23", 1111.11),
        ("2009-06-19", 25555.56),
        ("2009-06-20", 25833.33),
        ("2009-06-21", 0.0),
        ("2009-06-22", 277.78),
        ("2014-06-18", 25277.78),
        ("2014-06-19", 25555.56),
    ],
)
def test_accrued_at_100bp_on_ten_million(trade, accrued):
    assert 1e5 * Market(date=trade).schedule("2014-06-20").accrued == pytest.approx(accrued, abs=0.005)
