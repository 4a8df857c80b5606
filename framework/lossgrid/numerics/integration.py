"""Averaging over the factors with the rule that suits their number."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.numerics.conditional import nesting
from lossgrid.numerics.conditional.assembly import Assembler, Assembly, branches
from lossgrid.numerics.conditional.cohort import State
from lossgrid.numerics.conditional.estimate import Estimate, mixed
from lossgrid.numerics.conditional.integrands import ByName, Law
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.conditional.totals import Effect, Total
from lossgrid.numerics.execution.workers import node_mapper
from lossgrid.numerics.quadrature import sobol
from lossgrid.numerics.quadrature.integrand import HEAD, Integrals, Nodes

_ADAPTIVE_NODES = 2**18
# Budgets of work, in the rough nanoseconds of `_work`. They keep the choice of rule the same on any machine.
_PRODUCT_RULE_WORK = 4e10
_SOBOL_WORK = 5e9
_FEWEST_POINTS, _MOST_POINTS = 2**12, 2**18
_WORTH_SENDING = 2e5
# Per-name figures are derivatives, which are rougher than prices and are not needed to as many digits.
BY_NAME_SLACK = 100


def law(request: Request, size: int, payoffs: Array | None = None) -> Estimate:
    """The probabilities of totals below `size`, or their products with `payoffs`."""
    return _average(request, request.engine.tolerance, lambda total: Law(total, size, payoffs))[0]


def by_name(
    request: Request,
    payoffs: Array,
    effect: Effect,
    points: tuple[int, ...] = (),
    slack: float = BY_NAME_SLACK,
) -> tuple[Array, Estimate]:
    """Effects ``[cases, payoffs + 1, groups]``. `points` repeats the Sobol points of an earlier estimate."""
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
) -> tuple[Estimate, Array]:
    parts, scales = [], np.ones(1)
    most_nodes = request.engine.max_nodes or _ADAPTIVE_NODES
    for index, (weight, structure) in enumerate(branches(request.structure)):
        assembler = Assembler(
            request=request, structure=structure, tolerance=tolerance, most_nodes=most_nodes, paying=paying
        )
        assembly = assembler.assemble()
        integrand = integrand_of(assembly.total)
        integrals = _integrate(request, assembly, integrand, tolerance, index, points[index] if points else None)
        if isinstance(integrand, ByName):
            integrals, scales = _in_book_order(integrals, integrand, len(request.grouped.names))
        parts.append((weight, integrals))
    known: Any = None
    if not request.conditioned and isinstance(integrand, Law):
        known = sum(cohort.expected_defaults() for cohort in assembly.total.cohorts) / assembly.total.names
    return mixed(parts, request.evidence is not None, known), scales


def _in_book_order(integrals: Integrals, integrand: ByName, groups: int) -> tuple[Integrals, Array]:
    """Each branch lists the groups in an order of its own, and may leave some out."""
    rows = np.concatenate([cohort.rows for cohort in integrand.total.cohorts])
    kinds = len(integrand.payoffs) + 1
    places = np.r_[np.arange(HEAD), HEAD + (np.arange(kinds)[:, None] * groups + rows).ravel()]
    values, scales = np.zeros((len(integrals.values), HEAD + kinds * groups)), np.ones((kinds, groups))
    values[:, places], scales[:, rows] = integrals.values, integrand.scales
    return attrs.evolve(integrals, values=values, replicates=None), scales


def _work(total: Total, size: int) -> float:
    """The rough cost of one node."""
    bands = [(len(cohort.u), min(size, cohort.steps.band)) for cohort in total.cohorts]
    return sum(100 + groups * (3 + 0.2 * min(band, 2e6 / groups + 100)) + 4 * band for groups, band in bands)


def _product_nodes(assembly: Assembly, conditioned: bool) -> float:
    """Roughly the nodes of nested rules. Only the innermost follows the pool's size, and evidence needs panels."""
    if assembly.factors > 3:
        return math.inf
    each = 90 if conditioned else 56
    return each**assembly.factors * (1 if assembly.blocked else 1 + math.sqrt(assembly.total.names) / 12)


def _integrate(
    request: Request,
    assembly: Assembly,
    integrand: Law | ByName,
    tolerance: float,
    branch: int,
    points: int | None,
) -> Integrals:
    engine, dates, factors = request.engine, request.times.shape[1], assembly.factors
    total, outer = assembly.total, Nodes(np.arange(dates), (), 1)
    if factors == 0:
        integrals = Integrals.zeros(dates, integrand.size)
        integrals.count(integrand.sums(outer, np.ones((dates, 1, 1)), outer.date).add_to(integrals.values[:, None]))
        return integrals

    work = _work(total, integrand.needed) * (150 if assembly.blocked else 1)
    mapper = node_mapper(engine.threads, large=total.groups >= 1000 and work > _WORTH_SENDING)
    product_nodes = _product_nodes(assembly, request.evidence is not None)
    if engine.max_nodes:
        affordable = product_nodes <= engine.max_nodes
    else:
        affordable = product_nodes <= max(_PRODUCT_RULE_WORK / (work * dates), _FEWEST_POINTS)
    product = affordable and (factors == 2 or engine.tolerance < 1e-5)
    if factors == 1 or (product if points is None else not points):
        most_nodes = engine.max_nodes or _ADAPTIVE_NODES
        plan = nesting.NestedRule(factors=factors, blocked=assembly.blocked, tolerance=tolerance, most_nodes=most_nodes)
        return nesting.average(integrand, outer, plan, mapper)

    return sobol.integrate(
        integrand,
        dates,
        *aim(assembly, dates),
        tolerance=0 if points else tolerance,
        most_nodes=points
        or engine.max_nodes
        or int(np.clip(_SOBOL_WORK / (work * dates), _FEWEST_POINTS, _MOST_POINTS)),
        seed=engine.seed + branch,
        mapper=mapper,
    )


def aim(assembly: Assembly, dates: int) -> tuple[Array, Array]:
    """In the factors' normal scores: where evidence puts them, and the way that the last case's mean total falls."""
    cohorts = assembly.total.cohorts

    def states(scores: Array) -> Iterator[State]:
        v = (*special.ndtr(scores)[:, None, None, :], *[nesting.MEDIAN] * assembly.blocked)
        return (cohort.at(Nodes(np.array([dates - 1]), v, scores.shape[1]), 0) for cohort in cohorts)

    def log_likelihood(scores: Array) -> Array:
        found = [each.likelihood for each in states(scores) if each.likelihood is not None]
        return np.log(np.maximum(found, 1e-300)).sum(axis=0)

    def exposure(scores: Array) -> Array:
        return np.sum([each.means[0] for each in states(np.minimum(scores + centre[:, None], 8))], axis=0)

    # Blocks' own factors take up some of the evidence, so their medians would mislead.
    moved = cohorts[0].evidence is not None and not assembly.blocked
    centre = sobol.likeliest(log_likelihood, assembly.factors) if moved else np.zeros(assembly.factors)
    return centre, sobol.worst_direction(exposure, assembly.factors)
