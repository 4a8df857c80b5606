"""Curve points read from a file or a frame, one row for each time."""

from collections.abc import Iterable

import attrs
import numpy as np

from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import Domain, When
from lossgrid.core.snapshot import warn_of_file
from lossgrid.io.readers import Column, Records, TableSource

TENOR = Column("tenor", "when", required=True)
_ZERO_RATE = Column("zero_rate", "number", Domain(rate=True))
_DISCOUNT_FACTOR = Column("discount_factor", "number", Domain(low=0, exclusive="low"))
_HIGHEST_USUAL_RATE = 0.25


@attrs.frozen(kw_only=True)
class RateTable(TableSource):
    """A table with the columns `tenor` (a tenor, date or years) and `zero_rate` or `discount_factor`."""

    def points(self) -> tuple[dict[When, float], bool]:
        """The values by time, and whether they are discount factors."""
        table = self.read([TENOR, _ZERO_RATE, _DISCOUNT_FACTOR])
        keys = [column.key for column in (_ZERO_RATE, _DISCOUNT_FACTOR) if column.key in table]
        if len(keys) > 1:
            keys = [key for key in keys if key in self.columns]
        if len(keys) != 1:
            raise LossgridError(
                f"{table.where} must have one column of either zero_rate or discount_factor. "
                'Choose it, like columns = { zero_rate = "Rate" }.'
            )
        are_factors = keys[0] == _DISCOUNT_FACTOR.key
        if not are_factors:
            warn_of_percents(self, table, keys[0])
        return by_tenor(table, keys[0], range(len(table))), are_factors


def by_tenor(table: Records, key: str, rows: Iterable[int]) -> dict[When, float]:
    points: dict[When, float] = {}
    for row in rows:
        if (tenor := table[TENOR.key][row]) in points:
            raise LossgridError(
                f"{table.place(row)} repeats the tenor {tenor}. If the table holds several days or curves, "
                "choose one, like where = { Date = 2025-03-20 }."
            )
        points[tenor] = float(table[key][row])
    return points


def warn_of_percents(source: TableSource, table: Records, key: str) -> None:
    """When rates are low, a column in percent is all below 1 and would pass for decimals."""
    if key not in source.units and (highest := np.abs(table[key]).max()) > _HIGHEST_USUAL_RATE:
        warn_of_file(
            f"{table.where} has a {key} of {highest:.0%} a year. If its rates are in percent, set "
            f'units = {{ {key} = "%" }}; if this is meant, set the unit to "decimal".'
        )
