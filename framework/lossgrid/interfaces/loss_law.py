"""The law of one default's loss."""

import abc
from typing import ClassVar

import attrs

from lossgrid.arrays import Array
from lossgrid.terms import Terms


@attrs.frozen(kw_only=True)
class LossLaw(Terms):
    """The loss at default as a fraction of notional: a finite law, which may depend on the factor."""

    hook: ClassVar[str] = "lossgrid_loss_laws"

    @abc.abstractmethod
    def support(self) -> Array:
        """The possible losses, each from 0 to 1."""

    @abc.abstractmethod
    def pmf(self, v: Array) -> Array:
        """Their probabilities given the factor, with shape ``(len(support), *v.shape)``. Low v is bad.

        A law that ignores the factor returns shape ``(len(support),)``, which the engines exploit.
        """
