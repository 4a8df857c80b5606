"""Any finite loss law."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid import Array, LossLaw, Number, parameter


@attrs.frozen(kw_only=True)
class Discrete(LossLaw):
    """A list of losses with their probabilities, independent of the factor."""

    losses: Sequence[Number] = parameter(0, 1, doc="The possible losses, as fractions of notional.")
    probabilities: Sequence[Number] = parameter(
        0, 1, shares="losses", doc="The probability of each loss. They sum to 1."
    )

    def support(self) -> Array:
        return np.array(self.losses)

    def pmf(self, v: Array) -> Array:
        return np.array(self.probabilities) / math.fsum(self.probabilities)
