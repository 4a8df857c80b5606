"""Gaussian links for many names at once, each at its own loading."""

import attrs
import numpy as np
from scipy.special import ndtr, ndtri

from lossgrid import Array, LossgridError

_SMALLEST, _LARGEST = 5e-324, 1 - 2.0**-53


@attrs.frozen(eq=False)
class GaussianLinks:
    """`loadings` broadcasts with `u`. This saves a loan book from one copula object for each loan."""

    loadings: Array

    @property
    def _noise(self) -> Array:
        return np.sqrt((1 - self.loadings) * (1 + self.loadings))

    def _noise_score(self, u: Array, v: Array) -> Array:
        scale = 1 / np.maximum(self._noise, 1e-150)
        return ndtri(u) * scale - (self.loadings * scale) * ndtri(np.clip(v, _SMALLEST, _LARGEST))

    def h(self, u: Array, v: Array) -> Array:
        import lossgrid_plugins.copulas._normal_kernels as kernels

        score = np.ascontiguousarray(self._noise_score(u, v))
        kernels.cdf_in_place(score.ravel())
        return score

    def h_inverse(self, q: Array, v: Array) -> Array:
        return ndtr(self._noise * ndtri(q) + self.loadings * ndtri(np.clip(v, _SMALLEST, _LARGEST)))

    def density(self, u: Array, v: Array) -> Array:
        if not self._noise.all():
            raise LossgridError("a copula with a loading of 1 or -1 has no density. Use a weaker loading.")
        u = np.clip(u, _SMALLEST, _LARGEST)
        barrier, noise = ndtri(u), self._noise_score(u, v)
        return np.exp(np.minimum((barrier - noise) * (barrier + noise) / 2, 700)) / self._noise

    def breakpoints(self, u: Array) -> Array:
        return np.where(self.loadings > 0, u, 1 - u)[np.abs(self.loadings[:, 0, 0]) == 1][None]
