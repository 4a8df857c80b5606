"""Sensitivities of synthetic deals, against changing the spec and running it again."""

import copy

import attrs
import numpy as np
import pytest

import lossgrid
from lossgrid import LossgridError, LossgridWarning, Model, Portfolio, Product, Profile
from lossgrid_plugins import Gaussian, MonteCarlo, OneFactor, Tranche

TERMS = {"maturity": "1Y", "coupon": 0.05}
GAUSSIAN = {"type": "gaussian", "correlation": 0.3}
CYCLICAL = {"type": "beta_binomial", "n": 4, "alpha": 3, "alpha_slope": -2, "beta": 1}
OPTION = {"type": "index_option", "expiry": "3M", "right": "payer", "strike_spread": 0.04, "volatility": 0.5}
LAYERED = {
    "index": {"type": "index", **TERMS},
    "equity": {"type": "tranche", "attachment": 0, "detachment": 0.25, **TERMS},
    "senior": {"type": "tranche", "attachment": 0.25, "detachment": 1, **TERMS, "maturity": "6M"},
}
OTHERS = {"second": {"type": "nth_to_default", "n": 2, **TERMS}, "payer": OPTION | TERMS}
INNER = [{"group": group, "attachment": 0.1, "detachment": 0.5} for group in "xy"]
SQUARED = {"squared": {"type": "cdo_squared", "tranches": INNER, "detachment": 0.5, **TERMS}}


def deal(products=LAYERED, model=None, **defaults):
    names = [
        {"name": "a", "spreads": {"6M": 0.01, "1Y": 0.02}, "group": "x", "sector": "x"},
        {"name": "b", "spread": 0.3, "group": "y", "sector": "y", "recovery": 0.2},
        {"name": "c", "spreads": {"1Y": 0.04}, "count": 3, "group": "x", "sector": "y"},
    ]
    tree = {
        "portfolio": {"names": names, **(defaults or {"recovery": 0.4})},
        "model": model or {"copula": GAUSSIAN},
        "market": {"date": "2025-05-07", "rate": 0.04},
        "products": products,
    }
    return copy.deepcopy(tree)


def results(tree, changes=None):
    return lossgrid.load(tree, changes).run().to_dict()


def upfronts(tree, changes=None):
    return np.array([price["upfront"] for price in results(tree, changes)["products"].values()])


def risk(tree, *measures):
    analysis = {"type": "sensitivities"} | ({"measures": measures} if measures else {})
    return results(tree | {"analyses": {"risk": analysis}})["analyses"]["risk"]["by_product"]


def column(figures, *keys):
    return np.array([own[keys[0]][keys[1]] if keys[1:] else own[keys[0]] for own in figures.values()])


def widened(tree, labels, amount):
    tree = copy.deepcopy(tree)
    for name in (name for name in tree["portfolio"]["names"] if name["name"] in labels):
        if "spread" in name:
            name["spread"] += amount
        else:
            name["spreads"] = {tenor: each + amount for tenor, each in name["spreads"].items()}
    return tree


def per_basis_point(tree, labels):
    return upfronts(widened(tree, labels, 5e-5)) - upfronts(widened(tree, labels, -5e-5))


def slope(tree, key, value, step=1e-4):
    return (upfronts(tree, {key: value + step}) - upfronts(tree, {key: value - step})) / (2 * step)


