"""Changing the names of a portfolio without editing its file."""

from collections.abc import Mapping, Sequence
from typing import Literal

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.core.parameters import Number, Terms, parameter
from lossgrid.core.parameters.convert import keys_of
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.portfolio.columns import Columns
from lossgrid.portfolio.name import CURVE_KEYS, Name, family

Scalable = Literal["pd", "hazard", "spread", "spreads", "recovery", "lgd", "notional"]


@attrs.frozen(kw_only=True)
class Adjustment(Terms):
    """Keys to set or scale in the names that match `only`, over whatever they had."""

    only: Mapping[Literal["name", "sector", "group", "rating"], str | Sequence[str]] = parameter(
        default=FrozenDict(), doc="The value, or values, that a name must have; all names if left out."
    )
    set: Name | None = parameter(default=None, doc="A name's keys, to set.")
    scale: Mapping[Scalable, Number] = parameter(
        0,
        1e9,
        default=FrozenDict(),
        doc="Multipliers. One for pd, hazard or spread scales whichever of these a name has. Fractions stop at 1.",
    )

    def apply(self, columns: Columns, ratings: Mapping[str, float]) -> None:
        rows = self._rows(columns)
        for key in keys_of(Name) if self.set else ():
            if (value := getattr(self.set, key)) is not None:
                for other in family(key):
                    columns.put(other, value if other == key else None, rows)
        for key, factor in self.scale.items():
            if key in CURVE_KEYS:
                _scale_curves(columns, rows, factor, ratings)
            elif key == "notional":
                columns.put(key, columns.numbers(key, 1) * factor, rows)
            else:
                columns.refuse(rows & columns.has("loss"), f"a loss law has no {key} to scale. Set `loss` instead.")
                (other,) = {"recovery", "lgd"} - {key}
                own = np.where(columns.has(key), columns.numbers(key), 1 - columns.numbers(other))
                columns.put(key, np.minimum(np.round(own * factor, 14), 1), rows)
                columns.put(other, None, rows)

    def _rows(self, columns: Columns) -> Array:
        rows = np.ones(columns.size, bool)
        for key, wanted in self.only.items():
            cells = [cell if isinstance(cell, tuple) else (cell,) for cell in columns.values.get(key, [])]
            known = dict.fromkeys(value for cell in cells for value in cell if value is not None)
            values = dict.fromkeys(wanted if isinstance(wanted, tuple) else [wanted])
            for value in (value for value in values if value not in known):
                raise LossgridError(f"no name has {shown(value)}. {suggestion(value, known)}", f"only.{key}")
            rows &= [any(value in values for value in cell) for cell in cells] or False
        if not rows.any():
            raise LossgridError("no name has all of these. Remove one.", "only")
        return rows


def _scale_curves(columns: Columns, rows: Array, factor: float, ratings: Mapping[str, float]) -> None:
    columns.refuse(rows & columns.has("upfronts"), "upfronts cannot be scaled. Set them, or give `spreads`.")
    if (rated := rows & columns.has("rating")).any():
        pds = np.array([ratings.get(rating, np.nan) for rating in columns.values["rating"]])
        columns.put("pd", pds, rated & ~np.isnan(pds))
        columns.put("rating", None, rated & ~np.isnan(pds))
    columns.put("pd", np.minimum(columns.numbers("pd") * factor, 1), rows)
    for key in ("hazard", "spread"):
        columns.put(key, columns.numbers(key) * factor, rows)
    for quotes in columns.by_tenor.get("spreads", {}).values():
        quotes[rows] *= factor
