"""Compound and base correlations, and prices from a base curve."""

import datetime
import itertools

import numpy as np
import pytest

import lossgrid
from lossgrid_plugins import BaseCorrelationTranche, Gaussian, OneFactor, Tranche

POOL = lossgrid.Portfolio.homogeneous(50, spread=0.008, recovery=0.4)
SEASONED = lossgrid.Portfolio(names=[{"count": 47}, {"count": 3, "defaulted": True}], spread=0.008, recovery=0.4)
UNDATED, DATED = lossgrid.Market(rate=0.03), lossgrid.Market(rate=0.03, date=datetime.date(2025, 3, 28))


def model(correlation, pool=POOL, market=UNDATED):
    return lossgrid.Model(pool, OneFactor(Gaussian(correlation=correlation)), market=market)


def tranche(low, high, **keys):
    return Tranche(attachment=low, detachment=high, **{"maturity": 5, "coupon": 0.01, "frequency": 1} | keys)


def implied(products, pool=POOL, market=UNDATED):
    spec = {"portfolio": pool, "model": model(0.1).structure, "market": market, "products": products}
    results = lossgrid.load(spec | {"analyses": {"it": {"type": "implied_correlation"}}}).run()
    return results.to_dict()["analyses"]["it"], " ".join(results.diagnostics.warnings)


@pytest.mark.parametrize(
    ("pool", "market", "strikes"),
    [
        (POOL, UNDATED, [0, 0.03, 0.07, 0.15, 1]),
        (POOL, DATED, [0, 0.03, 0.07, 0.15, 1]),
        # Settled losses of 3.6% have taken the first tranche and some of the second.
        (SEASONED, DATED, [0.03, 0.07, 0.15, 1]),
    ],
)
def test_one_correlation_implies_a_flat_curve(pool, market, strikes):
    true, products = model(0.3, pool, market), {"odd": tranche(0.08, 0.12)}
    for low, high in itertools.pairwise(strikes):
        products[f"{high}"] = tranche(low, high, quote={"upfront": tranche(low, high).price(true).upfront})
    found, warnings = implied(products, pool, market)
    assert list(found["base"].values()) == pytest.approx([0.3] * (len(strikes) - 2) + [None], abs=1e-6)
    assert all(np.abs(np.array(roots) - 0.3).min() < 1e-6 for roots in found["compound"].values())
    assert found["prices"]["odd"]["upfront"] == pytest.approx(products["odd"].price(true).upfront, abs=1e-6)
    assert (found["arbitrage"], warnings) == ([], "")


def test_a_skew_is_recovered_at_each_maturity_from_differences_of_equity_tranches():
    curves, products = {3: {0.03: 0.2, 0.07: 0.3}, 5: {0.03: 0.25, 0.07: 0.4}}, {}
    for maturity, curve in curves.items():
        low, high = (tranche(0, k, maturity=maturity).price(model(each)) for k, each in curve.items())
        spread = (7 * high.protection_leg - 3 * low.protection_leg) / (7 * high.annuity - 3 * low.annuity)
        products[f"mezzanine{maturity}"] = tranche(0.03, 0.07, maturity=maturity, quote={"spread": spread})
        products[f"equity{maturity}"] = tranche(0, 0.03, maturity=maturity, quote={"price": low.price})
    found, _ = implied(products)
    for maturity, curve in curves.items():
        points = found["curves"][str(maturity)]
        assert points == {"strikes": list(curve), "correlations": pytest.approx(list(curve.values()), abs=1e-6)}
        given = BaseCorrelationTranche(attachment=0.03, detachment=0.07, maturity=maturity, frequency=1, **points)
        assert given.price(model(0)).par_spread == pytest.approx(products[f"mezzanine{maturity}"].quote.spread)


def test_a_mezzanine_has_two_roots_however_close_or_none():
    scan = np.linspace(0, 0.8, 81)
    upfronts = [tranche(0.06, 0.1).price(model(each)).upfront for each in scan]
    gaps = {"far": -0.02, "close": -1e-7, "none": 1e-3}
    found, warnings = implied(
        {name: tranche(0.06, 0.1, quote={"upfront": max(upfronts) + gaps[name]}) for name in gaps}
    )
    assert [len(roots) for roots in found["compound"].values()] == [2, 2, 0]
    assert 0 < np.diff(found["compound"]["close"]) < 0.02
    for root in found["compound"]["far"]:
        assert tranche(0.06, 0.1).price(model(root)).upfront == pytest.approx(max(upfronts) - 0.02, abs=1e-8)
    assert "none is known at its attachment" in warnings


def test_quotes_that_imply_nothing_are_null_and_say_why():
    found, warnings = implied(
        {"rich": tranche(0, 0.03, quote={"upfront": 0.99}), "all": tranche(0, 1, quote={"upfront": 0})}
    )
    assert (found["compound"], found["base"]) == ({"rich": [], "all": []}, {"rich": None, "all": None})
    assert "No base correlation from 0 to 1" in warnings
    assert "does not depend on correlation" in warnings


def test_a_steep_curve_is_flagged_as_arbitrage():
    steep = BaseCorrelationTranche(
        attachment=0.06, detachment=0.07, maturity=5, strikes=[0.06, 0.07], correlations=[0.2, 0.6]
    )
    with pytest.warns(lossgrid.LossgridWarning, match="6-7% has an expected loss of -"):
        price = steep.price(model(0))
    assert price.expected_loss < 0
    assert price.details["arbitrage"]


def test_a_strike_beyond_the_curve_is_a_warning():
    thin = BaseCorrelationTranche(attachment=0, detachment=0.01, maturity=5, strikes=[0.03], correlations=[0.2])
    with pytest.warns(lossgrid.LossgridWarning, match="extended flat"):
        assert thin.price(model(0)).upfront == pytest.approx(
            Tranche(attachment=0, detachment=0.01, maturity=5).price(model(0.2)).upfront
        )


def test_refusals():
    with pytest.raises(lossgrid.LossgridError, match="no tranche has a quote"):
        implied({"equity": tranche(0, 0.03)})
    own = lossgrid.Portfolio(size=50, spread=0.008, recovery=0.4, loading=0.5)
    with pytest.raises(lossgrid.LossgridError, match="own copula or loading"):
        implied({"equity": tranche(0, 0.03, quote={"upfront": 0.3})}, own)
    for strikes, words in [([0.07, 0.03], "do not ascend"), ([0.03], "one for each")]:
        with pytest.raises(lossgrid.LossgridError, match=words):
            BaseCorrelationTranche(attachment=0, detachment=0.03, maturity=5, strikes=strikes, correlations=[0.2, 0.3])
