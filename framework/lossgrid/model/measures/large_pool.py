"""The large-pool limit, in which the loss equals its mean given the factors."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.accuracy import Diagnostics
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.model.distribution import Distribution
from lossgrid.model.measures import aims, known_moments, sampled_laws
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.quadrature import mesh, sobol
from lossgrid.numerics.quadrature.sobol import REPLICATES, STANDARD_ERRORS
from lossgrid.numerics.sampling.branch import Branch
from lossgrid.numerics.sampling.pilot import Pilot
from lossgrid.numerics.sampling.proposal import Points, Sequences

# Points for each unit of the factor's normal score: at first, and in the rule itself.
_COARSE, _FINE = 20, 40_000
_HALVINGS = 12
# How far the interpolated mean may miss, as a fraction of its largest value.
_MISS = 1e-6
# The error along one factor is judged by a rule with this many times fewer points.
_THINNED = 7
_UNSEEN = 1e-10


def distribution(request: Request) -> Distribution:
    """The law of the conditional mean loss, on a fine rule or at sampled points rather than on a grid."""
    parts = Branch.all_of(request)
    if max(part.assembly.factors for part in parts) > 1:
        return _sampled(request, parts)
    found = [_along_one_factor(part) for part in parts]
    rough = [(means[::_THINNED], mass[::_THINNED] * min(_THINNED, len(mass))) for means, mass in found]
    return _weighted(request, found, variants=(_weighted(request, rough),))


def _weighted(
    request: Request, found: Sequence[tuple[Array, Array]], variants: tuple[Distribution, ...] = ()
) -> Distribution:
    means, masses = (np.concatenate([[0], *column]) for column in zip(*found, strict=True))
    losses, places = np.unique(means * request.unit, return_inverse=True)
    if not masses.sum() > 1e-280:
        raise LossgridError("these events have no chance under this model. Change them, or the model.", "given")
    return Distribution(
        losses=losses, pmf=np.bincount(places, masses) / masses.sum(), diagnostics=Diagnostics(), variants=variants
    )


def _sampled(request: Request, parts: Sequence[Branch]) -> Distribution:
    levels = aims.levels_of(request)
    proposals = Pilot.of(parts, levels, large_pool=True).proposals(levels, aims.priorities_of(request))
    sequences = [Sequences(part.assembly.factors, (*part.seed, 0)) for part in parts]
    work = sum(5000 + 5 * len(part.means.drops) for part in parts)
    found, used = [], 0
    for count in sampled_laws.rounds(request.engine, work):
        for part, proposal, sequence in zip(parts, proposals, sequences, strict=True):
            for points in map(proposal.points, sequence.uniforms(used, count)):
                means, weights = part.mean_totals(points)
                found.append((means, part.weight * weights, points.slots))
        means, weights, slots = map(np.concatenate, zip(*found, strict=True))
        used, (law, masses) = count, _of_replicates(request, means, weights, slots, count)
        missed = [each.warning for each in aims.standings(request, law) if each.missed][:1]
        if request.engine.has_own_tolerance and law.diagnostics.error > request.engine.tolerance:
            missed.append(
                f"The tolerance of {request.engine.tolerance:.0e} was missed: three standard errors of sampling came "
                f"to {law.diagnostics.error:.1e}. Raise engine.max_nodes, or engine.tolerance to accept this."
            )
        if not missed and sobol.is_spread(masses):
            break
    sobol.require_spread(masses)
    warnings = tuple(f"In the large-pool limit: {text}" for text in (*law.diagnostics.warnings, *missed))
    accuracy.report(Diagnostics(warnings=warnings))
    return attrs.evolve(law, diagnostics=attrs.evolve(law.diagnostics, warnings=warnings))


def _of_replicates(
    request: Request, means: Array, weights: Array, slots: Array, count: int
) -> tuple[Distribution, Array]:
    """The law, and each replicate's total weight."""
    totals, places = np.unique(np.r_[0, means], return_inverse=True)
    laws = np.bincount(slots * len(totals) + places[1:], weights / count, REPLICATES * len(totals)).reshape(
        REPLICATES, -1
    )
    known = known_moments.known_mean(request)
    notes = known_moments.match(laws, totals, known) if request.evidence is None else []
    masses = laws.sum(axis=1)
    pmf = laws.sum(axis=0) / masses.sum()
    deviations = (laws - masses[:, None] * pmf) / (masses.mean() * math.sqrt(REPLICATES * (REPLICATES - 1)))
    error = STANDARD_ERRORS * float(np.linalg.norm(deviations.cumsum(axis=1), axis=0).max())
    law = Distribution(
        losses=totals * request.unit,
        pmf=np.maximum(pmf, 0),
        diagnostics=Diagnostics(nodes=len(means), error=error, warnings=tuple(notes)),
        deviations=deviations,
        unseen=min(_UNSEEN, 1e-6 * (1 - max(aims.levels_of(request)))),
        known_mean=None if known is None or notes else known * request.unit,
    )
    return law, masses


def _along_one_factor(branch: Branch) -> tuple[Array, Array]:
    """The mean is interpolated, between points that close in on wherever it moves fast."""
    from scipy.interpolate import PchipInterpolator

    if not branch.assembly.factors:
        means, mass = _means(branch, np.empty((0, 1)))
        return means, branch.weight * mass
    request, evidence = branch.request, branch.request.evidence
    lowest = mesh.lowest_score(0 if evidence is None else evidence.log_rarity(request.grouped.names.counts))
    scores, fine = (np.linspace(lowest, 8, (8 - lowest) * points + 1) for points in (_COARSE, _FINE))
    values = _means(branch, scores[None])

    def interpolated(at: Array) -> Array:
        order = np.argsort(scores)
        with np.errstate(all="ignore"):  # Its slopes overflow harmlessly where the mean has underflowed.
            return PchipInterpolator(scores[order], values[:, order], axis=1)(at)

    middles, step = (scores[1:] + scores[:-1]) / 2, 0.25 / _COARSE
    for _ in range(_HALVINGS):
        found = _means(branch, middles[None])
        missed = middles[np.abs(found[0] - interpolated(middles)[0]) > _MISS * values[0].max()]
        scores, values = np.r_[scores, middles], np.hstack([values, found])
        middles, step = np.r_[missed - step, missed + step], step / 2
        if not len(middles):
            break
    means, likelihood = interpolated(fine)
    bell = np.exp(-(fine**2) / 2)
    return np.maximum(means, 0), branch.weight * np.maximum(likelihood, 0) * bell / bell.sum()


def _means(branch: Branch, scores: Array) -> Array:
    """The mean total in steps, and the likelihood, at the factors' scores ``[factors, points]``."""
    return np.array(branch.mean_totals(Points(scores, np.ones(scores.shape[1]), np.zeros(scores.shape[1], int))))
