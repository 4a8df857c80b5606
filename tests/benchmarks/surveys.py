"""Measurements that have no target ratio: the peers' errors, memory, the processor's peak, and the plot."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import workloads as w
from targets import LINKS, ladder_arguments
from timing import ours, race, seconds, shown, theirs

import lossgrid
from lossgrid_plugins import DFT, Auto, Gaussian, OneFactor, Recursion, Vine

LAYERS = [(125 * each.attachment, 125 * each.detachment) for each in w.TRANCHES]
HEAVY = {
    "Ladders": lambda: [w.ladder(link)() for link, _ in LINKS.values()],
    "Law of 4,000 names, both engines": lambda: [w.large_law(engine)() for engine in (DFT(), Recursion())],
    "Law with 101-point losses, both engines": lambda: [w.wide_law(engine)() for engine in (DFT(), Recursion())],
    "100,000 loans": lambda: w.loan_book(100_000)().loss_distribution(1),
    "A million loans": lambda: w.loan_book(1_000_000)().loss_distribution(1),
}


def peer_errors(peers):
    yield "| Library | Settings | Time at 0.55 | Error, bp | Time at 0.99 | Error, bp |\n|---|---|--:|--:|--:|--:|"
    peers = [peer for peer in peers if not peer.missing]
    rows = [["lossgrid", "defaults"], *([peer.name, peer.settings] for peer in peers)]
    for loading in (0.55, 0.99):
        link, arguments = Gaussian(loading=loading), ladder_arguments(loading)
        converged = w.ladder_model(link, Recursion(tolerance=1e-12))
        answers = [{"value": w.ladder_model(link).expected_layers([5], LAYERS).values[0], "horizon": 5}]
        answers += [peer.ask("ladder", 1, **arguments) for peer in peers]
        times = race(ours(w.ladder(link)), *(theirs(peer, "ladder", **arguments) for peer in peers), rounds=3)
        for row, answer, time in zip(rows, answers, times, strict=True):
            error = np.abs(answer["value"] - converged.expected_layers([answer["horizon"]], LAYERS).values[0]).max()
            row += [shown(time), f"{float(f'{1e4 * error:.2g}'):g}" if error > 1e-12 else "< 1e-8"]
    yield from (f"| {' | '.join(row)} |" for row in rows)


def memory(names):
    yield "| Work | Time | Peak memory |\n|---|--:|--:|"
    for name in names:
        command = [sys.executable, "-W", "ignore", __file__, name]
        yield f"| {name} | {subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()} |"


def peak():
    """One core's rate in the recursion, against a loop of nothing but multiply-adds."""
    import numba

    from lossgrid_plugins.engines._lanes import load, store

    @numba.njit
    def multiply_adds(m, turns):
        a, b, c, d, x, y = load(m, 0, 0), load(m, 1, 0), load(m, 2, 0), load(m, 3, 0), load(m, 4, 0), load(m, 5, 0)
        e, f = a + b, c + d
        for _ in range(turns):
            a, b, c, d, e, f = a * x + y, b * x + y, c * x + y, d * x + y, e * x + y, f * x + y
        store(m, 0, 0, a + b + c + d + e + f)

    # At q = 1/2 no row of so short a law is trimmed, so the work is known: 5 for each row, and 21 for the taps.
    names, nodes, one = 44, 1024, np.zeros(1, np.int64)
    operations = nodes * sum(5 * (added + 1) + 21 for added in range(4, names + 1, 4))
    losses = lossgrid.ConditionalLosses(
        q=np.full((names, nodes), 0.5),
        counts=np.ones(names, np.int64),
        law=np.repeat(one, names),
        starts=np.array([0, 1]),
        steps=one + 1,
        chances=np.ones((1, 1)),
        size=names + 1,
    )
    matrix, engine = np.full((6, 16), 0.1), Recursion()
    alone, recursion = race(ours(lambda: multiply_adds(matrix, 10**5)), ours(lambda: engine.add_up(losses)))
    best, reached = 6 * 16 * 1e5 / alone / 1e9, operations / recursion / 1e9
    rates = f"{best:.1f} at the peak, and {reached:.1f} ({reached / best:.0%}) in the recursion"
    yield f"Multiply-adds a nanosecond on one core: {rates}."


def support_plot(path):
    """The paper's figure: the time of one law against its number of points."""
    from matplotlib.figure import Figure

    link, figure = Gaussian(loading=0.25), Figure(figsize=(9, 3.6), layout="constrained")
    panels = {"One factor": OneFactor(link), "Two factors": Vine([link, link])}
    sizes = [10, 30, 100, 300, 1000, 3000, 10_000]
    for ax, (title, structure) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        own = sizes if title == "One factor" else sizes[:-1]
        pools = [lossgrid.Portfolio(frame={"pd": w.pool_arrays(size)[0]}, lgd=1) for size in own]
        engines = DFT(), Recursion(), Auto()
        table = [race(*(ours(w.law(pool, structure, engine), 0.1) for engine in engines)) for pool in pools]
        for times, label, style in zip(
            np.transpose(table), ("DFT", "Recursion", "auto"), ("o-", "s--", "k:"), strict=True
        ):
            ax.loglog(own, times, style, label=label)
            yield f"{title}, {label}: " + ", ".join(
                f"{size}: {shown(time)}" for size, time in zip(own, times, strict=True)
            )
        ax.set(title=title, xlabel="Support size: distinct names of one unit each")
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Seconds")
    figure.axes[0].legend()
    figure.savefig(Path(path), dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    elapsed = seconds(HEAVY[sys.argv[1]], 0)
    # Unlike getrusage, this does not count what the parent process held.
    status = Path("/proc/self/status")
    peak_kb = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    print(shown(elapsed), "|", f"{int(peak_kb[1]) >> 10:,} MB" if peak_kb else "unknown")
