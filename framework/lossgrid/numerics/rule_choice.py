"""Whether to integrate one factor inside another, or to sample them.

Work is counted in rough nanoseconds and never timed, so that every machine makes the same choice.
"""

import math
import weakref
from typing import Any

import attrs
import numpy as np
from scipy import special

from lossgrid.core import limits
from lossgrid.interfaces.engine import ConditionalLosses, Engine
from lossgrid.numerics.conditional import nesting
from lossgrid.numerics.conditional.assembly import Assembler, Assembly, branches, layout
from lossgrid.numerics.conditional.integrands import ByName, Law
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.conditional.totals import Total
from lossgrid.numerics.quadrature.integrand import Nodes

# What nested rules may take if a tolerance was set, and if none was. The second is about five seconds.
_MOST_WORK, _QUICK_WORK = 4e10, 8e9
_ALWAYS_AFFORDABLE = 2**12
# Nested rules have been seen to take from the first to the second of these times the work that their size suggests.
_FEWEST, _MOST = 0.4, 100
_NODES_OF_A_BLOCK, _OUTER_NODES = 150, 80
# Beside the engine's work: that of a node, of a group's probability there, and of an atom's if it varies.
_NODE, _GROUP, _ATOM = 100, 10, 3
_TRIED_SCORES = (-2.0, 0.25)
_measured: weakref.WeakKeyDictionary[Request, dict[Any, float]] = weakref.WeakKeyDictionary()


def node_work(total: Total, size: int) -> float:
    """The rough cost of one node, for the probabilities of totals below `size`."""
    bands = [(len(cohort.u), min(size, cohort.steps.band)) for cohort in total.cohorts]
    return sum(100 + groups * (3 + 0.2 * min(band, 2e6 / groups + 100)) + 4 * band for groups, band in bands)


def outer_node_work(assembly: Assembly, size: int) -> float:
    """The same, with the integrals over the blocks' own factors."""
    return node_work(assembly.total, size) * (_NODES_OF_A_BLOCK if assembly.blocked else 1)


def needs_sampling(request: Request, cost: float = 1) -> bool:
    """Whether to sample all the factors, those of blocks too, for work of `cost` times a whole law at one date."""
    wanted = False
    for _, structure in branches(request.structure):
        factors = all_factors(request, structure)
        if factors > limits.FACTORS.most:
            return False
        if factors > 1 and not wanted:
            tolerance, most_nodes = request.engine.tolerance, request.engine.max_nodes or nesting.MOST_NODES
            assembly = Assembler(
                request=request, structure=structure, tolerance=tolerance, most_nodes=most_nodes
            ).assemble()
            wanted = not suits_nested_rules(request, assembly, Law(assembly.total, request.top + 1), cost)
    return wanted


def all_factors(request: Request, structure: Any) -> int:
    """The number of factors that are not fixed, counting one for each block."""
    shared, blocks = layout(structure, request.grouped.names)
    return shared - len(request.pinned) + (0 if blocks is None else len(np.unique(blocks)))


def suits_nested_rules(request: Request, assembly: Assembly, integrand: Law | ByName, cost: float = 1) -> bool:
    engine, factors, dates = request.engine, assembly.factors, request.times.shape[1]
    if factors + assembly.blocked <= 1 or (factors <= 1 and (engine.relative_aim is None or engine.max_nodes)):
        return True
    if factors > 3 or (factors == 3 and engine.tolerance >= 1e-5):
        return False
    # Only the innermost rule follows the pool's size, and evidence needs panels.
    nodes = (56 if request.evidence is None else 90) ** factors
    nodes *= 1 if assembly.blocked else 1 + math.sqrt(assembly.total.names) / 12
    work = nodes * dates * outer_node_work(assembly, integrand.needed)
    if engine.max_nodes:
        return nodes <= engine.max_nodes
    if engine.has_own_tolerance:
        return nodes <= _ALWAYS_AFFORDABLE or work <= _MOST_WORK
    budget = _QUICK_WORK / (cost * (3 if isinstance(integrand, ByName) else 1))
    if work * _MOST <= budget or work * _FEWEST > budget or not factors:
        return work <= budget
    known, key = _measured.setdefault(request, {}), (id(assembly.total.cohorts[0].structure), integrand.needed, budget)
    if key not in known:
        known[key] = _work_by_trial(request, assembly, integrand.needed, budget)
    return known[key] <= budget


class _Exhausted(Exception):
    pass


@attrs.define(eq=False)
class _Meter:
    """Stands in for an engine, counts its work, and gives up when that is over a limit."""

    engine: Engine
    limit: float
    work: float = 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.engine, name)

    def choose(self, losses: ConditionalLosses) -> Engine:
        atoms = len(losses.steps) if losses.probabilities.shape[1] > 1 else 0
        self.work += losses.q.shape[1] * (_NODE + _GROUP * len(losses.q) + _ATOM * atoms + self.engine.work(losses))
        if self.work > self.limit:
            raise _Exhausted
        return self.engine.choose(losses)


def _work_by_trial(request: Request, assembly: Assembly, size: int, budget: float) -> float:
    """The work of nested rules, by a trial at two values of the outermost factor; infinite if over the budget."""
    dates, tolerance = request.times.shape[1], request.engine.tolerance
    # A larger pool has a sharper law, which the outer rule has to refine for.
    outer_nodes = _OUTER_NODES * min(1 + math.sqrt(assembly.total.names) / 5, 10)
    repeats = outer_nodes / len(_TRIED_SCORES) * (dates + 1) / 2
    meter: Any = _Meter(request.engine, budget / repeats)
    structure = assembly.total.cohorts[0].structure
    assembler = Assembler(
        request=request, structure=structure, tolerance=tolerance, most_nodes=nesting.MOST_NODES, engine=meter
    )
    metered = Law(assembler.assemble().total, size)
    plan = nesting.NestedRule(
        factors=assembly.factors - 1, blocked=assembly.blocked, tolerance=tolerance / 2, most_nodes=nesting.MOST_NODES
    )
    try:
        for score in _TRIED_SCORES:
            outer = Nodes(np.array([dates - 1]), (np.full((1, 1, 1), special.ndtr(score)),), 1)
            if plan.factors:
                nesting.average(metered, outer, plan)
            else:
                metered.sums(outer, np.ones((1, 1, 1)), np.zeros(1, int))
    except _Exhausted:
        return math.inf
    return meter.work * repeats
