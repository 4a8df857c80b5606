"""Index options. Portfolios are synthetic unless a source is named."""

import attrs
import numpy as np
import pytest
from scipy import integrate, optimize, stats

from lossgrid import LossgridError, LossgridWarning, Market, Model, Portfolio
from lossgrid_plugins import Discrete, Gaussian, Independence, Index, IndexOption, Krekel, OneFactor

GAUSSIAN = OneFactor(Gaussian(correlation=0.4))
MARKET = Market(date="2025-05-07", rate=0.04)
TERMS = {"maturity": "5Y", "coupon": 0.05, "expiry": "2025-11-19"}
MODEL = Model(Portfolio(size=20, spreads={"5Y": 0.04}, recovery=0.4), GAUSSIAN, market=MARKET)


@pytest.mark.parametrize("method", ["joint", "mean_loss"])
@pytest.mark.parametrize("volatility", [0, 0.5, 3])
@pytest.mark.parametrize("loss", [{"recovery": 0.4}, {"loss": Krekel()}])
def test_put_call_parity(method, volatility, loss):
    """With no interest, the forward is the spot index plus the coupons that are not paid before expiry."""
    names = [{"count": 9, "hazard": 0.08, **loss}, {"defaulted": True, "recovery": 0.1}]
    model = Model(Portfolio(names=names), GAUSSIAN)
    forward = Index(maturity=5, coupon=0.05).price(model).upfront + 0.05 * Index(maturity=0.5).price(model).annuity
    terms = {"maturity": 5, "coupon": 0.05, "expiry": 0.5, "volatility": volatility, "method": method}
    for strike in (60, 99, 130):
        payer, receiver = (
            IndexOption(**terms, strike_price=strike, right=r).price(model) for r in ("payer", "receiver")
        )
        assert payer.upfront - receiver.upfront == pytest.approx(forward - (1 - strike / 100), abs=1e-8)
        assert min(payer.upfront, receiver.upfront) >= 0


def test_dated_payer_and_receiver_are_equal_at_the_forward_spread():
    payer = IndexOption(**TERMS, right="payer", strike_spread=0.04, volatility=0.5)
    payer = attrs.evolve(payer, strike_spread=payer.price(MODEL).details["forward_spread"])
    assert payer.price(MODEL).upfront == pytest.approx(attrs.evolve(payer, right="receiver").price(MODEL).upfront)


def test_a_spread_strike_is_the_upfront_of_the_swap_traded_at_expiry():
    then = Model(MODEL.portfolio, GAUSSIAN, market=Market(date=TERMS["expiry"], rate=0.04))
    then = then.replace(portfolio=Portfolio(size=1, spreads={"2030-06-20": 0.03}, recovery=0.4))
    details = IndexOption(**TERMS, right="payer", strike_spread=0.03, volatility=0.5).price(MODEL).details
    assert details["strike_upfront"] == pytest.approx(Index(maturity="2030-06-20", coupon=0.05).price(then).upfront)


def test_the_joint_sum_agrees_with_direct_integration():
    """Two independent names, of which both may default. Without interest, the flat annuity has a closed form."""
    law, p = Discrete(losses=(0.2, 1.0), probabilities=(0.5, 0.5)), -np.expm1(-0.3)
    model = Model(Portfolio(size=2, hazard=0.3, loss=law), OneFactor(Independence()))

    def value(spread):
        kept = max((1 - spread / 4.8) / (1 + spread / 4.8), 0)
        return (min(spread, 4.8) - 0.05) * (1 + kept) / 8 * (kept ** np.arange(16)).sum()

    def mean(payoff, centre):
        return integrate.quad(lambda z: payoff(centre * np.exp(0.5 * z)) * np.exp(-z * z / 2), -8, 8, limit=200)[0]

    forward = value(4.8 * np.tanh(0.3 / 8))
    centre = optimize.brentq(lambda x: mean(lambda s: value(s) - forward, x), 0.01, 1)
    expected = 0.0
    for count in range(3):
        for severe in range(count + 1):
            chance = stats.binom.pmf(count, 2, p) * stats.binom.pmf(severe, count, 0.5)
            cash, left = (0.2 * count + 0.8 * severe) / 2 - 0.4, 1 - count / 2
            expected += chance * mean(lambda s, c=cash, f=left: max(c + f * value(s), 0), centre) / (2 * np.pi) ** 0.5
    option = IndexOption(maturity=5, coupon=0.05, expiry=1, right="payer", strike_price=60, volatility=0.5)
    assert option.price(model).upfront == pytest.approx(expected, abs=2e-8)


