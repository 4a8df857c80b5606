"""The global factor of a sector copula, given that some sectors' factors are fixed."""

from collections.abc import Mapping

import attrs
import numpy as np
from scipy import special

from lossgrid import Array, Copula, LossgridError

_SCORES = -16.0, 8.0, 2**18


@attrs.frozen(eq=False)
class FixedSectors:
    #: The quantile of each of the portfolio's sectors; NaN for those that are free.
    quantiles: Array
    #: Normal scores of the global factor, and the normal scores of their conditional cumulative probabilities.
    scores: Array
    ranks: Array

    @classmethod
    def of(cls, copula: Copula, quantiles: Mapping[str, float], sectors: tuple[str, ...]) -> "FixedSectors":
        """By Bayes' rule, each fixed sector weighs the global factor by the copula's density."""
        edges = np.linspace(*_SCORES)
        middles = (edges[1:] + edges[:-1]) / 2
        with np.errstate(divide="ignore"):
            densities = (copula.density(np.array([at]), special.ndtr(middles)) for at in quantiles.values())
            logs = sum(np.log(np.maximum(density, 0)) for density in densities) - middles**2 / 2
        if not np.isfinite(logs.max()):
            raise LossgridError("under `sector_copula` these sectors cannot be at these quantiles. Fix fewer.")
        mass = np.exp(logs - logs.max())
        below, above = np.cumsum(mass)[:-1] / mass.sum(), np.cumsum(mass[::-1])[-2::-1] / mass.sum()
        ranks = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
        kept = np.isfinite(ranks)
        return cls(np.array([quantiles.get(sector, np.nan) for sector in sectors]), edges[1:-1][kept], ranks[kept])

    def global_factor(self, v: Array) -> Array:
        """The global factor at the quantile `v` of its conditional law."""
        return special.ndtr(np.interp(special.ndtri(v), self.ranks, self.scores))
