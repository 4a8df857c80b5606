"""The joint law of a few names' default times."""

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.model.measures import laws
from lossgrid.model.measures.checks import diagnose, estimate_law
from lossgrid.numerics.conditional import posterior
from lossgrid.numerics.conditional.evidence import Evidence
from lossgrid.numerics.conditional.request import Request


def _spread(request: Request, groups: Array, times: Array) -> tuple[Array, Array]:
    """Which groups are named, and each group's time."""
    named, every = np.zeros(len(request.grouped.names), bool), np.zeros(len(request.grouped.names))
    named[groups], every[groups] = True, times
    return named, every


def probability(request: Request, groups: Array, times: Array) -> float:
    """The probability that each of these one-name groups has defaulted by its own time."""
    named, every = _spread(request, groups, times)
    return float(laws.distribution(attrs.evolve(request, times=every[:, None], counted=named))[0].pmf[-1])


def density(request: Request, groups: Array, times: Array) -> float:
    """Its density in the times: the likelihood of these defaults, over that of what is already given."""
    named, every = _spread(request, groups, times)
    known, curves = request.evidence, request.grouped.curves
    before = known or Evidence(defaulted=np.zeros(len(named), bool), times=np.zeros(len(named)), u=np.zeros(len(named)))
    if before.defaulted[groups].any():
        raise LossgridError("a default time that is given has no density. Leave that name out.")
    survival = np.exp(-curves.cumulative_hazard(every[:, None]))[groups]
    hazards = np.where(survival > 0, curves.hazard(every[:, None])[groups], 0)
    if not (hazards * survival).all() or (times < before.times[groups]).any():
        return 0.0
    u = curves.default_probability(every[:, None])[:, 0]
    if not u[groups].all():
        raise LossgridError("the density has no value at time 0. Give later times.")
    after = Evidence(
        defaulted=before.defaulted | named,
        times=np.where(named, every, before.times),
        u=np.where(named, u, before.u),
    )
    log_ratio = _log_likelihood(request, after) - (0.0 if known is None else _log_likelihood(request, known))
    return float(np.exp(np.log(hazards * survival).sum() + log_ratio))


def _log_likelihood(request: Request, evidence: Evidence) -> float:
    asked = posterior.anchored(attrs.evolve(request, evidence=evidence))
    assert asked.evidence is not None
    estimate = estimate_law(asked, 0)
    accuracy.report(diagnose(asked, estimate))
    return float(np.log(estimate.mass[0])) + asked.evidence.log_scale(request.grouped.names.counts)
