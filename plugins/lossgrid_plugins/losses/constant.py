"""A loss that is known in advance."""

import attrs
import numpy as np

from lossgrid import Array, LossLaw, Number, parameter


@attrs.frozen(kw_only=True)
class Constant(LossLaw):
    """The same loss at every default."""

    lgd: Number = parameter(0, 1, doc="The loss given default, as a fraction of notional.")

    def support(self) -> Array:
        return np.array([self.lgd])

    def pmf(self, v: Array) -> Array:
        return np.ones(1)
