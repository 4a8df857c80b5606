"""The law of one default's loss."""

import abc
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import Terms
from lossgrid.interfaces.name_keys import NameKeys


@attrs.frozen(kw_only=True)
class LossLaw(Terms):
    """The loss at default as a fraction of notional: a finite law, which may depend on the factor."""

    hook: ClassVar[str] = "lossgrid_loss_laws"
    #: If true, the loss is tied to the name's own uniform U rather than drawn afresh: of the defaults by any
    #: date, those with the lowest U lose the most. `pmf` then gives the unconditional law.
    ranked: ClassVar[bool] = False
    #: The keys that it reads from each name, which `for_name` receives.
    per_name_keys: ClassVar[type[NameKeys] | None] = None

    @abc.abstractmethod
    def support(self) -> Array:
        """The possible losses, each from 0 to 1."""

    @abc.abstractmethod
    def pmf(self, v: Array) -> Array:
        """Their probabilities given the factor, with shape ``(len(support), *v.shape)``. Low v is bad.

        A law that ignores the factor returns shape ``(len(support),)``, which the engines exploit.
        """

    def for_name(self, keys: Any) -> "LossLaw":
        """The law of a name whose own keys are `keys`, an instance of `per_name_keys`.

        It is asked once for each distinct set of values, and only of a law that declares `per_name_keys`.
        """
        raise LossgridError(f"{type(self).__name__} declares per_name_keys but does not use them. Define for_name.")


def depends_on_factor(law: LossLaw) -> bool:
    return np.ndim(law.pmf(np.array([0.5]))) > 1


def checked_pmf(law: LossLaw, v: Array) -> Array:
    pmf = np.asarray(law.pmf(v), float)
    totals = pmf.sum(axis=0)
    if not (pmf.min() >= 0 and (miss := np.abs(totals - 1).max()) < 2e-9):
        raise LossgridError(f"{law!r} gives probabilities that are negative, NaN or do not sum to 1. Mend its pmf.")
    return pmf / totals if miss > 1e-15 else pmf


def mean_pmf(law: LossLaw) -> Array:
    """The law averaged over the factor, by the trapezoid rule in the factor's normal score."""
    if not depends_on_factor(law):
        return checked_pmf(law, np.array([0.5]))
    scores = np.linspace(-8, 8, 4001)
    weights = np.exp(-(scores**2) / 2)
    return checked_pmf(law, special.ndtr(scores)) @ (weights / weights.sum())
