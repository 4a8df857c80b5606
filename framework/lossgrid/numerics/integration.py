"""Averaging over the factors with the rule that suits their number."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
from scipy import special

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.numerics.conditional import nesting
from lossgrid.numerics.conditional.assembly import Assembler, Assembly, branches
from lossgrid.numerics.conditional.cohort import State
from lossgrid.numerics.conditional.estimate import Average, mixed
from lossgrid.numerics.conditional.integrands import ByName, Law
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.conditional.totals import Effect, Total
from lossgrid.numerics.execution.workers import Mapper, node_mapper
from lossgrid.numerics.quadrature import sobol
from lossgrid.numerics.quadrature.integrand import HEAD, MASS, Integrals, Nodes
from lossgrid.numerics.rule_choice import all_factors, outer_node_work, suits_nested_rules

# Work on Sobol points, in the rough nanoseconds of `rule_choice`: what is done in any case, and the most.
# The least keeps the number of points from changing between a price and its bumped copy.
_LEAST_WORK, _MOST_WORK = 1.5e9, 5e9
# Each further part of a total has its own factor to transform, and its law to convolve.
_WORK_OF_A_PART = 1500
# An expected tranche loss may be off by this many times the relative aim at Sobol points.
_LAYER_SLACK = 10
_FEWEST_POINTS, _MOST_POINTS = 2**12, 2**18
_WORTH_SENDING = 2e5
# Per-name figures are derivatives, which are rougher than prices and are not needed to as many digits.
BY_NAME_SLACK = 100


def law(request: Request, size: int, payoffs: Array | None = None) -> Average:
    """The probabilities of totals below `size`, or their products with `payoffs`."""
    return _average(request, request.engine.tolerance, lambda total: Law(total, size, payoffs))[0]


def by_name(
    request: Request,
    payoffs: Array,
    effect: Effect,
    points: tuple[int, ...] = (),
    slack: float = BY_NAME_SLACK,
) -> tuple[Array, Average]:
    """Effects ``[dates, payoffs + 1, groups]``. `points` repeats the Sobol points of an earlier estimate."""
    estimate, scales = _average(
        request,
        min(slack * request.engine.tolerance, 0.1),
        lambda total: ByName(total, payoffs[:, :, None], effect),
        paying=effect == "paying_slope",
        points=points,
    )
    effects = estimate.values.reshape(len(estimate.values), len(payoffs) + 1, -1)
    return effects * scales, estimate


def _average(
    request: Request,
    tolerance: float,
    integrand_of: Callable[[Total], Law | ByName],
    paying: bool = False,
    points: tuple[int, ...] = (),
) -> tuple[Average, Array]:
    parts, scales, met, relaxed = [], np.ones(1), True, False
    most_nodes = request.engine.max_nodes or nesting.MOST_NODES
    for index, (weight, structure) in enumerate(branches(request.structure)):
        assembler = Assembler(
            request=request, structure=structure, tolerance=tolerance, most_nodes=most_nodes, paying=paying
        )
        assembly = assembler.assemble()
        integrand = integrand_of(assembly.total)
        if not points[index] if points else suits_nested_rules(request, assembly, integrand):
            integrals = _by_nested_rules(request, assembly, integrand, tolerance)
            met &= bool((integrals.errors <= tolerance * integrals.values[:, MASS]).all())
        else:
            relaxed = bool(request.engine.relative_aim)
            if (
                assembly.blocked
                and request.engine.relative_aim
                and all_factors(request, structure) <= limits.FACTORS.most
            ):
                assembly = assembler.assemble(flat=True)
                integrand = integrand_of(assembly.total)
            stop = _stopping_rule(request, assembly, integrand, tolerance, points[index] if points else 0)
            integrals = _by_sobol_points(request, assembly, integrand, stop, index)
            met &= stop.is_met(integrals, integrand.cumulative)
        if isinstance(integrand, ByName):
            integrals, scales = _in_book_order(integrals, integrand, request.loan_count)
        parts.append((weight, integrals))
    known: Any = None
    if not request.conditioned and isinstance(integrand, Law):
        known = sum(cohort.expected_defaults() for cohort in assembly.total.cohorts) / assembly.total.names
    estimate = mixed(parts, request.evidence is not None, known)
    # The relative aim is for losses. A likelihood alone, of size 0, still answers to the tolerance.
    return attrs.evolve(estimate, aim_met=met and relaxed and integrand.size > 0), scales


def _in_book_order(integrals: Integrals, integrand: ByName, groups: int) -> tuple[Integrals, Array]:
    """Each branch lists the groups in an order of its own, and may leave some out."""
    rows = np.concatenate([cohort.loan_rows for cohort in integrand.total.cohorts])
    kinds = len(integrand.payoffs) + 1
    places = np.r_[np.arange(HEAD), HEAD + (np.arange(kinds)[:, None] * groups + rows).ravel()]
    values, scales = np.zeros((len(integrals.values), HEAD + kinds * groups)), np.ones((kinds, groups))
    values[:, places], scales[:, rows] = integrals.values, integrand.scales
    return attrs.evolve(integrals, values=values, replicates=None), scales


def _mapper(request: Request, assembly: Assembly, integrand: Law | ByName) -> Mapper:
    large = assembly.total.groups >= 1000 and outer_node_work(assembly, integrand.needed) > _WORTH_SENDING
    return node_mapper(request.engine.threads, large=large)


def _by_nested_rules(request: Request, assembly: Assembly, integrand: Law | ByName, tolerance: float) -> Integrals:
    dates = request.times.shape[1]
    outer = Nodes(np.arange(dates), (), 1)
    if assembly.factors == 0:
        integrals = Integrals.zeros(dates, integrand.size)
        integrals.count(integrand.sums(outer, np.ones((dates, 1, 1)), outer.date).add_to(integrals.values[:, None]))
        return integrals
    plan = nesting.NestedRule(
        factors=assembly.factors,
        blocked=assembly.blocked,
        tolerance=tolerance,
        most_nodes=request.engine.max_nodes or nesting.MOST_NODES,
    )
    return nesting.average(integrand, outer, plan, _mapper(request, assembly, integrand))


def _stopping_rule(
    request: Request, assembly: Assembly, integrand: Law | ByName, tolerance: float, points: int
) -> sobol.Stop:
    """`points`, unless it is 0, is the number that an earlier estimate took."""
    engine, work = request.engine, outer_node_work(assembly, integrand.needed)
    if engine.relative_aim:
        work += _WORK_OF_A_PART * (len(assembly.total.cohorts) - 1)
    work *= request.times.shape[1]
    most = points or engine.max_nodes or int(np.clip(_MOST_WORK / work, _FEWEST_POINTS, _MOST_POINTS))
    least = points or (int(min(_LEAST_WORK / work, _MOST_POINTS / 4)) if engine.relative_aim else 0)
    slack = _LAYER_SLACK * (3 if isinstance(integrand, ByName) else 1)
    return sobol.Stop(
        absolute=tolerance if engine.has_own_tolerance else math.inf,
        relative=slack * (engine.relative_aim or math.inf),
        least_points=least,
        most_points=most,
    )


def _by_sobol_points(
    request: Request, assembly: Assembly, integrand: Law | ByName, stop: sobol.Stop, branch: int
) -> Integrals:
    dates, mapper = request.times.shape[1], _mapper(request, assembly, integrand)
    return sobol.integrate(
        integrand, dates, *aim(assembly, dates), stop=stop, seed=request.engine.seed + branch, mapper=mapper
    )


def _states(assembly: Assembly, dates: int, scores: Array) -> Iterator[State]:
    v = (*special.ndtr(scores)[:, None, None, :], *[nesting.MEDIAN] * assembly.blocked)
    return (cohort.at(Nodes(np.array([dates - 1]), v, scores.shape[1]), 0) for cohort in assembly.total.cohorts)


def likeliest_scores(assembly: Assembly, dates: int) -> Array:
    """Where evidence puts the factors' normal scores."""

    def log_likelihood(scores: Array) -> Array:
        found = [each.likelihood for each in _states(assembly, dates, scores) if each.likelihood is not None]
        return np.log(np.maximum(found, 1e-300)).sum(axis=0)

    # Blocks' own factors take up some of the evidence, so their medians would mislead.
    moved = assembly.total.cohorts[0].evidence is not None and not assembly.blocked and assembly.factors
    return sobol.likeliest(log_likelihood, assembly.factors) if moved else np.zeros(assembly.factors)


def aim(assembly: Assembly, dates: int) -> tuple[Array, Array]:
    """In the factors' normal scores: their centre, and the direction in which the last date's mean total falls."""
    centre = likeliest_scores(assembly, dates)

    def exposure(scores: Array) -> Array:
        states = _states(assembly, dates, np.minimum(scores + centre[:, None], 8))
        return np.sum([each.means[0] for each in states], axis=0)

    return centre, sobol.worst_direction(exposure, assembly.factors)
