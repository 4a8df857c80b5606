import pytest

import lossgrid

STRIKES = {"equity": (0, 0.03), "junior": (0.03, 0.07), "senior": (0.07, 0.15), "top": (0.15, 1)}


@pytest.fixture
def deal():
    """A small spec around a model, with no quotes."""

    def make(model, **portfolio):
        terms = {"type": "tranche", "maturity": 5, "coupon": 0.01, "frequency": 1}
        return {
            "portfolio": {"size": 40, "spread": 0.008} | (portfolio or {"recovery": 0.4}),
            "model": model,
            "market": {"rate": 0.02},
            "products": {name: terms | {"attachment": a, "detachment": d} for name, (a, d) in STRIKES.items()},
        }

    return make


@pytest.fixture
def quoted():
    """The spec with its own prices as quotes: upfronts and spreads in turn."""

    def make(spec):
        prices, products = lossgrid.load(spec).run().products, {}
        for index, (name, product) in enumerate(spec["products"].items()):
            quote = {"spread": prices[name]["par_spread"]} if index % 2 else {"upfront": prices[name]["upfront"]}
            products[name] = product | {"quote": quote}
        return spec | {"products": products}

    return make
