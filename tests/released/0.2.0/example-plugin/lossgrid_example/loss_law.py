"""A loss law that moves with the factor."""

import attrs
import numpy as np

import lossgrid


@attrs.frozen(kw_only=True)
class Downturn(lossgrid.LossLaw):
    """One of two losses. The worse the factor, the likelier the severe one."""

    mild: float = lossgrid.parameter(0, 1, doc="The loss in the best state, as a fraction of notional.")
    severe: float = lossgrid.parameter(0, 1, doc="The loss in the worst state.")

    def __attrs_post_init__(self):
        if self.severe < self.mild:
            raise lossgrid.LossgridError(f"{self.severe:g} is below mild = {self.mild:g}. Raise it.", "severe")

    def support(self):
        return np.array([self.mild, self.severe])

    def pmf(self, v):
        return np.stack([v, 1 - v])