MODELS = {
    "gaussian": {"copula": GAUSSIAN},
    "steep": {"copula": {"type": "gaussian", "loading": 0.999}},
    "implied": {"copula": {"type": "implied", "weights": [0.2, 0.5, 0.3]}},
    "regimes": {
        "type": "regimes",
        "weights": [0.7, 0.3],
        "models": [{"copula": GAUSSIAN}, {"copula": {"type": "clayton", "theta": 2}}],
    },
}
LOSSES = {"fixed": {"recovery": 0.4}, "krekel": {"loss": {"type": "krekel"}}, "cyclical": {"loss": CYCLICAL}}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("loss", LOSSES)
def test_spread_sensitivities_from_one_pass(model, loss):
    tree = deal(LAYERED | SQUARED, MODELS[model], **LOSSES[loss])
    figures = risk(tree, "spread", "parallel_spread")
    for label, count in (("a", 1), ("b", 1), ("c", 3)):
        assert count * column(figures, "spread", label) == pytest.approx(per_basis_point(tree, label), 2e-4, 1e-9)
    assert column(figures, "parallel_spread") == pytest.approx(per_basis_point(tree, "abc"), 2e-4, 1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {"products": OTHERS},
        {"model": {"copula": {"type": "gaussian", "loading": 1}}},
        {"given": {"defaults": {"b": 0.1}, "others_alive_at": 0.2}},
    ],
)
def test_spread_sensitivities_by_repricing(changes):
    tree = deal() | changes
    figures = risk(tree, "spread")
    for label, count in (("a", 1), ("c", 3)):
        assert count * column(figures, "spread", label) == pytest.approx(per_basis_point(tree, label), 2e-4, 1e-9)


def test_upfronts_and_hazards_move_as_their_spreads_do():
    tree = deal()
    alone = tree | {"portfolio": tree["portfolio"] | {"names": tree["portfolio"]["names"][2:]}}
    quoted = copy.deepcopy(tree)
    quoted["portfolio"]["names"][1] |= {"spread": None, "hazard": 0.3 / 0.8}
    quoted["portfolio"]["names"][2] |= {"spreads": None, "upfronts": {"1Y": upfronts(alone)[0]}, "coupon": 0.05}
    for label in "bc":
        assert column(risk(quoted, "spread"), "spread", label) == pytest.approx(
            column(risk(tree, "spread"), "spread", label), rel=1e-6
        )


def test_a_riskless_name_has_a_sensitivity():
    tree = deal()
    tree["portfolio"]["names"][1]["spread"] = 0
    expected = (upfronts(widened(tree, "b", 1e-5)) - upfronts(tree)) * 10
    assert column(risk(tree, "spread"), "spread", "b") == pytest.approx(expected, rel=0.1)


def test_under_index_matching_a_name_keeps_its_scaling_and_the_delta_moves_the_index():
    tree = deal(recovery=0.4, index={"spreads": {"1Y": 0.1}, "coupon": 0.05})
    tree["market"].pop("date")
    tree["portfolio"]["names"] = [{"name": "a", "spread": 0.02}, {"name": "b", "spread": 0.06, "count": 3}]
    model = Model(Portfolio(**tree["portfolio"]), OneFactor(Gaussian(correlation=0.3)), market=tree["market"])
    factor, figures = model.curves.rates[0, 0] / (0.02 / 0.6), risk(tree, "spread", "index_delta")
    changes = slope(tree, "portfolio.index.spreads.1Y", 0.1)
    assert column(figures, "index_delta")[:2] == pytest.approx(changes[:2] / changes[0], rel=1e-5)
    del tree["portfolio"]["index"]
    for name in tree["portfolio"]["names"]:
        name["spread"] *= factor
    assert column(figures, "spread", "a") == pytest.approx(factor * per_basis_point(tree, "a"), rel=1e-4)


def test_the_deltas_of_a_ladder_add_up_to_one():
    tree = deal()
    tree["products"]["senior"]["maturity"] = "1Y"
    index, equity, senior = column(risk(tree, "index_delta"), "index_delta")
    assert (index, 0.25 * equity + 0.75 * senior) == pytest.approx((1, 1), abs=1e-3)


def test_a_jump_to_default_is_the_payout_plus_the_seasoned_deal():
    tree = deal(LAYERED | {"first": {"type": "nth_to_default", "n": 1, **TERMS}} | OTHERS)
    jumps, before = column(risk(tree, "jump_to_default"), "jump_to_default", "c"), upfronts(tree)
    assert jumps[3] == pytest.approx(0.6 - before[3], abs=1e-8)
    tree["portfolio"]["names"][2]["count"] = 2
    tree["portfolio"]["names"].append({"defaulted": True})
    del tree["products"]["first"], tree["products"]["payer"]
    after = [price["upfront"] * price["outstanding"] for price in results(tree)["products"].values()]
    payouts = np.array([0.6 / 5, 0.6 / 1.25, 0, 0])
    assert jumps[[0, 1, 2, 4]] == pytest.approx(payouts + after - before[[0, 1, 2, 4]], abs=1e-7)
    assert 0 < jumps[5] < 0.6 / 5


