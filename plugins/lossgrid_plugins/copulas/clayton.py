"""The Clayton copula."""

import math

import attrs
import numpy as np

from lossgrid import Array, Copula, Number, parameter
from lossgrid_plugins.copulas._logs import NEGLIGIBLE, log_one_minus_exp, one_minus_exp, softplus


@attrs.frozen(kw_only=True)
class Clayton(Copula):
    """C = (u^−θ + v^−θ − 1)^(−1/θ). Its dependence is in the lower tail: defaults cluster in bad states."""

    theta: Number = parameter(0, doc="Strength of the link; 0 is independence.")

    @np.errstate(over="ignore")
    def h(self, u: Array, v: Array) -> Array:
        theta = self.theta
        if theta < NEGLIGIBLE:
            return u
        x = -np.log(u)
        if theta * x.max() < 600:  # u^-θ is in range, which saves half the work on the full array.
            result = np.expm1(theta * x) * np.exp(theta * np.log(v))
            np.log1p(result, out=result)
            result *= -1 - 1 / theta
        else:
            result = softplus(x + np.log(v) + log_one_minus_exp(x, theta) / theta, theta)
            result *= -1 - theta
        return np.exp(result, out=result)

    def h_inverse(self, q: Array, v: Array) -> Array:
        theta = self.theta
        if theta < NEGLIGIBLE:
            return q
        x = -np.log(q) / (1 + 1 / theta)
        return np.exp(-softplus((x + log_one_minus_exp(x)) / theta - np.log(v), theta))

    @np.errstate(over="ignore")
    def density(self, u: Array, v: Array) -> Array:
        theta = self.theta
        if theta < NEGLIGIBLE:
            return np.ones(1)
        gap, excess = self._gap_and_excess(u, v)
        return np.exp(math.log1p(theta) - theta * gap - np.log(np.maximum(u, v)) - (2 + 1 / theta) * excess)

    def cdf(self, u: Array, v: Array) -> Array:
        if self.theta < NEGLIGIBLE:
            return u * v
        return np.minimum(u, v) * np.exp(-self._gap_and_excess(u, v)[1] / self.theta)

    def kendall_tau(self) -> float:
        return self.theta / (self.theta + 2)

    @np.errstate(over="ignore")
    def _gap_and_excess(self, u: Array, v: Array) -> tuple[Array, Array]:
        """|log(u/v)|, and the log of u^-θ + v^-θ - 1 over its largest term."""
        x, y = -np.log(u), -np.log(v)
        gap = np.abs(x - y)
        return gap, np.log1p(np.exp(-self.theta * gap) * one_minus_exp(np.minimum(x, y), self.theta))
