"""Obligors' losses on a grid: bands of each one's uniform U, with a loss law in each band."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import attrs
import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.names import Names
from lossgrid.portfolio.loans import Loans, Stairs
from lossgrid.portfolio.rows import distinct_rows, ragged
from lossgrid.portfolio.steps import Steps, complement, on_grid

_most_products = ContextVar("most_products", default=1e11)
# The same for a grid that lossgrid chooses itself: a few seconds of work.
_AFFORDABLE_PRODUCTS = 3e9


class TooFine(LossgridError):
    """The grid has too many points for borrowers' random losses to be added up."""


@contextmanager
def affordably() -> Iterator[None]:
    """Within the block, a grid is too fine as soon as it would be slow."""
    token = _most_products.set(_AFFORDABLE_PRODUCTS)
    try:
        yield
    finally:
        _most_products.reset(token)


@attrs.frozen(eq=False)
class _Sums:
    """Lists of independent terms, end to end. Each term is a law of `terms`."""

    starts: Array
    laws: Array
    #: Where each law's atoms start, and their steps.
    atom_starts: Array
    steps: Array

    def add_up(self, probabilities: Array) -> tuple[Array, Array, Array]:
        """Each sum's law: where its atoms start, their steps, and their probabilities ``[atoms, columns]``."""
        from lossgrid.portfolio import band_kernels

        (longest, top, room), starts = self._sizes, np.zeros(len(self.starts), np.int64)
        limits.WORKING_NUMBERS.check(2 * room * probabilities.shape[1])
        steps, out = np.empty(room, np.int64), np.empty((room, probabilities.shape[1]))
        terms = self.atom_starts, self.steps, np.ascontiguousarray(probabilities)
        band_kernels.add_up_lists(self.starts, self.laws, *terms, longest, top, starts, steps, out)
        return starts, steps[: starts[-1]], out[: starts[-1]]

    @functools.cached_property
    def _sizes(self) -> tuple[int, int, int]:
        """Bounds on the atoms of one sum, on its largest step, and on the atoms of all."""

        def summed(values: Array) -> Array:
            return np.add.reduceat(values[self.laws], self.starts[:-1])

        lengths, lows, highs = (
            np.diff(self.atom_starts),
            self.steps[self.atom_starts[:-1]],
            self.steps[self.atom_starts[1:] - 1],
        )
        atoms = np.minimum(np.ceil(np.exp(summed(np.log(lengths)).clip(max=40)) - 1e-6), summed(highs - lows) + 1)
        longest_terms = np.maximum.reduceat(lengths[self.laws], self.starts[:-1])
        if atoms @ (summed(lengths) - longest_terms) > _most_products.get():
            message = "the grid is too fine to add up each borrower's random losses. Give a larger unit."
            raise TooFine(message, "portfolio.loss_unit")
        return int(atoms.max()), int(summed(highs).max()), int(atoms.sum())


@attrs.frozen(kw_only=True, eq=False)
class Mixture:
    """Entries that each add, to one row of a result, a value times the probability of one band."""

    row: Array
    band: Array
    #: Averaged over the factor.
    value: Array
    shape: tuple[int, int]

    @functools.cached_property
    def matrix(self) -> Any:
        """As a sparse matrix ``[rows, bands]``."""
        from scipy import sparse

        return sparse.csr_array((self.value, (self.row, self.band)), shape=self.shape)

    def mixed(self, bands: Array, values: Array | None) -> Array:
        """The result ``[rows, nodes]``, from the bands' probabilities and the entries' values, if those vary."""
        return self.matrix @ bands if values is None else self._adder @ (values * bands[self.band])

    @functools.cached_property
    def _adder(self) -> Any:
        from scipy import sparse

        entries = np.arange(len(self.row))
        return sparse.csr_array((np.ones(len(entries)), (self.row, entries)), shape=(self.shape[0], len(entries)))


@attrs.frozen(kw_only=True, eq=False)
class Marks:
    """A loan's part in each outcome of its obligor: E[the loan's steps; the obligor loses that atom], by band."""

    #: Each row of the mixture belongs to a loan and an atom. They are sorted by loan.
    loan: Array
    atom: Array
    mixture: Mixture
    _sums: _Sums
    _picks: Array
    _shares: Array

    def at(self, bands: Array, terms: Array | None) -> Array:
        """``[rows, nodes]``, from the bands' probabilities and, if they vary by node, those of the terms' atoms."""
        if terms is None:
            return self.mixture.mixed(bands, None)
        values = self._sums.add_up(_with_marked(terms, self._sums.steps[: len(terms)]))[2]
        return self.mixture.mixed(bands, values[self._picks] * self._shares[:, None])


