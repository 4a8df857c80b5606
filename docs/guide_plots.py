"""Draws the plots that the manual's pages show, from the shipped specs, so that none can go out of date.

A page asks for one with an image such as ``generated/plots/loan-book/loss.png``: the plot "loss" of
``specs/loan-book.toml``.
"""

import functools
import re
from pathlib import Path

from matplotlib.figure import Figure

import lossgrid

DOCS = Path(__file__).parent


@functools.cache
def _results(spec: str) -> lossgrid.Results:
    return lossgrid.load(DOCS.parent / "specs" / f"{spec}.toml").run()


def write(folder: Path) -> None:
    pages = "\n".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    for spec, plot in sorted(set(re.findall(r"generated/plots/([\w/-]+)/([\w.-]+)\.png", pages))):
        figure = Figure(figsize=(7.5, 4), layout="constrained")
        _results(spec).plot(plot, figure.add_subplot())
        (path := folder / "plots" / spec / f"{plot}.png").parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=110)
