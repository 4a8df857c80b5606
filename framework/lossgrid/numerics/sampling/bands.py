"""A book as bands: each obligor falls into at most one of its own, and a band has a fixed law on the grid.

Only the bands' probabilities depend on the factors. Many bands share one, as do all loans of one sector and rating,
so each distinct probability is a *cell* that is computed once.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import attrs
import numpy as np
from scipy import sparse, special

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.numerics.conditional.cohort import Cohort
from lossgrid.numerics.quadrature.integrand import Nodes
from lossgrid.portfolio.rows import distinct_rows, ragged, sortable

_PROBES = 6


def nodes_at(scores: Array) -> Nodes:
    """Nodes at the only date, from normal scores ``[factors, points]``."""
    return Nodes(np.zeros(1, np.int64), tuple(special.ndtr(scores)[:, None, None, :]), scores.shape[1])


@attrs.frozen(eq=False)
class Edges:
    """Distinct pairs of a kind of name and a level u of its uniform U."""

    structure: FactorStructure
    pinned: tuple[Array, ...]
    picks: tuple[int, ...] | None
    names: Names
    u: Array
    #: How much more the book loses on average, in steps, if these names' U is just below u than if just above.
    drops: Array
    #: How many more of them default.
    defaults: Array

    @classmethod
    def of(
        cls, cohort: Cohort, owner: Array, u: Array, drops: Array, defaults: Array, factors: int
    ) -> tuple["Edges", Array]:
        """The distinct ones among these levels of these rows of the cohort, and which one each is."""
        first, place = distinct_rows([_kinds(cohort, factors)[owner], u])
        names = cohort.names.take(owner[first])
        sums = np.bincount(place, drops), np.bincount(place, defaults)
        return cls(cohort.structure, cohort.pinned, cohort.picks, names, u[first], *sums), place

    def factors(self, nodes: Nodes) -> tuple[Array, ...]:
        return (*self.pinned, *(nodes.v if self.picks is None else [nodes.v[index] for index in self.picks]))

    def at(self, nodes: Nodes) -> Array:
        """P(U ≤ u given the factors), ``[edges, nodes]``."""
        q = self.structure.conditional(self.u[:, None, None], self.factors(nodes), self.names)
        if not (q.min() >= -1e-12 and q.max() <= 1 + 1e-12):
            wrong = q[~((q >= -1e-12) & (q <= 1 + 1e-12))][0]
            message = f"{self.structure!r} gives a default probability of {wrong}."
            raise LossgridError(f"{message} Mend the plugin, or change its parameters.", "model")
        shape = len(self.u), 1, nodes.width
        return (q if q.shape == shape else np.broadcast_to(q, shape))[:, 0]

    def sample(self, picked: Array, probabilities: Array) -> "Edges":
        """Some edges, which were picked with these probabilities and stand for the rest."""
        drops, defaults = self.drops[picked] / probabilities, self.defaults[picked] / probabilities
        return attrs.evolve(self, names=self.names.take(picked), u=self.u[picked], drops=drops, defaults=defaults)


def _kinds(cohort: Cohort, factors: int) -> Array:
    """A number for each name, the same for names that depend on the factors in the same way."""
    names = cohort.names
    keys = [names.sector, names.link, np.nan_to_num(names.loadings, nan=2), *sortable(names.plugin_columns)]
    first, kind = distinct_rows([*keys, names.group])
    if len(first) < len(names):
        # A structure may also go by a name's label or size, which a few points reveal.
        looked_at: set[str] = set()
        scores = np.random.default_rng(0).normal(-0.5, 2, (factors, _PROBES))
        u, v = np.full((len(names), 1, 1), 0.3), cohort.factors(nodes_at(scores).v)
        q = cohort.structure.conditional(u, v, attrs.evolve(names, looked_at=looked_at))
        if looked_at or not np.allclose(q[first][kind], q, rtol=1e-12, atol=0):
            return np.arange(len(names))
    return kind


class Cells(Protocol):
    """The probabilities of a cohort's bands."""

    @property
    def count(self) -> int: ...

    def at(self, nodes: Nodes) -> tuple[Array, Array | None]:
        """The probabilities ``[cells, nodes]``, and the likelihood of any evidence."""


