"""Run the benchmarks: python tests/benchmarks/run.py [GROUP ...]

It prints Markdown tables, and exits with 1 if a target is missed. A peer that is not installed is skipped.
"""

import argparse
import importlib
import sys
import warnings
from pathlib import Path

import surveys
from peer_process import peers
from timing import shown

PLOT = Path(__file__).parents[2] / "docs" / "support-size.png"
#: Each file named like *targets.py holds groups of targets, by name.
GROUPS = {
    name: group
    for path in sorted(Path(__file__).parent.glob("*targets.py"), key=lambda path: (path.stem != "targets", path))
    for name, group in importlib.import_module(path.stem).GROUPS.items()
}


def row(target):
    """The target's line of the table, and whether it was missed."""
    goal = f"≥ {target.faster:g} × faster" if target.faster else f"≤ {target.within:g} ×"
    if target.other is None:
        ratio, missed = "", False
    elif target.faster:
        ratio, missed = f"{target.other / target.time:,.0f} × faster", target.other / target.time < target.faster
    else:
        ratio, missed = f"{target.time / target.other:.2f} ×", target.time / target.other > target.within
    cells = [
        target.work,
        shown(target.time),
        target.against,
        shown(target.other),
        ratio + (" MISSED" if missed else ""),
        goal,
    ]
    return f"| {' | '.join(cells)} |", bool(missed)


def main():
    others = peers()
    usual = {
        "peers": lambda: surveys.peer_errors(others),
        "memory": lambda: surveys.memory(list(surveys.HEAVY)[:-1]),
        "peak": surveys.peak,
    }
    on_request = {
        "million": lambda: surveys.memory(list(surveys.HEAVY)[-1:]),
        "plot": lambda: surveys.support_plot(PLOT),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "groups", nargs="*", help=f"{', '.join(GROUPS | usual)}; and only on request: {', '.join(on_request)}"
    )
    groups = parser.parse_args().groups or [*GROUPS, *usual]
    if unknown := set(groups) - (GROUPS | usual | on_request).keys():
        parser.error(f"unknown groups: {', '.join(unknown)}")
    for peer in (peer for peer in others if peer.missing):
        print(f"Skipped: {peer.missing}", file=sys.stderr)
    warnings.filterwarnings("ignore", "Losses do not all lie on the grid")

    misses = 0
    try:
        if timed := [name for name in groups if name in GROUPS]:
            print("| Work | Time | Against | Its time | Ratio | Target |\n|---|--:|---|--:|--:|--:|")
        for target in (target for name in timed for target in GROUPS[name](others[0])):
            line, missed = row(target)
            print(line, flush=True)
            misses += missed
        for name in (name for name in groups if name not in GROUPS):
            print("", *(usual | on_request)[name](), sep="\n", flush=True)
    finally:
        for peer in others:
            peer.close()
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
