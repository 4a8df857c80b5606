"""A desk's book, against its trades priced one by one and against changing its inputs. All data is synthetic."""

import copy
import datetime
import functools
import pickle

import numpy as np
import pytest

import lossgrid
from lossgrid import LossgridError
from lossgrid_plugins import BaseCorrelationTranche, Gaussian, Index, OneFactor

TODAY, YESTERDAY, MATURITY = (datetime.date(*each) for each in ((2025, 5, 7), (2025, 5, 6), (2027, 6, 20)))
LABELS = list("abcdefgh")
CURVE = {"strikes": [0.1, 0.3], "correlations": [0.3, 0.42]}
OPTION = {"type": "index_option", "expiry": "2025-08-20", "right": "payer", "strike_spread": 0.03, "volatility": 0.5}
TRADES = [
    {"name": "equity", "book": "flow", "pool": "I", "attachment": 0, "detachment": 0.1, "side": "Seller"},
    {"name": "odd", "book": "flow", "pool": "I", "attachment": 0.15, "detachment": 0.25, "desk head": "x"},
    {"name": "bespoke", "book": "exotic", "pool": "B", "attachment": 0.12, "detachment": 0.3, "side": "seller"},
    {"name": "hedge", "book": "flow", "pool": "I", "type": "index", "desk head": "x"},
    {"name": "payer", "book": "exotic", "pool": "I", **OPTION, "method": "mean_loss"},
]


def table(rows, **defaults):
    keys = dict.fromkeys(key for row in rows for key in row)
    return {"frame": {key: [row.get(key) for row in rows] for key in keys}, "defaults": defaults}


def names(**changes):
    rows = {
        label: {"name": label, "spreads": {"1Y": 0.008 + 0.004 * row, "2Y": 0.012 + 0.005 * row}, "recovery": 0.4}
        for row, label in enumerate(LABELS)
    }
    return {"names": [row | changes.get(label, {}) for label, row in rows.items()]}


def book(trades=TRADES, measures=(), **keys):
    analysis = {
        "type": "book",
        "trades": table(trades, maturity=MATURITY, coupon=0.01, notional=1e6),
        "pools": {
            "I": {"names": LABELS[:6], "curves": {"2Y": CURVE}},
            "B": {"names": dict(zip(LABELS[3:], (1, 2, 1, 1, 2), strict=True)), "mapped_to": "I", "mapping": "none"},
        },
        "measures": measures,
    }
    market, model = {"date": TODAY, "rate": 0.04}, {"copula": {"type": "gaussian", "correlation": 0.3}}
    return copy.deepcopy({"portfolio": names(), "market": market, "model": model, "analyses": {"it": analysis | keys}})


def run(tree, changes=None):
    return lossgrid.load(tree, changes).run().to_dict()["analyses"]["it"]


def values(tree, changes=None, key="clean_value"):
    changes = {"analyses.it.measures": [], "analyses.it.refit": False, **(changes or {})}
    return column(run(tree, changes)["trades"], key)


def column(rows, key):
    return np.array([row[key] for row in rows.values()])


def widened(tree, amount, labels=LABELS, tenors=("1Y", "2Y")):
    tree = copy.deepcopy(tree)
    for name in (name for name in tree["portfolio"]["names"] if name["name"] in labels):
        name["spreads"] = {tenor: each + amount * (tenor in tenors) for tenor, each in name["spreads"].items()}
    return tree


def per_basis_point(tree, *where):
    return values(widened(tree, 5e-5, *where)) - values(widened(tree, -5e-5, *where))


def agrees(rows, key, expected, slack=0.0):
    """Within the stated error, which must itself be small."""
    found, errors = column(rows, key), column(rows, f"{key}_error")
    return (np.abs(found - expected) <= errors + slack).all() and errors.max() <= 0.05 * np.abs(found).max()


@functools.cache
def measured():
    measures = ["cs01", "jump_to_default", "gamma", "recovery", "rates", "theta", "correlation"]
    return run(book(measures=measures, sum_by=["desk head", "side"]))


