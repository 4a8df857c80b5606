"""The arrays of a book that the kernels read."""

from typing import NamedTuple

from lossgrid.core.arrays import Array

#: Each level of a band's law has its entries this many times as far apart as the level before.
LEVEL_RATIO = 4


class Layout(NamedTuple):
    """Bands keep their order, and steps are counted from each obligor's anchor."""

    counts: Array
    starts: Array
    cell: Array
    #: A wide law comes again in fewer entries, which have the same transform at low frequencies. This is the row of
    #: entries that serves each band at each level, ``[levels, bands]``. The bands' own rows come first.
    rows: Array
    entry_starts: Array
    #: Each entry's place in `steps`, which lists the distinct ones.
    places: Array
    steps: Array
    probabilities: Array
    #: E[steps^m] / m! for each band, from m = 1.
    moments: Array
    #: The groups from the largest down. Those of class c run from ``class_starts[c]`` up to the next start.
    by_size: Array
    class_starts: Array
    #: Groups of one class whose only band has the same cell form a pool. This is each group's, or -1.
    pool: Array
    pool_cell: Array
    pool_class: Array
    #: The groups in no pool, and their classes.
    loose: Array
    loose_class: Array


class Frequencies(NamedTuple):
    """The multiples of 2π over one period, and what is known of the bands' transforms ψ there."""

    #: exp(-2πik / period) − 1, as real and imaginary parts.
    roots: Array
    #: A coarser level of a law serves while its stride times the frequency is at most this.
    coarse: float
    #: The ψ of wide laws, ``[blocks, wide bands, 2 × BLOCK]``, and whether each has been filled in.
    kept: Array
    is_kept: Array
    #: Each band's place among the wide ones, or -1.
    wide: Array