def _with_marked(probabilities: Array, steps: Array) -> Array:
    return np.vstack([probabilities, probabilities * steps[:, None]])


@attrs.frozen(kw_only=True, eq=False)
class Bands:
    """In each band, an obligor loses a sum of independent terms: a certain amount, and each loan's random loss."""

    #: Each band's obligor and upper edge. An obligor's bands ascend from `starts[obligor]`.
    owner: Array
    edges: Array
    starts: Array
    #: Each band's probability, given that U lies in one of its obligor's.
    shares: Array
    #: The terms' own laws.
    terms: Steps
    #: The law of each band's sum, as a mixture whose rows are the obligors' atoms.
    mixture: Mixture
    #: For each loan: its place among the whole portfolio's groups of loans, its obligor here, and its most steps.
    loan_rows: Array
    loan_owner: Array
    loan_sizes: Array
    #: Whether an obligor has several identical loans.
    has_copies: bool
    _sums: _Sums
    # Each loan's part in a term of a band: the loan, the term's place in the lists, and the loan's share of it.
    _parts: tuple[Array, Array, Array]

    @property
    def varies(self) -> bool:
        return len(self.edges) >= len(self.starts) or self.terms.varies

    def probabilities(self, bands: Array, terms: Array | None) -> Array:
        """The atoms' probabilities, from those of the bands and, if they vary by node, of the terms' atoms."""
        return self.mixture.mixed(bands, None if terms is None else self._sums.add_up(terms)[2])

    @functools.cached_property
    def marks(self) -> Marks:
        """Each band is added up again for each of its terms, with that term's probabilities weighted by its steps."""
        sums, terms, (loan, place, share) = self._sums, self.terms, self._parts
        marked, which = np.unique(place, return_inverse=True)
        band = np.searchsorted(sums.starts, marked, side="right") - 1
        limits.WORKING_NUMBERS.check(8 * np.diff(sums.starts)[band].sum())
        starts, copy, offset = ragged(np.diff(sums.starts)[band])
        places = sums.starts[band[copy]] + offset
        laws = sums.laws[places] + (places == marked[copy]) * (len(terms.starts) - 1)
        doubled = _Sums(
            starts, laws, np.append(terms.starts, terms.starts[1:] + terms.starts[-1]), np.tile(terms.steps, 2)
        )
        starts, _, values = doubled.add_up(_with_marked(terms.probabilities, terms.steps))
        limits.WORKING_NUMBERS.check(12 * np.diff(starts)[which].sum())
        _, part, offset = ragged(np.diff(starts)[which])
        # A marked sum lists its totals in the order of the plain one.
        atom = self.mixture.row[np.searchsorted(self.mixture.band, band)[which[part]] + offset]
        picks, atoms = starts[which[part]] + offset, self.mixture.shape[0]
        keys, row = np.unique(loan[part] * atoms + atom, return_inverse=True)
        value = values[picks, 0] * share[part]
        mixture = Mixture(row=row, band=band[which[part]], value=value, shape=(len(keys), len(self.edges)))
        return Marks(
            loan=keys // atoms, atom=keys % atoms, mixture=mixture, sums=doubled, picks=picks, shares=share[part]
        )


def banded_steps(loans: Loans, loan_rows: Array, counts: Array, unit: float, recovered: bool) -> Steps:
    """The losses, or recovered amounts, of these loans' obligors, of each of which there are `counts`."""
    stairs, obligor = loans.stairs(unit), np.unique(loans.obligor, return_inverse=True)[1]
    first, band_of_step = distinct_rows([obligor[stairs.loan], stairs.edges])
    owner, edges = obligor[stairs.loan[first]], stairs.edges[first]
    starts = np.searchsorted(owner, np.arange(len(counts) + 1))
    cells, band = _cells(stairs, band_of_step, starts[obligor])
    terms, sums, parts = _terms(loans, cells, band, unit, recovered)

    entry_starts, steps, values = sums.add_up(terms.probabilities)
    entry_band, span = np.repeat(np.arange(len(edges)), np.diff(entry_starts)), int(steps.max()) + 1
    keys, atom = np.unique(owner[entry_band] * span + steps, return_inverse=True)
    bands = Bands(
        owner=owner,
        edges=edges,
        starts=starts,
        shares=_shares(owner, edges, starts),
        terms=terms,
        mixture=Mixture(row=atom, band=entry_band, value=values[:, 0], shape=(len(keys), len(edges))),
        loan_rows=loan_rows,
        loan_owner=obligor,
        loan_sizes=np.maximum.reduceat(
            stairs.exposures + stairs.extras, np.searchsorted(stairs.loan, np.arange(len(obligor)))
        )
        / unit,
        has_copies=bool(loans.copies.max() > 1),
        sums=sums,
        parts=parts,
    )
    by_law = np.zeros(len(terms.starts) - 1)
    by_law[terms.law] = terms.rounding
    splitting = np.maximum.reduceat(np.add.reduceat(by_law[sums.laws], sums.starts[:-1]), starts[:-1])
    return Steps(
        unit=unit,
        counts=counts,
        law=np.arange(len(counts)),
        starts=np.searchsorted(keys, np.arange(len(counts) + 1) * span),
        steps=keys % span,
        probabilities=np.bincount(atom, values[:, 0] * bands.shares[entry_band])[:, None],
        rounding=splitting + np.bincount(obligor, loans.copies * loans.stair_deviations(unit)) ** 2,
        bands=bands,
    )