def quotes(index=0.0215, equity=0.2, mezzanine=0.045, **keys):
    return [
        {"pool": "I", "conventional_spread": index, **keys},
        {"pool": "I", "attachment": 0, "detachment": 0.1, "upfront": equity, **keys},
        {"pool": "I", "attachment": 0.1, "detachment": 0.3, "upfront": mezzanine, **keys},
    ]


def quoted(rows=None, **keys):
    tree = book(quotes=table(rows or quotes(equity=0.165, mezzanine=0.018), maturity="2Y", coupon=0.01), **keys)
    del tree["analyses"]["it"]["pools"]["I"]["curves"]
    tree["analyses"]["it"]["pools"]["B"]["mapping"] = "loss_proportion"
    return tree


def test_values_are_those_of_the_trades_on_their_own_pools():
    market, structure = lossgrid.Market(date=TODAY, rate=0.04), OneFactor(Gaussian(correlation=0.9))
    rows = names()["names"]
    weighted = [row | {"notional": size} for row, size in zip(rows[3:], (1, 2, 1, 1, 2), strict=True)]
    index, bespoke = (
        lossgrid.Model(lossgrid.Portfolio(names=each), structure, market=market) for each in (rows[:6], weighted)
    )
    terms, found = {"maturity": MATURITY, "coupon": 0.01, "notional": 1e6}, measured()["trades"]
    tranche = BaseCorrelationTranche(attachment=0.12, detachment=0.3, side="seller", **terms, **CURVE)
    assert found["bespoke"]["cash_value"] == pytest.approx(tranche.price(bespoke).cash_value, abs=1e-3)
    assert found["hedge"]["clean_value"] == pytest.approx(Index(**terms).price(index).clean_value, abs=1e-6)


def test_every_sum_is_the_sum_of_its_trades():
    found = measured()
    assert list(found["by"]) == ["book", "pool", "desk head", "side"]
    for key, total in found["total"].items():
        by_trade = column(found["trades"], key)
        assert total == pytest.approx(by_trade.sum())
        assert found["by"]["book"]["exotic"][key] == pytest.approx(by_trade[[2, 4]].sum())
        assert found["by"]["desk head"]["x"][key] == pytest.approx(by_trade[[1, 3]].sum())
        assert found["by"]["side"]["seller"][key] == pytest.approx(by_trade[[0, 2]].sum())
    assert column(found["by_name"], "cs01").sum() == pytest.approx(found["total"]["cs01"])


def test_summing_by_a_products_key_leaves_the_key_with_the_product():
    trades = [TRADES[1] | {"forward_start": datetime.date(2026, 6, 20)}, TRADES[0] | {"notional": 5e6}]
    found = run(book(trades, sum_by=["forward_start", "notional"]))
    assert list(found["by"]["forward_start"]) == ["2026-06-20", "(blank)"] and len(found["by"]["notional"]) == 2
    assert column(found["trades"], "clean_value") == pytest.approx(values(book(trades)))


def test_spread_risk_by_trade_tenor_and_name():
    found, tree = measured(), book()
    assert agrees(found["trades"], "cs01", per_basis_point(tree), 1e-3)
    assert agrees(found["trades"], "cs01_1Y", per_basis_point(tree, LABELS, ["1Y"]), 1e-3)
    # One name of the index alone, one of both pools, and one of the bespoke alone.
    for label in "aeh":
        assert agrees({label: found["by_name"][label]}, "cs01_2Y", per_basis_point(tree, label, ["2Y"]).sum(), 1e-3)
    curvature = (values(widened(tree, 2e-4)) - 2 * values(tree) + values(widened(tree, -2e-4))) / 4
    assert agrees(found["trades"], "gamma", curvature, 1e-3)


def test_recovery_rates_and_time():
    found, tree = measured()["trades"], book()
    raised = tree | {"portfolio": names(**{label: {"recovery": 0.41} for label in LABELS})}
    assert agrees(found, "recovery", values(raised) - values(tree), 1e-6)
    assert agrees(found, "rates", values(tree, {"market.rate": 0.04005}) - values(tree, {"market.rate": 0.03995}), 1e-4)
    tomorrow = {"market.date": TODAY + datetime.timedelta(1)}
    assert agrees(found, "theta", values(tree, tomorrow) - values(tree), 1e-6)
    whole = values(tree, tomorrow, "cash_value") - values(tree, key="cash_value")
    assert column(found, "theta") + column(found, "carry") == pytest.approx(whole, abs=1e-4)


