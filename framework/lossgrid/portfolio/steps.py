"""What each name adds to a total when it defaults, in steps of a grid."""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.interfaces.loss_law import LossLaw, depends_on_factor, mean_pmf
from lossgrid.interfaces.names import Names
from lossgrid.portfolio import grid
from lossgrid.portfolio.rows import distinct_rows, sortable


@attrs.frozen(kw_only=True, eq=False)
class Varying:
    """A loss law whose probabilities differ between nodes."""

    law: LossLaw
    #: A row for each kind of name that has probabilities of its own, and those rows' names.
    rows: Array
    names: Names
    #: The law's atoms. Each has a kind, a place in the law's support, and a share of that place's probability.
    atoms: slice
    kinds: Array
    points: Array
    shares: Array

    def spread(self, pmf: Array) -> Array:
        """Chances ``[atoms, nodes]`` from probabilities ``[support, 1 or kinds, nodes]``."""
        return pmf[self.points, self.kinds if pmf.shape[1] > 1 else 0] * self.shares[:, None]


@attrs.frozen(kw_only=True, eq=False)
class Steps:
    """Laws on the grid, laid out as `ConditionalLosses` describes."""

    unit: float
    counts: Array
    law: Array
    starts: Array
    steps: Array
    #: Averaged over the factor, ``[atoms, 1]``.
    probabilities: Array
    varying: tuple[Varying, ...] = ()
    #: The variance, in currency, that splitting between grid points adds to one default of each row.
    rounding: Array

    @property
    def varies(self) -> bool:
        """Whether the atoms' probabilities, given a default, differ between factor nodes."""
        return bool(self.varying)

    @functools.cached_property
    def largest(self) -> Array:
        """Each row's largest step."""
        return self.steps[self.starts[self.law + 1] - 1]

    @functools.cached_property
    def split(self) -> bool:
        """Whether any loss lies between grid points."""
        return bool(self.rounding.any())

    @functools.cached_property
    def top(self) -> int:
        """The largest total."""
        return int(self.largest @ self.counts)

    @functools.cached_property
    def band(self) -> int:
        """Roughly the most grid points on which a conditional law has mass."""
        return int(10 * np.sqrt(self.largest.astype(float) ** 2 @ self.counts) + 1)

    @functools.cached_property
    def mean_steps(self) -> Array:
        """The mean step of each law, averaged over the factor, ``[laws, 1]``."""
        return self.means(self.probabilities)

    def means(self, probabilities: Array) -> Array:
        return np.add.reduceat(self.steps[:, None] * probabilities, self.starts[:-1], axis=0)

    def counted(self, row_length: int) -> "Steps":
        """Steps on the flattened plane of (defaults, loss): each default also moves down one row."""
        return attrs.evolve(self, steps=self.steps + row_length)


def unit_steps(counts: Array, counted: Array) -> Steps:
    """One step for each default among the `counted` rows, and none for the others."""
    return Steps(
        unit=1.0,
        counts=counts,
        law=counted.astype(np.int64),
        starts=np.array([0, 1, 2]),
        steps=np.array([0, 1]),
        probabilities=np.ones((2, 1)),
        rounding=np.zeros(len(counts)),
    )


def unit_for(names: Names, recovered: bool) -> float:
    """The automatic unit of the names' losses, or of their recovered amounts."""
    amounts, largest = [], np.zeros(len(names))
    for rows, _, each in _amounts(names, recovered):
        amounts.append(np.unique(each))
        largest[rows] = each.max(axis=1)
    return grid.automatic_unit(np.concatenate(amounts), largest, names.counts)


def largest_total(names: Names, recovered: bool) -> float:
    """The largest possible loss, or recovered amount, in currency."""
    return sum(float(each.max(axis=1) @ names.counts[rows]) for rows, _, each in _amounts(names, recovered))


def on_grid(names: Names, unit: float, recovered: bool) -> Steps:
    """Losses, or recovered amounts. One between two grid points is split so that its mean is kept."""
    law_of_row, rounding = np.zeros(len(names), np.int64), np.zeros(len(names))
    lengths, steps, probabilities, varying = [np.zeros(1, np.int64)], [], [], []
    laws = atoms = 0
    for rows, law, amounts in _amounts(names, recovered):
        varies = law is not None and (law.ranked or depends_on_factor(law))
        # Conditional probabilities differ by sector, and under a ranked law by name.
        alike = (rows if law and law.ranked else state_kinds(names.take(rows))) if varies else np.zeros(len(rows))
        first, index = distinct_rows([alike, amounts[:, 0], amounts[:, -1]])
        lower, upper_share = grid.split(amounts[first], unit)
        pmf = np.ones(1) if law is None else mean_pmf(law)
        law_of_row[rows] = laws + index
        rounding[rows] = ((upper_share * (1 - upper_share)) @ pmf)[index] * unit**2

        step = np.hstack([lower, lower + 1])
        order = np.argsort(step, axis=1, kind="stable")
        share = np.take_along_axis(np.hstack([1 - upper_share, upper_share]), order, axis=1)
        kept = share > 0
        points, shares = (order % len(pmf))[kept], share[kept]
        lengths.append(kept.sum(axis=1))
        steps.append(np.take_along_axis(step, order, axis=1)[kept])
        probabilities.append(pmf[points] * shares)
        if law is not None and varies:
            examples, kind = distinct_rows([alike])
            varying.append(
                Varying(
                    law=law,
                    rows=rows[examples],
                    names=names.take(rows[examples]),
                    atoms=slice(atoms, atoms + len(points)),
                    kinds=np.repeat(kind[first], lengths[-1]),
                    points=points,
                    shares=shares,
                )
            )
        laws, atoms = laws + len(first), atoms + len(points)
    return Steps(
        unit=unit,
        counts=names.counts,
        law=law_of_row,
        starts=np.cumsum(np.concatenate(lengths)),
        steps=np.concatenate(steps),
        probabilities=np.concatenate(probabilities)[:, None],
        varying=tuple(varying),
        rounding=rounding,
    )


def state_kinds(names: Names) -> Array:
    """A number for each row, equal for rows whose loss laws see the same factor under any structure."""
    if not names.plugin_columns:
        return names.sector
    return distinct_rows([names.sector, *sortable({"loadings": names.loadings, "keys": names.plugin_columns})])[1]


def _amounts(names: Names, recovered: bool) -> Iterator[tuple[Array, LossLaw | None, Array]]:
    """For each loss law: its rows, itself, and their possible amounts as ``[rows, support]``."""
    for index in np.unique(names.law):
        rows = np.flatnonzero(names.law == index)
        law = names.laws[index] if index >= 0 else None
        fractions = names.lgds[rows, None] if law is None else np.asarray(law.support(), float)[None, :]
        yield rows, law, names.notionals[rows, None] * (complement(fractions) if recovered else fractions)


def complement(fractions: Array) -> Array:
    """One less each fraction, without the round-off that would spoil a common divisor."""
    exact = 1 - fractions
    tidy = np.round(exact, 12)
    return np.where(np.abs(tidy - exact) < 3e-16, tidy, exact)
