"""The shared variance that turns a Gaussian model into the classic t copula.

A name's t score is its normal score over W, where dof × W² is chi-squared. Given W, the model is the
Gaussian one with other default probabilities.
"""

import math

import attrs
import numpy as np
from scipy import special

from lossgrid import Array


@attrs.frozen
class SharedVariance:
    dof: float

    def _scale(self, w: Array) -> Array:
        """Low w is a small scale, which is the bad state for a name that is unlikely to default."""
        return np.sqrt(np.maximum(2 * special.gammaincinv(self.dof / 2, w) / self.dof, 1e-300))

    def _score(self, u: Array) -> Array:
        # SciPy's own t quantile turns infinite, with the wrong sign, far in the tail.
        tail = 2 * np.minimum(u, 1 - u)
        near = special.betaincinv(self.dof / 2, 0.5, tail)
        far = np.where(near < 0.5, 1 - near, special.betainccinv(0.5, self.dof / 2, tail))
        with np.errstate(divide="ignore", over="ignore"):
            return np.copysign(np.sqrt(self.dof * far / near), u - 0.5)

    def conditional(self, u: Array, w: Array) -> Array:
        return special.ndtr(self._score(u) * self._scale(w))

    def density(self, u: Array, w: Array) -> Array:
        score, scale, dof = np.clip(self._score(u), -1e150, 1e150), self._scale(w), self.dof
        log_t = math.log(special.poch(dof / 2, 0.5) / math.sqrt(dof / 2)) - (dof + 1) / 2 * np.log1p(score**2 / dof)
        return scale * np.exp(np.minimum(-((score * scale) ** 2) / 2 - log_t, 700))

    def inverse(self, u: Array, w: Array) -> Array:
        return special.stdtr(self.dof, special.ndtri(u) / self._scale(w))
