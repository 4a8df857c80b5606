"""Discount factors that are log-linear in time, as the ISDA standard model has them."""

import attrs
import numpy as np

from lossgrid.core.arrays import Array


@attrs.frozen(cache_hash=True)
class DiscountCurve:
    """Continuous zero rates at ascending times. The last forward rate goes on for ever."""

    knots: tuple[float, ...]
    zero_rates: tuple[float, ...]

    @classmethod
    def flat(cls, rate: float) -> "DiscountCurve":
        return cls((1.0,), (rate,))

    @property
    def kinks(self) -> Array:
        """The times at which the forward rate may jump."""
        return np.array(self.knots[:-1])

    def exponent(self, times: Array) -> Array:
        """Minus the logarithm of the discount factor."""
        if len(self.knots) == 1:
            return self.zero_rates[0] * times
        knots = np.array((0.0, *self.knots))
        exponents = knots * np.array((0.0, *self.zero_rates))
        last_forward = (exponents[-1] - exponents[-2]) / (knots[-1] - knots[-2])
        return np.interp(times, knots, exponents) + last_forward * np.maximum(times - knots[-1], 0)

    def discount(self, times: Array) -> Array:
        return np.exp(-self.exponent(times))
