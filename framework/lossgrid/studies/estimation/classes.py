"""The observed classes of firms under one branch of a structure."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.model.model import Model
from lossgrid.numerics.conditional.assembly import branches, layout

# The normal scores beyond which a factor's uniform rounds to 0 or 1.
LOWEST_SCORE, HIGHEST_SCORE = -37.0, 8.2


@attrs.frozen(eq=False)
class Classes:
    """Default probabilities in one period, as functions of the factors' normal scores."""

    #: The probability of this branch, and the position among the model's regimes of the one that leads to it.
    weight: float
    regime: int
    structure: FactorStructure
    names: Names
    #: Each class's marginal default probability.
    pds: Array
    #: The number of factors that all classes share.
    shared: int
    #: The classes of each block that has one more factor of its own. It is empty if the structure has no blocks.
    blocks: Sequence[Array]

    @classmethod
    def by_branch(cls, model: Model, rows: Array, years: float) -> list[Self]:
        """These rows of the model's names, over a period of so many years."""
        names = model.names.take(rows)
        pds = model.curves.take(rows).default_probability(np.array([years]))[:, 0]
        found = []
        for regime, (weight, drawn) in enumerate(model.structure.branches()):
            for share, structure in branches(drawn) if weight > 0 else ():
                shared, block_of_row = layout(structure, model.names)
                block = np.empty(0) if block_of_row is None else np.asarray(block_of_row)[rows]
                blocks = [np.flatnonzero(block == each) for each in np.unique(block)]
                found.append(cls(weight * share, regime, structure, names, pds, shared, blocks))
        return found

    @property
    def depth(self) -> int:
        """How many factors one class depends on."""
        return self.shared + bool(self.blocks)

    @property
    def dimension(self) -> int:
        """How many factors there are in all."""
        return self.shared + len(self.blocks)

    def conditional(self, scores: Sequence[Array], classes: Array | None = None) -> Array:
        """``[classes, rows, nodes]``, for `depth` arrays of scores that broadcast to ``[rows, nodes]``."""
        names, pds = (self.names, self.pds) if classes is None else (self.names.take(classes), self.pds[classes])
        v = [special.ndtr(np.clip(each, LOWEST_SCORE, HIGHEST_SCORE))[None] for each in scores]
        q = self.structure.conditional(pds[:, None, None], v, names)
        if np.isnan(q).any():
            raise LossgridError("some conditional default probabilities are not numbers. Narrow the ranges.", "model")
        return np.broadcast_to(q, np.broadcast_shapes((len(pds), 1, 1), *(each.shape for each in v)))

    def at_points(self, scores: Array) -> Array:
        """``[classes, rows, nodes]`` for ``scores[dimension, rows, nodes]``: shared factors, then each block's."""
        if not self.blocks:
            return self.conditional(list(scores))
        q = np.empty((len(self.pds), *scores.shape[1:]))
        for own, classes in zip(scores[self.shared :], self.blocks, strict=True):
            q[classes] = self.conditional([*scores[: self.shared], own], classes)
        return q

    def jumps(self) -> Array:
        """The scores of the first factor at which some probability jumps or has a kink."""
        v = np.ravel(self.structure.breakpoints(self.pds[:, None, None], [], self.names))
        return special.ndtri(v[(v > 0) & (v < 1)])
