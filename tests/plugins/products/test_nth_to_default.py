"""Baskets of synthetic names, against closed forms and simulation."""

import numpy as np
import pytest
from scipy import special

from lossgrid import Given, LossgridError, LossgridWarning, Market, Model, Portfolio
from lossgrid_plugins import BetaBinomial, Clayton, Gaussian, Independence, Index, Krekel, NthToDefault, OneFactor

GAUSSIAN, INDEPENDENT = OneFactor(Gaussian(correlation=0.3)), OneFactor(Independence())
HAZARDS, RECOVERIES = np.array([0.08, 0.02, 0.3, 0.05]), np.array([0.1, 0.7, 0.4, 0.9])
NAMES = [{"name": n, "hazard": h, "recovery": r} for n, h, r in zip("abcd", HAZARDS, RECOVERIES, strict=True)]


def test_hull_and_whites_spreads():
    """Hull and White (2004) print these for ten names at a correlation of 0.3."""
    model = Model(Portfolio(size=10, hazard=0.01, recovery=0.4), GAUSSIAN, market=Market(rate=0.05))
    spreads = [1e4 * NthToDefault(n=n, maturity=5).price(model).par_spread for n in (1, 2, 3)]
    assert spreads == pytest.approx([440, 139, 53], abs=1.2)


@pytest.mark.parametrize("scale", [1, 300])
def test_the_first_of_independent_names_is_picked_by_its_hazard(scale):
    pool = Portfolio(frame={"hazard": scale * HAZARDS, "recovery": RECOVERIES, "notional": [1, 2, 3, 2]})
    payout = np.average((1 - RECOVERIES) * [0.5, 1, 1.5, 1], weights=HAZARDS)
    price = NthToDefault(n=1, maturity=2).price(Model(pool, INDEPENDENT))
    assert price.expected_loss == pytest.approx(-np.expm1(-2 * scale * HAZARDS.sum()) * payout, abs=1e-9)


def test_unequal_recoveries_agree_with_simulation():
    rng, paths = np.random.default_rng(0), 1_000_000
    scores = 0.3**0.5 * rng.standard_normal((paths, 1)) + 0.7**0.5 * rng.standard_normal((paths, 4))
    times = -special.log_ndtr(-scores) / HAZARDS
    order = np.argsort(times, axis=1)
    for n in (1, 2, 4):
        who = order[:, n - 1]
        paid = (1 - RECOVERIES[who]) * (times[np.arange(paths), who] <= 5)
        price = NthToDefault(n=n, maturity=5).price(Model(Portfolio(names=NAMES), GAUSSIAN))
        assert price.expected_loss == pytest.approx(paid.mean(), abs=4 * paid.std() / paths**0.5)


@pytest.mark.parametrize(
    ("structure", "loss", "given"),
    [
        (OneFactor(Gaussian(loading=0.999)), {"recovery": 0.5}, None),
        (OneFactor(Clayton(theta=2)), {"recovery": 0.5}, None),
        (GAUSSIAN, {"loss": Krekel()}, None),
        (GAUSSIAN, {"loss": BetaBinomial(n=4, alpha=3, alpha_slope=-2, beta=1)}, None),
        (GAUSSIAN, {"recovery": 0.5}, Given(factor=0.2)),
        (GAUSSIAN, {"recovery": 0.5}, Given(defaults={"a": 0.9, "b": 0.3}, others_alive_at=0.4)),
    ],
)
def test_all_the_baskets_together_pay_every_default(structure, loss, given):
    names = [*NAMES[:2], {"count": 2, "notional": 3, "spreads": {0.6: 0.02, 2: 0.08}, **loss}]
    model = Model(Portfolio(names=names), structure, given=given, market=Market(rate=0.05))
    prices = [NthToDefault(n=n, maturity=1.5, frequency=2).price(model) for n in (1, 2, 3, 4)]
    index = Index(maturity=1.5, frequency=2).price(model)
    assert sum(price.protection_leg for price in prices) == pytest.approx(4 * index.protection_leg, abs=2e-7)


def test_settled_defaults_count_towards_n():
    market, settled = Market(date="2025-05-07", rate=0.04), {"defaulted": True, "recovery": 0.2}
    seasoned, fresh = (Model(Portfolio(names=each), GAUSSIAN, market=market) for each in ([*NAMES, settled], NAMES))
    second, first = NthToDefault(n=2, maturity="1Y"), NthToDefault(n=1, maturity="1Y")
    assert second.price(seasoned).upfront == pytest.approx(first.price(fresh).upfront, abs=1e-12)
    with pytest.warns(LossgridWarning, match="triggered"):
        assert first.price(seasoned).upfront == 0
    with pytest.raises(LossgridError, match="more than the 5 names"):
        NthToDefault(n=6, maturity=1).price(seasoned)


def test_a_loading_of_one_needs_equal_losses():
    tied = OneFactor(Gaussian(loading=1))
    price = NthToDefault(n=2, maturity=5).price(Model(Portfolio(frame={"hazard": HAZARDS}, recovery=0.4), tied))
    assert price.expected_loss == pytest.approx(0.6 * -np.expm1(-5 * 0.08), abs=1e-8)
    with pytest.raises(LossgridError, match="which name defaults when"):
        NthToDefault(n=2, maturity=5).price(Model(Portfolio(names=NAMES), tied))


def test_a_name_that_is_sure_to_default_is_the_first():
    model = Model(Portfolio(names=[*NAMES, {"pd": 1, "recovery": 0.25}]), GAUSSIAN)
    assert NthToDefault(n=1, maturity=1).price(model).expected_loss == pytest.approx(0.75, abs=1e-8)
