"""What each name adds to a total when it defaults, in steps of a grid."""

import functools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.interfaces.loss_law import LossLaw, depends_on_factor, mean_pmf
from lossgrid.interfaces.names import Names
from lossgrid.portfolio import beta_losses, grid
from lossgrid.portfolio.rows import distinct_rows, ragged, sortable

# Grid points for losses with a density, which have an atom on every one: for each name, and in all.
_POINTS_FOR_EACH, _FEWEST_POINTS, _USUAL_POINTS = 10, 2**12, 2**17


@attrs.frozen(kw_only=True, eq=False)
class Varying:
    """A loss law whose probabilities differ between factor nodes."""

    law: LossLaw
    #: A row for each kind of name that has probabilities of its own, and those rows' names.
    rows: Array
    names: Names
    #: The law's atoms. Each has a kind, a place in the law's support, and a share of that place's probability.
    atoms: slice
    kinds: Array
    points: Array
    shares: Array
    #: If several of those entries make up one atom: the atom of each.
    merged: Array | None = None

    def spread(self, pmf: Array) -> Array:
        """The atoms' probabilities ``[atoms, nodes]``, from the law's ``[support, 1 or kinds, nodes]``."""
        return self._matrix @ np.broadcast_to(pmf, (len(pmf), len(self.rows), pmf.shape[2])).reshape(-1, pmf.shape[2])

    @functools.cached_property
    def _matrix(self) -> Any:
        from scipy import sparse

        shape = (self.atoms.stop - self.atoms.start, len(self.law.support()) * len(self.rows))
        atoms = np.arange(shape[0]) if self.merged is None else self.merged
        return sparse.csr_array((self.shares, (atoms, self.points * len(self.rows) + self.kinds)), shape=shape)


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
    #: A bound on the variance, in currency, that the grid adds to one default of each row.
    rounding: Array
    #: If the rows are obligors whose laws mix those of several bands: the `Bands`.
    bands: Any = None

    @property
    def varies(self) -> bool:
        """Whether the atoms' probabilities, given a default, differ between factor nodes."""
        return bool(self.varying) if self.bands is None else self.bands.varies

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
        if probabilities.shape[1] > 1:
            return self._weigher @ probabilities
        return np.add.reduceat(self.steps[:, None] * probabilities, self.starts[:-1], axis=0)

    @functools.cached_property
    def _weigher(self) -> Any:
        """Each atom's step, as a sparse matrix ``[laws, atoms]``."""
        from scipy import sparse

        return sparse.csr_array((self.steps.astype(float), np.arange(len(self.steps)), self.starts))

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


def possible_amounts(names: Names, recovered: bool) -> tuple[Array, Array]:
    """The amounts that a default can lose or recover, apart from those of Beta laws; and each row's largest."""
    if not (names.laws or names.has_beta_losses):
        certain = _certain_amounts(names, recovered)
        return np.unique(certain), certain
    amounts, largest = [np.zeros(0)], names.notionals.copy()
    for rows, _, each in _finite_laws(names, recovered):
        amounts.append(np.unique(each))
        largest[rows] = each.max(axis=1)
    return np.concatenate(amounts), largest


def largest_amounts(names: Names, recovered: bool) -> Array:
    if names.laws or names.has_beta_losses:
        return possible_amounts(names, recovered)[1]
    return _certain_amounts(names, recovered)


def _certain_amounts(names: Names, recovered: bool) -> Array:
    return names.notionals * (complement(names.lgds) if recovered else names.lgds)


def unit_for_densities(largest: Array, counts: Array) -> float:
    """A round unit for losses that take any value up to `largest`. No unit is exact, and a fine one is costly."""
    total, names = float(largest @ counts), float(counts.sum())
    if total == 0:
        return 1.0
    usual = max(min(_POINTS_FOR_EACH * names, _USUAL_POINTS), _FEWEST_POINTS, 2 * names)
    return grid.round_down(total / grid.points_for(usual, largest, counts))


@attrs.frozen(kw_only=True, eq=False)
class _Laws:
    """The laws on the grid of some rows."""

    rows: Array
    #: Each row's law among these, and the variance in squared steps that the grid adds to each law.
    index: Array
    rounding: Array
    lengths: Array
    steps: Array
    probabilities: Array
    varying: Varying | None = None


def on_grid(names: Names, unit: float, recovered: bool) -> Steps:
    """Losses, or recovered amounts. One between two grid points is split so that its mean is kept."""
    if not (names.laws or names.has_beta_losses) and np.ptp(amounts := _certain_amounts(names, recovered)) == 0:
        lower, share = grid.split(amounts[:1], unit)
        if not share[0]:  # An index's equal names need no sorting.
            size, starts, certain = len(names), np.arange(2), np.ones((1, 1))
            law = np.zeros(size, np.int64)
            return Steps(
                unit=unit,
                counts=names.counts,
                law=law,
                starts=starts,
                steps=lower,
                probabilities=certain,
                rounding=0.0 * law,
            )
    parts = [_split(names, rows, law, amounts, unit) for rows, law, amounts in _finite_laws(names, recovered)]
    if names.has_beta_losses:
        parts += _beta_laws(names, unit, recovered)
    law, rounding, varying = np.zeros(len(names), np.int64), np.zeros(len(names)), []
    laws = atoms = 0
    for part in parts:
        law[part.rows], rounding[part.rows] = laws + part.index, part.rounding[part.index] * unit**2
        if part.varying is not None:
            varying.append(attrs.evolve(part.varying, atoms=slice(atoms, atoms + len(part.steps))))
        laws, atoms = laws + len(part.lengths), atoms + len(part.steps)
    return Steps(
        unit=unit,
        counts=names.counts,
        law=law,
        starts=np.cumsum(np.concatenate([np.zeros(1, np.int64), *(part.lengths for part in parts)])),
        steps=np.concatenate([part.steps for part in parts]),
        probabilities=np.concatenate([part.probabilities for part in parts])[:, None],
        varying=tuple(varying),
        rounding=rounding,
    )