@attrs.frozen(kw_only=True)
class Repriced(Tranche):
    """It inherits no short cut."""


@attrs.frozen(kw_only=True)
class Doubled(Tranche):
    def profile(self, model, times):
        return Profile(loss=2 * super().profile(model, times).loss, written_down=0 * times)

    price_all = vars(Product)["price_all"]


@pytest.mark.parametrize("loss", LOSSES)
def test_products_from_elsewhere_are_repriced(loss):
    terms = {"attachment": 0.2, "detachment": 0.9, "maturity": "1Y"}
    kinds = {"own": "tranche", "same": Repriced, "twice": Doubled}
    figures = risk(deal({name: {"type": kind, **terms} for name, kind in kinds.items()}, **LOSSES[loss]))
    for measure in ("spread", "jump_to_default"):
        for label in "abc":
            own, same, twice = column(figures, measure, label)
            assert (same, twice) == pytest.approx((own, 2 * own), rel=2e-4)


def test_rates_and_parameters():
    model = copy.deepcopy(MODELS["regimes"])
    tree = deal(LAYERED | {"payer": OPTION | TERMS}, model, loss=CYCLICAL)
    figures = risk(tree, "rates", "parameters")
    assert column(figures, "rates") == pytest.approx(1e-4 * slope(tree, "market.rate", 0.04), rel=1e-4, abs=1e-10)
    values = {"model.models.0.copula.correlation": 0.3, "model.models.1.copula.theta": 2, "portfolio.loss.alpha": 3}
    for path, value in values.items():
        assert column(figures, "parameters", path) == pytest.approx(slope(tree, path, value), rel=1e-3, abs=1e-6)
    up, down = (upfronts(tree, {"model.weights": [0.7 + step, 0.3 - step]}) for step in (0.005, -0.005))
    assert column(figures, "parameters", "model.weights.0") == pytest.approx(100 * (up - down), rel=1e-3, abs=1e-6)
    assert figures["payer"]["parameters"]["volatility"] == pytest.approx(
        slope(tree, "products.payer.volatility", 0.5)[-1], rel=1e-4
    )
    assert not {"portfolio.loss.low", "portfolio.loss.n"} & figures["index"]["parameters"].keys()


def test_a_correlation_matrix_moves_in_pairs():
    def model(rho):
        return {"type": "sectors", "copula": GAUSSIAN, "sector_correlation": [[1, rho], [rho, 1]]}

    products = {"equity": LAYERED["equity"] | {"maturity": "3M"}}
    up, down = (upfronts(deal(products, model(rho))) for rho in (0.505, 0.495))
    found = risk(deal(products, model(0.5)), "parameters")["equity"]["parameters"]
    assert found.keys() == {"model.copula.correlation", "model.sector_correlation.0.1"}
    assert found["model.sector_correlation.0.1"] == pytest.approx(100 * (up - down)[0], rel=1e-3)


def test_an_implied_volatility_is_held_fixed():
    tree = deal({"payer": OPTION | TERMS})
    quoted = deal({"payer": OPTION | TERMS | {"volatility": None, "quote": {"upfront": upfronts(tree)[0]}}})
    assert risk(quoted, "parallel_spread")["payer"] == pytest.approx(risk(tree, "parallel_spread")["payer"])


def test_amounts_in_currency_follow_the_side():
    tree = deal({"index": LAYERED["index"] | {"notional": 1e7, "side": "seller"}})
    found = results(tree | {"analyses": {"risk": {"type": "sensitivities"}}})["analyses"]["risk"]
    assert found["in_currency"]["index"]["spread"]["a"] == -1e7 * found["by_product"]["index"]["spread"]["a"] < 0


