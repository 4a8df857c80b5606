"""Shares of risk from simulated paths, as a check on the exact ones."""

import functools

import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.model.measures import laws
from lossgrid.model.measures.allocation import Allocation, ShareErrors
from lossgrid.numerics import simulation
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.execution.workers import node_mapper
from lossgrid.numerics.simulated_paths import draw_in_parts, tally_by_loan


def simulated(request: Request, level: float) -> tuple[Allocation, Array, ShareErrors]:
    """The law comes first. Its paths are then drawn again, and each loan's losses are summed over them."""
    law, estimate = laws.distribution(request)
    allocation, paths = Allocation(request, law, level), request.engine.simulated_paths() or 0
    payoffs = np.vstack([allocation.payoffs.dense(), np.ones(len(law.pmf))])
    limits.WORKING_NUMBERS.check(3 * simulation.BATCHES * len(payoffs) * request.loan_count)
    batch = functools.partial(_batch, request, -(-paths // simulation.BATCHES), payoffs)
    seeds = np.random.SeedSequence(request.engine.seed).spawn(simulation.BATCHES)
    weights, sums = map(np.array, zip(*node_mapper(request.engine.threads, large=False)(batch, seeds), strict=True))
    replicates = sums / weights.mean() / request.loan_counts
    mean = replicates.mean(axis=0)
    replicates -= (weights / weights.mean() - 1)[:, None, None] * mean
    # A loan that no path shows in the tail has no standard error there, but may still have a share.
    sizes = request.cohort(request.structure, None).loan_sizes
    unseen = simulation.few_events_error(estimate.effective_paths or paths) / request.loan_counts
    most = np.abs(payoffs[:, law.pmf > 0]).max(axis=1)[:, None] * sizes
    return allocation, mean, allocation.errors(mean, replicates, allocation.unadjusted(most * unseen))


def _batch(request: Request, paths: int, payoffs: Array, seed: np.random.SeedSequence) -> tuple[float, Array]:
    rng, weight, sums = np.random.default_rng(seed), 0.0, np.zeros((len(payoffs), request.loan_count))
    for defaults in draw_in_parts(request, paths, rng):
        weight += defaults.weights.sum()
        sums += tally_by_loan(request, defaults, payoffs, rng)
    return weight, sums
