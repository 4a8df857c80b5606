"""Names whose latent variable is a weighted sum of normal factors, plus normal noise."""

import attrs
import numpy as np
from scipy import special

from lossgrid import Array, LossgridError
from lossgrid_plugins.structures._variance import SharedVariance

# With no noise a name's default probability is a step, which dividing by this gives.
_LEAST_NOISE = 1e-150


@attrs.frozen(eq=False)
class LatentWeights:
    """Name j has the weight ``weights[k]`` on the factor ``factor[k]``, for k from ``starts[j]`` to the next start."""

    starts: Array
    factor: Array
    weights: Array
    #: The deviation of each name's weighted sum of factors.
    loadings: Array

    @classmethod
    def of(cls, dense: Array, loadings: Array) -> "LatentWeights":
        name, factor = np.nonzero(dense)
        starts = np.searchsorted(name, np.arange(len(dense) + 1))
        return cls(starts, np.ascontiguousarray(factor), dense[name, factor], loadings)

    @property
    def noise(self) -> Array:
        return np.sqrt((1 - self.loadings) * (1 + self.loadings))[:, None, None]

    def systematic(self, scores: Array) -> Array:
        """Each name's weighted sum of the factors' `scores`."""
        ones = np.ones(len(self.loadings))
        return self._distances(np.zeros((len(ones), 1, 1)), np.ones((1, 1, 1)), scores, -ones, cumulate=False)

    def conditional(self, u: Array, scores: Array, variance: SharedVariance | None, w: Array) -> Array:
        """Default probabilities given the factors' `scores` and, under a t variance, its quantile `w`."""
        barriers, scale = (variance.score(u), variance.scale(w)) if variance else (special.ndtri(u), np.ones((1, 1, 1)))
        noise = np.maximum(self.noise, _LEAST_NOISE)
        if u.shape[2] > 1:
            return special.ndtr((barriers * scale - self.systematic(scores)) / noise)
        return self._distances(barriers, scale, scores, 1 / noise.ravel(), cumulate=True)

    def density(self, u: Array, scores: Array) -> Array:
        if not self.noise.all():
            raise LossgridError("a name with no variance of its own has no density. Use smaller weights.")
        barriers = special.ndtri(np.clip(u, 5e-324, 1 - 2.0**-53))
        distances = (barriers - self.systematic(scores)) / self.noise
        return np.exp(np.minimum((barriers - distances) * (barriers + distances) / 2, 700)) / self.noise

    def inverse(self, q: Array, scores: Array) -> Array:
        return special.ndtr(np.maximum(self.noise, _LEAST_NOISE) * special.ndtri(q) + self.systematic(scores))

    def _distances(self, barriers: Array, scale: Array, scores: Array, gains: Array, cumulate: bool) -> Array:
        from lossgrid_plugins.structures import _latent_kernels as kernels

        _, rows, width = np.broadcast_shapes((1, *barriers.shape[1:]), scale.shape, (1, *scores.shape[1:]))
        out = np.empty((len(gains), rows, width))
        kernels.distances_to_default(
            np.broadcast_to(barriers[:, :, 0], out.shape[:2]).copy(),
            np.broadcast_to(scale[0], out.shape[1:]).copy(),
            np.broadcast_to(scores, (len(scores), rows, width)).copy().reshape(len(scores), -1),
            (self.starts, self.factor, self.weights),
            gains,
            cumulate,
            out.reshape(len(out), -1),
        )
        return out
