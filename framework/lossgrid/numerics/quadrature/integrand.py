"""What the rules integrate, and what they give back."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import attrs
import numpy as np

from lossgrid.core.arrays import Array

# Every integrand's values begin with a head of four, each times the node's likelihood: 1; the mean total over the
# largest; the expected fraction of the names that default; and the error of any integrals inside.
MASS, MEAN, DEFAULTS, INNER_ERROR = range(4)
HEAD = 4


@attrs.frozen(eq=False)
class Nodes:
    """Rows of `width` factor nodes. Each row belongs to one date."""

    date: Array
    #: One array for each factor, ``[1, rows, 1 or width]``.
    v: tuple[Array, ...]
    width: int

    @property
    def size(self) -> int:
        return len(self.date) * self.width

    def one_per_row(self) -> "Nodes":
        shape = (1, len(self.date), self.width)
        v = tuple(np.broadcast_to(each, shape).reshape(1, -1, 1) for each in self.v)
        return Nodes(np.repeat(self.date, self.width), v, 1)

    def take(self, rows: Array | slice) -> "Nodes":
        return Nodes(self.date[rows], tuple(each[:, rows] for each in self.v), self.width)

    def with_factor(self, v: Array) -> "Nodes":
        """These rows of one node, spread along one more factor: `v` is ``[rows, width]``."""
        return Nodes(self.date, (*self.v, v[None]), v.shape[1])


class Sums(NamedTuple):
    """Weighted sums ``[panels, rules, HEAD + band]``; the band begins `start` places after the head."""

    start: int
    values: Array
    #: Nodes used, with those of inner integrals.
    nodes: int
    engines: frozenset[str] = frozenset()

    def add_to(self, whole: Array) -> "Sums":
        """Add the values to ``whole[panels, rules, HEAD + size]``, each in its place."""
        band = self.values[:, :, HEAD:]
        whole[:, :, :HEAD] += self.values[:, :, :HEAD]
        whole[:, :, HEAD + self.start :][:, :, : band.shape[2]] += band
        return self


class Integrand(Protocol):
    @property
    def size(self) -> int:
        """The number of values after the head."""

    @property
    def cumulative(self) -> bool:
        """Whether the tolerance applies to running sums of the values."""

    @property
    def batch(self) -> int:
        """How many nodes make a piece of work that fits in memory and is worth a thread."""

    def sums(self, nodes: Nodes, weights: Array, rows: Array) -> Sums:
        """Sum over each panel's nodes with `weights`, ``[panels, rules, nodes in a panel]``.

        `rows` says which of the integrals in hand each row of `nodes` is for.
        """


@attrs.define(eq=False)
class Integrals:
    """Integrals ``[rows, HEAD + size]`` and their errors, neither yet divided by the mass."""

    values: Array
    errors: Array
    nodes: int = 0
    engines: frozenset[str] = frozenset()
    #: Independent estimates ``[rows, replicates, HEAD + size]``, if the nodes were sampled.
    replicates: Array | None = None
    #: The sampled points of each date.
    points: int = 0

    @classmethod
    def zeros(cls, rows: int, size: int) -> "Integrals":
        return cls(np.zeros((rows, HEAD + size)), np.zeros(rows))

    def count(self, sums: Sums) -> None:
        self.nodes += sums.nodes
        self.engines = self.engines.union(sums.engines)


def pieces(rows: int, panels: int, most: int) -> Iterator[tuple[slice, slice]]:
    """Cut a table of panels into even rectangles of at most `most`. The cut never depends on threads."""
    most = max(most, 1)
    row_parts, panel_parts = (-(-rows // (most // panels)), 1) if panels <= most else (rows, -(-panels // most))
    for i in range(row_parts):
        for j in range(panel_parts):
            yield (
                slice(i * rows // row_parts, (i + 1) * rows // row_parts),
                slice(j * panels // panel_parts, (j + 1) * panels // panel_parts),
            )