def _split(names: Names, rows: Array, law: LossLaw | None, amounts: Array, unit: float) -> _Laws:
    """Rows whose possible amounts ``[rows, support]`` have the probabilities of one law."""
    varies = law is not None and (law.ranked or depends_on_factor(law))
    # Rows that see different factors have different probabilities, and under a ranked law every row has its own.
    alike = (rows if law and law.ranked else state_kinds(names.take(rows))) if varies else np.zeros(len(rows))
    first, index = distinct_rows([alike, *amounts.T[np.unique(np.arange(7) * (amounts.shape[1] - 1) // 6)]])
    lower, upper_share = grid.split(amounts[first], unit)
    pmf = np.ones(1) if law is None else mean_pmf(law)

    step = np.hstack([lower, lower + 1])
    order = np.argsort(step, axis=1, kind="stable")
    share = np.take_along_axis(np.hstack([1 - upper_share, upper_share]), order, axis=1)
    kept = share > 0
    points, shares, lengths, varying = (order % len(pmf))[kept], share[kept], kept.sum(axis=1), None
    if law is not None and varies:
        examples, kind = distinct_rows([alike])
        kinds, own = np.repeat(kind[first], lengths), rows[examples]
        varying = Varying(
            law=law, rows=own, names=names.take(own), atoms=slice(0), kinds=kinds, points=points, shares=shares
        )
    return _Laws(
        rows=rows,
        index=index,
        rounding=(upper_share * (1 - upper_share)) @ pmf,
        lengths=lengths,
        steps=np.take_along_axis(step, order, axis=1)[kept],
        probabilities=pmf[points] * shares,
        varying=varying,
    )


def _beta_laws(names: Names, unit: float, recovered: bool) -> Iterator[_Laws]:
    sizes, deviations = names.notionals / unit, names.lgd_stds
    means, loadings = (1 - names.lgds, -names.lgd_loadings) if recovered else (names.lgds, names.lgd_loadings)
    if (rows := np.flatnonzero((deviations > 0) & (loadings == 0) & (sizes > 0))).size:
        first, index = distinct_rows([sizes[rows], means[rows], deviations[rows]])
        lengths, pmf, added = beta_losses.on_steps(*(each[rows[first]] for each in (sizes, means, deviations)))
        yield _Laws(
            rows=rows, index=index, rounding=added, lengths=lengths, steps=ragged(lengths)[2], probabilities=pmf
        )
    if (linked := np.flatnonzero((loadings != 0) & (sizes > 0))).size:
        spacings = beta_losses.lattice_steps(*(each[linked] for each in (sizes, means, deviations, loadings)))
        first, kind = distinct_rows([loadings[linked], spacings])
        for place, example in enumerate(first):
            rows = linked[kind == place]
            law = beta_losses.LinkedRank(loading=loadings[linked[example]], step=spacings[example])
            amounts = names.notionals[rows, None] * law.losses(means[rows], deviations[rows])
            laws = _with_equal_steps_merged(_split(names, rows, law, amounts, unit))
            # Each point of the lattice stands for a stretch of losses.
            laws.rounding[laws.index] += (np.gradient(amounts / unit, axis=1) ** 2 / 12) @ law.weights()
            yield laws


def _with_equal_steps_merged(laws: _Laws) -> _Laws:
    """A small loan's many possible losses fall on a few grid points."""
    starts = np.cumsum(laws.lengths) - laws.lengths
    new = np.diff(laws.steps, prepend=-1) != 0
    new[starts] = True
    atom = np.cumsum(new) - 1
    return attrs.evolve(
        laws,
        lengths=np.add.reduceat(new.astype(np.int64), starts),
        steps=laws.steps[new],
        probabilities=np.bincount(atom, laws.probabilities),
        varying=laws.varying and attrs.evolve(laws.varying, merged=atom),
    )


def state_kinds(names: Names) -> Array:
    """A number for each row, equal for rows whose loss laws see the same factor under any structure."""
    if not names.plugin_columns:
        return names.sector
    return distinct_rows([names.sector, *sortable({"loadings": names.loadings, "keys": names.plugin_columns})])[1]


def _finite_laws(names: Names, recovered: bool) -> Iterator[tuple[Array, LossLaw | None, Array]]:
    """For each loss law but Beta: its rows, itself, and their possible amounts as ``[rows, support]``."""
    finite = (names.lgd_stds == 0) | (names.notionals == 0)
    for index in np.unique(names.law[finite]):
        rows = np.flatnonzero((names.law == index) & finite)
        law = names.laws[index] if index >= 0 else None
        fractions = names.lgds[rows, None] if law is None else np.asarray(law.support(), float)[None, :]
        yield rows, law, names.notionals[rows, None] * (complement(fractions) if recovered else fractions)


def complement(fractions: Array) -> Array:
    """One less each fraction, without the round-off that would spoil a common divisor."""
    exact = 1 - fractions
    tidy = np.round(exact, 12)
    return np.where(np.abs(tidy - exact) < 3e-16, tidy, exact)