@pytest.mark.parametrize(
    ("mapping", "interpolation"), [("probability", "linear"), ("loss_proportion", "expected_loss")]
)
def test_correlation_risk_by_point(mapping, interpolation):
    tree = book(TRADES[:3], ["correlation"], interpolation=interpolation)
    tree["analyses"]["it"]["pools"]["B"]["mapping"] = mapping
    found = run(tree)
    curve = found["correlation"]["I"]["2Y"]
    for place, level in enumerate(CURVE["correlations"]):
        key = f"analyses.it.pools.I.curves.2Y.correlations.{place}"
        change = 10 * (values(tree, {key: level + 5e-4}) - values(tree, {key: level - 5e-4})).sum()
        assert curve["correlation"][place] == pytest.approx(change, abs=curve["correlation_error"][place] + 0.01)
    assert found["total"]["correlation"] == pytest.approx(sum(curve["correlation"]))


def test_the_hedges_leave_no_spread_risk():
    tree = quoted(measures=["cs01"])
    found = run(tree)
    notional = found["hedges"]["I"][str(MATURITY)]["notional"]
    hedge = {
        "name": "new",
        "pool": "I",
        "type": "index",
        "notional": abs(notional),
        "side": "buyer" if notional > 0 else "seller",
    }
    hedged = run(quoted(trades=[*TRADES, hedge], measures=["cs01"]))
    assert abs(hedged["total"]["cs01"]) < 1e-6 * abs(found["total"]["cs01"])
    assert column(hedged["by_name"], "cs01") == pytest.approx(column(found["by_name"], "cs01_hedged"), abs=1e-3)


def test_an_implied_surface_reprices_its_quotes_and_refitted_risk_keeps_them():
    tree = quoted(quotes(equity=0.165, mezzanine=0.018)[1:], measures=["cs01"], refit=True)
    found = run(tree)
    assert found["prices"]["equity"]["upfront"] == pytest.approx(0.165, abs=1e-8)
    assert agrees(found["trades"], "cs01_refitted", per_basis_point(tree), 0.01)
    assert abs(found["trades"]["equity"]["cs01_refitted"]) < 1e-3 * abs(found["trades"]["equity"]["cs01"])


@pytest.mark.parametrize("interpolation", ["linear", "expected_loss"])
def test_a_pool_mapped_onto_itself_keeps_its_prices(interpolation):
    same = [TRADES[1], TRADES[1] | {"name": "twin", "pool": "B"}]
    tree = book(same, ["mappings"] if interpolation == "linear" else [], interpolation=interpolation)
    tree["analyses"]["it"]["pools"]["B"] = {"names": dict.fromkeys(LABELS[:6], 7), "mapped_to": "I"}
    found = run(tree)
    odd, twin = found["prices"].values()
    for key in ("upfront", "attachment_correlation", "detachment_correlation"):
        assert twin[key] == pytest.approx(odd[key], abs=1e-8)
    if interpolation == "linear":
        rules = found["mappings"]["trades"]["twin"]
        assert [rules[key] for key in ("none", "at_the_money", "probability", "loss_proportion")] == pytest.approx(
            [odd["upfront"]] * 4, abs=1e-8
        )
        assert 0 < abs(rules["fitted_copula"] - odd["upfront"]) == pytest.approx(rules["range"], abs=1e-8)


def explained(tree, earlier=None, date=YESTERDAY, **changes):
    previous = {"market": {"date": date, "rate": changes.pop("rate", 0.04)}, "portfolio": earlier or names(), **changes}
    found = run(tree, {"analyses.it.previous": previous})["pnl"]
    causes = ("carry", "rates", "spreads", "defaults", "recoveries", "index_basis", "correlation", "new_trades")
    for row in found["trades"].values():
        assert sum(row[each] for each in (*causes, "remainder")) == pytest.approx(
            row["value"] - row["previous_value"] + row["cash"]
        )
    return found, {cause for cause in (*causes, "remainder") if np.abs(column(found["trades"], cause)).max() > 0.05}