def test_one_recovery_gives_the_same_price_by_either_law():
    as_law = Portfolio(size=20, spreads={"5Y": 0.04}, loss=Discrete(losses=(0.6,), probabilities=(1,)))
    option = IndexOption(**TERMS, right="payer", strike_spread=0.06, volatility=0.4)
    assert option.price(MODEL.replace(portfolio=as_law)).upfront == pytest.approx(option.price(MODEL).upfront, abs=1e-8)


@pytest.mark.parametrize("method", ["joint", "mean_loss"])
def test_a_quote_implies_its_volatility(method):
    option = IndexOption(**TERMS, right="receiver", strike_spread=0.035, volatility=0.45, method=method)
    premium = option.price(MODEL).upfront
    price = attrs.evolve(option, volatility=None, quote={"upfront": premium}).price(MODEL)
    assert (price.details["implied_volatility"], price.upfront) == pytest.approx((0.45, premium), abs=1e-9)
    with pytest.raises(LossgridError, match="no volatility"):
        attrs.evolve(option, volatility=None, quote={"upfront": 0.9}).price(MODEL)
    with pytest.warns(LossgridWarning, match="No volatility"):
        assert attrs.evolve(option, quote={"upfront": 0.9}).price(MODEL).details["implied_volatility"] is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"expiry": "6Y"}, "expiry: .*not before the maturity"),
        ({"expiry": 0}, "expiry: .*is today"),
        ({"strike_price": 99}, "alternatives"),
        ({"strike_spread": None, "strike_price": "99%"}, "strike_price"),
        ({"strike_spread": "99999%"}, "wider than sure default"),
        ({"volatility": None}, "volatility: this key is missing"),
        ({"quote": {"spread": 0.01}}, "by its premium"),
        ({"recovery": 0.999, "coupon": 0.01}, "no quoted spread"),
    ],
)
def test_bad_terms_are_refused(changes, message):
    with pytest.raises(LossgridError, match=message):
        IndexOption(**TERMS | {"right": "payer", "strike_spread": 0.04, "volatility": 0.5} | changes).price(MODEL)


def test_unequal_notionals_with_unequal_losses_need_the_mean_loss_formula():
    model = MODEL.replace(portfolio=Portfolio(frame={"notional": [1, 2], "recovery": [0.2, 0.4]}, hazard=0.05))
    with pytest.raises(LossgridError, match="mean_loss"):
        IndexOption(**TERMS, right="payer", strike_spread=0.04, volatility=0.5).price(model)


def test_crossover_options_near_the_money():
    """From OpenGamma's OG-Platform, ItraxxXoverTest.java, struck at its own exercise prices."""
    deposits = {"1M": 0.00223, "2M": 0.00252, "3M": 0.00287, "6M": 0.00386, "9M": 0.0047, "1Y": 0.00548}
    swaps = {2: 0.00436, 3: 0.0058, 4: 0.00783, 5: 0.00997, 6: 0.01207}
    market = Market(date="2014-02-06", rate_quotes={"deposits": deposits, "swaps": swaps, "swap_frequency": 1})
    model = Model(Portfolio(size=50, recovery=0.4, spreads={"5Y": "318.25bp"}), GAUSSIAN, market=market)
    terms = {"maturity": "2018-12-20", "expiry": "2014-03-19", "coupon": 0.05, "notional": 1e8, "volatility": 0.3}
    for exercise, *published in (
        (-0.074889348064225, 736789.83, 443543.41),
        (-0.0719559839373113, 582864.5, 582864.64),
        (-0.0660627259570898, 343256.18, 932401.6),
        (-0.0573670897726163, 135570.31, 1594012.99),
    ):
        for right, premium in zip(("payer", "receiver"), published, strict=True):
            price = IndexOption(**terms, right=right, strike_price=100 * (1 - exercise), method="mean_loss").price(
                model
            )
            assert price.cash_value == pytest.approx(premium, rel=0.01)
    # The same file's figures under the ISDA model.
    assert 1e8 * price.details["forward_upfront"] == pytest.approx(-7201983, rel=2e-4)
    assert 1e4 * price.details["forward_spread"] == pytest.approx(327.386, abs=0.02)
    # That spread and that upfront are one strike, so they test the conversion alone.
    at_forward = IndexOption(**terms, right="payer", strike_spread=0.0327386302, method="mean_loss").price(model)
    assert at_forward.details["strike_upfront"] == pytest.approx(-0.0720198334, abs=1e-6)


