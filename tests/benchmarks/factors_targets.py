"""Speed targets on many factors. All portfolios are synthetic.

Run this file with the name of a workload in `LARGE` for its time and peak memory.
"""

import functools
import resource
import sys
import time

import numpy as np
import workloads as w
from importance_sampling import Simulation
from loans_targets import bank_book
from one_factor_targets import index_ladder
from targets import Target, ladder_arguments
from timing import ours, race, seconds, theirs

import lossgrid

PDS = [0.0003, 0.001, 0.003, 0.008, 0.02, 0.05, 0.12]
GAUSSIAN = {"type": "gaussian", "loading": 0.5}
TIED = {"type": "sectors", "copula": GAUSSIAN, "sector_copula": {"type": "gaussian", "loading": 0.7}}
LAW, SHARES = {"type": "loss_distribution", "levels": [0.999]}, {"type": "contributions", "level": 0.999}


def loans(size, sectors=20):
    """Columns of a book with lognormal exposures, and its sectors' correlation matrix."""
    rng = np.random.default_rng(0)
    betas, other = rng.uniform(0.4, 0.85, sectors), rng.uniform(-0.3, 0.3, sectors)
    matrix = (np.outer(betas, betas) + np.outer(other, other)).round(4)
    np.fill_diagonal(matrix, 1)
    columns = {
        "pd": rng.choice(PDS, size, p=[0.05, 0.15, 0.25, 0.25, 0.17, 0.1, 0.03]),
        "notional": (1e5 * rng.lognormal(0, 1.3, size)).round(2),
        "lgd": rng.uniform(0.2, 0.7, size).round(2),
        "sector": rng.integers(1, sectors + 1, size),
    }
    return columns, matrix


def sector_book(size, asked=LAW, sectors=20, distinct=False, **keys):
    columns, matrix = loans(size, sectors)
    if distinct:
        rng = np.random.default_rng(1)
        columns |= {"pd": columns["pd"] * rng.uniform(0.8, 1.25, size), "loading": rng.uniform(0.3, 0.6, size)}
    return {
        "portfolio": {"frame": columns | {"sector": columns["sector"].astype(str)}},
        "model": {"type": "sectors", "copula": GAUSSIAN, "sector_correlation": matrix.tolist(), **keys},
        "analyses": {"loss": {"horizon": 1, **asked}},
    }


def two_t_sectors():
    rows = [("1", 0.4, [167, 166, 167]), ("2", 0.35, [167, 167, 166])]
    names = [
        {"sector": sector, "loading": loading, "pd": pd, "count": count}
        for sector, loading, counts in rows
        for pd, count in zip([0.05, 0.1, 0.2], counts, strict=True)
    ]
    return {
        "portfolio": {"lgd": 1, "names": names},
        "model": {"type": "sectors", "copula": GAUSSIAN, "sector_correlation": [[1, 0.25], [0.25, 1]], "dof": 15},
        "analyses": {"loss": {"type": "loss_distribution", "horizon": 1, "levels": [0.95, 0.99, 0.999]}},
    }


def ladder_under(model):
    frame = {"hazard": w.HAZARDS, "sector": (np.arange(len(w.HAZARDS)) % 5).astype(str)}
    return index_ladder(0) | {"portfolio": {"frame": frame, "recovery": w.RECOVERY}, "model": model}


#: Each workload, and the FinancePy ladders that it may take.
IN_LADDERS = {
    "10,000 loans in 20 sectors": (lambda: sector_book(10_000), 10),
    "100,000 loans in 20 sectors": (lambda: sector_book(100_000), 40),
    "Contributions of 10,000 loans in 20 sectors": (lambda: sector_book(10_000, SHARES), 40),
    "10,000 loans in 20 t sectors": (lambda: sector_book(10_000, dof=8), 40),
    "10,000 loans with distinct PDs and loadings": (lambda: sector_book(10_000, distinct=True), 40),
    "1,000 names in two t sectors": (two_t_sectors, 10),
}
VINE = {"type": "vine", "copulas": [GAUSSIAN, {"type": "clayton", "theta": 0.5}, {"type": "gaussian", "loading": 0.3}]}
ORDINARY = {
    "Ladder under a three-factor vine": lambda: ladder_under(VINE),
    "Ladder under `sector_copula` with `dof`": lambda: ladder_under(TIED | {"dof": 6}),
    "1,000 loans under `multivariate_t`": lambda: (
        sector_book(1000) | {"model": {"type": "multivariate_t", "loading": 0.5, "dof": 6}}
    ),
    "1,000 loans under `sector_copula`": lambda: sector_book(1000) | {"model": TIED},
    "Contributions of 100 loans in 50 sectors": lambda: sector_book(100, SHARES, sectors=50),
}


def bank_to_two_permille(contributions=False):
    return bank_book(contributions=contributions) | {"engine": {"relative_tolerance": "0.2%"}}


LARGE = {
    "100000": lambda: sector_book(100_000),
    "million": lambda: sector_book(1_000_000),
    "bank": bank_to_two_permille,
    "bank-contributions": functools.partial(bank_to_two_permille, contributions=True),
}


def run(spec):
    """A missed aim gives a warning, and a time that misses its accuracy must not count."""
    results = lossgrid.load(spec).run()
    assert not results.diagnostics.warnings, results.diagnostics.warnings
    return results


def timer(spec):
    return ours(lambda: run(spec), 0)


def sectors(financepy):
    peer = theirs(financepy, "ladder", **ladder_arguments())
    unit, *times = race(peer, *(timer(spec()) for spec, _ in IN_LADDERS.values()), rounds=3)
    for (name, (_, ladders)), own in zip(IN_LADDERS.items(), times, strict=True):
        yield Target(name, "a FinancePy ladder", own, unit, within=ladders)
    yield Target("100,000 loans in 20 sectors", "10,000 loans", times[1], times[0], within=12)


def ordinary(financepy):
    for name, spec in ORDINARY.items():
        yield Target(name, "five seconds", *race(timer(spec()), rounds=3), 5.0, within=1)


def simulation(financepy):
    for size in (10_000, 100_000):
        spec, simulated = sector_book(size), functools.partial(Simulation, *loans(size), 0.5, 0.999)
        (es, error), own = simulated().shortfall(1e-3), run(spec).analyses["loss"]
        assert abs(es - own["es"][0]) <= error + own["es_error"][0] + own["grid_es_error"][0]
        times = race(timer(spec), ours(lambda simulated=simulated: simulated().shortfall(1e-3), 0), rounds=3)
        yield Target(
            f"99.9% ES to 0.1%, {size:,} loans in 20 sectors", "compiled importance sampling", *times, within=3
        )


def bank(financepy):
    run(bank_book(2000, 800, contributions=True) | {"engine": {"relative_tolerance": "2%"}})
    peer = theirs(financepy, "ladder", **ladder_arguments())
    for name, contributions, ladders in (
        ("50,000 loans to 20,000 borrowers", False, 100),
        ("The same, with contributions", True, 300),
    ):
        work = functools.partial(run, bank_to_two_permille(contributions))
        unit, own = race(peer, functools.partial(seconds, work, 0), rounds=3)
        yield Target(name, "a FinancePy ladder", own, unit, within=ladders)


GROUPS = {group.__name__: group for group in (sectors, ordinary, simulation, bank)}

if __name__ == "__main__":
    spec, start = LARGE[sys.argv[1]](), time.perf_counter()
    run(spec)
    print(f"{time.perf_counter() - start:.1f} s | {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB")
