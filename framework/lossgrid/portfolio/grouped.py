"""A portfolio made ready to compute with: curves fitted, identical names merged."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import attrs
import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.names import Names
from lossgrid.market import HazardCurves
from lossgrid.portfolio import grid, steps
from lossgrid.portfolio.rows import distinct_rows, sortable

Quantity = Literal["loss", "recovery", "count"]
_REPRESENTATIVES = 5


def identical_rows(
    names: Names, curves: HazardCurves, apart: Sequence[int] | Array, *more: Array
) -> tuple[Array, Array]:
    """One row of each kind, and each row's kind. The rows `apart` are each alone, and `more` columns must agree too."""
    single = np.zeros(len(names))
    single[np.asarray(apart, int)] = np.arange(1, len(apart) + 1)
    # Small losses come first: a recursion's band then stays narrow for longest.
    keys = [names.notionals * names.lgds, names.law, names.notionals, names.lgds, names.lgd_stds, names.lgd_loadings]
    keys += [*curves.rates.T, names.link, np.where(np.isnan(names.loadings), 2, names.loadings), names.sector]
    return distinct_rows([*keys, names.group, *sortable(names.plugin_columns), *more, single])


def merged_names(names: Names, first: Array, group: Array) -> Names:
    """The `first` rows, each with the count of its whole group."""
    return attrs.evolve(names.take(first), counts=np.bincount(group, names.counts).astype(np.int64))


@attrs.frozen(kw_only=True, eq=False)
class GroupedNames:
    """Groups of identical names, in an order that does not depend on the portfolio's."""

    names: Names
    curves: HazardCurves
    #: The group of each row of the portfolio.
    group_of_row: Array
    loss_unit: float | None
    _made: dict[Any, Any] = attrs.field(factory=dict, init=False)

    @staticmethod
    def merge(
        names: Names, curves: HazardCurves, loss_unit: float | None, apart: Sequence[int] | Array
    ) -> "GroupedNames":
        """The rows `apart` each keep a group to themselves."""
        first, group = identical_rows(names, curves, apart)
        merged = merged_names(names, first, group)
        return GroupedNames(names=merged, curves=curves.take(first), group_of_row=group, loss_unit=loss_unit)

    def with_unit(self, unit: float) -> Self:
        """The same groups, with their losses on another grid."""
        return attrs.evolve(self, loss_unit=unit)

    def unit(self, of: Quantity) -> float:
        if of == "count":
            return 1.0
        if of not in self._made:
            recovered = of == "recovery"
            unit = self.automatic_unit(recovered) if recovered or not self.loss_unit else self.loss_unit
            limits.GRID_POINTS.check(self.largest(of) / unit, "portfolio.loss_unit")
            if 0 < self.largest(of) < unit * (1 - 1e-9):
                message = f"{unit:g} is more than the largest possible loss, {self.largest(of):g}. Give a smaller one."
                raise LossgridError(message, "portfolio.loss_unit")
            self._made[of] = unit
        return self._made[of]

    def largest(self, of: Quantity) -> float:
        """The largest possible total."""
        if (of, "largest") not in self._made:
            total = self.names.counts.sum() if of == "count" else self.largest_total(of == "recovery")
            self._made[of, "largest"] = float(total)
        return self._made[of, "largest"]

    def part(self, of: Quantity, rows: Array | None = None) -> tuple[Names, HazardCurves, steps.Steps]:
        """Some groups, or all, with what each adds to the quantity."""
        key = (of, None if rows is None else rows.tobytes())
        if key not in self._made:
            names, curves = (
                (self.names, self.curves) if rows is None else (self.names.take(rows), self.curves.take(rows))
            )
            if of == "count":
                added = steps.unit_steps(names.counts, np.ones(len(names), bool))
            else:
                added = self.on_grid(names, rows, of)
            self._made[key] = names, curves, added
        return self._made[key]

    def default_probabilities(self, times: Array) -> Array:
        """``[groups, times]``. The latest are kept, for the recoveries and for the next step of a fit."""
        key, found = self._made.get("default probabilities", (None, None))
        if key != (wanted := (times.shape, times.tobytes())):
            found = self.curves.default_probability(times if len(times) > 1 else times[0])
            self._made["default probabilities"] = wanted, found
        return found

    def representatives(self, rows: Array | None) -> tuple[Array, Names, Array]:
        """A few of a part's groups, spread over its range of risk: their places, names and shares of its count."""
        key = ("representatives", None if rows is None else rows.tobytes())
        if key not in self._made:
            names, curves = (self.names, self.curves) if rows is None else self.part("count", rows)[:2]
            places, counts = np.arange(len(names)), names.counts.astype(float)
            if len(names) > _REPRESENTATIVES:
                order = np.argsort(curves.rates.max(axis=1), kind="stable")
                running = np.cumsum(counts[order])
                counts = np.full(_REPRESENTATIVES, running[-1] / _REPRESENTATIVES)
                places = order[np.searchsorted(running, np.cumsum(counts) - counts / 2)]
            self._made[key] = places, names.take(places), counts
        return self._made[key]

    # Obligors with several loans do these three in their own way.

    def automatic_unit(self, recovered: bool) -> float:
        amounts, largest = steps.possible_amounts(self.names, recovered)
        self._made["recovery" if recovered else "loss", "largest"] = float(largest @ self.names.counts)
        if self.names.has_beta_losses:
            return steps.unit_for_densities(largest, self.names.counts)
        return grid.automatic_unit(amounts, largest, self.names.counts)

    def largest_total(self, recovered: bool) -> float:
        return float(steps.largest_amounts(self.names, recovered) @ self.names.counts)

    def on_grid(self, names: Names, rows: Array | None, of: Quantity) -> steps.Steps:
        """The steps of the groups `rows`, whose names these are."""
        return steps.on_grid(names, self.unit(of), of == "recovery")
