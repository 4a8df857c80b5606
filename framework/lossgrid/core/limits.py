"""Sizes past which lossgrid refuses before it allocates. The manual's limits page is drawn from here."""

import attrs

from lossgrid.core.errors import LossgridError


@attrs.frozen
class Limit:
    most: int
    what: str
    fix: str

    def check(self, size: float, path: str = "") -> None:
        if size > self.most:
            amount = f"{size:,.0f}" if size < 1e15 else "more than 1e15"
            raise LossgridError(f"{amount} {self.what} exceed the limit of {self.most:,}. {self.fix}", path)


ROWS = Limit(5_000_000, "portfolio rows", "Merge identical names with `count`.")
NAMES = Limit(100_000_000, "names", "Lower `size` or `count`.")
GRID_POINTS = Limit(2**24, "grid points", "Raise `portfolio.loss_unit`, or leave it out.")
WORKING_NUMBERS = Limit(2**29, "numbers held at once", "Raise `portfolio.loss_unit`, or use fewer dates or rows.")
FACTOR_NODES = Limit(2**26, "factor nodes", "Lower `engine.max_nodes`.")
FACTORS = Limit(1_000, "factors", "Merge sectors, or tie them together with `sector_copula`.")
PATHS = Limit(10**9, "simulated paths", "Lower `engine.paths`.")
DATES = Limit(20_000, "dates in a schedule", "Shorten `maturity`, or lower `frequency` or `time_steps`.")
SCENARIOS = Limit(100_000, "scenarios", "Use fewer values in the grid.")
FILE_BYTES = Limit(2**30, "bytes in a file", "Remove the rows and columns that are not used.")
SHEET_CELLS = Limit(50_000_000, "cells in a sheet", "Clear the stray cells far from the table.")
SPEC_BYTES = Limit(2**26, "bytes in a spec", "Move the names to a `portfolio.file`.")
NESTING = Limit(40, "levels of nesting", "Flatten the nested mixtures or regimes.")
