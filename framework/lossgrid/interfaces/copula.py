"""The link between a name and a factor."""

import abc
from typing import ClassVar

import attrs

from lossgrid.arrays import Array
from lossgrid.terms import Terms


@attrs.frozen(kw_only=True)
class Copula(Terms):
    hook: ClassVar[str] = "lossgrid_copulas"

    @abc.abstractmethod
    def h(self, u: Array, v: Array) -> Array:
        """P(U ≤ u given V = v), on broadcastable arrays."""
