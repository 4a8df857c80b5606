"""The arrays of a book that the kernels read."""

from typing import NamedTuple

from lossgrid.core.arrays import Array


class Layout(NamedTuple):
    """Bands keep their order, and steps are counted from each obligor's anchor."""

    counts: Array
    starts: Array
    cell: Array
    entry_starts: Array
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
