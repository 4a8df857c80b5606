"""The work that is timed. All portfolios are synthetic."""

import csv
import itertools
from pathlib import Path

import numpy as np

import lossgrid
from lossgrid_plugins import Auto, BetaBinomial, Gaussian, Mixture, OneFactor, Tranche

STRIKES = [0, 0.03, 0.07, 0.10, 0.15, 0.30, 1]
HAZARDS = 0.001 + 0.0001 * np.arange(125)
RECOVERY, RATE, COUPON, MATURITY = 0.4, 0.05, 0.01, 5
TRANCHES = [
    Tranche(attachment=low, detachment=high, maturity=MATURITY, coupon=COUPON)
    for low, high in itertools.pairwise(STRIKES)
]
INDEX = lossgrid.Portfolio(frame={"hazard": HAZARDS}, recovery=RECOVERY)
QUOTED = {"equity": (0, 0.03), "junior": (0.03, 0.06), "senior": (0.06, 0.12), "super_senior": (0.12, 1)}
MARKET = lossgrid.Market(rate=RATE)


def ladder_model(copula=None, engine=None):
    return lossgrid.Model(INDEX, OneFactor(copula or Gaussian(correlation=0.3)), engine or Auto(), market=MARKET)


def ladder(copula=None, engine=None):
    """Six tranches at 20 dates. As for the peers, the curves are built beforehand; no result is kept."""
    model = ladder_model(copula, engine)
    return lambda: Tranche.price_all(TRANCHES, model)


def law(portfolio, structure, engine=None, horizon=1):
    return lambda: lossgrid.Model(portfolio, structure, engine or Auto()).loss_distribution(horizon)


def pool_arrays(size=4000):
    rng = np.random.default_rng(0)
    return rng.uniform(0.005, 0.1, size), rng.integers(1, 21, size).astype(float)


def large_law(engine=None):
    pds, units = pool_arrays()
    return law(
        lossgrid.Portfolio(frame={"pd": pds, "notional": units}, lgd=1), OneFactor(Gaussian(loading=0.5)), engine
    )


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


def synthetic_history(path, days=405, noise=1e-4):
    """Write the CSV and return the spec. The spread and the mixture wander; each upfront has `noise` added."""
    rng, state = np.random.default_rng(0), np.zeros(4)
    terms = {name: {"attachment": a, "detachment": d, "maturity": 5, "coupon": 0.01} for name, (a, d) in QUOTED.items()}
    tranches, market = [Tranche(**each) for each in terms.values()], lossgrid.Market(rate=0.024)
    with Path(path).open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["date", "index", *QUOTED])
        for day in range(days):
            state = 0.98 * state + rng.normal(size=4) * [0.02, 0.008, 0.008, 0.04]
            spread, weight = round(0.0058 * np.exp(state[0]), 6), 0.48 + state[1]
            links = [Gaussian(loading=0.49 + state[2]), Gaussian(loading=1 - 0.02 * np.exp(state[3]))]
            pool = lossgrid.Portfolio.homogeneous(125, spread=spread, recovery=0)
            copula = Mixture(weights=[weight, 1 - weight], components=links)
            prices = Tranche.price_all(tranches, lossgrid.Model(pool, OneFactor(copula), market=market))
            upfronts = [f"{price.upfront + noise * rng.normal():.6f}" for price in prices]
            writer.writerow([np.busday_offset("2024-01-02", day), spread, *upfronts])
    free = {"type": "gaussian", "loading": {"fit": [0, 0.999]}}
    return {
        "portfolio": {"size": 125, "recovery": 0},
        "model": {"copula": {"type": "mixture", "weights": "fit", "components": [free, free]}},
        "market": {"rate": 0.024},
        "products": {name: {"type": "tranche", **each} for name, each in terms.items()},
        "history": {"file": str(path), "columns": {"portfolio.spread": "index"} | {f"{n}.upfront": n for n in QUOTED}},
    }
