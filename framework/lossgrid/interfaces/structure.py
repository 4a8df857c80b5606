"""The interface of a factor structure: what the common factors are, and how each name depends on them."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import Terms
from lossgrid.interfaces.name_keys import NameKeys
from lossgrid.interfaces.names import Names

_SCORE_STEP = 1e-4


@attrs.frozen(kw_only=True)
class FactorStructure(Terms):
    """Names that are independent given `dimension` independent uniform factors.

    Arrays have three broadcastable axes: names, dates and factor nodes. `names` may be any part of the
    portfolio. `v` holds one array for each factor, with a first axis of length one.
    """

    hook: ClassVar[str] = "lossgrid_structures"
    default_type: ClassVar[str] = "one_factor"
    #: The keys that this structure reads from each name, through `Names.read`.
    per_name_keys: ClassVar[type[NameKeys] | None] = None

    @abc.abstractmethod
    def dimension(self, names: Names) -> int:
        """The number of factors. It is first called with the whole portfolio, so refuse one that does not suit here."""

    @abc.abstractmethod
    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        """Default probabilities given the factors, for names whose marginal ones are `u`."""

    def density(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        """The derivative of `conditional` in `u`; by default a difference in the normal score."""
        score = special.ndtri(np.clip(u, 1e-300, 1 - 1e-11))
        above, below = special.ndtr(score + _SCORE_STEP), special.ndtr(score - _SCORE_STEP)
        return (self.conditional(above, v, names) - self.conditional(below, v, names)) / (above - below)

    def inverse(self, q: Array, v: Sequence[Array], names: Names) -> Array:
        """The `u` at which `conditional` is `q`, which simulation needs; by default by bisection."""
        score, step = np.zeros(q.shape), 4.25
        for _ in range(44):
            score += np.where(self.conditional(special.ndtr(score), v, names) < q, step, -step)
            step /= 2
        return special.ndtr(score)

    def breakpoints(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        """Where `conditional` jumps in the factor that follows those in `v`: ``[points, 1 or u.shape[1]]``."""
        return np.empty((0, 1))

    def state(self, v: Sequence[Array], names: Names) -> Array:
        """The uniform factor on which loss laws depend. It may differ by sector and by `per_name_keys` only."""
        return v[0]

    def blocks(self, names: Names) -> Array | None:
        """A number for each name, from 0, if each block of names has its own copy of the last factor.

        Blocks are then integrated one at a time, at a cost linear in their number.
        """
        return None

    def branches(self) -> Sequence[tuple[float, "FactorStructure"]]:
        """The structures between which one draw picks for the whole portfolio, with their probabilities."""
        return [(1.0, self)]

    def with_factors_at(self, quantiles: Mapping[str, float], names: Names) -> "FactorStructure":
        """This structure given that some named factors are at these quantiles. Low is bad.

        The other factors take their conditional law, so `conditional` no longer averages to `u`. `names` is the
        whole portfolio. By default a structure has no named factors, and refuses.
        """
        raise LossgridError(
            f"a {type(self).__name__} model has no named factors. Fix its first factor with `factor` instead."
        )

    def held_for_risk(self, model: Any) -> Self:
        """A copy that keeps whatever this structure works out from the model's pool, so that bumps leave it alone."""
        return self
