"""Averaging a shortcut's integrand over the factor."""

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.numerics.conditional import nesting
from lossgrid.numerics.conditional.assembly import Assembler, branches
from lossgrid.numerics.conditional.estimate import Average, mixed
from lossgrid.numerics.conditional.integrands import Law
from lossgrid.numerics.conditional.leaf import Leaf
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.execution.workers import node_mapper
from lossgrid.numerics.quadrature.integrand import Nodes
from lossgrid.numerics.shortcuts import coarse_grid, similar_names


def law(request: Request, size: int, payoffs: Array | None) -> Average | None:
    """As `integration.law`; None if no shortcut is both quicker and accurate enough."""
    engine, dates = request.engine, request.times.shape[1]
    if request.evidence is not None or not engine.accepts_any_exact_method():
        return None
    if payoffs is not None and coarse_grid.suits(size, dates):
        shortcut = coarse_grid.integrand
    elif similar_names.suits(len(request.grouped.names), dates):
        shortcut = similar_names.integrand
    else:
        return None
    # The shortcut and the integral each get half of the tolerance.
    tolerance, parts = engine.tolerance / 2, []
    rule = nesting.NestedRule(factors=1, tolerance=tolerance, most_nodes=engine.max_nodes or nesting.MOST_NODES)
    for weight, structure in branches(request.structure):
        assembly = Assembler(request=request, structure=structure, tolerance=1, most_nodes=0).assemble()
        if assembly.factors != 1 or not isinstance(leaf := assembly.total, Leaf):
            return None
        if (found := shortcut(leaf, Law(leaf, size, payoffs), tolerance)) is None:
            return None
        integrand, error = found
        mapper = node_mapper(engine.threads, large=False)
        integrals = nesting.average(integrand, Nodes(np.arange(dates), (), 1), rule, mapper)
        integrals.errors += error
        parts.append((weight, integrals))
    known = None if request.conditioned else leaf.cohorts[0].expected_defaults() / leaf.names
    return mixed(parts, False, known)
