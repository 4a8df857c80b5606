"""The large-pool limit, in which the loss equals its mean given the factors."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import special

from lossgrid.core.accuracy import Diagnostics
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.model.distribution import Distribution
from lossgrid.numerics.conditional.assembly import Assembler, Assembly, branches
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.integration import aim
from lossgrid.numerics.quadrature import mesh, sobol
from lossgrid.numerics.quadrature.integrand import Nodes

# Points for each unit of the factor's normal score: at first, and in the rule itself.
_COARSE, _FINE = 20, 40_000
_HALVINGS = 12
# How far the interpolated mean may miss, as a fraction of its largest value.
_MISS = 1e-6
_DOUBLINGS = 5


def distribution(request: Request) -> Distribution:
    """The law of the conditional mean loss, on a fine rule rather than a grid."""
    losses, weights = [np.zeros(1)], [np.zeros(1)]
    for weight, structure in branches(request.structure):
        assembly = Assembler(request=request, structure=structure, tolerance=1, most_nodes=0).assemble(flat=True)
        means, mass = (_along_one_factor if assembly.factors == 1 else _sampled)(assembly, request)
        losses.append(means * request.unit)
        weights.append(weight * mass)
    values, places = np.unique(np.concatenate(losses), return_inverse=True)
    pmf = np.bincount(places, np.concatenate(weights))
    if not pmf.sum() > 1e-280:
        raise LossgridError("these events have no chance under this model. Change them, or the model.", "given")
    return Distribution(losses=values, pmf=pmf / pmf.sum(), diagnostics=Diagnostics())


def _along_one_factor(assembly: Assembly, request: Request) -> tuple[Array, Array]:
    """The mean is interpolated, between points that close in on wherever it moves fast."""
    from scipy.interpolate import PchipInterpolator

    evidence = request.evidence
    lowest = mesh.lowest_score(0 if evidence is None else evidence.log_rarity(request.grouped.names.counts))
    scores, fine = (np.linspace(lowest, 8, (8 - lowest) * points + 1) for points in (_COARSE, _FINE))
    values = _means(assembly, special.ndtr(scores)[None])

    def interpolated(at: Array) -> Array:
        order = np.argsort(scores)
        with np.errstate(all="ignore"):  # Its slopes overflow harmlessly where the mean has underflowed.
            return PchipInterpolator(scores[order], values[:, order], axis=1)(at)

    middles, step = (scores[1:] + scores[:-1]) / 2, 0.25 / _COARSE
    for _ in range(_HALVINGS):
        found = _means(assembly, special.ndtr(middles)[None])
        missed = middles[np.abs(found[0] - interpolated(middles)[0]) > _MISS * values[0].max()]
        scores, values = np.r_[scores, middles], np.hstack([values, found])
        middles, step = np.r_[missed - step, missed + step], step / 2
        if not len(middles):
            break
    means, likelihood = interpolated(fine)
    bell = np.exp(-(fine**2) / 2)
    return np.maximum(means, 0), np.maximum(likelihood, 0) * bell / bell.sum()


def _sampled(assembly: Assembly, request: Request) -> tuple[Array, Array]:
    if not assembly.factors:
        means, likelihood = _means(assembly, np.empty((0, 1)))
        return means, likelihood
    rounds = list(itertools.islice(sobol.points(*aim(assembly, 1), request.engine.seed), _DOUBLINGS))
    v = np.hstack([each.reshape(assembly.factors, -1) for each, _ in rounds])
    weights = np.concatenate([each.ravel() for _, each in rounds])
    means, likelihood = _means(assembly, v)
    return means, likelihood * weights / (weights.sum() if request.evidence is None else len(weights))


def _means(assembly: Assembly, v: Array) -> Array:
    """The mean total in steps, and the likelihood, at points ``[factors, points]``."""

    def pieces() -> Iterator[Array]:
        batch = assembly.total.batch(0)
        for start in range(0, v.shape[1], batch):
            part = v[:, start : start + batch]
            found = assembly.total.outcome(Nodes(np.zeros(1, int), tuple(part[:, None, None, :]), part.shape[1]), 0)
            yield np.array([found.means[0], np.ones(part.shape[1]) if found.likelihood is None else found.likelihood])

    return np.hstack(list(pieces()))
