"""Timing two or more things in turns, so that a change in the machine's speed falls on them all."""

import statistics
import time


def seconds(work, budget):
    """The median time of as many calls as fit in the budget, and at least one."""
    times, start = [], time.perf_counter()
    while not times or time.perf_counter() - start < budget:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def ours(work, budget=0.4):
    """A timer for a function, which is called once first to warm it."""
    work()
    return lambda: seconds(work, budget)


def theirs(peer, work, **arguments):
    """A timer for a peer's work, or None if the peer is not installed."""
    return None if peer.missing else lambda: peer.ask(work, 1, **arguments)["seconds"]


def race(*timers, rounds=5):
    """Each timer's median time; None for a timer that is None."""
    times = [[timer and timer() for timer in timers] for _ in range(rounds)]
    return [timer and statistics.median(column) for timer, column in zip(timers, zip(*times, strict=True), strict=True)]


def shown(time):
    return "skipped" if time is None else f"{float(f'{time:.3g}'):,g} s" if time >= 1 else f"{time * 1e3:.3g} ms"
