"""The Gaussian copula."""

import attrs
import numpy as np
from scipy.special import ndtr, ndtri

from lossgrid import Array
from lossgrid_plugins.copulas._loaded import Elliptical


@attrs.frozen(kw_only=True)
class Gaussian(Elliptical):
    """The market's standard link: a normal factor plus normal noise. It has no tail dependence."""

    def h(self, u: Array, v: Array) -> Array:
        factor, noise = self._factor_weight, self._noise_weight
        if not noise:
            return self._step(u, v)
        return ndtr(ndtri(u) / noise - ndtri(v) * (factor / noise))

    def h_inverse(self, q: Array, v: Array) -> Array:
        if not self._noise_weight:
            return self._tied(v)
        return ndtr(self._noise_weight * ndtri(q) + self._factor_weight * ndtri(v))

    def density(self, u: Array, v: Array) -> Array:
        self._require_density()
        barrier = ndtri(u)
        noise = (barrier - self._factor_weight * ndtri(v)) / self._noise_weight
        with np.errstate(over="ignore"):
            return np.exp((barrier - noise) * (barrier + noise) / 2) / self._noise_weight

    def _factor_at(self, u: Array, noise: Array) -> Array:
        return ndtr((ndtri(u) - self._noise_weight * noise) / self._factor_weight)
