"""Whole laws at one horizon."""

import attrs
import numpy as np

from lossgrid import accuracy
from lossgrid.distribution import Distribution, JointDistribution
from lossgrid.figures.checks import diagnose, estimate_law, rounding
from lossgrid.portfolio.grid import grid_points
from lossgrid.solve.estimate import Estimate
from lossgrid.solve.question import Question

# A count must be this many times likelier than the error of the law for its mean loss to be given.
_ABOVE_NOISE = 10
_RAREST = 1e-11


def distribution(question: Question) -> tuple[Distribution, Estimate]:
    estimate = estimate_law(question, question.top + 1)
    pmf = estimate.values[0]
    diagnostics = diagnose(question, estimate, pmf)
    accuracy.report(diagnostics)
    law = Distribution(
        losses=grid_points(question.unit, len(pmf)),
        pmf=pmf,
        diagnostics=diagnostics,
        deviations=None if estimate.deviations is None else estimate.deviations[0],
        rounding=rounding(question),
    )
    return law, estimate


def joint_distribution(question: Question) -> JointDistribution:
    """The plane of (defaults, loss) is laid out row after row, so that one transform or recursion fills it."""
    flat, _ = distribution(attrs.evolve(question, joint=True))
    pmf = flat.pmf.reshape(-1, question.top + 1)
    losses, by_count = grid_points(question.unit, question.top + 1), pmf.sum(axis=1)
    known = by_count > max(_RAREST, _ABOVE_NOISE * flat.diagnostics.error)
    means = np.where(known, (pmf * losses).sum(axis=1) / np.maximum(by_count, _RAREST), np.nan)
    means[0] = 0.0
    return JointDistribution(losses=losses, pmf=pmf, mean_loss_given_count=means, diagnostics=flat.diagnostics)
