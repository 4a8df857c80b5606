"""Whole laws at one horizon."""

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.model.distribution import Distribution, JointDistribution
from lossgrid.model.measures.checks import diagnose, error_model, estimate_law
from lossgrid.model.measures.grid_noise import rounding
from lossgrid.numerics.conditional.estimate import Estimate
from lossgrid.numerics.conditional.request import Request
from lossgrid.portfolio.grid import grid_points

# A count must be this many times likelier than the error of the law for its mean loss to be given.
_ABOVE_NOISE = 10
_RAREST = 1e-11


def distribution(request: Request) -> tuple[Distribution, Estimate]:
    estimate = estimate_law(request, request.top + 1)
    pmf = estimate.values[0]
    diagnostics = diagnose(request, estimate, pmf)
    accuracy.report(diagnostics)
    law = Distribution(
        losses=grid_points(request.unit, len(pmf)),
        pmf=pmf,
        diagnostics=diagnostics,
        **error_model(request, estimate),
    )
    return law, estimate


def joint_distribution(request: Request) -> JointDistribution:
    """The plane of (defaults, loss) is laid out row after row, so that one transform or recursion fills it."""
    flat, _ = distribution(attrs.evolve(request, joint=True))
    pmf = flat.pmf.reshape(-1, request.top + 1)
    losses, by_count = grid_points(request.unit, request.top + 1), pmf.sum(axis=1)
    known = by_count > max(_RAREST, _ABOVE_NOISE * flat.diagnostics.error)
    means = np.where(known, (pmf * losses).sum(axis=1) / np.maximum(by_count, _RAREST), np.nan)
    means[0] = 0.0
    return JointDistribution(
        losses=losses, pmf=pmf, mean_loss_given_count=means, diagnostics=flat.diagnostics, rounding=rounding(request)
    )
