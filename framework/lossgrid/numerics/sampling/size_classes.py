"""A book arranged for its Fourier transform: obligors sorted into classes by size, with their moments.

At a frequency t, an obligor whose loss is at most 1/t is *small*: the logarithm of its transform is a short series in
its cumulants, and the cumulants of any number of obligors simply add up. Only the *large* ones need their own factor.
"""

import functools
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from lossgrid.core.arrays import Array
from lossgrid.numerics.sampling.bands import BandedLosses
from lossgrid.numerics.sampling.layout import Layout
from lossgrid.numerics.sampling.levels import Levels
from lossgrid.portfolio.rows import distinct_rows

# Each class of size reaches this many times as far as the next smaller one.
_CLASS_RATIO = 2**0.5
_SMALLEST_POOL = 3
_NARROW = 12
# So many bands cost about what the Poisson law of the rest does. This many entries of a law cost as much as a band.
_BANDS_APART, _ENTRIES_TO_A_BAND = 150, 40
_KEPT_NUMBERS = 2**22
#: The values of θ, for each step, that Chernoff's bound E exp(θ × total) is tried at.
TILTS = 0.5 ** np.arange(-3.0, 26)


@attrs.frozen(kw_only=True, eq=False)
class SortedLosses:
    bands: BandedLosses
    layout: Layout
    levels: Levels
    #: Each pool's series: the coefficients of q^r t^m, ``[pools, r, m]``, where q is its cell's probability.
    series: Array
    #: The largest size in each class, in steps.
    sizes: Array
    #: The total if every obligor lost its anchor, and the least and the greatest total counted from there.
    anchor: int
    lowest: int
    highest: int
    #: The expected number of losses of each distinct size, for a probability of 1 in a cell: ``[sizes, cells]``.
    intensities: Any
    distinct_steps: Array
    _cell_growths: dict[tuple[int, int], Array] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, bands: BandedLosses) -> "SortedLosses":
        from lossgrid.numerics.sampling import transform_kernels as kernels

        laws, counts, entry_starts = bands.laws, bands.counts.astype(np.int64), bands.laws.indptr.astype(np.int64)
        entries = entry_starts[bands.starts]
        owner = np.repeat(np.arange(len(counts)), np.diff(entries))
        steps = laws.indices - bands.anchors[owner].astype(np.int64)
        lows = np.minimum(np.minimum.reduceat(steps, entries[:-1]), 0)
        highs = np.maximum(np.maximum.reduceat(steps, entries[:-1]), 0)
        spans = np.maximum(highs - lows, 1)
        size_class = np.unique(-np.floor(np.log(spans) / np.log(_CLASS_RATIO)), return_inverse=True)[1]
        by_size = np.argsort(size_class, kind="stable")
        class_starts = np.searchsorted(size_class[by_size], np.arange(size_class.max() + 2))
        pool, examples = _pools(bands, size_class)
        levels = Levels.of(entry_starts, steps, laws.data)
        all_steps, step_places = _distinct(levels.steps)
        layout = Layout(
            counts=counts,
            starts=bands.starts.astype(np.int64),
            cell=bands.cell.astype(np.int64),
            rows=levels.rows,
            entry_starts=levels.entry_starts,
            places=step_places,
            steps=all_steps,
            probabilities=levels.probabilities,
            moments=kernels.moments_of(entry_starts, steps, laws.data),
            by_size=by_size,
            class_starts=class_starts,
            pool=pool,
            pool_cell=bands.cell[bands.starts[examples]].astype(np.int64),
            pool_class=size_class[examples],
            loose=np.flatnonzero(pool < 0),
            loose_class=size_class[pool < 0],
        )
        distinct, place = _distinct(steps)
        places = place, np.repeat(bands.cell, np.diff(entry_starts))
        return cls(
            bands=bands,
            layout=layout,
            levels=levels,
            series=kernels.pooled_series(layout),
            sizes=np.maximum.reduceat(spans[by_size], class_starts[:-1]),
            anchor=int(bands.anchors @ counts),
            lowest=int(lows @ counts),
            highest=int(highs @ counts),
            intensities=sparse.csr_array((laws.data * counts[owner], places), shape=(len(distinct), bands.cell_count)),
            distinct_steps=distinct,
        )

    @functools.cached_property
    def wide(self) -> Array:
        """Each band's place among those whose laws have many entries, or -1."""
        wide = np.diff(self.bands.laws.indptr) > _NARROW
        return np.where(wide, np.cumsum(wide) - 1, -1)

    @property
    def has_wide_laws(self) -> bool:
        """Whether adding up each law's entries would be most of the work."""
        return bool(self.bands.laws.nnz > max(4 * _NARROW * len(self.wide), 20_000))

    @functools.cached_property
    def largest_apart(self) -> tuple[int, Any]:
        """How many classes hold the hundred or so largest obligors, and the `intensities` of all the others."""
        layout, laws = self.layout, self.bands.laws
        entries = np.diff(laws.indptr[layout.starts])
        work = np.r_[0, np.cumsum((np.diff(layout.starts) + entries / _ENTRIES_TO_A_BAND)[layout.by_size])]
        classes = int(np.searchsorted(work[layout.class_starts], _BANDS_APART, side="right")) - 1
        counts = layout.counts.copy()
        counts[layout.by_size[: layout.class_starts[classes]]] = 0
        steps = laws.indices - np.repeat(self.bands.anchors, entries)
        places = np.searchsorted(self.distinct_steps, steps), np.repeat(layout.cell, np.diff(laws.indptr))
        return classes, sparse.csr_array((laws.data * np.repeat(counts, entries), places), self.intensities.shape)

    @functools.cached_property
    def growths(self) -> Array:
        """exp(±θ × size) − 1, as ``[signs, tilts, sizes]``."""
        return np.expm1(np.minimum(np.outer([1, -1], TILTS)[:, :, None] * self.distinct_steps, 200))

    def cell_growths(self, up: int, down: int) -> Array:
        """For a probability of 1 in each cell: the mean total, and its growths at these two tilts, ``[cells, 3]``."""
        if (found := self._cell_growths.get((up, down))) is None:
            columns = np.column_stack([self.distinct_steps, self.growths[0, up], self.growths[1, down]])
            found = np.ascontiguousarray(self.intensities.T @ columns)
            if (len(self._cell_growths) + 1) * found.size <= _KEPT_NUMBERS:
                self._cell_growths[up, down] = found
        return found


def _distinct(steps: Array) -> tuple[Array, Array]:
    """The distinct steps and each one's place among them, without a sort."""
    present = np.bincount(steps - steps.min()) > 0
    return np.flatnonzero(present) + steps.min(), (np.cumsum(present) - 1)[steps - steps.min()]


def _pools(bands: BandedLosses, size_class: Array) -> tuple[Array, Array]:
    """Each group's pool or -1, and one group of each pool."""
    alone = np.where(np.diff(bands.starts) > 1, np.arange(len(size_class)), -1)
    first, kind = distinct_rows([size_class, bands.cell[bands.starts[:-1]], alone])
    pooled = np.bincount(kind) >= _SMALLEST_POOL
    return np.where(pooled, np.cumsum(pooled) - 1, -1)[kind], first[pooled]
