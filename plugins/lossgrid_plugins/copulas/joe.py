"""The Joe copula."""

import attrs
import numpy as np
from scipy.special import digamma, zeta

from lossgrid import Array, Copula, Number, parameter
from lossgrid_plugins.copulas._logs import log_one_minus_exp, one_minus_exp, softplus


@attrs.frozen(kw_only=True)
class Joe(Copula):
    """C = 1 − (a + b − ab)^(1/θ), with a = (1 − u)^θ and b = (1 − v)^θ.

    Its dependence is in the upper tail, more so than Gumbel's; a rotation of 180 moves it to the bad states.
    """

    theta: Number = parameter(1, doc="Strength of the link; 1 is independence.")

    @np.errstate(over="ignore")
    def h(self, u: Array, v: Array) -> Array:
        theta, x, y = self.theta, -np.log1p(-u), -np.log1p(-v)
        result = softplus(y - x + log_one_minus_exp(y, theta) / theta, theta)
        result *= 1 - theta
        np.exp(result, out=result)
        result *= one_minus_exp(x, theta)
        return result

    @np.errstate(over="ignore")
    def density(self, u: Array, v: Array) -> Array:
        theta = self.theta
        smaller, gap, growth = self._parts(u, v)
        last = np.log(theta - 1 + np.exp(theta * (growth - smaller)))
        return np.exp(smaller - (theta - 1) * (gap + 2 * growth) - growth + last)

    def cdf(self, u: Array, v: Array) -> Array:
        smaller, _, growth = self._parts(u, v)
        corner = one_minus_exp(-np.log1p(-u), self.theta) * one_minus_exp(-np.log1p(-v), self.theta)
        near_origin = np.log1p(-np.minimum(corner, 0.5)) / self.theta
        return -np.expm1(np.where(corner < 0.5, near_origin, growth - smaller))

    def kendall_tau(self) -> float:
        if self.theta == 1:
            return 0.0
        shift = 2 / self.theta - 1
        if abs(shift) > 0.1:
            slope = (digamma(2 + shift) - digamma(2)) / shift
        else:  # The Taylor series of that ratio, which is 0/0 at θ = 2.
            powers = np.arange(14)
            slope = (-shift) ** powers @ zeta(powers + 2, 2)
        return 1 - 2 / self.theta * slope

    @np.errstate(over="ignore")
    def _parts(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        """Of -log(1 - u) and -log(1 - v): the smaller, their gap, and log(1 - C) plus the smaller."""
        theta, x, y = self.theta, -np.log1p(-u), -np.log1p(-v)
        smaller, gap = np.minimum(x, y), np.abs(x - y)
        return smaller, gap, np.log1p(np.exp(-theta * gap) * one_minus_exp(smaller, theta)) / theta
