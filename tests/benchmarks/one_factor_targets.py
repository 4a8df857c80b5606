"""Speed targets on one factor. All portfolios are synthetic."""

import itertools
import statistics
import time

import numpy as np
import workloads as w
from targets import Target, ladder_arguments
from timing import race, theirs

import lossgrid

TRANCHES = {
    f"t{index}": {"type": "tranche", "attachment": low, "detachment": high, "maturity": w.MATURITY}
    for index, (low, high) in enumerate(itertools.pairwise(w.STRIKES))
}


def index_ladder(turn):
    """Every turn has other curves, another correlation and another rate, so that no cache can help."""
    return {
        "portfolio": {"frame": {"hazard": w.HAZARDS * (1 + 1e-4 * turn)}, "recovery": w.RECOVERY},
        "model": {"copula": {"type": "gaussian", "correlation": 0.3 + 1e-5 * turn}},
        "market": {"rate": w.RATE + 1e-6 * turn},
        "products": TRANCHES,
    }


def bespoke_ladder(turn):
    """125 names whose weights and recoveries share no coarse unit, to 0.01 bp."""
    rng = np.random.default_rng(0)
    names = [
        {
            "hazard": hazard,
            "notional": round(rng.uniform(4e6, 12e6), 2),
            "recovery": float(rng.choice([0.2, 0.25, 0.35, 0.4, 0.4, 0.4])),
        }
        for hazard in w.HAZARDS
    ]
    return index_ladder(turn) | {"portfolio": {"names": names}, "engine": {"tolerance": 1e-6}}


def whole_exposures(size):
    pds, units = w.pool_arrays(size)
    return lambda turn: {
        "portfolio": {"frame": {"pd": pds, "notional": units}, "lgd": 1},
        "model": {"copula": {"type": "gaussian", "loading": 0.5}},
        "analyses": {"loss": {"type": "loss_distribution", "horizon": 1, "levels": [0.999]}},
    }


def runs(spec_of, count):
    """A timer for the median of `Spec.run()`, each time on a spec that has just been loaded."""
    turns = itertools.count()

    def once():
        spec, start = lossgrid.load(spec_of(next(turns))), time.perf_counter()
        spec.run()
        return time.perf_counter() - start

    once()
    return lambda: statistics.median(once() for _ in range(count))


def fresh_ladders(financepy):
    peer = theirs(financepy, "ladder", **ladder_arguments())
    index, bespoke, one = race(runs(index_ladder, 50), runs(bespoke_ladder, 5), peer, rounds=7)
    yield Target("Ladder, a whole run on fresh parameters", "FinancePy", index, one, faster=150)
    yield Target("Bespoke ladder to 0.01 bp", "a FinancePy ladder", bespoke, one, within=0.15)


def scaling(financepy):
    long, short = race(runs(whole_exposures(100_000), 1), runs(whole_exposures(10_000), 3))
    yield Target("Law of 100,000 loans of 1 to 20 units", "10,000 loans", long, short, within=12)


GROUPS = {group.__name__: group for group in (fresh_ladders, scaling)}
