"""A synthetic loan book as a bank holds it, and the time to build a very large portfolio."""

import numpy as np
from targets import Target
from timing import ours, race

import lossgrid

COUNTRIES, INDUSTRIES = [f"country{at}" for at in range(10)], [f"industry{at}" for at in range(20)]
SCALE = {"AA": 0.0003, "A": 0.001, "BBB": 0.003, "BB+": 0.008, "BB": 0.02, "B": 0.05, "CCC": 0.12}


def bank_book(loans=50_000, borrowers=20_000, contributions=False):
    """A spec with borrowers, weights on 30 factors, maturities, amortisation, Beta losses and tags."""
    rng, factors = np.random.default_rng(0), COUNTRIES + INDUSTRIES
    betas, other = rng.uniform(0.5, 0.85, len(factors)), rng.uniform(-0.3, 0.3, len(factors))
    matrix = (np.outer(betas, betas) + np.outer(other, other)).round(4)
    np.fill_diagonal(matrix, 1)
    country, industry = rng.integers(0, 10, borrowers), rng.integers(10, 30, borrowers)
    weights, every = np.zeros((borrowers, len(factors))), np.arange(borrowers)
    weights[every, country], weights[every, industry] = rng.uniform(0.15, 0.35, (2, borrowers)).round(3)
    rating = rng.choice(list(SCALE), borrowers, p=[0.05, 0.15, 0.25, 0.25, 0.17, 0.1, 0.03])
    owner = np.concatenate([every, rng.integers(0, borrowers, loans - borrowers)])
    frame = {
        "Client": np.array([f"B{at}" for at in every], object)[owner],
        "rating": rating[owner],
        "notional": (1e5 * rng.lognormal(0, 1.3, loans)).round(2),
        "lgd": rng.uniform(0.2, 0.7, loans).round(2),
        "Deviation": rng.uniform(0.1, 0.3, loans).round(2),
        "Years": rng.uniform(0.1, 7, loans).round(2),
        "Repayment": rng.choice(["bullet", "linear"], loans),
        "Country": np.array(factors)[country[owner]],
        **{factor: weights[owner, at] for at, factor in enumerate(factors)},
    }
    columns = {"borrower": "Client", "lgd_std": "Deviation", "maturity": "Years", "amortization": "Repayment"}
    columns |= {"tags": {"country": "Country"}, "weights": {factor: factor for factor in factors}}
    law, shares = {"type": "loss_distribution", "levels": [0.999]}, {"type": "contributions", "level": 0.999}
    return {
        "portfolio": {"frame": frame, "columns": columns, "ratings": SCALE},
        "model": {"type": "factors", "factors": factors, "factor_correlation": matrix.tolist()},
        "analyses": {"loss": {"horizon": 1, **(shares if contributions else law)}},
    }


def building(financepy):
    def builder(size):
        rng = np.random.default_rng(0)
        frame = {"pd": rng.choice(list(SCALE.values()), size), "notional": rng.lognormal(0, 1.3, size)}
        frame |= {"sector": rng.choice(INDUSTRIES, size), "Years": rng.uniform(0.1, 7, size)}
        frame["Client"] = np.char.add(np.char.add(frame["sector"], "-"), rng.integers(0, size // 50, size).astype(str))
        columns = {"borrower": "Client", "maturity": "Years"}
        return ours(lambda: lossgrid.Portfolio(frame=frame, columns=columns, lgd=0.45, lgd_std=0.2), 0)

    small, large = race(builder(100_000), builder(1_000_000), rounds=3)
    yield Target("A portfolio of a million loans", "100,000 loans", large, small, within=15)


GROUPS = {"building": building}