def test_each_change_falls_to_its_own_cause():
    tree = book()
    assert explained(tree)[1] == {"carry"}
    assert explained(tree, date=TODAY, rate=0.039)[1] == {"rates"}
    assert explained(tree, names(e={"recovery": 0.3}), TODAY)[1] == {"recoveries"}
    earlier = widened(tree, -5e-4, "e")
    found, causes = explained(tree, earlier["portfolio"], TODAY)
    assert causes == {"spreads"}
    assert column(found["by_name"], "spreads") == pytest.approx(
        (values(tree) - values(earlier)).sum() * (np.array(LABELS) == "e"), abs=0.05
    )
    assert column(found["trades"], "previous_value") == pytest.approx(values(earlier, key="cash_value"))
    for rows, moved in (
        (quotes(0.0215, 0.16, 0.018), {"correlation"}),
        (quotes(0.021, 0.165, 0.018), {"index_basis", "correlation"}),
    ):
        assert explained(quoted(), date=TODAY, quotes=table(rows, maturity="2Y", coupon=0.01))[1] == moved


def test_a_default_makes_the_jump_that_was_forecast():
    defaulted = book() | {"portfolio": names(e={"defaulted": True, "default_date": TODAY})}
    found, causes = explained(defaulted)
    assert causes == {"carry", "defaults"}
    assert found["total"]["defaults"] == pytest.approx(measured()["by_name"]["e"]["jump_to_default"], rel=2e-3)
    # The index pays 60% of a sixth, and stops the 49 days' coupon on that sixth.
    assert found["trades"]["hedge"]["cash"] == pytest.approx(1e6 / 6 * (0.6 - 0.01 * 49 / 360))


def test_a_default_that_triggers_a_basket_or_wipes_a_tranche_out_is_paid_in_cash():
    trades = [{"name": "first", "pool": "I", "type": "nth_to_default", "n": 1}, TRADES[0] | {"side": "buyer"}]
    found, _ = explained(book(trades) | {"portfolio": names(e={"defaulted": True, "default_date": TODAY})})
    assert column(found["trades"], "cash") == pytest.approx(1e6 * (np.array([0.6, 1]) - 0.01 * 49 / 360))
    assert not column(found["trades"], "value").any()


def test_coupons_new_trades_and_ended_ones():
    trades = [
        TRADES[3],
        TRADES[3] | {"name": "short", "maturity": datetime.date(2025, 6, 20)},
        TRADES[3] | {"name": "new", "trade_date": datetime.date(2025, 6, 23), "traded_upfront": 0.02},
        TRADES[1] | {"forward_start": datetime.date(2025, 6, 20)},
    ]
    tree = book(trades) | {"market": {"date": datetime.date(2025, 6, 23), "rate": 0.04}}
    found, causes = explained(tree, date=datetime.date(2025, 6, 18))
    assert causes == {"carry", "new_trades"}
    # The coupon of 20 June covers 92 days, and a last coupon one more. A buyer on that day gets one day back.
    assert column(found["trades"], "cash")[:2] == pytest.approx(-1e4 * np.array([92, 93]) / 360)
    assert found["trades"]["odd"]["cash"] == pytest.approx(1e4 / 360)
    assert found["trades"]["new"]["pnl"] == pytest.approx(values(tree)[2] - 0.02e6)


def test_scenarios_hold_the_basis_and_the_surface():
    scenarios = {
        "wider": {"shift": {"portfolio.spreads": 1e-5}},
        "correlation": {"shift": {"analyses.it.pools.I.correlation_shift": 1e-3}},
        "default": {"set": {"portfolio.defaulted": True}, "only": {"name": "e"}},
    }
    tree = quoted(measures=["cs01", "correlation", "jump_to_default"])
    results = lossgrid.load(tree | {"scenarios": scenarios}).run().to_dict()
    changes = {row["scenario"]: row["change"] for row in results["scenarios"]["rows"] if row["measure"] == "value"}
    found = results["analyses"]["it"]
    expected = [
        found["total"]["cs01"] / 10,
        found["total"]["correlation"] / 10,
        found["by_name"]["e"]["jump_to_default"],
    ]
    assert list(changes.values()) == pytest.approx(expected, rel=5e-3)


