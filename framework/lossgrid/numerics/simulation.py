"""Simulated default times: the check on the exact engines, and the way to price pools that share names."""

import functools

import attrs
import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.numerics.conditional.assembly import branches
from lossgrid.numerics.conditional.estimate import Estimate, mixed
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.execution.workers import node_mapper
from lossgrid.numerics.quadrature import sobol
from lossgrid.numerics.quadrature.integrand import HEAD, Integrals
from lossgrid.numerics.simulated_paths import draw, tally

_BATCHES = 32
_DRAWS_AT_A_TIME = 2**19


def law(request: Request, paths: int, size: int, payoffs: Array | None = None) -> Estimate:
    """The frequencies of totals below `size`, or their products with `payoffs`, from independent batches."""
    sobol.check_room(request.times.shape[1] * _BATCHES * (size if payoffs is None else len(payoffs)))
    limits.WORKING_NUMBERS.check(2 * request.times.shape[1] * size)
    seeds = np.random.SeedSequence(request.engine.seed).spawn(_BATCHES)
    batch = functools.partial(_batch, request, -(-paths // _BATCHES), size, payoffs)
    replicates = np.stack(list(node_mapper(request.engine.threads, large=False)(batch, seeds)), axis=1)
    integrals = Integrals(replicates[:, 0], np.zeros(0), paths, frozenset([request.engine.label]))
    sobol.summarise(integrals, replicates, cumulative=payoffs is None)
    estimate = mixed([(1.0, integrals)], request.evidence is not None)
    # An event too rare to have been seen has no standard error, so the rule of three stands in.
    return attrs.evolve(estimate, errors=np.maximum(estimate.errors, 3 / paths))


def _batch(request: Request, paths: int, size: int, payoffs: Array | None, seed: np.random.SeedSequence) -> Array:
    rng, names = np.random.default_rng(seed), request.grouped.names
    options = branches(request.structure)
    shares = np.array([weight for weight, _ in options])
    sums = np.zeros((request.times.shape[1], HEAD + size))
    most = max(1, _DRAWS_AT_A_TIME // int(names.counts.sum()))
    for (_, structure), count in zip(options, rng.multinomial(paths, shares / shares.sum()), strict=True):
        for done in range(0, count, most):
            tally(request, draw(request, structure, min(most, count - done), rng), sums, rng)
    sums /= paths
    return sums if payoffs is None else np.hstack([sums[:, :HEAD], np.einsum("ck,jk->cj", sums, payoffs)])
