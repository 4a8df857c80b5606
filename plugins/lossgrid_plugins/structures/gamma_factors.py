"""The Gamma factors of CreditRisk+ (Credit Suisse First Boston, 1997)."""

import copy
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from scipy import special

from lossgrid import Array, FactorStructure, LossgridError, Names, Number, parameter
from lossgrid_plugins.structures._correlation import places_of
from lossgrid_plugins.structures._weights import SLACK, FactorWeights, remembered, weights_on

_LARGEST = 1e250


@attrs.frozen(kw_only=True)
class GammaFactors(FactorStructure):
    """A name defaults with probability 1 − exp(−x·(w₀ + Σ wₖGₖ)), for independent Gamma factors G of mean 1.

    The wₖ are its `weights`, w₀ is 1 − Σ wₖ, and the intensity x is the one that keeps its default probability.
    """

    per_name_keys = FactorWeights

    variances: Mapping[str, Number] = parameter(1e-6, 16, doc="The variance of each factor, by its name.")
    _fixed: tuple[tuple[str, float], ...] = attrs.field(init=False, default=(), repr=False)

    def __attrs_post_init__(self) -> None:
        if not self.variances:
            raise LossgridError("the table is empty. Write it like { energy = 0.8 }.", "variances")

    def with_factors_at(self, quantiles: Mapping[str, float], names: Names) -> FactorStructure:
        places_of(quantiles, list(self.variances))
        other = copy.copy(self)
        object.__setattr__(other, "_fixed", (*self._fixed, *quantiles.items()))
        return other

    def dimension(self, names: Names) -> int:
        if names.links or names.has_loadings:
            raise LossgridError("`gamma_factors` takes no copula, loading or correlation from a name. Give `weights`.")
        self._weights(names)
        return max(len(self.variances) - len(dict(self._fixed)), 1)

    def _weights(self, names: Names) -> Array:
        return remembered(names, tuple(self.variances), lambda: self._checked_weights(names))

    def _checked_weights(self, names: Names) -> Array:
        weights = weights_on(list(self.variances), names)
        totals = weights.sum(axis=1)
        for row in np.flatnonzero((weights < 0).any(axis=1) | (totals > 1 + SLACK))[:1]:
            raise LossgridError(
                f"the `weights` of {names.labels[row]!r} are {weights[row].tolist()}, but those on Gamma factors are "
                "shares. Make each at least 0, and their sum at most 1."
            )
        return weights / np.maximum(totals, 1)[:, None]

    def _quantiles(self, v: Sequence[Array]) -> list[Array]:
        """Every factor's quantile, the fixed ones too."""
        fixed, free = dict(self._fixed), iter(v)
        return [np.full(v[0].shape, fixed[label]) if label in fixed else next(free) for label in self.variances]

    def _multipliers(self, v: Sequence[Array], names: Names) -> Array:
        """w₀ + Σ wₖGₖ. A low quantile is the bad state, so it is a high G."""
        pairs = zip(self.variances.values(), self._quantiles(v), strict=True)
        gammas = [variance * special.gammainccinv(1 / variance, np.maximum(at, 1e-300)) for variance, at in pairs]
        weights = self._weights(names)
        weighted = np.einsum("nf,frw->nrw", weights, np.concatenate(np.broadcast_arrays(*gammas)))
        return np.maximum(_own_weight(weights), 1e-300) + weighted

    def _hazard(self, x: Array, names: Names) -> tuple[Array, Array]:
        """−log(1 − u) of the default probability u that the intensity x gives, and its derivative in x."""
        weights = self._weights(names)
        slope = np.broadcast_to(_own_weight(weights), x.shape)
        hazard = x * slope
        for variance, weight in zip(self.variances.values(), weights.T[:, :, None, None], strict=True):
            hazard, slope = (
                hazard + np.log1p(variance * weight * x) / variance,
                slope + weight / (1 + variance * weight * x),
            )
        return hazard, slope

    def _intensity(self, u: Array, names: Names) -> Array:
        def solved() -> Array:
            # The hazard is concave in x and at most x, so Newton's steps rise from there to the root.
            x = target = -np.log1p(-np.minimum(u, 1 - 2.0**-53))
            for _ in range(300):
                hazard, slope = self._hazard(x, names)
                x, before = np.minimum(x + (target - hazard) / slope, _LARGEST), x
                if (x - before <= 1e-13 * x).all():
                    break
            return x

        return remembered(names, (*self.variances.items(), u.shape, u.tobytes()), solved)

    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        return np.where(u < 1, -np.expm1(-self._intensity(u, names) * self._multipliers(v, names)), 1.0)

    def density(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        x, multipliers = self._intensity(u, names), self._multipliers(v, names)
        hazard, slope = self._hazard(x, names)
        return multipliers * np.exp(hazard - x * multipliers) / slope

    def inverse(self, q: Array, v: Sequence[Array], names: Names) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            x = np.minimum(-np.log1p(-q) / self._multipliers(v, names), _LARGEST)
        return -np.expm1(-self._hazard(x, names)[0])

    def state(self, v: Sequence[Array], names: Names) -> Array:
        """The quantile of the name's weighted sum of the factors' normal scores; or of the first, with no weights."""
        scores = np.concatenate(np.broadcast_arrays(*map(special.ndtri, self._quantiles(v))))
        weights = self._weights(names)
        weights = np.where(weights.any(axis=1, keepdims=True), weights, np.eye(len(scores))[0])
        return special.ndtr(np.einsum("nf,frw->nrw", weights / np.linalg.norm(weights, axis=1, keepdims=True), scores))


def _own_weight(weights: Array) -> Array:
    return np.maximum(1 - weights.sum(axis=1), 0)[:, None, None]
