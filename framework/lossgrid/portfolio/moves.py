"""Scaling or shifting one number in some of a portfolio's rows."""

import datetime
from typing import Literal

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import When
from lossgrid.core.parameters.values import as_when
from lossgrid.interfaces.name_keys import declared_keys
from lossgrid.market.dates import tenor_years
from lossgrid.portfolio.columns import Columns
from lossgrid.portfolio.name import CURVE_KEYS, LOADING_KEYS, OWN_KEYS
from lossgrid.portfolio.ratings import RatingScale

Scalable = Literal[
    "pd", "pds", "hazard", "spread", "spreads", "recovery", "lgd", "lgd_std", "notional", "loading", "correlation"
]
# For each key of a default curve, the keys in the same unit, which a shift of it also moves.
_SHIFTED_WITH = {
    "pd": ("pd", "pds"),
    "pds": ("pd", "pds"),
    "hazard": ("hazard",),
    "spread": ("spread", "spreads"),
    "spreads": ("spread", "spreads"),
}
_LONGEST_YEAR = 1.01


@attrs.define(kw_only=True, eq=False)
class Move:
    """The change of a key from x to ``factor * x + amount``, in the `rows` that are marked."""

    key: str
    factor: float = 1.0
    amount: float = 0.0
    columns: Columns
    rows: Array
    # The sizes of the changes that were asked for, and of the parts that a limit cut off.
    _asked: float = 0.0
    _cut: float = 0.0

    def apply(self, scale: RatingScale) -> None:
        if self.key in CURVE_KEYS:
            self._move_curves(scale)
        elif self.key in ("recovery", "lgd"):
            self._move_losses()
        elif self.key in LOADING_KEYS:
            self._move_loadings()
        elif self.key == "notional":
            self.columns.put("notional", self._moved(self.columns.numbers("notional", 1)), self.rows)
        else:
            self._move_other()
        if self._cut > self._asked / 2:
            accuracy.warn(
                f"{self._cut / self._asked:.0%} of the change to portfolio.{self.key} was cut off, "
                "as values reached the end of their range."
            )

    def _moved(self, values: Array, low: float = 0.0, high: float = np.inf, counted: Array | bool = True) -> Array:
        """The whole column, changed in the chosen rows. Blanks stay blank. Rows that are `counted` may warn of cuts."""
        wanted = np.where(self.rows, values * self.factor + self.amount, values)
        moved = np.clip(wanted, low, high)
        self._asked += np.nansum(np.abs(wanted - values), where=counted)
        self._cut += np.nansum(np.abs(wanted - moved), where=counted)
        return moved

    def _move_curves(self, scale: RatingScale) -> None:
        columns = self.columns
        rows = self.rows & ~columns.settled if self.amount else self.rows
        columns.refuse(
            rows & columns.has("upfronts"), "upfronts cannot be scaled or shifted. Set them, or give `spreads`."
        )
        _spell_out_ratings(columns, self.rows, scale)
        early_before = _defaults_early(columns)
        for key in _SHIFTED_WITH:
            if self.amount and key not in _SHIFTED_WITH[self.key]:
                columns.refuse(rows & columns.has(key), f"the curve is given by `{key}`. Shift that, or use `scale`.")
                continue
            high = 1.0 if key in ("pd", "pds") else np.inf
            if key in columns.values:
                columns.values[key] = self._moved(columns.values[key], high=high)
            # Cumulative probabilities near 1 by themselves in the long run, so only a row's first counts as cut off.
            table, counted = columns.tables.get(key, {}), np.ones(columns.size, bool)
            for when in sorted(table, key=_years):
                table[when] = self._moved(table[when], high=high, counted=counted)
                if key == "pds":
                    counted &= np.isnan(table[when])
        if (early := _defaults_early(columns) & ~early_before).any():
            accuracy.warn(
                f"The change to portfolio.{self.key} takes a default probability to 1 in {early.sum():,} rows, such as "
                f"{columns.place(int(early.argmax())) or 'the first'}. Those default at the start of that period, "
                "which overstates their risk before its end. Give `pds` for each year, or use `hazard`."
            )

    def _move_losses(self) -> None:
        columns, (other,) = self.columns, {"recovery", "lgd"} - {self.key}
        old = np.where(columns.has(self.key), columns.numbers(self.key), 1 - columns.numbers(other))
        new = np.round(self._moved(old, high=1), 14)
        columns.put(self.key, new, self.rows)
        columns.put(other, None, self.rows)
        if "lgd_std" in columns.values:
            self._narrow_deviations(old * (1 - old), new * (1 - new))
        if (with_law := self.rows & columns.has("loss")).any():
            if columns.mean_moves is None:
                columns.mean_moves = np.array([np.ones(columns.size), np.zeros(columns.size)])
            columns.mean_moves[:, with_law] *= self.factor
            columns.mean_moves[1, with_law] += self.amount if self.key == "lgd" else 1 - self.factor - self.amount

    def _narrow_deviations(self, before: Array, after: Array) -> None:
        """A Beta law's variance must stay below m(1 − m). Where it cannot, it keeps its share of that bound."""
        deviations = self.columns.numbers("lgd_std")
        if (narrowed := self.rows & (deviations**2 >= after) & (deviations**2 < before) & (deviations > 0)).any():
            self.columns.put("lgd_std", deviations * np.sqrt(after / np.maximum(before, 1e-300)), narrowed)
            accuracy.warn(
                f"The change to portfolio.{self.key} leaves no room for the lgd_std of {narrowed.sum():,} rows, "
                f"such as {self.columns.place(int(np.argmax(narrowed))) or 'the first'}. Theirs was lowered."
            )

    def _move_loadings(self) -> None:
        columns, loadings = self.columns, self.columns.loadings
        if np.isnan(loadings[self.rows]).all():
            raise LossgridError("none of these names has a loading or a correlation of its own. Change the model's.")
        if self.key == "loading":
            moved = self._moved(loadings, -1, 1)
        else:
            moved = np.copysign(np.sqrt(self._moved(loadings**2, high=1)), loadings)
        columns.put("loading", moved, self.rows)
        columns.put("correlation", None, self.rows)

    def _move_other(self) -> None:
        """Any other number, or one entry of a table, as in ``spreads.5Y``. A plugin checks its own key's range."""
        key, _, entry = self.key.partition(".")
        self._fill_default(key)
        if entry or key in self.columns.tables:
            holder = self.columns.tables.get(key, {})
            chosen = [as_when(entry) if key == "spreads" else entry] if entry else list(holder)
        else:
            holder, chosen = self.columns.values, [key]
        numeric = [each for each in chosen if each in holder and holder[each].dtype == float]
        if all(np.isnan(holder[each][self.rows]).all() for each in numeric):
            raise LossgridError("none of these names has such a number of its own. Use `set`.")
        for each in numeric:
            holder[each] = self._moved(holder[each], low=0.0 if key in OWN_KEYS else -np.inf)

    def _fill_default(self, key: str) -> None:
        """A name that leaves out a plugin's key has its declared default, which must move as the others' values do."""
        defaults = {each.default for each in declared_keys().get(key, ()) if isinstance(each.default, float | int)}
        if defaults and (blank := self.rows & ~self.columns.has(key)).any():
            if len(defaults) > 1:
                raise LossgridError(f"plugins disagree on its default. Give every name its `{key}`.")
            self.columns.put(key, float(defaults.pop()), blank)


