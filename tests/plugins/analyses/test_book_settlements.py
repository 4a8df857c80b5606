"""What a book is paid for defaults, against the contracts' own arithmetic. Ten names of 10% each lose 60%."""

import datetime

import attrs
import pytest

import lossgrid
from lossgrid_plugins import Gaussian, Index, IndexOption, OneFactor, Tranche

EARLIER, LATER = datetime.date(2025, 5, 30), datetime.date(2025, 6, 30)


def pool(*adjust, **first):
    names = [{"name": "a", "recovery": 0.4} | first, *({"name": f"n{i}", "recovery": 0.4} for i in range(9))]
    return {"names": names, "hazard": 0.01, "adjust": adjust}


def model(day, *adjust, **first):
    portfolio = lossgrid.Portfolio(**pool(*adjust, **first))
    return lossgrid.Model(portfolio, OneFactor(Gaussian(correlation=0.3)), market=lossgrid.Market(date=day))


def cash(product, before, after):
    return lossgrid.Risk({"it": product}, before).explain(after, by_name=False)["cash"].values[0]


def defaulted_on(day):
    return model(LATER, defaulted=True, default_date=day)


def test_a_revised_recovery_is_paid():
    before, after = model(EARLIER, defaulted=True), model(LATER, defaulted=True, recovery=0.1)
    assert cash(Index(maturity="5Y"), before, after) == pytest.approx(0.03)


@pytest.mark.parametrize(("day", "paid"), [("2025-06-05", 0.6), ("2025-06-25", 0)])
def test_a_trade_that_matures_between_the_days_is_paid_for_earlier_defaults_only(day, paid):
    equity = Tranche(attachment=0, detachment=0.1, maturity="2025-06-20")
    assert cash(equity, model(EARLIER), defaulted_on(day)) == pytest.approx(paid)


@pytest.mark.parametrize(("day", "paid"), [("2025-06-05", 0), ("2025-06-25", 0.6)])
def test_a_forward_trade_is_paid_for_defaults_after_its_start_only(day, paid):
    equity = Tranche(attachment=0, detachment=0.1, maturity="5Y", forward_start="2025-06-15")
    assert cash(equity, model(EARLIER), defaulted_on(day)) == pytest.approx(paid)


@pytest.mark.parametrize(
    ("maturity", "day", "days_alive", "days_defaulted"),
    [("5Y", "2025-06-05", 92, 78), ("5Y", "2025-06-25", 92, 98), ("2025-06-20", "2025-06-05", 93, 78)],
)
def test_a_name_pays_its_coupon_until_its_default_date(maturity, day, days_alive, days_defaulted):
    """Days count from the coupon of 20 March, and include the day of the default."""
    coupons = 0.05 * (0.9 * days_alive + 0.1 * days_defaulted) / 360
    index = Index(maturity=maturity, coupon=0.05)
    assert cash(index, model(EARLIER), defaulted_on(day)) == pytest.approx(0.06 - coupons)


