"""The large-pool limit, in which the loss equals its mean given the factors."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import special

from lossgrid.accuracy import Diagnostics
from lossgrid.arrays import Array
from lossgrid.distribution import Distribution
from lossgrid.quadrature import sobol
from lossgrid.quadrature.integrand import Nodes
from lossgrid.solve.assembly import Assembler, Assembly, branches
from lossgrid.solve.integration import worst_direction
from lossgrid.solve.question import Question

_COARSE, _FINE = np.linspace(-8, 8, 641), np.linspace(-8, 8, 640_001)
_DOUBLINGS = 5


def distribution(question: Question) -> Distribution:
    """The law of the conditional mean loss, on a fine rule rather than a grid."""
    losses, weights = [np.zeros(1)], [np.zeros(1)]
    for weight, structure in branches(question.structure):
        assembly = Assembler(question=question, structure=structure, tolerance=1, most_nodes=0).assemble(flat=True)
        means, mass = _along_one_factor(assembly) if assembly.factors == 1 else _sampled(assembly, question)
        losses.append(means * question.unit)
        weights.append(weight * mass)
    values, places = np.unique(np.concatenate(losses), return_inverse=True)
    pmf = np.bincount(places, np.concatenate(weights))
    return Distribution(losses=values, pmf=pmf / pmf.sum(), diagnostics=Diagnostics())


def _along_one_factor(assembly: Assembly) -> tuple[Array, Array]:
    from scipy.interpolate import PchipInterpolator

    with np.errstate(all="ignore"):  # Its slopes overflow harmlessly where the mean has underflowed.
        means, likelihood = PchipInterpolator(_COARSE, _means(assembly, special.ndtr(_COARSE)[None]), axis=1)(_FINE)
    bell = np.exp(-(_FINE**2) / 2)
    return np.maximum(means, 0), np.maximum(likelihood, 0) * bell / bell.sum()


def _sampled(assembly: Assembly, question: Question) -> tuple[Array, Array]:
    if not assembly.factors:
        means, likelihood = _means(assembly, np.empty((0, 1)))
        return means, likelihood
    rounds = list(itertools.islice(sobol.points(worst_direction(assembly, 1), question.engine.seed), _DOUBLINGS))
    v = np.hstack([each.reshape(assembly.factors, -1) for each, _ in rounds])
    weights = np.concatenate([each.ravel() for _, each in rounds])
    means, likelihood = _means(assembly, v)
    return means, likelihood * weights / weights.sum()


def _means(assembly: Assembly, v: Array) -> Array:
    """The mean total in steps, and the likelihood, at points ``[factors, points]``."""

    def pieces() -> Iterator[Array]:
        batch = assembly.total.batch(0)
        for start in range(0, v.shape[1], batch):
            part = v[:, start : start + batch]
            found = assembly.total.outcome(Nodes(np.zeros(1, int), tuple(part[:, None, None, :]), part.shape[1]), 0)
            yield np.array([found.means[0], np.ones(part.shape[1]) if found.likelihood is None else found.likelihood])

    return np.hstack(list(pieces()))
