"""Which total is asked about, and at which times."""

import functools
from typing import Any

import attrs
import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import inside
from lossgrid.interfaces.engine import Engine
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.numerics.conditional.cohort import Cohort
from lossgrid.numerics.conditional.evidence import Evidence
from lossgrid.portfolio import grid
from lossgrid.portfolio.grouped import GroupedNames, Quantity
from lossgrid.portfolio.obligors import Obligors
from lossgrid.portfolio.steps import Steps, unit_steps

# The finest grid, in points, onto which inner strikes are put exactly.
_FINEST_POOLED = 2**17


@attrs.frozen(kw_only=True)
class Pool:
    """The loss of a group's names from `low` to `high`, both in currency."""

    group: str
    low: float
    high: float


@attrs.frozen(kw_only=True, eq=False)
class Request:
    grouped: GroupedNames
    structure: FactorStructure
    engine: Engine
    evidence: Evidence | None = None
    #: The quantile of the first factor, if it is fixed.
    factor: float | None = None
    #: Whether the structure has had some named factors fixed.
    fixed: bool = False
    #: The confidence levels at which VaR and ES will be read, so that accuracy can be spent there.
    levels: tuple[float, ...] = ()
    of: Quantity
    #: ``[1 or groups, dates]``.
    times: Array
    #: If given, the total is the sum of these tranches.
    pools: tuple[Pool, ...] = ()
    #: If given, only these groups' defaults are counted.
    counted: Array | None = None
    #: Whether the total encodes the number of defaults beside the loss.
    joint: bool = False

    @property
    def conditioned(self) -> bool:
        return self.evidence is not None or self.factor is not None or self.fixed

    @property
    def pinned(self) -> tuple[Array, ...]:
        return () if self.factor is None else (np.full((1, 1, 1), self.factor),)

    @functools.cached_property
    def u(self) -> Array:
        limits.WORKING_NUMBERS.check(4 * len(self.grouped.names) * self.times.shape[1])
        return self.grouped.default_probabilities(self.times)

    @property
    def loan_names(self) -> Names:
        """Groups of identical loans. Contributions come for one loan of each."""
        return (self.grouped.loans if isinstance(self.grouped, Obligors) else self.grouped).names

    @property
    def loan_counts(self) -> Array:
        return self.loan_names.counts

    @property
    def loan_count(self) -> int:
        return len(self.loan_counts)

    @property
    def loan_of_row(self) -> Array:
        """The group of loans of each row of the portfolio."""
        return self.grouped.loan_of_row if isinstance(self.grouped, Obligors) else self.grouped.group_of_row

    @property
    def loan_gains(self) -> Array:
        """What was added to each loan's losses, so that none is negative."""
        return self.grouped.loans.gains if isinstance(self.grouped, Obligors) else np.zeros(self.loan_count)

    @property
    def offset(self) -> float:
        """The loss when the total on the grid is 0. It is negative where names can gain."""
        return -float(self.loan_gains @ self.loan_counts)

    def loan_means(self) -> Array | None:
        """The true mean of one loan of each group, ``[groups, dates]``, if that is known in advance."""
        grouped, names = self.grouped, self.grouped.names
        if self.conditioned or (self.of != "count" and names.loss_depends_on_factor):
            return None
        if self.of == "count":
            return self.u
        if isinstance(grouped, Obligors):
            return (
                grouped.loan_losses - self.loan_gains
                if self.of == "loss"
                else grouped.loan_exposures - grouped.loan_losses
            )[:, None]
        return (names.notionals * (names.lgds if self.of == "loss" else 1 - names.lgds))[:, None] * self.u

    @functools.cached_property
    def steps(self) -> Steps:
        """What each group of the whole portfolio adds."""
        steps = self.grouped.part(self.of)[2]
        return steps.counted(steps.top + 1) if self.joint else steps

    @functools.cached_property
    def members(self) -> list[Array]:
        return [self.grouped.names.members(pool.group) for pool in self.pools]

    @functools.cached_property
    def unit(self) -> float:
        """The mesh of the total's grid. Inner strikes refine the portfolio's."""
        unit = self.grouped.unit(self.of)
        if not self.pools:
            return unit
        amounts = np.array([unit, *(strike for pool in self.pools for strike in (pool.low, pool.high))])
        span = sum(pool.high - pool.low for pool in self.pools)
        fine = unit / max(1, int(unit * _FINEST_POOLED / 8 / span))
        return grid.common_unit(amounts, min(unit, span / _FINEST_POOLED)) or fine

    @functools.cached_property
    def slices(self) -> list[Array]:
        """For each pool, its loss in steps of `unit` at each step of the portfolio's grid, up to its last change."""
        found = []
        for pool, rows in zip(self.pools, self.members, strict=True):
            steps = self.grouped.part(self.of, rows)[2]
            losses = np.arange(max(1, min(steps.top, int(np.ceil(pool.high / steps.unit)))) + 1) * steps.unit
            amounts = np.clip(losses - pool.low, 0, pool.high - pool.low) / self.unit
            found.append(np.where(np.abs(amounts - np.rint(amounts)) < 1e-8, np.rint(amounts), amounts))
        return found

    @functools.cached_property
    def top(self) -> int:
        """The largest total, in steps."""
        if self.pools:
            top = sum(int(np.ceil(amounts[-1])) for amounts in self.slices)
        else:
            top = self.steps.top if self.counted is None else int(self.grouped.names.counts[self.counted].sum())
        with inside("portfolio.loss_unit" if self.of != "count" else "portfolio"):
            limits.GRID_POINTS.check(top)
        return top

    def cohort(self, structure: FactorStructure, rows: Array | None, *, idle: bool = False, **extra: Any) -> Cohort:
        """Some groups, or all. Idle ones add nothing to the total, but are evidence."""
        names, _, steps = self.grouped.part(self.of, rows)
        own = slice(None) if rows is None else rows
        if idle or self.counted is not None:
            counted = np.zeros(len(names), bool) if idle or self.counted is None else self.counted[own]
            steps = unit_steps(names.counts, counted)
        elif self.joint:
            steps = steps.counted(self.grouped.part(self.of)[2].top + 1)
        return Cohort(
            structure=structure,
            names=names,
            rows=np.arange(len(names)) if rows is None else rows,
            representatives=self.grouped.representatives(rows),
            steps=steps,
            u=self.u[own],
            times=self.times[own] if len(self.times) > 1 else self.times,
            evidence=None if self.evidence is None else self.evidence.take(rows),
            pinned=self.pinned,
            **extra,
        )
