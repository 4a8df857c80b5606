"""Conditioning on defaults and survivals, which reweights the factor nodes."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.portfolio.grouped import GroupedNames

_LARGEST_LOG = 690


@attrs.frozen(kw_only=True, eq=False)
class Evidence:
    """For each group, a time at which it defaulted or to which it survived."""

    defaulted: Array
    times: Array
    #: The marginal default probability at that time.
    u: Array
    #: The likelihood of each name is divided by the exponential of this, to keep their product in range.
    log_scales: Array | None = None
    #: The factors whose far bad tail some link cannot follow.
    blind_factors: frozenset[int] = frozenset()

    @classmethod
    def of(cls, grouped: GroupedNames, defaults: Mapping[int, float], alive_at: float) -> "Evidence":
        """`defaults` gives times by row of the portfolio; every other name survives to `alive_at`."""
        groups = grouped.group_of_row[list(defaults)]
        defaulted, times = np.zeros(len(grouped.names), bool), np.full(len(grouped.names), alive_at)
        defaulted[groups], times[groups] = True, list(defaults.values())
        u = grouped.curves.default_probability(times[:, None])[:, 0]
        for group in groups:
            if not 0 < u[group] < 1:
                raise LossgridError(
                    f"its default probability by {times[group]:g} years is {u[group]:g}, so a default just then "
                    "says nothing about the factors. Give a time at which it is uncertain; "
                    "for a past default, set `defaulted = true` on the name.",
                    f"given.defaults.{grouped.names.labels[group]}",
                )
        return cls(defaulted=defaulted, times=times, u=u)

    def log_rarity(self, counts: Array) -> float:
        """The log of a rough lower bound on its probability, which limits how far it can move the factors."""
        probabilities = np.where(self.defaulted, np.minimum(self.u, 1 - self.u), 1 - self.u)
        return float((counts * np.log(np.maximum(probabilities, 1e-300))).sum())

    def log_scale(self, counts: Array) -> float:
        """The log of what the likelihood of all these names is divided by."""
        return 0.0 if self.log_scales is None else float(self.log_scales @ counts)

    def take(self, rows: Array | None) -> "Evidence":
        if rows is None:
            return self
        log_scales = None if self.log_scales is None else self.log_scales[rows]
        return attrs.evolve(
            self, defaulted=self.defaulted[rows], times=self.times[rows], u=self.u[rows], log_scales=log_scales
        )

    def only_default(self, group: int) -> "Evidence":
        """One of the defaults, with nothing known of any other name."""
        alone = np.arange(len(self.u)) == group
        return attrs.evolve(self, defaulted=alone, times=self.times * alone, u=self.u * alone, log_scales=None)

    def at(self, structure: FactorStructure, names: Names, v: Sequence[Array]) -> tuple[Array, Array]:
        """The scaled likelihood ``[rows, width]``, and the default probability that each survival rules out."""
        survivals, ruled_out = self._log_survivals(structure, names, v)
        logs = np.einsum("g,grn->rn", names.counts, survivals) + self._log_densities(structure, names, v).sum(axis=0)
        return scaled_likelihood(logs - self.log_scale(names.counts)), ruled_out

    def logs_by_name(self, structure: FactorStructure, names: Names, v: Sequence[Array]) -> Array:
        """The log-likelihood of one name of each group, ``[groups, rows, width]``, with no scale."""
        logs = np.zeros((len(self.u), *np.broadcast_shapes(*(each.shape[1:] for each in v))))
        logs += self._log_survivals(structure, names, v)[0]
        if self.defaulted.any():
            logs[self.defaulted] += self._log_densities(structure, names, v)
        return logs

    def default_steps(self, structure: FactorStructure, names: Names, v: Sequence[Array]) -> Array:
        """A positive function ``[rows, width]`` that has a step wherever the density of a default has a peak.

        It adds up the defaulted names' conditional probabilities, each scaled to average 1.
        """
        rows = np.flatnonzero(self.defaulted)
        u = self.u[rows, None, None]
        q = structure.conditional(u, v, names.take(rows))
        return np.where(u < 0.5, q / u, np.maximum(1 - q, 0) / (1 - u)).sum(axis=0)

    @np.errstate(divide="ignore")
    def _log_survivals(self, structure: FactorStructure, names: Names, v: Sequence[Array]) -> tuple[Array, Array]:
        ruled_out = np.where(self.defaulted, 0.0, self.u)[:, None, None]
        if ruled_out.any():
            ruled_out = structure.conditional(ruled_out, v, names)
        return np.log1p(-np.minimum(ruled_out, 1)), ruled_out

    @np.errstate(divide="ignore")
    def _log_densities(self, structure: FactorStructure, names: Names, v: Sequence[Array]) -> Array:
        if not (rows := np.flatnonzero(self.defaulted)).size:
            return np.zeros((0, 1, 1))
        return np.log(np.maximum(structure.density(self.u[rows, None, None], v, names.take(rows)), 0))


def scaled_likelihood(logs: Array) -> Array:
    """Capped below overflow. Far from the peak, where that can happen, the factors' density more than cancels it."""
    return np.exp(np.where(logs < np.inf, np.minimum(logs, _LARGEST_LOG), logs))
