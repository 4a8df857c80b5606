"""The Student t copula."""

import math
from typing import Self

import attrs
import numpy as np

from lossgrid import Array, Number, parameter
from lossgrid_plugins.copulas._loaded import Elliptical
from lossgrid_plugins.copulas._logs import log_odds, probability_in_place
from lossgrid_plugins.copulas._student import FEWEST, NORMAL, damped_sinh, log_density, student_curve


@attrs.frozen(kw_only=True)
class StudentT(Elliptical):
    """A bivariate Student t link between each name and the factor, with dependence in both tails.

    This is not the classic t copula of all names, which is the structure ``multivariate_t``.
    """

    dof: Number = parameter(0, exclusive="low", doc="Degrees of freedom, whole or not; fewer fatten the tails.")

    # Quantiles are held as their w of `_student`, and exp(|w|) is cancelled before it can overflow.

    def h(self, u: Array, v: Array) -> Array:
        if not self.noise_weight:
            return self.noiseless_h(u, v)
        noise = self._noise(self._score(u), self._score(v))
        return probability_in_place(student_curve(self._dof + 1).in_place(noise))

    def h_inverse(self, q: Array, v: Array) -> Array:
        if not self.noise_weight:
            return self.noiseless_uniform(v)
        factor, noise = self._score(v), student_curve(self._dof + 1).solve(log_odds(q))
        damped = self.factor_weight * damped_sinh(factor) + self._spread(factor) * np.sinh(noise)
        with np.errstate(divide="ignore"):
            log_size = np.abs(factor) + np.log(np.abs(damped))
        size = np.arcsinh(np.exp(np.minimum(log_size, 30))) + np.maximum(log_size - 30, 0)
        return self._probability(np.copysign(size, damped))

    @np.errstate(over="ignore")
    def density(self, u: Array, v: Array) -> Array:
        self.require_density()
        dof, name, factor = self._dof, self._score(u), self._score(v)
        log_spread = np.abs(factor) + np.log(self._spread(factor)) + math.log1p(1 / (dof + 1)) / 2
        return np.exp(log_density(dof + 1, self._noise(name, factor)) - log_density(dof, name) - log_spread)

    def without_rotation(self) -> Self | None:
        # A subclass may have changed the formulas.
        return self.reflected_loading() if type(self) is StudentT else None

    def factor_at(self, u: Array, noise: Array) -> Array:
        name = self._score(u)
        shift = noise * self._spread(name) / (1 - np.abs(damped_sinh(name)))
        return self._probability((name - shift) * math.copysign(1, self.factor_weight))

    @property
    def _dof(self) -> float:
        return min(max(self.dof, FEWEST), NORMAL)

    def _score(self, p: Array) -> Array:
        return student_curve(self._dof).solve(log_odds(p))

    def _probability(self, score: Array) -> Array:
        return probability_in_place(student_curve(self._dof).in_place(score))

    def _spread(self, factor: Array) -> Array:
        """The scale of a name's sinh w given the factor's w, times exp(-|w|)."""
        size = np.hypot(math.sqrt(self._dof + 1) * np.exp(-np.abs(factor)), damped_sinh(factor))
        return size * (self.noise_weight / math.sqrt(self._dof + 2))

    @np.errstate(over="ignore")
    def _noise(self, name: Array, factor: Array) -> Array:
        """The w of the noise that takes the factor to the name. It has one more degree of freedom."""
        result = np.abs(name) - np.abs(factor)
        np.exp(result, out=result)
        result *= damped_sinh(name)
        result -= self.factor_weight * damped_sinh(factor)
        result *= 1 / self._spread(factor)
        return np.arcsinh(result, out=result)
