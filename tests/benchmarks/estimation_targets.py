"""Estimation from default histories: its speed, and how often its intervals cover the truth.

The coverage study runs on request: python tests/benchmarks/estimation_targets.py
"""

import itertools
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
FIRMS = {"A": 700, "BBB": 550, "BB": 380, "B": 380, "CCC": 40}
YEARS = 20
# The ratings, the true correlation and the number of histories.
STUDIES = [(list(PDS), 0.05, 500), (["B"], 0.2, 200)]
CORRELATION = "model.copula.correlation"


def estimation(financepy):
    def fit():
        return lossgrid.load(SPEC, {"observations.compare": None, "analyses": None}).run()

    times = race(ours(fit, 0), theirs(financepy, "ladder", **ladder_arguments()))
    yield Target("Five ratings over 20 years, with intervals", "a FinancePy ladder", *times, within=25)


def simulated_history(ratings, correlation, rng):
    factors, firms = rng.standard_normal((YEARS, 1)), [FIRMS[name] for name in ratings]
    barriers = special.ndtri([PDS[name] for name in ratings])
    defaults = rng.binomial(firms, special.ndtr((barriers - correlation**0.5 * factors) / (1 - correlation) ** 0.5))
    return {
        "period": np.repeat(np.arange(YEARS), len(ratings)),
        "name": ratings * YEARS,
        "count": np.tile(firms, YEARS),
        "defaults": defaults.ravel(),
    }


def estimates(ratings, correlation):
    """The estimate and the interval's ends, for one simulated history after another."""
    book = lossgrid.Portfolio(names=[{"name": name, "pd": 0.01} for name in ratings], lgd=1)
    model = lossgrid.Model(book, OneFactor(Gaussian(correlation=0.3)))
    free = {CORRELATION: (0, 0.9)} | {f"portfolio.names.{name}.pd": (1e-6, 0.9) for name in ratings}
    rng = np.random.default_rng([YEARS, round(100 * correlation)])
    while True:
        history = lossgrid.Observations(frame=simulated_history(ratings, correlation, rng), intervals=[CORRELATION])
        fit = lossgrid.estimate(model, history, free)
        yield [fit.parameters[CORRELATION], *fit.intervals[CORRELATION]]


def coverage(ratings, correlation, found):
    """A line of the manual's table."""
    values, lows, highs = np.transpose(found)
    below, above = np.mean(highs < correlation), np.mean(lows > correlation)
    error = 100 * np.sqrt((below + above) * (1 - below - above) / len(found))
    cells = [f"{1 - below - above:.1%} ± {error:.1f}", f"{below:.1%}", f"{above:.1%}", f"{values.mean():.3f}"]
    return f"| {', '.join(ratings)} | {correlation} | {len(found):,} | {' | '.join(cells)} |"


GROUPS = {"estimation": estimation}

if __name__ == "__main__":
    warnings.simplefilter("ignore", lossgrid.LossgridWarning)
    print("| Ratings | True correlation | Histories | Covered | Interval too low | Too high | Mean estimate |")
    for *study, histories in STUDIES:
        print(coverage(*study, list(itertools.islice(estimates(*study), histories))), flush=True)