def test_a_scenario_reaches_the_names_of_a_pool_with_no_surface():
    tree = book([{"attachment": 0, "detachment": 0.1}], pools=None)
    rows = (
        lossgrid.load(tree | {"scenarios": {"up": {"set": {"portfolio.loading": 0.8}}}})
        .run()
        .to_dict()["scenarios"]["rows"]
    )
    assert rows[0]["value"] == pytest.approx(values(tree, {"portfolio.loading": 0.8}, "cash_value")[0])


def test_a_scenario_can_be_sent_to_another_process():
    results = lossgrid.load(book()).run()
    analysis = results.deal.analyses["it"]
    shocked = pickle.loads(pickle.dumps(analysis.in_scenario(analysis, results.model, results.analyses["it"])))
    assert shocked.run(results.model, {})["total"]["cash_value"] == results.analyses["it"]["total"]["cash_value"]


def test_a_bespoke_that_is_not_mapped_is_flagged():
    results = lossgrid.load(book(), {"analyses.it.pools.B.mapped_to": None, "analyses.it.pools.B.mapping": None}).run()
    assert "The tranches of B are priced under [model]" in " ".join(results.diagnostics.warnings)


def test_unround_notionals_get_a_coarse_grid_whose_error_is_stated():
    tree = book(TRADES[2:3], ["cs01", "jump_to_default"])
    tree["analyses"]["it"]["pools"]["B"]["names"] = dict(zip(LABELS[3:], (1.013, 2.2, 0.77, 1.5, 1.9), strict=True))
    coarse, exact = run(tree), run(tree, {"analyses.it.pools.B.loss_unit": 0.0006})
    assert coarse["total"]["cs01_error"] > 3 * exact["total"]["cs01_error"]
    for key in ("cs01", "jump_to_default"):
        assert agrees(coarse["by_name"], key, column(exact["by_name"], key))


@pytest.mark.parametrize(
    ("tree", "words"),
    [
        (book([TRADES[0] | {"pool": "X"}]), r"row 1 \(equity\): there is no pool 'X'"),
        (book([TRADES[0], TRADES[0]]), "row 2 .* repeated"),
        (book([TRADES[3] | {"attachment": 0.1}]), "row 1 .* attachment: unknown key"),
        (book([TRADES[0] | {"trade_date": "2025-05-08"}]), "after market.date"),
        (book(quotes=table([{"pool": "I", "level": 1}], maturity="2Y")), "has no quotes"),
        (book(sum_by=["nobody"]), "no column for nobody"),
        (book(quotes=table(quotes(), maturity="2Y", coupon=0.01)), "both curves and tranche quotes"),
        (book(quotes=table(quotes()[:1], maturity="2Y")), "needs its `coupon`"),
        (quoted(quotes() + quotes()), "quoted twice"),
        (quoted(quotes(date=YESTERDAY)), "no row whose `date` is 2025-05-07"),
        (quoted(previous={"market": {"date": YESTERDAY}, "portfolio": names()}), "no row whose `date` is 2025-05-06"),
        (book(pools={"I": {"names": ["z"]}, "B": {}}), "pools.I: no name is called 'z'"),
        (book(pools={"I": {}, "B": {"mapped_to": "I"}}), "'I' has no base correlations"),
        (book(pools=None, members={"frame": {"pool": ["Main", "MAIN"], "name": ["a", "b"]}}), "'Main' and 'MAIN'"),
        (book() | {"given": {"factor": 0.1}}, "cannot be conditioned"),
        (book() | {"market": {}}, "market.date"),
    ],
)
def test_refusals(tree, words):
    with pytest.raises(LossgridError, match=words):
        lossgrid.load(tree)