def _cells(stairs: Stairs, band_of_step: Array, first_band: Array) -> tuple[Stairs, Array]:
    """Each loan's step in each band that it reaches, and that band. `first_band` is that of each loan's obligor."""
    begins = np.where(np.diff(stairs.loan, prepend=-1) == 0, np.roll(band_of_step, 1) + 1, first_band[stairs.loan])
    covered = np.maximum(band_of_step + 1 - begins, 0)
    limits.WORKING_NUMBERS.check(32 * covered.sum())
    _, step, offset = ragged(covered)
    return stairs.take(step), begins[step] + offset


def _terms(
    loans: Loans, cells: Stairs, band: Array, unit: float, recovered: bool
) -> tuple[Steps, _Sums, tuple[Array, Array, Array]]:
    """The terms' laws, each band's list of them, and the loans' parts in them. The certain amount comes first."""
    random, copies = np.flatnonzero(np.isnan(cells.fractions)), loans.copies[cells.loan]
    fractions = complement(cells.fractions) if recovered else cells.fractions
    certain = np.maximum(cells.exposures * np.nan_to_num(fractions) + cells.extras, 0)
    totals = np.bincount(band, copies * certain)
    amounts, of_band = np.unique(totals, return_inverse=True)
    first, of_cell = distinct_rows([cells.loan[random], cells.exposures[random]]) if len(random) else (random, random)
    names = _term_names(loans.names, amounts, cells.loan[random[first]], cells.exposures[random[first]], recovered)
    terms = on_grid(names, unit, recovered)

    limits.WORKING_NUMBERS.check(16 * copies[random].sum())
    repeated = np.repeat(np.arange(len(random)), copies[random])
    owners = np.concatenate([np.arange(len(totals)), band[random[repeated]]])
    order = np.argsort(owners, kind="stable")
    laws = terms.law[np.concatenate([of_band, len(amounts) + of_cell[repeated]])[order]]
    sums = _Sums(np.searchsorted(owners[order], np.arange(len(totals) + 1)), laws, terms.starts, terms.steps)

    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order))
    sharing, first_copy = np.flatnonzero(certain), len(totals) + np.cumsum(copies[random]) - copies[random]
    parts = (
        cells.loan[np.concatenate([sharing, random])],
        place[np.concatenate([band[sharing], first_copy])],
        np.concatenate([certain[sharing] / totals[band[sharing]], np.ones(len(random))]),
    )
    return terms, sums, parts


def _term_names(names: Names, amounts: Array, loan: Array, exposures: Array, recovered: bool) -> Names:
    """Rows that stand for the terms: first the certain amounts, then these loans' laws on these exposures."""
    rows = names.take(np.concatenate([np.zeros(len(amounts), np.int64), loan]))
    certain = np.arange(len(rows)) < len(amounts)
    return attrs.evolve(
        rows,
        notionals=np.concatenate([amounts, exposures]),
        lgds=np.where(certain, float(not recovered), rows.lgds),
        law=np.where(certain, -1, rows.law),
        lgd_stds=np.where(certain, 0.0, rows.lgd_stds),
        lgd_loadings=np.where(certain, 0.0, rows.lgd_loadings),
    )


def _shares(owner: Array, edges: Array, starts: Array) -> Array:
    """An obligor that cannot lose has one band, which takes the whole share."""
    tops = edges[starts[1:] - 1][owner]
    widths = edges - np.where(np.diff(owner, prepend=-1) == 0, np.roll(edges, 1), 0.0)
    return np.divide(widths, tops, out=np.ones(len(edges)), where=tops > 0)
