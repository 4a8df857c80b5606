"""Weights on several correlated factors, as in CreditMetrics."""

import copy
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from scipy import special

from lossgrid import Array, FactorStructure, LossgridError, Names, Number, TableSource, parameter, warn
from lossgrid_plugins.structures import _correlation
from lossgrid_plugins.structures._correlation import NormalFactors
from lossgrid_plugins.structures._latent import LatentWeights
from lossgrid_plugins.structures._variance import SharedVariance
from lossgrid_plugins.structures._weights import SLACK, FactorWeights, remembered, weights_on


@attrs.frozen(kw_only=True)
class Factors(FactorStructure):
    """Each name has its own `weights` w on normal factors Z: its latent variable is w·Z + √(1 − wᵀΣw)·ε.

    With a loading, its own or the model's, a name's weights give only a direction: √(wᵀΣw) is scaled to it.
    """

    per_name_keys = FactorWeights

    factors: Sequence[str] | None = parameter(
        default=None, doc="The factors' names, unless the matrix's file has them."
    )
    factor_correlation: Sequence[Sequence[Number]] | TableSource | None = parameter(
        default=None,
        doc="The factors' correlation matrix, or a table with the `file` that holds it; the identity if left out.",
    )
    nearest_correlation: bool = parameter(default=False, doc=_correlation.NEAREST_DOC)
    loading: Number | None = parameter(-1, 1, default=None, doc="The loading of each name that has none of its own.")
    correlation: Number | None = parameter(0, 1, default=None, doc="That loading, squared.")
    dof: Number | None = parameter(
        0.1, 1e9, default=None, doc="Degrees of freedom of a t variance that all names share."
    )
    _labels: tuple[str, ...] = attrs.field(init=False, eq=False, repr=False)
    # The factors' own law, which scales the weights; and their law given any that are fixed.
    _prior: NormalFactors = attrs.field(init=False, eq=False, repr=False)
    _normal: NormalFactors = attrs.field(init=False, eq=False, repr=False)
    _fixed: tuple[tuple[str, float], ...] = attrs.field(init=False, default=(), repr=False)

    def __attrs_post_init__(self) -> None:
        self.one_of("loading", "correlation", required=False)
        labels, count = self.factors, len(self.factors or ())
        normal = NormalFactors(np.eye(count), np.zeros(count))
        if self.factor_correlation is not None:
            try:
                labels, matrix = _correlation.read(self.factor_correlation, labels, "factors")
                normal = _correlation.factors_of(matrix, labels, self.nearest_correlation)
            except LossgridError as error:
                raise error.under("factor_correlation") from None
        elif self.nearest_correlation:
            raise LossgridError("there is no `factor_correlation` to mend. Remove this.", "nearest_correlation")
        if not labels or len(set(labels)) < len(labels):
            raise LossgridError('name each factor once, like ["germany", "cars"].', "factors")
        for name, value in (("_labels", tuple(labels)), ("_prior", normal), ("_normal", normal)):
            object.__setattr__(self, name, value)

    def with_factors_at(self, quantiles: Mapping[str, float], names: Names) -> FactorStructure:
        other = copy.copy(self)
        object.__setattr__(other, "_normal", self._normal.fixed(quantiles, self._labels))
        object.__setattr__(other, "_fixed", (*self._fixed, *quantiles.items()))
        return other

    def dimension(self, names: Names) -> int:
        if names.links:
            raise LossgridError("`factors` takes no copula from a name. Give the name `weights` instead.")
        self._weights(names)
        if self._normal.note:
            warn(self._normal.note)
        return self._normal.loadings.shape[1] + (self.dof is not None)

    def _weights(self, names: Names) -> LatentWeights:
        return remembered(names, self._prior, lambda: self._scaled_weights(names))

    def _scaled_weights(self, names: Names) -> LatentWeights:
        weights = weights_on(self._labels, names)
        explained = np.linalg.norm(weights @ self._prior.loadings, axis=1)
        default = self.loading if self.correlation is None else math.sqrt(self.correlation)
        wanted = np.where(np.isnan(names.loadings), np.nan if default is None else default, names.loadings)
        scaled = ~np.isnan(wanted)
        for row in np.flatnonzero(~scaled & (explained**2 > 1 + SLACK))[:1]:
            raise LossgridError(
                f"the `weights` of {names.labels[row]!r} explain {explained[row] ** 2:.1%} of its variance, which is "
                "more than all of it. Lower them, or give a `correlation` to scale them to."
            )
        for row in np.flatnonzero(scaled & (wanted != 0) & (explained < 1e-12))[:1]:
            raise LossgridError(
                f"the `weights` of {names.labels[row]!r} explain none of its variance, so they cannot be scaled to a "
                f"loading of {wanted[row]:g}. Give it weights, or a loading of 0."
            )
        loadings = np.where(scaled, wanted, np.minimum(explained, 1))
        return LatentWeights.of(weights * (loadings / np.maximum(explained, 1e-300))[:, None], np.abs(loadings))

    def _scores(self, v: Sequence[Array]) -> Array:
        """A shared variance comes second among the factors."""
        return self._normal.scores([v[0], *v[1 + (self.dof is not None) :]])

    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        variance, w = (None, v[0]) if self.dof is None else (SharedVariance(self.dof), v[1])
        return self._weights(names).conditional(u, self._scores(v), variance, w)

    def density(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        if self.dof is None:
            return self._weights(names).density(u, self._scores(v))
        variance = SharedVariance(self.dof)
        return self._weights(names).density(variance.conditional(u, v[1]), self._scores(v)) * variance.density(u, v[1])

    def inverse(self, q: Array, v: Sequence[Array], names: Names) -> Array:
        u = self._weights(names).inverse(q, self._scores(v))
        return u if self.dof is None else SharedVariance(self.dof).inverse(u, v[1])

    def state(self, v: Sequence[Array], names: Names) -> Array:
        """The quantile of the name's own weighted sum of factors; or of the first factor, if it has no weights."""
        weights, scores = self._weights(names), self._scores(v)
        loadings = weights.loadings[:, None, None]
        return special.ndtr(
            np.where(loadings > 0, weights.systematic(scores) / np.maximum(loadings, 1e-300), scores[0])
        )
