"""Compare stated errors with true ones: python -m tests.models.error_study.study [MODELS] [FAMILY ...]

It draws that many models of each family, prints the manual's table, and lists each error that fell short.
"""

import sys
import warnings
import zlib
from typing import NamedTuple

import numpy as np

import lossgrid

from .families import DETERMINISTIC, SAMPLED, SLOW

# The reference is good to about this fraction of a figure, or of 1.
ROUND_OFF = 2e-12


class Comparison(NamedTuple):
    model: int
    figure: str
    gap: float
    stated: float
    round_off: float

    @property
    def covered(self):
        return self.gap <= self.stated + self.round_off


def compare(family, models):
    """The comparisons, and how many models were refused."""
    found, refused = [], 0
    for model in range(models // 4 if family in SLOW else models):
        rng = np.random.default_rng([zlib.crc32(family.__name__.encode()), model])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lossgrid.LossgridWarning)
            try:
                for figure, value, stated, true in family(rng):
                    found.append(Comparison(model, figure, abs(value - true), stated, ROUND_OFF * max(abs(true), 1)))
            except lossgrid.LossgridError as error:
                if not error.path.startswith("given"):
                    raise
                refused += 1
    return found, refused


def stated(comparisons):
    """Without the figures whose error was declared unknown."""
    return [each for each in comparisons if np.isfinite(each.stated)]


def overstatement(comparisons):
    """The median of the stated error over the true one, where the reference can measure that."""
    ratios = [each.stated / each.gap for each in comparisons if each.gap > each.round_off]
    return f"{float(f'{np.median(ratios):.2g}'):,.10g}" if len(ratios) >= 5 else "–"


def title(family):
    words = family.__name__.replace("_", " ").capitalize()
    return words.replace("Cdo squared", "CDO-squared").replace("carlo", "Carlo")


def main(models="200", *names):
    figures = ["probability", "VaR", "ES", "tranche", "contribution"]
    headings = " | ".join(figure[0].upper() + figure[1:] for figure in figures)
    print(f"| Models | Refused | Figures | Unknown | Covered | {headings} |\n|---|{'--:|' * 9}")
    short = []
    for family in DETERMINISTIC + SAMPLED:
        if names and family.__name__ not in names:
            continue
        found, refused = compare(family, int(models))
        known = stated(found)
        cells = [title(family), refused, f"{len(found):,}", len(found) - len(known)]
        cells.append(f"{np.mean([each.covered for each in known]):.1%}")
        cells += [overstatement([each for each in known if each.figure == figure]) for figure in figures]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
        short += [(family.__name__, each) for each in known if not each.covered]
    for name, each in short:
        print(name, each)


if __name__ == "__main__":
    main(*sys.argv[1:])
