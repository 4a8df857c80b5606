"""Subclasses of the built-in products, and what `check_product` catches in them. All portfolios are synthetic."""

import attrs
import numpy as np
import pytest

from lossgrid import Market, Model, Portfolio, Product, Profile, Quote, testing
from lossgrid_plugins import (
    BaseCorrelationTranche,
    CDOSquared,
    Gaussian,
    Index,
    IndexOption,
    NthToDefault,
    OneFactor,
    Tranche,
)

NAMES = [{"name": "a", "hazard": 0.03}, {"name": "b", "hazard": 0.05, "count": 4}]
MODEL = Model(
    Portfolio(names=NAMES, recovery=0.4, group="x"), OneFactor(Gaussian(correlation=0.3)), market=Market(rate=0.03)
)
STRIKES = {"attachment": 0.1, "detachment": 0.4}
KEYS = {
    Tranche: STRIKES,
    Index: {},
    NthToDefault: {"n": 2},
    CDOSquared: {"tranches": [{"group": "x", **STRIKES}]},
    BaseCorrelationTranche: STRIKES | {"strikes": [0.1, 0.4], "correlations": [0.3, 0.35]},
}


@pytest.mark.parametrize("base", KEYS)
def test_an_overridden_profile_is_honoured_by_prices_batches_and_risk(base):
    @attrs.frozen(kw_only=True)
    class Halved(base):
        def profile(self, model, times):
            found = super().profile(model, times)
            return attrs.evolve(found, loss=found.loss / 2)

    plain, halved = (cls(maturity=2, frequency=1, **KEYS[base]) for cls in (base, Halved))
    whole = plain.price(MODEL).upfront
    assert halved.price(MODEL).upfront == pytest.approx(whole / 2)
    assert [each.upfront for each in base.price_all([halved, plain], MODEL)] == pytest.approx([whole / 2, whole])
    risk = Product.sensitivities({"plain": plain, "halved": halved}, MODEL, ["spread", "jump_to_default"])
    for measure in ("spread", "jump_to_default"):
        assert risk["halved"][measure]["a"] == pytest.approx(risk["plain"][measure]["a"] / 2, rel=1e-4)


def test_an_option_that_is_given_a_profile_is_priced_from_it():
    @attrs.frozen(kw_only=True)
    class Linear(IndexOption):
        def profile(self, model, times):
            return Profile(loss=times / 100, written_down=0 * times)

    option = Linear(maturity=2, expiry=1, right="payer", strike_price=99, volatility=0.3)
    assert option.price(MODEL).expected_loss == 0.02


def later_annuity(product, profile, market):
    """The annuity of the coupons after the first year."""
    first = Profile(loss=profile.loss[:5], written_down=profile.written_down[:5])
    return Product.price_of(product, profile, market).annuity - Index(maturity=1).price_of(first, market).annuity


@attrs.frozen(kw_only=True)
class StepUp(Index):
    """Pays 100 bp more after the first year."""

    def price_of(self, profile, market):
        price, extra = super().price_of(profile, market), 0.01 * later_annuity(self, profile, market)
        return attrs.evolve(price, upfront=price.upfront - extra, par_spread=price.par_spread - extra / price.annuity)


@attrs.frozen(kw_only=True)
class Doubling(Index):
    """Its coupon doubles after the first year."""

    def schedule(self, market):
        whole, first = market.schedule(self.maturity), market.schedule(1)
        weights = 2 * whole.annuity_weights - np.pad(first.annuity_weights, (0, len(whole.times) - len(first.times)))
        return attrs.evolve(
            whole, annuity_weights=weights, riskless_annuity=2 * whole.riskless_annuity - first.riskless_annuity
        )


@pytest.mark.parametrize("cls", [StepUp, Doubling])
def test_a_step_up_meets_a_quote_at_its_own_par_spread(cls):
    product = cls(maturity=3, coupon=0.01)
    price = product.price(MODEL)
    assert price.par_spread < 0.8 * Index(maturity=3).price(MODEL).par_spread
    assert Quote(spread=price.par_spread).error(price) == pytest.approx(0, abs=1e-15)
    assert Quote(spread=0.02).error(price) == pytest.approx(attrs.evolve(product, coupon=0.02).price(MODEL).upfront)
    testing.check_product(product, MODEL)


@attrs.frozen(kw_only=True)
class StaleParSpread(Index):
    def price_of(self, profile, market):
        price = super().price_of(profile, market)
        return attrs.evolve(price, upfront=price.upfront - 0.01 * later_annuity(self, profile, market))


@attrs.frozen(kw_only=True)
class Bypassing(Product):
    def profile(self, model, times):
        return Index(maturity=self.maturity).profile(model, times)

    @classmethod
    def price_all(cls, products, model):
        return [Index(maturity=each.maturity).price(model) for each in products]


@attrs.frozen(kw_only=True)
class Bypassed(Bypassing):
    def profile(self, model, times):
        return attrs.evolve(super().profile(model, times), loss=0 * times)


@attrs.frozen(kw_only=True)
class WrongShortCut(Index):
    @classmethod
    def name_effects(cls, products, model, moved):
        return 2 * super().name_effects(products, model, moved)


@pytest.mark.parametrize(
    ("cls", "words"),
    [
        (StaleParSpread, "its own par spread"),
        (Bypassing, "ignores the `profile` of a subclass"),
        (Bypassed, "but its profile gives"),
        (WrongShortCut, "name_effects add up"),
    ],
)
def test_the_conformance_check_catches_each_fault(cls, words):
    with pytest.raises(AssertionError, match=words):
        testing.check_product(cls(maturity=3), MODEL)
