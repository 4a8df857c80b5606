"""The copula of any linear one-factor model."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from lossgrid import Array, LossgridError, parameter
from lossgrid_plugins.copulas._laws import TabulatedLaw, sum_of
from lossgrid_plugins.copulas._loaded import Loaded
from lossgrid_plugins.copulas._logs import log_odds, probability_in_place
from lossgrid_plugins.copulas._standard_laws import StandardLaw, check_law, tabulated


@attrs.frozen(kw_only=True)
class LinearFactor(Loaded):
    """The link between X = loading·Y + √(1 − loading²)·ε and its factor Y, as in the double-t model.

    Y and ε are independent, each scaled to unit variance. From Python either may be any continuous frozen
    SciPy law; one that has no variance keeps its own scale.
    """

    factor: StandardLaw | Any = parameter(default=StandardLaw(), doc="The law of Y; normal if left out.")
    noise: StandardLaw | Any = parameter(default=StandardLaw(), doc="The law of ε; normal if left out.")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        check_law(self.factor, "factor")
        check_law(self.noise, "noise")

    def h(self, u: Array, v: Array) -> Array:
        if not self.noise_weight:
            return self.noiseless_h(u, v)
        if not self.factor_weight:
            return u
        return probability_in_place(self._own.log_odds(self._barrier(u) - self._common(v)))

    def h_inverse(self, q: Array, v: Array) -> Array:
        if not self.noise_weight:
            return self.noiseless_uniform(v)
        if not self.factor_weight:
            return q
        return probability_in_place(self._total.log_odds(self._common(v) + self._own.quantile(log_odds(q))))

    @np.errstate(over="ignore")
    def density(self, u: Array, v: Array) -> Array:
        self.require_density()
        if not self.factor_weight:
            return np.ones(1)
        barrier = self._barrier(u)
        return np.exp(self._own.log_density(barrier - self._common(v)) - self._total.log_density(barrier))

    def breakpoints(self, u: Array) -> Array:
        steps = super().breakpoints(u)
        if not (self.noise_weight and self.factor_weight):
            return steps
        # h kinks where the noise runs out of its support.
        ends = [end for end in self._law("noise").support if math.isfinite(end)]
        if not ends:
            return steps
        kinks = self.factor_at(u, np.reshape(ends, (-1, *[1] * u.ndim)))
        return np.concatenate([steps, kinks]) if len(steps) else kinks

    @np.errstate(over="ignore")
    def factor_at(self, u: Array, noise: Array) -> Array:
        factor = (self._barrier(u) - self.noise_weight * noise) / self.factor_weight
        return probability_in_place(self._law("factor").log_odds(factor))

    def _barrier(self, u: Array) -> Array:
        return self._total.quantile(log_odds(u))

    def _common(self, v: Array) -> Array:
        return self.factor_weight * self._law("factor").quantile(log_odds(v))

    def _law(self, key: str) -> TabulatedLaw:
        try:
            return tabulated(getattr(self, key))
        except LossgridError as error:
            raise error.under(key) from None

    @functools.cached_property
    def _own(self) -> TabulatedLaw:
        return self._law("noise").times(self.noise_weight)

    @functools.cached_property
    def _total(self) -> TabulatedLaw:
        return sum_of(self._law("factor").times(self.factor_weight), self._own)
