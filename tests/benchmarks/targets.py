"""Each speed target, as a ratio of two times from one run."""

import datetime
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import workloads as w
from timing import ours, race, theirs

import lossgrid
from lossgrid_plugins import DFT, Auto, Clayton, Gaussian, Mixture, Recursion, StudentT

SPECS = Path(__file__).parents[2] / "specs"
LINKS = {
    "Clayton": (Clayton(theta=0.5), 6),
    "two Gaussians": (Mixture(weights=[0.5, 0.5], components=[Gaussian(loading=0.5), Gaussian(loading=0.99)]), 6),
    "t links": (StudentT(correlation=0.3, dof=4.5), 10),
}
BARE_SCRIPT = "import numba\n\n\n@numba.njit(cache=True)\ndef twice(x):\n    return 2 * x\n\n\ntwice(1.0)\n"


class Target(NamedTuple):
    """`time` must be `faster` times shorter than `other`, or at most `within` times as long."""

    work: str
    against: str
    time: float
    other: float | None
    faster: float | None = None
    within: float | None = None


def ladder_arguments(loading=0.3**0.5):
    terms = {"recovery": w.RECOVERY, "rate": w.RATE, "coupon": w.COUPON}
    return {"hazards": w.HAZARDS, "strikes": w.STRIKES, "loading": loading, **terms}


def ladder(financepy):
    timers = [ours(w.ladder(link)) for link, _ in LINKS.values()]
    gaussian, peer, *others = race(
        ours(w.ladder()), theirs(financepy, "ladder", **ladder_arguments()), *timers, rounds=8
    )
    yield Target("Ladder", "FinancePy", gaussian, peer, faster=100)
    for (name, (_, within)), own in zip(LINKS.items(), others, strict=True):
        yield Target(f"Ladder with {name}", "our Gaussian", own, gaussian, within=within)


def laws(financepy):
    pds, units = w.pool_arrays()
    times = race(ours(w.large_law()), theirs(financepy, "law", pds=pds, units=units, loading=0.5), rounds=2)
    yield Target("Law of 4,000 names", "FinancePy", *times, faster=50)
    times = race(ours(w.wide_law(DFT())), ours(w.wide_law(Recursion())))
    yield Target("Law with 101-point losses, DFT", "our recursion", *times, faster=10)


def auto(financepy):
    works = {
        "ladder": lambda engine: w.ladder(None, engine),
        "4,000 names": w.large_law,
        "101-point losses": w.wide_law,
    }
    works |= {name: lambda engine, link=link: w.ladder(link, engine) for name, (link, _) in LINKS.items()}
    for name, work in works.items():
        chosen, *both = race(*(ours(work(engine), 0.25) for engine in (Auto(), DFT(), Recursion())))
        yield Target(f"`auto`: {name}", "the faster engine", chosen, min(both), within=1.2)


def start_up(financepy):
    tranches = [
        {"type": "tranche", "attachment": each.attachment, "detachment": each.detachment, "maturity": 5}
        for each in w.TRANCHES
    ]
    spec = {
        "portfolio": {"names": [{"hazard": hazard} for hazard in w.HAZARDS], "recovery": w.RECOVERY},
        "model": {"copula": {"type": "gaussian", "correlation": 0.3}},
        "products": {f"t{index}": terms for index, terms in enumerate(tranches)},
    }
    # An installed package has its bytecode cached.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ladder.json").write_text(json.dumps(spec))
        Path(folder, "bare.py").write_text(BARE_SCRIPT)

        def command(*words):
            return ours(lambda: subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True), 0)

        times = race(
            command(Path(sys.executable).with_name("lossgrid"), "run", "ladder.json"),
            command(sys.executable, "bare.py"),
        )
    yield Target("A whole `lossgrid run`", "a bare numba script", *times, within=2)


def calibration(financepy):
    peer = theirs(financepy, "ladder", **ladder_arguments())
    fit, one = race(ours(lambda: lossgrid.load(SPECS / "itraxx-s42.toml").run(), 0), peer)
    yield Target("Global fit to iTraxx 42", "a FinancePy ladder", fit, one, within=5)
    with tempfile.TemporaryDirectory() as folder:
        spec = w.synthetic_history(Path(folder, "history.csv"))
        times = race(ours(lambda: lossgrid.load(spec).run(executor="processes"), 0), peer, rounds=2)
    yield Target("405-day history", "a FinancePy ladder", *times, within=100)


def desk(financepy):
    levels = {"3Y": 0.6, "5Y": 1, "7Y": 1.2, "10Y": 1.35}
    spreads = [{tenor: level * (0.002 + hazard) for tenor, level in levels.items()} for hazard in w.HAZARDS]
    pool = lossgrid.Portfolio(names=[{"spreads": quotes} for quotes in spreads], recovery=w.RECOVERY)

    def bootstrap():
        return pool.fitted_curves(lossgrid.Market(date=datetime.date(2025, 3, 20), rate=w.RATE), None)

    times = race(ours(bootstrap), theirs(financepy, "bootstrap", spreads=spreads, recovery=w.RECOVERY, rate=w.RATE))
    yield Target("Bootstrap of 125 names × 4 tenors", "FinancePy", *times, faster=30)
    model, products = w.ladder_model(), {str(index): each for index, each in enumerate(w.TRANCHES)}
    times = race(ours(lambda: lossgrid.Product.sensitivities(products, model, ["spread"])), ours(w.ladder()))
    yield Target("125 spread sensitivities", "a pricing", *times, within=8)


def loans(financepy):
    small, large = w.loan_book(10_000), w.loan_book(100_000)
    short, long, shares = race(
        ours(lambda: small().loss_distribution(1).es(0.999), 0),
        ours(lambda: large().loss_distribution(1), 0),
        ours(lambda: small().contributions(1, 0.999), 0),
        rounds=3,
    )
    yield Target("Law of 100,000 loans", "10,000 loans", long, short, within=20)
    yield Target("All contributions, 10,000 loans", "their law", shares, short, within=10)


GROUPS = {group.__name__: group for group in (ladder, laws, auto, start_up, calibration, desk, loans)}
