"""The Gumbel copula."""

import attrs
import numpy as np

from lossgrid import Array, Copula, Number, parameter
from lossgrid_plugins.copulas._logs import log_one_minus_exp, softplus


@attrs.frozen(kw_only=True)
class Gumbel(Copula):
    """C = exp(−(x^θ + y^θ)^(1/θ)), with x = −log u and y = −log v.

    Its dependence is in the upper tail; a rotation of 180 moves it to the bad states.
    """

    theta: Number = parameter(1, doc="Strength of the link; 1 is independence.")

    @np.errstate(over="ignore")
    def h(self, u: Array, v: Array) -> Array:
        y = -np.log(v)
        growth = softplus(np.log(-np.log(u)) - np.log(y), self.theta)  # log(-log C / y)
        result = np.expm1(growth)
        result *= -y
        growth *= self.theta - 1
        result -= growth
        return np.exp(result, out=result)

    def h_inverse(self, q: Array, v: Array) -> Array:
        if self.theta == 1:
            return q
        y, target, spare = -np.log(v), -np.log(q), self.theta - 1
        # -log h is convex in h's `growth`, so Newton's method falls to the root from this upper bound.
        growth = np.minimum(np.log1p(target / y), target / spare)
        for _ in range(60):
            rise = y * np.expm1(growth)
            step = (rise + spare * growth - target) / (rise + y + spare)
            growth -= step
            if (step <= 1e-9 * growth).all():
                break
        growth = np.maximum(growth, 5e-324)
        return np.exp(-y * np.exp(growth + log_one_minus_exp(growth, self.theta) / self.theta))

    @np.errstate(over="ignore")
    def density(self, u: Array, v: Array) -> Array:
        theta, x, y = self.theta, -np.log(u), -np.log(v)
        larger, gap = np.maximum(x, y), np.abs(np.log(x / y))
        growth = softplus(-gap, theta)
        log_ratio = np.minimum(x, y) - larger * np.expm1(growth)  # log(C/uv)
        last = np.log(larger * np.exp(growth) + (theta - 1)) - np.log(larger)
        return np.exp(log_ratio - (theta - 1) * (gap + 2 * growth) - growth + last)

    def cdf(self, u: Array, v: Array) -> Array:
        x, y = -np.log(u), -np.log(v)
        growth = softplus(-np.abs(np.log(x / y)), self.theta)
        return np.minimum(u, v) * np.exp(-np.maximum(x, y) * np.expm1(growth))

    def kendall_tau(self) -> float:
        return (self.theta - 1) / self.theta
