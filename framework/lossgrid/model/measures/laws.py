"""The whole law of a total at one horizon, and the joint law of the loss and the number of defaults."""

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.model.distribution import Distribution, JointDistribution
from lossgrid.model.measures import sampled_laws
from lossgrid.model.measures.checks import diagnose, error_model, estimate_law
from lossgrid.model.measures.grid_noise import rounding
from lossgrid.numerics import rule_choice
from lossgrid.numerics.conditional.estimate import Average
from lossgrid.numerics.conditional.request import Request
from lossgrid.portfolio.grid import grid_points

# A count must be this many times likelier than the error of the law for its mean loss to be given.
_ABOVE_NOISE = 10
_RAREST = 1e-11


def is_sampled(request: Request, cost: float = 1) -> bool:
    """Whether the law comes from factors that are importance-sampled, in work of `cost` times its own."""
    return not (request.engine.simulated_paths() or request.joint) and rule_choice.needs_sampling(request, cost)


def distribution(request: Request) -> tuple[Distribution, Average]:
    """The law, and the average over the factors that it came from."""
    if is_sampled(request):
        law, estimate, _ = sampled_laws.distribution(request)
        accuracy.report(law.diagnostics)
        return law, estimate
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


def on_common_points(first: Request, second: Request) -> tuple[Distribution, Distribution]:
    """Two laws whose difference is wanted. If they are sampled, it is on the same grid and at the same points.

    Their `deviations` then match row by row, and most of their sampling error cancels. The first steers the points,
    so let it be the larger book. Books with unequal numbers of factors are sampled apart.
    """
    if not is_sampled(first) or not sampled_laws.have_like_factors(first, second):
        return distribution(first)[0], distribution(second)[0]
    law, _, sampling = sampled_laws.distribution(first)
    if second.of == "loss":
        second = attrs.evolve(second, grouped=second.grouped.with_unit(sampling.request.grouped.unit("loss")))
    other = sampling.moved_to(second).law(sampling.used)[0]
    accuracy.report(accuracy.merged([law.diagnostics, other.diagnostics]))
    return law, other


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