@attrs.frozen(eq=False)
class _BetweenEdges:
    """Cell c is the probability that U lies from the earlier edge ``lower[c]``, or from 0 if that is -1, to edge c."""

    edges: Edges
    lower: Array

    @property
    def count(self) -> int:
        return len(self.lower)

    def at(self, nodes: Nodes) -> tuple[Array, None]:
        from lossgrid.numerics.sampling import transform_kernels as kernels

        below = np.require(self.edges.at(nodes), float, ["C", "W"])
        kernels.take_differences(below, self.lower)
        return below, None


@attrs.frozen(eq=False)
class _OfCohort:
    """The general way, which shares nothing: a cell for each group, or for each of their `atoms`."""

    cohort: Cohort
    owner: Array
    atoms: Array | None

    @property
    def count(self) -> int:
        return len(self.owner)

    def at(self, nodes: Nodes) -> tuple[Array, Array | None]:
        from lossgrid.numerics.sampling import transform_kernels as kernels

        state = self.cohort.at(nodes, 0)
        q, given_default = state.losses.q, state.losses.probabilities
        if self.atoms is None:
            return q, state.likelihood
        if given_default.shape[1] < q.shape[1]:
            given_default = np.repeat(given_default, q.shape[1], axis=1)
        return kernels.row_products(q, self.owner, given_default, self.atoms), state.likelihood


@attrs.frozen(kw_only=True, eq=False)
class BandedLosses:
    cells: Sequence[Cells]
    #: The number of identical obligors in each group.
    counts: Array
    #: What each of them loses in the ordinary course, in steps. It is 0 unless its bands cover every case.
    anchors: Array
    #: Group g has the bands from ``starts[g]`` up to ``starts[g + 1]``.
    starts: Array
    #: Each band's cell, counted through all of `cells`.
    cell: Array
    #: Each band's law, as a sparse matrix ``[bands, steps]``.
    laws: Any

    @classmethod
    def of(cls, cohorts: Sequence[Cohort], factors: int) -> "BandedLosses":
        parts = [_banded(cohort, factors) for cohort in cohorts]
        if len(parts) == 1:
            return parts[0]
        width = max(part.laws.shape[1] for part in parts)
        cells = np.cumsum([0, *(part.cells[0].count for part in parts)])
        values, steps = (np.concatenate([getattr(part.laws, key) for part in parts]) for key in ("data", "indices"))
        return cls(
            cells=[part.cells[0] for part in parts],
            counts=np.concatenate([part.counts for part in parts]),
            anchors=np.concatenate([part.anchors for part in parts]),
            starts=_joined([part.starts for part in parts]),
            cell=np.concatenate([part.cell + offset for part, offset in zip(parts, cells, strict=False)]),
            laws=_matrix(values, steps, _joined([part.laws.indptr for part in parts]), width),
        )

    @property
    def cell_count(self) -> int:
        return sum(each.count for each in self.cells)

    def at(self, nodes: Nodes) -> tuple[Array, Array | float]:
        """Every cell's probability ``[cells, nodes]``, and the likelihood of any evidence."""
        found = [each.at(nodes) for each in self.cells]
        likelihood = np.prod([each for _, each in found if each is not None], axis=0)
        return found[0][0] if len(found) == 1 else np.concatenate([each for each, _ in found]), likelihood


def edges_of(cohort: Cohort, factors: int) -> tuple[Edges, Array]:
    """The upper edges of a cohort's bands, and which one each band has."""
    steps, bands = cohort.steps, cohort.bands
    if bands is None:
        drops = steps.counts * steps.mean_steps[steps.law, 0]
        return Edges.of(cohort, np.arange(len(drops)), cohort.u[:, 0], drops, steps.counts, factors)
    counts, last = steps.counts[bands.owner], np.diff(bands.owner, append=-1) != 0
    means = np.bincount(bands.mixture.band, bands.mixture.value * steps.steps[bands.mixture.row], len(last))
    drops = counts * (means - np.where(last, 0, np.roll(means, -1)))
    # Where the bands cover every case, as under migration, only the lowest is a default.
    defaulting = np.where(cohort.u[bands.owner, 0] < 1, last, np.roll(last, 1))
    return Edges.of(cohort, bands.owner, bands.edges, drops, counts * defaulting, factors)


