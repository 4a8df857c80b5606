"""Changing the names of a portfolio without editing its file."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters import Number, Terms, parameter
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.interfaces.name_keys import declared_keys, kind_of
from lossgrid.portfolio.columns import Columns
from lossgrid.portfolio.name import CURVE_KEYS, Name, family

Scalable = Literal["pd", "hazard", "spread", "spreads", "recovery", "lgd", "notional"]
_SCALABLE = ("pd", "hazard", "spread", "spreads", "recovery", "lgd", "notional")


def scalable_keys() -> list[str]:
    """The keys that `scale` takes: numbers of a name's own, and those that plugins declare."""
    numeric = [key for key, found in declared_keys().items() if any(kind_of(each) != "text" for each in found)]
    return [*_SCALABLE, *numeric]


@attrs.frozen(kw_only=True)
class Adjustment(Terms):
    """Keys to set or scale in the names that match `only`, over whatever they had."""

    only: Mapping[Literal["name", "sector", "group", "rating"], str | Sequence[str]] = parameter(
        default=FrozenDict(), doc="The value, or values, that a name must have; all names if left out."
    )
    set: Name | None = parameter(default=None, doc="A name's keys, to set.")
    scale: Mapping[str, Number] = parameter(
        0,
        1e9,
        default=FrozenDict(),
        doc="Multipliers. One for pd, hazard or spread scales whichever of these a name has. Fractions stop at 1.",
    )

    def __attrs_post_init__(self) -> None:
        for key in self.scale:
            if key not in _SCALABLE and key.partition(".")[0] not in scalable_keys()[len(_SCALABLE) :]:
                raise LossgridError(f"{shown(key)} is not valid. {suggestion(key, scalable_keys())}", f"scale.{key}")

    def apply(self, columns: Columns, ratings: Mapping[str, float]) -> None:
        rows = self._rows(columns)
        for key, value in self.set.stated().items() if self.set else ():
            for other in family(key):
                columns.put(other, value if other == key else None, rows)
        for key, factor in self.scale.items():
            if key in CURVE_KEYS:
                _scale_curves(columns, rows, factor, ratings)
            elif key == "notional":
                columns.put(key, columns.numbers(key, 1) * factor, rows)
            elif key in ("recovery", "lgd"):
                columns.refuse(rows & columns.has("loss"), f"a loss law has no {key} to scale. Set `loss` instead.")
                (other,) = {"recovery", "lgd"} - {key}
                own = np.where(columns.has(key), columns.numbers(key), 1 - columns.numbers(other))
                columns.put(key, np.minimum(np.round(own * factor, 14), 1), rows)
                columns.put(other, None, rows)
            else:
                with inside(f"scale.{key}"):
                    _change_plugin_key(columns, key, rows, lambda values, factor=factor: values * factor)  # type: ignore[misc]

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


def _change_plugin_key(columns: Columns, path: str, rows: Array, change: Callable[[Array], Array]) -> None:
    key, _, label = path.partition(".")
    holder = columns.tables.get(key, {}) if label or key in columns.tables else columns.values
    chosen = [label or key] if label or holder is columns.values else list(holder)
    if not all(each in holder and holder[each].dtype == float for each in chosen) or not columns.has(key)[rows].any():
        raise LossgridError("none of these names has such a number of its own. Use `set`.")
    for each in chosen:
        holder[each] = np.where(rows, change(holder[each]), holder[each])


def _scale_curves(columns: Columns, rows: Array, factor: float, ratings: Mapping[str, float]) -> None:
    columns.refuse(rows & columns.has("upfronts"), "upfronts cannot be scaled. Set them, or give `spreads`.")
    if (rated := rows & columns.has("rating")).any():
        pds = np.array([ratings.get(rating, np.nan) for rating in columns.values["rating"]])
        columns.put("pd", pds, rated & ~np.isnan(pds))
        columns.put("rating", None, rated & ~np.isnan(pds))
    columns.put("pd", np.minimum(columns.numbers("pd") * factor, 1), rows)
    for key in ("hazard", "spread"):
        columns.put(key, columns.numbers(key) * factor, rows)
    for quotes in columns.tables.get("spreads", {}).values():
        quotes[rows] *= factor