@pytest.mark.parametrize("method", ["joint", "mean_loss"])
def test_an_older_option_collects_the_default_and_pays_its_strike_on_the_older_notional(method):
    """By parity, that is worth the loss less the strike on one name more."""
    names = [
        {"count": 9, "hazard": 0.05, "recovery": 0.4},
        {"defaulted": True, "recovery": 0.1, "default_date": "2025-04-22"},
    ]
    model = Model(Portfolio(names=names), GAUSSIAN, market=Market(date="2025-05-07"))

    def forward(day):
        terms = TERMS | {"strike_price": 104, "volatility": 0.4, "method": method, "notional": 10, "trade_date": day}
        payer, receiver = (IndexOption(**terms, right=each).price(model).clean_value for each in ("payer", "receiver"))
        return payer - receiver

    assert forward("2025-04-21") - forward("2025-04-22") == pytest.approx(0.9 + 0.04, abs=1e-7)
    assert forward(None) == forward("2025-04-22")


def test_a_price_volatility_is_blacks_formula_on_the_forward_price():
    option = IndexOption(
        **TERMS, right="payer", strike_price=101, volatility=0.1, volatility_of="price", method="mean_loss"
    )
    price = option.price(MODEL)
    forward, deviation = 1 - price.details["forward_upfront"], 0.1 * MARKET.time(TERMS["expiry"]) ** 0.5
    law = stats.lognorm(deviation, scale=forward * np.exp(-(deviation**2) / 2))
    discount = MARKET.schedule("5Y", start=TERMS["expiry"]).settlement_discount
    assert price.upfront == pytest.approx(discount * law.expect(lambda p: 1.01 - p, ub=1.01), rel=1e-7)


def test_an_option_is_worth_its_exercise_value_at_expiry_and_nothing_after():
    terms = TERMS | {"right": "receiver", "strike_price": 100, "volatility": 0.4}
    with pytest.warns(LossgridWarning, match="expires today"):
        value = IndexOption(**terms | {"expiry": MARKET.date}).price(MODEL).upfront
    assert value == pytest.approx(-Index(maturity="5Y", coupon=0.05).price(MODEL).upfront, abs=1e-12)
    with pytest.warns(LossgridWarning, match="expired on 2025-05-06"):
        assert IndexOption(**terms | {"expiry": "2025-05-06"}).price(MODEL).upfront == 0


@pytest.mark.filterwarnings("ignore:Losses do not all lie")
@pytest.mark.parametrize(
    "frame", [{"recovery": [0.4] * 19 + [0.25]}, {"notional": [1] * 19 + [1.5], "recovery": [0.4] * 20}]
)
def test_the_error_covers_a_split_grid(frame):
    option = IndexOption(**TERMS, right="payer", strike_spread=0.06, volatility=0.1)
    exact, split = (
        option.price(MODEL.replace(portfolio=Portfolio(frame=frame, hazard=0.05, loss_unit=unit)))
        for unit in (None, 0.5)
    )
    assert 1e-7 < abs(split.upfront - exact.upfront) <= split.error < 20 * abs(split.upfront - exact.upfront)


@pytest.mark.filterwarnings("ignore:Losses do not all lie")
def test_a_recovery_with_many_decimals_is_priced_between_its_neighbours():
    option = IndexOption(**TERMS, right="payer", strike_spread=0.03, volatility=0.4, recovery=0.4)
    low, odd, high = (
        option.price(MODEL.replace(portfolio=Portfolio(frame={"recovery": [0.4] * 59 + [each]}, hazard=0.04)))
        for each in (0.3, 0.2537, 0.2)
    )
    assert odd.upfront == pytest.approx(0.537 * low.upfront + 0.463 * high.upfront, abs=odd.error + 2e-7)