def _has_fixed_bands(cohort: Cohort) -> bool:
    """Whether each band has one law at all nodes. If not, every atom is made a band of its own."""
    if cohort.bands is None:
        return not cohort.steps.varies
    return cohort.evidence is None and not cohort.bands.terms.varies


def _banded(cohort: Cohort, factors: int) -> BandedLosses:
    steps, groups = cohort.steps, np.arange(len(cohort.u))
    entry_starts, owner, offset = ragged(np.diff(steps.starts)[steps.law])
    atoms, starts = steps.starts[steps.law[owner]] + offset, np.arange(len(groups) + 1)
    cells: Cells
    if not _has_fixed_bands(cohort):
        cells, cell, starts = _OfCohort(cohort, owner, atoms), np.arange(len(atoms)), entry_starts
        laws = _matrix(np.ones(len(atoms)), steps.steps[atoms], np.arange(len(atoms) + 1))
    elif cohort.bands is not None:
        mixture, starts = cohort.bands.mixture, cohort.bands.starts
        laws = _matrix(
            mixture.value, steps.steps[mixture.row], np.searchsorted(mixture.band, np.arange(starts[-1] + 1))
        )
        cells, cell = _between_edges(cohort, factors, starts)
    else:
        laws = _matrix(steps.probabilities[atoms, 0], steps.steps[atoms], entry_starts)
        given = cohort.evidence is not None
        cells, cell = (_OfCohort(cohort, groups, None), groups) if given else _between_edges(cohort, factors, starts)
    anchors = np.zeros(len(groups), np.int64)
    if (sure := (cohort.u[:, 0] == 1) & (cohort.evidence is None)).any():
        likeliest = atoms[np.lexsort([steps.probabilities[atoms, 0], owner])[entry_starts[1:] - 1]]
        anchors[sure] = steps.steps[likeliest[sure]]
    return BandedLosses(cells=[cells], counts=steps.counts, anchors=anchors, starts=starts, cell=cell, laws=laws)


def _between_edges(cohort: Cohort, factors: int, starts: Array) -> tuple[Cells, Array]:
    edges, upper = edges_of(cohort, factors)
    lower = np.roll(upper, 1)
    lower[starts[:-1]] = -1
    first, cell = distinct_rows([upper, lower])
    return _BetweenEdges(edges.sample(upper[first], np.ones(1)), np.where(lower[first] < 0, -1, cell[first - 1])), cell


def loan_parts(cohort: Cohort, factors: int) -> Any:
    """What each loan loses at each stored entry of the cohort's laws, times its probability: ``[loans, entries]``.

    It is None if that differs between nodes.
    """
    bands = cohort.bands
    if bands is not None and _has_fixed_bands(cohort):
        marks, atoms = bands.marks, bands.mixture.shape[0]
        keys = bands.mixture.band * atoms + bands.mixture.row
        entry = np.searchsorted(keys, marks.mixture.band * atoms + marks.atom[marks.mixture.row])
        places = marks.loan[marks.mixture.row], entry
        return sparse.csr_array((marks.mixture.value, places), shape=(len(bands.loan_rows), len(keys)))
    if bands is not None and (bands.has_copies or len(bands.loan_rows) > len(cohort.u)):
        return None
    table = _banded(cohort, factors)
    laws, order = table.laws, slice(None) if bands is None else bands.loan_owner
    return _matrix(laws.data * laws.indices, np.arange(laws.nnz), laws.indptr[table.starts])[order]


def _joined(starts: Sequence[Array]) -> Array:
    return np.cumsum(np.concatenate([[0], *map(np.diff, starts)]))


def _matrix(values: Array, columns: Array, starts: Array, width: int | None = None) -> Any:
    return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, width or int(columns.max()) + 1))
