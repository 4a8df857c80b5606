"""A default history as arrays."""

import functools

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array

# Probabilities are kept this far from 0 and 1, so that an impossible count has a very low, finite log-likelihood.
_SMALLEST, _LARGEST = 1e-300, 1 - 2.0**-53


@attrs.frozen(kw_only=True, eq=False)
class Counts:
    """Firms and their defaults, ``[periods, classes]``. A class is a row of the portfolio, such as a rating."""

    periods: tuple[str, ...]
    classes: tuple[str, ...]
    firms: Array
    defaults: Array

    @functools.cached_property
    def survivors(self) -> Array:
        return self.firms - self.defaults

    @functools.cached_property
    def log_coefficients(self) -> float:
        """The log of the product of all the binomial coefficients."""
        logs = special.gammaln(self.firms + 1) - special.gammaln(self.defaults + 1)
        return float((logs - special.gammaln(self.survivors + 1)).sum())

    @functools.cached_property
    def best_log_likelihoods(self) -> Array:
        """Each period's log-likelihood, without the coefficients, if the probabilities were its own default rates."""
        rates = self.defaults / np.maximum(self.firms, 1)
        return (special.xlogy(self.defaults, rates) + special.xlog1py(self.survivors, -rates)).sum(axis=1)

    def log_likelihoods(self, q: Array, classes: Array | slice = slice(None)) -> Array:
        """``[periods, nodes]``, without the coefficients, for default probabilities ``q[classes, nodes]``."""
        q = inside_unit_interval(q)
        return np.hstack([self.defaults[:, classes], self.survivors[:, classes]]) @ np.vstack([np.log(q), np.log1p(-q)])

    def own_log_likelihoods(self, q: Array) -> Array:
        """The same where each period has nodes of its own, for ``q[classes, periods, nodes]``."""
        q = inside_unit_interval(q)
        defaulted = np.einsum("pc,cpn->pn", self.defaults, np.log(q))
        return defaulted + np.einsum("pc,cpn->pn", self.survivors, np.log1p(-q))


def inside_unit_interval(q: Array) -> Array:
    return np.clip(q, _SMALLEST, _LARGEST)
