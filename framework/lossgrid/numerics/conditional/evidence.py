"""Conditioning on defaults and survivals, which reweights the factor nodes."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.portfolio.grouped import GroupedNames


@attrs.frozen(kw_only=True, eq=False)
class Evidence:
    """For each group, a time at which it defaulted or to which it survived."""

    defaulted: Array
    times: Array
    #: The marginal default probability at that time.
    u: Array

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
        """The log of a rough lower bound on its chance, which limits how far it can move the factors."""
        probabilities = np.where(self.defaulted, np.minimum(self.u, 1 - self.u), 1 - self.u)
        return float((counts * np.log(np.maximum(probabilities, 1e-300))).sum())

    def take(self, rows: Array | None) -> "Evidence":
        if rows is None:
            return self
        return Evidence(defaulted=self.defaulted[rows], times=self.times[rows], u=self.u[rows])

    def at(self, structure: FactorStructure, names: Names, v: Sequence[Array]) -> tuple[Array, Array]:
        """The likelihood ``[rows, width]``, and the default probability that each survival rules out."""
        survived = np.where(self.defaulted, 0.0, self.u)[:, None, None]
        ruled_out, log_likelihood = survived, np.zeros((1, 1))
        with np.errstate(divide="ignore"):
            if survived.any():
                ruled_out = structure.conditional(survived, v, names)
                log_likelihood = (names.counts[:, None, None] * np.log1p(-ruled_out)).sum(axis=0)
            if (rows := np.flatnonzero(self.defaulted)).size:
                density = structure.density(self.u[rows, None, None], v, names.take(rows))
                log_likelihood = log_likelihood + np.log(np.maximum(density, 0)).sum(axis=0)
        return np.exp(log_likelihood), ruled_out
