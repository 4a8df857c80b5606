"""A book's law at sampled factors, added up by the model's engine. This serves any engine and any total."""

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.numerics.conditional.integrands import Law
from lossgrid.numerics.conditional.totals import Total
from lossgrid.numerics.quadrature.integrand import Sums
from lossgrid.numerics.sampling.bands import nodes_at
from lossgrid.numerics.sampling.proposal import Points
from lossgrid.numerics.sampling.transform import tails_of


@attrs.frozen(eq=False)
class EngineLaws:
    """It does what `TransformLaws` does, with no blur and for one slot at a time."""

    total: Total

    @property
    def size(self) -> int:
        return self.total.top + 1

    @property
    def batch(self) -> int:
        return min(self.total.batch(self.size), 4096)

    def __call__(self, points: Points) -> Sums:
        weights = points.weights[None].copy()
        return Law(self.total, self.size).sums(nodes_at(points.scores), weights[None], np.zeros(1, int))

    def tails(self, totals: Array, points: Points) -> Array:
        found = self.total.outcome(nodes_at(points.scores), self.size)
        copies = found.copies or {0: np.ones(len(points))}
        tails = sum(
            own[:, None] * tails_of(found.laws.pmf.T, found.laws.first + shift, totals) for shift, own in copies.items()
        )
        return np.asarray(tails * (points.weights * (1 if found.likelihood is None else found.likelihood))[:, None])
