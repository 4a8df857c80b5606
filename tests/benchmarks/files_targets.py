"""What awkward files may cost, against ordinary ones. All data is synthetic."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
from targets import Target
from timing import ours, race

import lossgrid
from lossgrid.core import limits

LOANS = 160_000


def tape(path, first_sector):
    rng, sectors = np.random.default_rng(0), [first_sector, *(f"Sector {number}" for number in range(19))]
    rows = zip(rng.choice(sectors, LOANS), rng.lognormal(10, 1, LOANS), strict=True)
    path.write_text("sector,notional\n" + "".join(f"{sector},{amount:.2f}\n" for sector, amount in rows))
    return path


def workbook(path, stray):
    book = openpyxl.Workbook()
    for row in [["sector", "notional"], *[["Energy", 100]] * 500]:
        book.active.append(row)
    book.active[stray] = "note"
    book.save(path)
    return path


def reading(path):
    return ours(lambda: lossgrid.Portfolio(file=path, pd=0.01, lgd=1), 0)


def refusing(path):
    def work():
        with contextlib.suppress(lossgrid.LossgridError):
            lossgrid.Portfolio(file=path, pd=0.01, lgd=1)
            raise AssertionError(f"{path.name} was accepted")

    return ours(work, 0)


def files(financepy):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "long.csv").write_text("sector,notional\n" + "Energy,100\n" * (limits.ROWS.most + 1))
        plain, totals, too_long, near, far = race(
            reading(tape(folder / "plain.csv", "Funds")),
            reading(tape(folder / "totals.csv", "Total Return Funds")),
            refusing(folder / "long.csv"),
            reading(workbook(folder / "near.xlsx", "D1")),
            reading(workbook(folder / "far.xlsx", "XFD1048576")),
        )
    yield Target('Reading 160,000 loans with a sector "Total Return Funds"', "another name", totals, plain, within=3)
    yield Target("Refusing a file of too many rows", "reading 160,000", too_long, plain, within=5)
    yield Target("Reading a workbook with a stray cell in its last row", "a near cell", far, near, within=15)


GROUPS = {"files": files}
