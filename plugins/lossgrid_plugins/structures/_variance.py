"""The shared variance that turns a Gaussian model into the classic t copula.

A name's t score is its normal score over W, where dof × W² is chi-squared. Given W, the model is the
Gaussian one with other default probabilities.
"""

import functools
import math

import attrs
import numpy as np
from scipy import special

from lossgrid import Array


@attrs.frozen
class SharedVariance:
    dof: float

    def scale(self, w: Array) -> Array:
        """W at its quantile w. A small W is the bad state for a name that is unlikely to default."""
        return np.sqrt(np.maximum(2 * special.gammaincinv(self.dof / 2, w) / self.dof, 1e-300))

    def score(self, u: Array) -> Array:
        """The t quantile of u."""
        return _t_quantiles(self.dof, np.asarray(u, float).tobytes()).reshape(u.shape)

    def conditional(self, u: Array, w: Array) -> Array:
        return special.ndtr(self.score(u) * self.scale(w))

    def density(self, u: Array, w: Array) -> Array:
        score, scale, dof = np.clip(self.score(u), -1e150, 1e150), self.scale(w), self.dof
        log_t = math.log(special.poch(dof / 2, 0.5) / math.sqrt(dof / 2)) - (dof + 1) / 2 * np.log1p(score**2 / dof)
        return scale * np.exp(np.minimum(-((score * scale) ** 2) / 2 - log_t, 700))

    def inverse(self, u: Array, w: Array) -> Array:
        return special.stdtr(self.dof, special.ndtri(u) / self.scale(w))


@functools.lru_cache(maxsize=4)  # A large book asks for the same quantiles at every batch of factor values.
def _t_quantiles(dof: float, probabilities: bytes) -> Array:
    """SciPy's own t quantile turns infinite, with the wrong sign, far in the tail."""
    u, place = np.unique(np.frombuffer(probabilities), return_inverse=True)
    tail = 2 * np.minimum(u, 1 - u)
    near = special.betaincinv(dof / 2, 0.5, tail)
    far = np.where(near < 0.5, 1 - near, special.betainccinv(0.5, dof / 2, tail))
    with np.errstate(divide="ignore", over="ignore"):
        return np.copysign(np.sqrt(dof * far / near), u - 0.5)[place]
