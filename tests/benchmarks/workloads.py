"""The work that is timed. All portfolios are synthetic."""

import numpy as np

import lossgrid
from lossgrid_plugins import Auto, BetaBinomial, Gaussian, OneFactor, Tranche

STRIKES = [0, 0.03, 0.07, 0.10, 0.15, 0.30, 1]
HAZARDS = 0.001 + 0.0001 * np.arange(125)
RECOVERY, RATE, COUPON, MATURITY = 0.4, 0.05, 0.01, 5
TRANCHES = [
    Tranche(attachment=low, detachment=high, maturity=MATURITY, coupon=COUPON)
    for low, high in zip(STRIKES, STRIKES[1:], strict=False)
]
INDEX = lossgrid.Portfolio(frame={"hazard": HAZARDS}, recovery=RECOVERY)
MARKET = lossgrid.Market(rate=RATE)


def ladder_model(copula=None, engine=None):
    return lossgrid.Model(INDEX, OneFactor(copula or Gaussian(correlation=0.3)), engine or Auto(), market=MARKET)


def ladder(copula=None, engine=None):
    """Six tranches at 20 dates. As for the peers, the curves are built beforehand; no result is kept."""
    model = ladder_model(copula, engine)
    return lambda: Tranche.price_all(TRANCHES, model.replace(structure=OneFactor(model.structure.copula)))


def law(portfolio, structure, engine=None, horizon=1):
    return lambda: lossgrid.Model(portfolio, structure, engine or Auto()).loss_distribution(horizon)


def pool_arrays(size=4000):
    rng = np.random.default_rng(0)
    return rng.uniform(0.005, 0.1, size), rng.integers(1, 21, size).astype(float)


def large_law(engine=None):
    pds, units = pool_arrays()
    return law(lossgrid.Portfolio(frame={"pd": pds, "notional": units}, lgd=1), OneFactor(Gaussian(loading=0.5)), engine)


def wide_law(engine=None):
    pool = lossgrid.Portfolio(frame={"hazard": HAZARDS}, loss=BetaBinomial(n=100, alpha=1.1, beta=0.4))
    return law(pool, OneFactor(Gaussian(correlation=0.3)), engine, horizon=MATURITY)


def loan_arrays(size):
    rng = np.random.default_rng(1)
    pds = np.minimum(rng.lognormal(np.log(0.01), 0.8, size), 0.3)
    return {"pd": pds, "notional": rng.lognormal(np.log(1e5), 1, size), "lgd": rng.uniform(0.2, 0.7, size)}


def loan_book(size, engine=None):
    book = lossgrid.Portfolio(frame=loan_arrays(size))
    return lambda: lossgrid.Model(book, OneFactor(Gaussian(correlation=0.15)), engine or Auto())
