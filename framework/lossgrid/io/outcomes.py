"""The table of a whole probability law."""

import functools
from typing import Any

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.io import plots
from lossgrid.io.table import Series, Table

_QUANTILES = (0, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999, 0.9999)
_SHORT_LAW = 12


def outcome_table(
    outcomes: Array, pmf: Array, *, name: str, title: str, key: str = "loss", heading: str = "Loss", brief: bool = False
) -> Table:
    """A law with its histogram. A reader sees a short law whole, and of a long one some quantiles.

    With `brief`, a long law shows only its plot. `key` and `heading` name the column of outcomes.
    """
    cumulative = np.cumsum(pmf)
    pick: Any = None
    if len(pmf) > _SHORT_LAW:
        pick = () if brief else np.unique(np.searchsorted(cumulative, _QUANTILES).clip(max=len(pmf) - 1))
    columns = [
        Series(key, outcomes, "number", heading),
        Series("probability", pmf, "number", "Probability"),
        Series("cumulative", cumulative, "number", "Cumulative"),
    ]
    draw = functools.partial(plots.body, outcomes, pmf, heading)
    return Table(name=name, title=title, columns=columns, pick=pick, picked="some quantiles", draw=draw)
