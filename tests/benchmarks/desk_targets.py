"""The speed targets of a correlation desk, in FinancePy ladders. All names, quotes and trades are synthetic."""

import datetime
import itertools

import numpy as np
from targets import Target, ladder_arguments
from timing import ours, race, theirs

import lossgrid

MARKET = {"date": datetime.date(2025, 5, 7), "rate": 0.04}
KREKEL_POOL = {
    "portfolio": {"loss": {"type": "krekel"}, "names": [{"spread": f"{25 + i}bp"} for i in range(125)]},
    "model": {"copula": {"type": "gaussian", "correlation": 0.4}},
    "market": MARKET,
}
TERMS = {"maturity": "5Y", "coupon": 0.01}


def krekel_correlations():
    """Compound and base correlations of two quoted tranches under Krekel's recovery."""
    quotes = {"equity": (0, 0.03, 0.42), "mezzanine": (0.03, 0.07, 0.16)}
    products = {
        name: {"type": "tranche", "attachment": low, "detachment": high, **TERMS, "quote": {"upfront": upfront}}
        for name, (low, high, upfront) in quotes.items()
    }
    return KREKEL_POOL | {"products": products, "analyses": {"implied": {"type": "implied_correlation"}}}


def base_correlation_risk():
    """Every name's spread risk and jump to default, for one tranche on a base correlation curve."""
    curve = {"strikes": [0.03, 0.07], "correlations": [0.48, 0.58]}
    return KREKEL_POOL | {
        "products": {
            "it": {"type": "base_correlation_tranche", "attachment": 0.03, "detachment": 0.07, **TERMS, **curve}
        },
        "analyses": {"risk": {"type": "sensitivities", "measures": ["spread", "jump_to_default"]}},
    }


def tranche_book():
    """200 tranches on two indices and a bespoke pool of 125 names each, with CS01 by name and by four tenors.

    Both surfaces are implied from quotes at three maturities, and the bespoke's 60 tranches, on strikes of their
    own, are mapped by loss proportion.
    """
    rng, tenors = np.random.default_rng(0), {"3Y": 0.6, "5Y": 1, "7Y": 1.2, "10Y": 1.35}
    levels = rng.lognormal(np.log(0.006), 0.5, 250)
    names = [
        {
            "name": f"N{i}",
            "spreads": {tenor: level * each for tenor, each in tenors.items()},
            "recovery": 0.4 if i % 10 else 0.25,
        }
        for i, level in enumerate(levels)
    ]
    labels = [name["name"] for name in names]
    pools = {"A": {"names": labels[:125]}, "B": {"names": labels[125:]}, "C": {"names": labels[::2], "mapped_to": "A"}}
    strikes, maturities = [0, 0.03, 0.07, 0.15, 1], ["3Y", "5Y", "7Y"]
    spec = {"portfolio": {"names": names}, "model": KREKEL_POOL["model"], "market": MARKET}
    quotes = [row for pool in "AB" for row in _quotes(spec, pool, pools[pool]["names"], strikes, maturities)]
    trades = []
    for place in range(200):
        pool, low = "ABC"[place // 70], rng.integers(4)
        ends = strikes[low : low + 2] if pool != "C" else np.cumsum(rng.integers([4, 4], [24, 16])) / 200
        maturity = datetime.date(int(rng.choice([2028, 2029, 2030, 2031])), int(rng.choice([6, 12])), 20)
        trades.append((pool, *ends, maturity, 0.01, 1e7, str(rng.choice(["buyer", "seller"]))))
    book = {
        "type": "book",
        "pools": pools,
        "quotes": _frame(["pool", "attachment", "detachment", "maturity", "coupon", "upfront"], quotes),
        "trades": _frame(["pool", "attachment", "detachment", "maturity", "coupon", "notional", "side"], trades),
        "measures": ["cs01"],
    }
    return spec | {"analyses": {"desk": book}}


def _quotes(spec, pool, labels, strikes, maturities):
    """The index's and its tranches' upfronts on a plausible skew."""
    curve = {"strikes": strikes[1:-1], "correlations": [0.4, 0.5, 0.65]}
    terms = [(*ends, maturity) for maturity in maturities for ends in [(0, 1), *itertools.pairwise(strikes[:-1])]]
    products = {
        str(each): {"type": "tranche", "attachment": each[0], "detachment": each[1], **TERMS, "maturity": each[2]}
        for each in terms
    }
    own = {"names": [name for name in spec["portfolio"]["names"] if name["name"] in labels]}
    model = {"type": "base_correlation", "curves": {"5Y": curve}}
    prices = lossgrid.load(spec | {"portfolio": own, "model": model, "products": products}).run().prices
    return [(pool, *each, 0.01, price.upfront) for each, price in zip(terms, prices.values(), strict=True)]


def _frame(keys, rows):
    return {"frame": dict(zip(keys, map(list, zip(*rows, strict=True)), strict=True))}


def correlation(financepy):
    works = {
        "Implied correlations under Krekel's recovery": (krekel_correlations(), 20),
        "Risk by name on base correlations": (base_correlation_risk(), 10),
        "200 tranches on three pools, CS01 by name and tenor": (tranche_book(), 50),
    }
    timers = [ours(lambda spec=spec: lossgrid.load(spec).run(), 0) for spec, _ in works.values()]
    ladder, *times = race(theirs(financepy, "ladder", **ladder_arguments()), *timers, rounds=3)
    for (name, (_, within)), own in zip(works.items(), times, strict=True):
        yield Target(name, "a FinancePy ladder", own, ladder, within=within)


GROUPS = {"correlation": correlation}
