"""Finding where a function of one factor moves in a narrow step."""

from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.numerics.quadrature import adaptive
from lossgrid.numerics.quadrature.integrand import HEAD, MASS, Integrals, Nodes, Sums

# A step is found if it holds this share of the function's integral.
_TOLERANCE = 1e-8
_MOST_NODES = 6000
# Any rule's first panels sample a feature that is wider than this, in the factor's normal score.
_NARROW = 0.3


@attrs.frozen(eq=False)
class _Function:
    """A positive function of the nodes, as an integrand that has only a mass."""

    at: Callable[[Nodes], Array]
    batch: int
    size: ClassVar[int] = 0
    cumulative: ClassVar[bool] = False

    def sums(self, nodes: Nodes, weights: Array, rows: Array) -> Sums:
        values = np.broadcast_to(self.at(nodes), (len(nodes.date), nodes.width)).reshape(len(weights), -1)
        sums = np.zeros((*weights.shape[:2], HEAD))
        sums[:, :, MASS] = np.einsum("prn,pn->pr", weights, values)
        return Sums(0, sums, nodes.size)


def around_steps(function: Callable[[Nodes], Array], outer: Nodes, edges: Array, batch: int) -> Array:
    """Normal scores ``[rows, points]`` that close in on each narrow step of a positive function of one more factor.

    They are the edges of the narrow panels that the adaptive rule cuts `edges` into. It samples the ends of each
    panel, so unlike a peak, a step cannot hide from it. A row that needs fewer points repeats its first edge.
    """
    rows = np.arange(len(edges))
    cuts = adaptive.integrate(
        _Function(function, batch),
        outer,
        rows,
        edges,
        Integrals.zeros(len(rows), 0),
        tolerance=_TOLERANCE,
        conditioned=True,
        most_nodes=_MOST_NODES + 100 * edges.shape[1],
    )
    found: list[set[float]] = [set() for _ in rows]
    for cut_rows, cut_edges in cuts:
        for place in np.flatnonzero(cut_edges[:, 1] - cut_edges[:, 0] < _NARROW):
            found[cut_rows[place]].update(cut_edges[place].tolist())
    points = np.repeat(edges[:, :1], max(map(len, found)), axis=1)
    for row, own in zip(points, found, strict=True):
        row[: len(own)] = sorted(own)
    return points