def _defaults_early(columns: Columns) -> Array:
    """The rows whose default probability reaches 1 over a period of more than a year.

    The hazard is constant in a period, so they default at its very start. An error of up to a year is usual.
    """
    early = (columns.numbers("pd") == 1) & (columns.numbers("pd_horizon", 1) > _LONGEST_YEAR)
    table, start = columns.tables.get("pds", {}), np.zeros(columns.size)
    for when in sorted(table, key=_years):
        early |= (table[when] == 1) & (_years(when) - start > _LONGEST_YEAR)
        start = np.select([table[when] == 1, table[when] < 1], [np.inf, _years(when)], start)
    return early


def _years(when: When) -> float:
    """Today's date is not known here. So dates count from the year 1, and a row's first is taken to be far off."""
    if isinstance(when, datetime.date):
        return when.toordinal() / 365.25
    return tenor_years(when) if isinstance(when, str) else float(when)


def _spell_out_ratings(columns: Columns, rows: Array, scale: RatingScale) -> None:
    """Replace these rows' ratings by their default probabilities. An unknown rating stays, to be refused later."""
    index, ratings = columns.indexed("rating")
    places = scale.places(ratings)[index]
    if (rated := rows & (places >= 0)).any():
        columns.put("pd", scale.pds[places], rated)
        if scale.term_structures.times:
            columns.put("pds", scale.term_structures.take(places).columns(), rated)
        columns.put("rating", None, rated)
