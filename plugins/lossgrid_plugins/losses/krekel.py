"""Krekel's stochastic recovery."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from lossgrid import Array, LossLaw, Number, parameter


@attrs.frozen(kw_only=True)
class Krekel(LossLaw):
    """The further a name falls below its default barrier, the less it recovers.

    Recoveries are then low in bad states, yet each name keeps its expected loss under any copula.
    """

    ranked: ClassVar[bool] = True

    recoveries: Sequence[Number] = parameter(0, 1, default=(0.7, 0.4, 0.1), doc="The possible recoveries.")
    probabilities: Sequence[Number] = parameter(
        0, 1, default=(0.35, 0.3, 0.35), shares="recoveries", doc="The probability of each, given a default."
    )

    def support(self) -> Array:
        return np.round(1 - np.array(self.recoveries), 15)

    def pmf(self, v: Array) -> Array:
        return np.array(self.probabilities)