@pytest.mark.parametrize(
    ("terms", "day", "bought", "paid"),
    [
        ({"type": "index"}, "2025-06-05", 0.9, 0),
        ({"type": "index"}, "2025-06-10", 0.9, 0),
        # What is written down on 30 June pays 11 days' coupon.
        ({"type": "index"}, "2025-06-30", 1, 0.06 - 0.1 * 0.01 * 11 / 360),
        ({"type": "index"}, "2025-06-15", 1, 0.06 + 0.1 * 0.01 * 4 / 360),
        ({"attachment": 0, "detachment": 0.1}, "2025-06-05", 0.4, 0),
        ({"attachment": 0, "detachment": 0.05}, "2025-06-30", 1, 1 - 0.01 * 11 / 360),
        ({"type": "index", "maturity": "2025-06-20"}, "2025-06-30", 1, -0.01 / 360),
    ],
)
def test_a_trade_done_between_the_days_gets_its_coupons_and_later_defaults(terms, day, bought, paid):
    """Bought on 10 June for 2%, less 83 days' accrued. The coupon of 20 June covers 92 days, or 93 if the last."""
    row = {"maturity": "5Y", "coupon": 0.01, "notional": 1.0, "trade_date": "2025-06-10", "traded_upfront": 0.02}
    book = {
        "type": "book",
        "trades": {"frame": {key: [each] for key, each in (row | terms).items()}},
        "measures": [],
        "previous": {"market": {"date": EARLIER}, "portfolio": pool()},
    }
    spec = {"portfolio": pool(defaulted=True, default_date=day), "market": {"date": LATER}, "analyses": {"it": book}}
    spec["model"] = {"copula": {"type": "gaussian", "correlation": 0.3}}
    found = lossgrid.load(spec).run().analyses["it"]["pnl"]["total"]
    assert found["cash"] == pytest.approx(paid - bought * (0.02 + 0.01 * (92 - 83) / 360))
    assert found["new_trades"] == pytest.approx(found["pnl"]) == found["value"] + found["cash"]


@attrs.frozen(kw_only=True)
class HalfIndex(Index):
    def profile(self, model, times):
        whole = super().profile(model, times)
        return attrs.evolve(whole, loss=whole.loss / 2)


def test_a_subclass_with_its_own_profile_does_not_inherit_the_payout():
    with pytest.warns(lossgrid.LossgridWarning, match="leaves out what it pays"):
        assert cash(HalfIndex(maturity="5Y"), model(EARLIER), defaulted_on(LATER)) == 0


def test_a_default_after_the_market_date_is_refused():
    with pytest.raises(lossgrid.LossgridError, match=r"after market\.date"):
        defaulted_on("2025-07-01").check()


@pytest.mark.parametrize(("only", "loss"), [({}, 0.6), ({"name": "a"}, 0.8)])
def test_a_recovery_stress_spares_a_settled_default_unless_it_names_it(only, loss):
    stressed = model(LATER, {"shift": {"recovery": -0.2}, "only": only}, defaulted=True)
    assert stressed.portfolio.settled_loss == pytest.approx(loss)


def option(**keys):
    terms = {"maturity": "5Y", "coupon": 0.01, "volatility": 0.5, "method": "mean_loss", "trade_date": EARLIER}
    return IndexOption(**terms, **keys)


@pytest.mark.parametrize("right", ["payer", "receiver"])
def test_an_options_jump_to_default_is_its_price_after_that_default(right):
    held = option(expiry="2025-09-17", right=right, strike_spread=0.02)
    jump = lossgrid.Risk({"it": held}, model(LATER)).measure("jump_to_default").values[0, 0]
    assert jump == pytest.approx(held.price(defaulted_on(LATER)).upfront - held.price(model(LATER)).upfront, abs=1e-9)


def test_an_option_does_not_lose_its_exercise_value_on_its_last_day():
    held = option(expiry=LATER, right="payer", strike_spread=0.001)
    with pytest.warns(lossgrid.LossgridWarning):
        risk = lossgrid.Risk({"it": held}, model(LATER))
        assert risk.prices["it"].upfront > 0.01
    assert risk.measure("theta").values[0] == 0


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"correlation_shift": 0.1}, "no pool has base correlations"),
        ({"previous": {"market": {"date": EARLIER}, "portfolio": pool()}}, "a is alive on 2025-05-30"),
    ],
)
def test_a_book_refuses_what_it_would_get_wrong(keys, fault):
    book = {"type": "book", "trades": {"frame": {"type": ["index"], "maturity": ["5Y"], "notional": [1.0]}}, **keys}
    spec = {
        "portfolio": pool(defaulted=True, default_date=EARLIER),
        "market": {"date": LATER},
        "analyses": {"it": book},
    }
    with pytest.raises(lossgrid.LossgridError, match=fault):
        lossgrid.load(spec | {"model": {"copula": {"type": "independence"}}})
