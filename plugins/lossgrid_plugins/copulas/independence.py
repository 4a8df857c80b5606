"""The independence copula."""

import attrs
import numpy as np

from lossgrid import Array, Copula


@attrs.frozen(kw_only=True)
class Independence(Copula):
    """No link: the name ignores the factor."""

    def h(self, u: Array, v: Array) -> Array:
        return u

    def h_inverse(self, q: Array, v: Array) -> Array:
        return q

    def density(self, u: Array, v: Array) -> Array:
        return np.ones(1)

    def cdf(self, u: Array, v: Array) -> Array:
        return u * v

    def kendall_tau(self) -> float:
        return 0.0