def test_repricing_by_simulation_warns():
    model = Model(Portfolio(size=5, hazard=0.1, lgd=1), OneFactor(Gaussian(loading=0.5)), MonteCarlo(tolerance=0.1))
    with pytest.warns(LossgridWarning, match="noise of sampling"):
        Product.sensitivities({"a": Tranche(attachment=0, detachment=0.2, maturity=1)}, model, ["parallel_spread"])


def test_what_cannot_be_measured_is_refused():
    given = deal() | {"given": {"others_alive_at": 0.2}}
    assert "jump_to_default" not in risk(given)["index"]
    with pytest.raises(LossgridError, match="contradicts"):
        risk(given, "jump_to_default")
    with pytest.raises(LossgridError, match="has none"):
        risk(deal({}))
    with pytest.raises(LossgridError, match="Did you mean 'spread'"):
        risk(deal(), "spreads")


def test_a_remote_name_under_a_steep_link_keeps_its_sensitivity():
    hazards = np.r_[1e-8, np.geomspace(1e-3, 1, 11)]
    model = Model(Portfolio(frame={"hazard": hazards}, recovery=0.4), OneFactor(Gaussian(loading=0.99999)))
    ladder = {str(low): Tranche(attachment=low, detachment=low + 0.5, maturity=0.5) for low in (0, 0.5)}
    found = column(Product.sensitivities(ladder, model, ["spread"]), "spread", "#1")
    assert found.mean() == pytest.approx(1e-4 * 0.5 / 12, rel=1e-3)


def test_a_product_that_makes_its_own_price_gets_amounts_in_currency():
    @attrs.frozen(kw_only=True)
    class Fixed(Tranche):
        @classmethod
        def price_all(cls, products, model):
            return [lossgrid.Price(upfront=0.25, accrued=0.05, outstanding=0.5) for _ in products]

    product = Fixed(attachment=0, detachment=1, maturity=1, notional=80, side="seller")
    price = product.price(Model(Portfolio(size=2, hazard=0.1, recovery=0.4), OneFactor(Gaussian(loading=0.5))))
    assert (price.clean_value, price.cash_value) == pytest.approx((-10, -8))


@pytest.mark.parametrize("hazard", [1e-7, 1e-5, 1e-3, 0.3])
def test_bumps_suit_a_names_own_spread_and_their_errors_cover_the_truth(hazard):
    """An independent first to default has a closed form, with the probability p = 1 − exp(−total hazard)."""

    @attrs.frozen(kw_only=True)
    class Root(Product):
        """Its price is the square root of p, which bends on the scale of the hazard itself."""

        def profile(self, model, times):
            loss = np.sqrt(model.expected_layers(times, [(0, 1)], of="count").values[:, 0])
            return Profile(loss=loss, written_down=0 * times)

    model = Model(Portfolio(frame={"hazard": [hazard, 2 * hazard]}, lgd=0.5), OneFactor(Gaussian(loading=0)))
    found = Product.sensitivities({"it": Root(maturity=1, frequency=1)}, model, ["spread", "parallel_spread"])["it"]
    slope = 1e-4 / 0.5 * np.exp(-3 * hazard) / (2 * np.sqrt(-np.expm1(-3 * hazard)))
    assert abs(found["spread"]["#1"] - slope) <= found["errors"]["spread"]["#1"] < 0.01 * slope
    assert abs(found["parallel_spread"] - 2 * slope) <= found["errors"]["parallel_spread"] < 0.02 * slope


def test_risk_by_tenor_moves_one_quote_and_adds_up():
    tree = deal(LAYERED | OTHERS)
    tree["portfolio"]["names"][0]["coupon"] = 0.05
    figures = risk(tree, "spread", "spread_by_tenor")
    by_tenor = [own["spread_by_tenor"] for own in figures.values()]
    assert list(by_tenor[0]["a"]) == ["6M", "1Y", "flat"]
    expected = 1e-4 * slope(tree, "portfolio.names.a.spreads.6M", 0.01, 5e-5)
    assert [own["a"]["6M"] for own in by_tenor] == pytest.approx(expected, rel=2e-4, abs=1e-9)
    for label in "abc":
        assert [sum(own[label].values()) for own in by_tenor] == pytest.approx(
            column(figures, "spread", label), rel=2e-4, abs=1e-9
        )


