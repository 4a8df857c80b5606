"""Estimation from default histories: its speed, and how often its intervals cover the truth.

The coverage study runs on request: python tests/benchmarks/estimation_targets.py [HISTORIES]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import special
from targets import Target, ladder_arguments
from timing import ours, race, theirs

import lossgrid
from lossgrid_plugins import Gaussian, OneFactor

SPEC = Path(__file__).parents[2] / "specs" / "default-history.toml"
PDS = {"A": 0.0006, "BBB": 0.0025, "BB": 0.01, "B": 0.045, "CCC": 0.2}
FIRMS = np.array([700, 550, 380, 380, 40])
CORRELATION = "model.copula.correlation"


def estimation(financepy):
    def fit():
        return lossgrid.load(SPEC, {"observations.compare": None, "analyses": None}).run()

    times = race(ours(fit, 0), theirs(financepy, "ladder", **ladder_arguments()))
    yield Target("Five ratings over 20 years, with intervals", "a FinancePy ladder", *times, within=25)


def simulated_history(correlation, years, rng):
    factors = rng.standard_normal((years, 1))
    barriers = special.ndtri(list(PDS.values()))
    defaults = rng.binomial(FIRMS, special.ndtr((barriers - correlation**0.5 * factors) / (1 - correlation) ** 0.5))
    return {
        "period": np.repeat(np.arange(years), len(PDS)),
        "name": list(PDS) * years,
        "count": np.tile(FIRMS, years),
        "defaults": defaults.ravel(),
    }


def coverage(correlation, years, histories):
    """A line of the manual's table."""
    book = lossgrid.Portfolio(names=[{"name": name, "pd": 0.01} for name in PDS], lgd=1)
    model = lossgrid.Model(book, OneFactor(Gaussian(correlation=0.3)))
    free = {CORRELATION: (0, 0.9)} | {f"portfolio.names.{name}.pd": (1e-6, 0.9) for name in PDS}
    rng, found = np.random.default_rng([years, round(100 * correlation)]), []
    for _ in range(histories):
        history = lossgrid.Observations(frame=simulated_history(correlation, years, rng), intervals=[CORRELATION])
        fit = lossgrid.estimate(model, history, free)
        found.append([fit.parameters[CORRELATION], *fit.intervals[CORRELATION]])
    estimates, lows, highs = np.transpose(found)
    below, above = np.mean(highs < correlation), np.mean(lows > correlation)
    error = 100 * np.sqrt((below + above) * (1 - below - above) / histories)
    cells = [f"{1 - below - above:.1%} ± {error:.1f}", f"{below:.1%}", f"{above:.1%}", f"{estimates.mean():.3f}"]
    return f"| {correlation} | {years} | {histories:,} | {' | '.join(cells)} |"


GROUPS = {"estimation": estimation}

if __name__ == "__main__":
    warnings.simplefilter("ignore", lossgrid.LossgridWarning)
    print("| True correlation | Years | Histories | Covered | Interval too low | Too high | Mean estimate |")
    for true_correlation in (0.05, 0.2):
        print(coverage(true_correlation, 20, int(sys.argv[1]) if sys.argv[1:] else 500), flush=True)
