"""The Frank copula."""

import math

import attrs
import numpy as np
from scipy.special import spence, zeta

from lossgrid import Array, Copula, Number, parameter
from lossgrid_plugins.copulas._logs import NEGLIGIBLE, log_one_minus_exp, probability_in_place, softplus


@attrs.frozen(kw_only=True)
class Frank(Copula):
    """C = −log(1 + (e^−θu − 1)(e^−θv − 1)/(e^−θ − 1))/θ. It is symmetric, with no tail dependence."""

    theta: Number = parameter(doc="Strength of the link, of either sign; 0 is independence.")

    def h(self, u: Array, v: Array) -> Array:
        return u if abs(self.theta) < NEGLIGIBLE else probability_in_place(self._log_odds(u, v))

    def h_inverse(self, q: Array, v: Array) -> Array:
        size = abs(self.theta)
        if size < NEGLIGIBLE:
            return q
        log_q = np.log(q)
        rest = np.logaddexp(log_q - size, np.log1p(-q) - size * self._aligned(v))
        return np.minimum(softplus(log_q + math.log(-math.expm1(-size)) - rest) / size, 1)

    @np.errstate(over="ignore")
    def density(self, u: Array, v: Array) -> Array:
        size = abs(self.theta)
        if size < NEGLIGIBLE:
            return np.ones(1)
        # h(1 - h) times the slope of h's log-odds.
        log_scale = math.log(size) + math.log(-math.expm1(-size))
        log_slope = log_scale - log_one_minus_exp(u, size) - log_one_minus_exp(1 - u, size)
        distance = np.abs(self._log_odds(u, v))
        return np.exp(log_slope - distance - 2 * softplus(-distance))

    def cdf(self, u: Array, v: Array) -> Array:
        size = abs(self.theta)
        if size < NEGLIGIBLE:
            return u * v
        first, whole = log_one_minus_exp(u, size), math.log(-math.expm1(-size))
        log_ratio = first + log_one_minus_exp(v, size) - whole
        if self.theta < 0:
            return softplus(u + v - 1 + log_ratio / size, size)
        near_origin = np.log1p(-np.exp(np.minimum(log_ratio, -0.5)))
        elsewhere = np.logaddexp(first - size * v, log_one_minus_exp(1 - u, size) - size * u) - whole
        return -np.where(log_ratio < -0.5, near_origin, elsewhere) / size

    def kendall_tau(self) -> float:
        size = abs(self.theta)
        if size < 2:  # The closed form cancels here; this is its Taylor series.
            even = np.arange(2, 40, 2)
            terms = (-1) ** (even // 2 + 1) * zeta(even) / (even + 1) * (size / (2 * math.pi)) ** (even - 1)
            return math.copysign(4 / math.pi * terms.sum(), self.theta)
        rest = -math.expm1(-size)
        debye = (math.pi**2 / 6 - spence(rest)) / size + math.log(rest)
        return math.copysign(1 - 4 / size * (1 - debye), self.theta)

    def _aligned(self, v: Array) -> Array:
        """A negative theta is the positive one with the factor reflected."""
        return v if self.theta > 0 else 1 - v

    def _log_odds(self, u: Array, v: Array) -> Array:
        size = abs(self.theta)
        result = u - self._aligned(v)
        result *= size
        result += log_one_minus_exp(u, size) - log_one_minus_exp(1 - u, size)
        return result
