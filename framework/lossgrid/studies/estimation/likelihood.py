"""The likelihood of a default history under a model.

Given the factors, each class's defaults in a period are binomial. A period's likelihood is the average over the
factors of the product of those probabilities, and periods are independent (Frey and McNeil, 2003).
"""

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.studies.estimation import lattice, panels, sampling
from lossgrid.studies.estimation.averages import Averages
from lossgrid.studies.estimation.classes import Classes
from lossgrid.studies.estimation.counts import Counts

# Sampling is tried as well if a lattice is left with this much error in some period.
_POOR_LATTICE = 0.1


@attrs.frozen
class Effort:
    """How hard each rule works. The tolerances are relative errors of one period's likelihood."""

    panel_tolerance: float
    lattice_tolerance: float
    lattice_nodes: int
    #: A class that depends on more factors than this is sampled.
    lattice_factors: int
    sampled_points: int


#: For the many trials of a search. The true errors are far below the generous estimates that these tolerances bound.
QUICK = Effort(1e-5, 3e-2, 2**16, 2, 2**9)
#: For a second search, if the first proves too rough.
CAREFUL = Effort(1e-7, 3e-2, 2**18, 3, 2**12)
#: For the figures that are reported.
REPORTED = Effort(1e-9, 1e-6, 2**20, 3, 2**14)


@attrs.frozen(eq=False)
class Likelihood:
    """The log-likelihood of a whole history, with the binomial coefficients, and how far it may be off."""

    total: float
    error: float
    #: Without the coefficients.
    by_period: Array
    #: By period: the regime of the likeliest branch, and the likeliest normal score of its first factor.
    regimes: Array
    modes: Array


def likelihood(branches: list[Classes], counts: Counts, effort: Effort, seed: int) -> Likelihood:
    found = [_average(classes, counts, effort, seed) for classes in branches]
    logs = np.array([each.logs + np.log(classes.weight) for each, classes in zip(found, branches, strict=True)])
    by_period = np.logaddexp.reduce(logs, axis=0)
    error = (np.exp(logs - by_period) * [each.errors for each in found]).sum()
    likeliest = logs.argmax(axis=0)
    regimes = np.array([classes.regime for classes in branches])[likeliest]
    modes = np.array([each.modes for each in found])[likeliest, np.arange(len(likeliest))]
    total = float(by_period.sum()) + counts.log_coefficients
    # Logs of the size of the coefficients cancel, and leave their round-off.
    round_off = 1e-14 * float(special.gammaln(counts.firms + 2).sum())
    return Likelihood(total, float(error) + round_off, by_period, regimes, modes)


def _average(classes: Classes, counts: Counts, effort: Effort, seed: int) -> Averages:
    if classes.depth == 0:
        logs = counts.log_likelihoods(classes.conditional([])[:, 0])[:, 0]
        return Averages(logs, np.zeros(len(logs)), np.full(len(logs), np.nan))
    if classes.shared == 0:
        return _independent_blocks(classes, counts, effort)
    if classes.depth == 1:
        return panels.average(classes, counts, effort.panel_tolerance)
    if classes.depth > effort.lattice_factors:
        return sampling.average(classes, counts, effort.sampled_points, seed)
    found = lattice.average(classes, counts, effort.lattice_tolerance, effort.lattice_nodes)
    if found.errors.max() < _POOR_LATTICE:
        return found
    sampled = sampling.average(classes, counts, effort.sampled_points, seed)
    return min(found, sampled, key=lambda each: each.errors.sum())


def _independent_blocks(classes: Classes, counts: Counts, effort: Effort) -> Averages:
    """With no shared factor, the likelihood is the product of the blocks'."""
    found = [
        panels.average(
            attrs.evolve(classes, names=classes.names.take(block), pds=classes.pds[block]),
            attrs.evolve(counts, firms=counts.firms[:, block], defaults=counts.defaults[:, block]),
            effort.panel_tolerance,
        )
        for block in classes.blocks
    ]
    logs, errors = np.sum([(each.logs, each.errors) for each in found], axis=0)
    return Averages(logs, errors, np.full(len(logs), np.nan))
