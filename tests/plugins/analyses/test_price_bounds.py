"""Price bounds against closed forms, a linear program written from scratch, and copulas that meet the quotes."""

import re

import attrs
import numpy as np
import pytest
from scipy import optimize, stats

import lossgrid
from lossgrid import Quote
from lossgrid_plugins import Clayton, Gaussian, Krekel, OneFactor, PriceBounds, StudentT, Tranche

ALIKE = lossgrid.Portfolio(size=25, hazard=0.03, recovery=0.4)
DISTINCT = lossgrid.Portfolio(frame={"hazard": np.geomspace(0.004, 0.08, 25)}, recovery=0.4)
GAUSSIAN = Gaussian(loading=0.6)


def tranche(low, high, maturity=3, **keys):
    return Tranche(attachment=low, detachment=high, maturity=maturity, frequency=1, **keys)


def model(copula=GAUSSIAN, pool=ALIKE):
    return lossgrid.Model(pool, OneFactor(copula), market=lossgrid.Market(rate=0))


def quoted(product, true, half=None):
    upfront = product.price(true).upfront
    band = {"bid": upfront - half, "ask": upfront + half} if half else {}
    return attrs.evolve(product, quote=Quote(upfront=upfront, **band))


def bounds(model, products, **keys):
    found = PriceBounds(**keys).run(model, products)
    return np.array([found["lower"]["x"], found["upper"]["x"]]), found


@pytest.mark.parametrize("pool", [ALIKE, DISTINCT])
def test_without_quotes_equity_lies_between_names_that_default_together_and_independent_ones(pool):
    equity = tranche(0, 0.1, coupon=0.05)
    found, figures = bounds(model(pool=pool), {"x": equity})
    true = [equity.price(model(Gaussian(loading=loading), pool)).upfront for loading in (1, 0)]
    errors = np.array([figures["lower_error"]["x"], figures["upper_error"]["x"]])
    assert errors.max() < (5e-4 if pool is ALIKE else 2e-3)
    # For distinct names the bounds allow more than a copula can do, so they may lie further out.
    beyond = (found - true) * [-1, 1]
    assert (beyond >= -errors - 1e-6).all()
    assert (beyond <= errors + (1e-6 if pool is ALIKE else 0.01)).all()


def test_one_period_agrees_with_a_linear_program_on_binomial_laws():
    products = {name: quoted(tranche(*at, 1), model()) for name, at in {"a": (0, 0.05), "b": (0.1, 0.2)}.items()}
    levels, counts = np.linspace(0, 1, 2001), np.arange(26)
    pmf = stats.binom.pmf(counts[:, None], 25, levels)

    def loss(low, high):
        return ((0.6 * counts / 25 - low) / (high - low)).clip(0, 1) @ pmf

    rows = [np.ones(len(levels)), levels, loss(0, 0.05), loss(0.1, 0.2)]
    sums = [1, -np.expm1(-0.03), *(each.quote.upfront for each in products.values())]
    true = [sign * optimize.linprog(sign * loss(0.04, 0.12), A_eq=rows, b_eq=sums).fun for sign in (1, -1)]
    found, _ = bounds(model(Clayton(theta=3)), products | {"x": tranche(0.04, 0.12, 1)})
    assert found == pytest.approx(true, abs=5e-5)


@pytest.mark.parametrize("pool", [ALIKE, DISTINCT])
@pytest.mark.parametrize("copula", [GAUSSIAN, StudentT(loading=0.3, dof=3), Clayton(theta=0.5)])
def test_the_copula_that_made_the_quotes_lies_inside(copula, pool):
    true = model(copula, pool)
    products = {str(at): quoted(tranche(*at, coupon=0.01), true) for at in [(0, 0.05), (0.05, 0.15), (0.15, 0.3)]}
    (lower, upper), figures = bounds(true, products | {"x": tranche(0.03, 0.1, 2)}, levels=80)
    assert lower < figures["model"]["x"] < upper
    assert figures["distinct_names"] == (pool is DISTINCT)


def test_a_quoted_twin_is_pinned_to_its_quote_its_bid_and_ask_or_the_allowance():
    twin = tranche(0.05, 0.15, coupon=0.02)
    mid = twin.price(model()).upfront
    for half, allowance in [(0, 0), (0.003, 0), (0.003, 0.001)]:
        found, _ = bounds(model(), {"quoted": quoted(twin, model(), half), "x": twin}, allowance=allowance, levels=40)
        assert found == pytest.approx([mid - half - allowance, mid + half + allowance], abs=1e-6)


def test_quotes_that_conflict_widen_the_allowance_with_a_warning():
    twin = tranche(0.05, 0.15)
    products = {
        name: attrs.evolve(twin, quote=Quote(upfront=x)) for name, x in {"a": 0.15, "b": 0.15, "c": 0.16}.items()
    }
    with pytest.warns(lossgrid.LossgridWarning, match="the furthest is c.*at most 100.00bp"):
        found, _ = bounds(model(), products | {"x": twin}, levels=40)
    assert found == pytest.approx([0.15, 0.16], abs=1e-6)


@pytest.mark.parametrize(
    ("pool", "keys", "words"),
    [
        (lossgrid.Portfolio(size=25, hazard=0.03, loss=Krekel()), {}, "cannot be bounded"),
        (ALIKE, {"products": ["y"]}, "'y' is not a live product without a quote"),
        (ALIKE, {"products": []}, "nothing to bound"),
    ],
)
def test_what_cannot_be_bounded_is_refused(pool, keys, words):
    with pytest.raises(lossgrid.LossgridError, match=re.escape(words)):
        PriceBounds(**keys).check(model(pool=pool), {"x": tranche(0, 0.1)})


def test_a_direct_run_refuses_losses_that_depend_on_the_factor():
    pool = lossgrid.Portfolio(size=25, hazard=0.03, lgd=0.6, lgd_std=0.2, lgd_loading=0.5)
    with pytest.raises(lossgrid.LossgridError, match="not linear in the copula"):
        bounds(model(pool=pool), {"x": tranche(0, 0.1)})
