"""The Gaussian copula."""

import math
from typing import Self

import attrs
import numpy as np
from scipy.special import ndtr, ndtri

from lossgrid import Array
from lossgrid_plugins.copulas._gaussian_links import GaussianLinks
from lossgrid_plugins.copulas._loaded import Elliptical


@attrs.frozen(kw_only=True)
class Gaussian(Elliptical):
    """The market's standard link: a normal factor plus normal noise. It has no tail dependence."""

    def h(self, u: Array, v: Array) -> Array:
        factor, noise = self.factor_weight, self.noise_weight
        if not noise:
            return self.noiseless_h(u, v)
        return _mixed(u, 1 / noise, v, -factor / noise) if factor else u

    def h_inverse(self, q: Array, v: Array) -> Array:
        if not self.noise_weight:
            return self.noiseless_uniform(v)
        return _mixed(q, self.noise_weight, v, self.factor_weight)

    def density(self, u: Array, v: Array) -> Array:
        self.require_density()
        barrier, scale = ndtri(u), math.sqrt(0.5) / self.noise_weight
        exponent = scale * barrier - (scale * self.factor_weight) * ndtri(v)
        np.square(exponent, out=exponent)
        np.subtract(barrier**2 / 2 - math.log(self.noise_weight), exponent, out=exponent)
        with np.errstate(over="ignore"):
            return np.exp(exponent, out=exponent)

    def with_loadings(self, loadings: Array) -> GaussianLinks | None:
        if type(self) is not Gaussian:  # A subclass may have changed the formulas.
            return None
        return GaussianLinks(-loadings if self.rotation in (90, 270) else loadings)

    def without_rotation(self) -> Self | None:
        return self.reflected_loading() if type(self) is Gaussian else None

    def factor_at(self, u: Array, noise: Array) -> Array:
        return ndtr((ndtri(u) - self.noise_weight * noise) / self.factor_weight)


def _mixed(first: Array, first_weight: float, second: Array, second_weight: float) -> Array:
    """Φ of the weighted sum of two normal scores."""
    import lossgrid_plugins.copulas._normal_kernels as kernels

    scores = []
    for p, weight in ((first, first_weight), (second, second_weight)):
        # A private copy has one layout and is writable, so the kernel is compiled once.
        flat = p.flatten()
        score = np.log(np.minimum(flat, 1 - flat))
        kernels.quantile_in_place(score, flat, weight)
        scores.append(score.reshape(p.shape))
    shifts, rows = scores
    if _names_by_nodes(shifts.shape, rows.shape):
        total = np.empty((*shifts.shape[:-1], rows.shape[-1]))
        kernels.cdf_of_sums(shifts.ravel(), rows.reshape(-1, rows.shape[-1]), total.ravel())
    else:
        total = np.add(shifts, rows, order="C")
        kernels.cdf_in_place(total.ravel())
    return total


def _names_by_nodes(names: tuple[int, ...], nodes: tuple[int, ...]) -> bool:
    """Whether the shapes are like (names, dates, 1) and (1, dates, nodes), as the engines' are."""
    return len(names) == len(nodes) > 1 and names[-1] == nodes[0] == 1 and names[1:-1] == nodes[1:-1]