def test_recovery_risk_moves_every_possible_loss_of_a_law():
    before, after = (
        deal(loss={"type": "krekel", "recoveries": np.add([0.7, 0.4, 0.1], each).round(2)}) for each in (0, 0.01)
    )
    after["portfolio"]["names"][1]["recovery"] = 0.21
    assert column(risk(before, "recovery"), "recovery") == pytest.approx(upfronts(after) - upfronts(before), abs=1e-8)


def test_theta_keeps_each_quote_with_its_contract_over_a_roll_date():
    eve, pinned = (
        deal(),
        deal({name: each | {"maturity": "2025-12-20"} for name, each in LAYERED.items() if name != "senior"}),
    )
    eve["market"]["date"] = pinned["market"]["date"] = "2025-03-19"
    pinned["portfolio"]["names"][0]["spreads"] = {"2025-06-20": 0.01, "2025-12-20": 0.02}
    pinned["portfolio"]["names"][2]["spreads"] = {"2025-12-20": 0.04}
    expected = upfronts(pinned, {"market.date": "2025-03-20"}) - upfronts(pinned)
    assert column(risk(eve, "theta"), "theta")[:2] == pytest.approx(expected, abs=1e-9)


def test_one_pass_gives_spread_risk_without_a_price(monkeypatch):
    model = Model(Portfolio(frame={"hazard": [0.01, 0.02]}, recovery=0.4), OneFactor(Gaussian(loading=0.5)))
    monkeypatch.setattr(Tranche, "price_all", None)
    found = Product.sensitivities({"it": Tranche(attachment=0, detachment=0.4, maturity=1)}, model, ["spread"])["it"]
    assert 0 < found["errors"]["spread"]["#1"] < 1e-3 * found["spread"]["#1"]


@pytest.mark.parametrize("measure", ["spread", "jump_to_default"])
def test_risk_by_name_on_a_long_grid_takes_a_coarser_one_and_states_its_error(measure):
    rng = np.random.default_rng(0)
    names = {"hazard": rng.uniform(0.01, 0.05, 60), "notional": rng.integers(400, 1200, 60).astype(float)}
    coarse, exact = (
        Model(Portfolio(frame=names, lgd=1, loss_unit=unit), OneFactor(Gaussian(loading=0.5))) for unit in (None, 1)
    )
    products = {"equity": Tranche(attachment=0, detachment=0.03, maturity=2, frequency=1)}
    with pytest.warns(LossgridWarning, match="grid of 8"):
        found = lossgrid.Risk(products, coarse).measure(measure)
    truth = lossgrid.Risk(products, exact).measure(measure).values
    assert (np.abs(found.values - truth) <= found.errors).all() and (found.errors < 2e-3 * truth).all()


def test_a_downgrade_is_explained_by_spreads():
    def model(rating):
        ratings = {"A": {1: 0.01, 3: 0.04}, "B": {1: 0.05, 3: 0.2}, "C": {1: 0.1, 3: 0.4}}
        pool = Portfolio(names=[{"rating": "C"}, {"rating": rating}], ratings=ratings, recovery=0.4)
        return Model(pool, OneFactor(Gaussian(loading=0.5)), market=lossgrid.Market(date="2025-05-07"))

    equity = Tranche(attachment=0, detachment=0.4, maturity="2Y")
    causes = lossgrid.Risk({"it": equity}, model("A")).explain(model("C"), by_name=False)
    change = equity.price(model("C")).upfront - equity.price(model("A")).upfront
    assert (causes["spreads"].values[0], causes["recoveries"].values[0]) == pytest.approx((change, 0))
