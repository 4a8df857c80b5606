"""The classic t copula."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid import Array, FactorStructure, LossgridError, Names, Number, parameter
from lossgrid_plugins.copulas import Gaussian
from lossgrid_plugins.structures import _links
from lossgrid_plugins.structures._variance import SharedVariance


@attrs.frozen(kw_only=True)
class MultivariateT(FactorStructure):
    """One Gaussian factor, and a variance that all names share. It is not the same model as t links."""

    loading: Number | None = parameter(-1, 1, default=None, doc="Correlation between a name and the factor.")
    correlation: Number | None = parameter(
        0, 1, default=None, doc="Correlation between two names: the loading squared."
    )
    dof: Number = parameter(0.1, 1e9, doc="Degrees of freedom.")

    def __attrs_post_init__(self) -> None:
        self.one_of("loading", "correlation", required=False)

    @functools.cached_property
    def _link(self) -> Gaussian:
        return Gaussian(loading=self.loading, correlation=self.correlation)

    def dimension(self, names: Names) -> int:
        if names.links:
            raise LossgridError("multivariate_t takes no copula from a name. Give the name a `loading` instead.")
        for label in names.labels[np.isnan(names.loadings)][:1]:
            _links.require_complete(self._link, "", label)
        return 2

    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return _links.evaluate("h", names, self._link, SharedVariance(self.dof).conditional(u, v[1]), v[0])

    def density(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        variance = SharedVariance(self.dof)
        return _links.evaluate("density", names, self._link, variance.conditional(u, v[1]), v[0]) * variance.density(
            u, v[1]
        )

    def inverse(self, q: Array, v: Sequence[Array], names: Names) -> Array:
        return SharedVariance(self.dof).inverse(_links.evaluate("h_inverse", names, self._link, q, v[0]), v[1])
