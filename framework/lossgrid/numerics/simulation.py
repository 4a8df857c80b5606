"""Simulated default times: the check on the exact engines, and the way to price pools that share names."""

import functools

import attrs
import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.numerics.conditional.estimate import Average, mixed
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.execution.workers import node_mapper
from lossgrid.numerics.quadrature import sobol
from lossgrid.numerics.quadrature.integrand import HEAD, Integrals
from lossgrid.numerics.simulated_paths import draw_in_parts, tally

BATCHES = 32
# With fewer effective paths than this, the batches cannot tell their own error.
_FEWEST_EFFECTIVE = 50


def few_events_error(paths: float) -> float:
    """What to add to three standard errors of a frequency, which are too small where few paths show the event.

    It is the gap between the Poisson and the normal upper bounds, which is largest when no path does.
    """
    return 6 / paths


def law(request: Request, paths: int, size: int, payoffs: Array | None = None) -> Average:
    """The frequencies of totals below `size`, or their products with `payoffs`, from independent batches."""
    sobol.check_room(request.times.shape[1] * BATCHES * (size if payoffs is None else len(payoffs)))
    limits.WORKING_NUMBERS.check(2 * request.times.shape[1] * size)
    seeds = np.random.SeedSequence(request.engine.seed).spawn(BATCHES)
    batch = functools.partial(_batch, request, -(-paths // BATCHES), size, payoffs)
    sums, weights = zip(*node_mapper(request.engine.threads, large=False)(batch, seeds), strict=True)
    effective = float(paths) if request.evidence is None else _effective(np.concatenate(weights), paths)
    replicates = np.stack(sums, axis=1)
    integrals = Integrals(replicates[:, 0], np.zeros(0), paths, frozenset([request.engine.label]))
    sobol.summarise(integrals, replicates, cumulative=payoffs is None)
    estimate = mixed([(1.0, integrals)], request.evidence is not None)
    return attrs.evolve(estimate, errors=estimate.errors + few_events_error(effective), effective_paths=effective)


def _effective(weights: Array, paths: int) -> float:
    """Kish's (1965) effective sample size, from rows of the sum of some weights and their root sum of squares."""
    total, roots = weights[:, 0].sum(), weights[:, 1]
    effective = float(1 / np.square(roots / total).sum()) if total > 0 else 0.0
    if not effective >= _FEWEST_EFFECTIVE:
        raise LossgridError(
            f"the given events leave the weight on about {effective:.2g} of the {paths:,} paths, too few to tell "
            'the result or its error. Raise engine.paths, or set engine.type = "auto".',
            "given",
        )
    return effective


def _batch(
    request: Request, paths: int, size: int, payoffs: Array | None, seed: np.random.SeedSequence
) -> tuple[Array, Array]:
    """One batch's averages, and the sum and the root sum of squares of its weights, a row for each draw."""
    rng, weights = np.random.default_rng(seed), []
    sums = np.zeros((request.times.shape[1], HEAD + size))
    for defaults in draw_in_parts(request, paths, rng):
        tally(request, defaults, sums, rng)
        weights.append((defaults.weights.sum(), np.hypot.reduce(defaults.weights)))
    sums /= paths
    if payoffs is not None:
        sums = np.hstack([sums[:, :HEAD], np.einsum("ck,jk->cj", sums, payoffs)])
    return sums, np.array(weights)
