"""The joint law of a few names' default times."""

import attrs
import numpy as np

from lossgrid import accuracy
from lossgrid.arrays import Array
from lossgrid.errors import LossgridError
from lossgrid.figures import laws
from lossgrid.figures.checks import diagnose, estimate_law
from lossgrid.solve.evidence import Evidence
from lossgrid.solve.question import Question


def _spread(question: Question, groups: Array, times: Array) -> tuple[Array, Array]:
    """Which groups are named, and each group's time."""
    named, every = np.zeros(len(question.book.names), bool), np.zeros(len(question.book.names))
    named[groups], every[groups] = True, times
    return named, every


def probability(question: Question, groups: Array, times: Array) -> float:
    """The probability that each of these one-name groups has defaulted by its own time."""
    named, every = _spread(question, groups, times)
    return float(laws.distribution(attrs.evolve(question, times=every[:, None], counted=named))[0].pmf[-1])


def density(question: Question, groups: Array, times: Array) -> float:
    """Its density in the times: the likelihood of these defaults, over that of what is already given."""
    named, every = _spread(question, groups, times)
    known, curves = question.evidence, question.book.curves
    before = known or Evidence(defaulted=np.zeros(len(named), bool), times=np.zeros(len(named)), u=np.zeros(len(named)))
    if before.defaulted[groups].any():
        raise LossgridError("a default time that is given has no density. Leave that name out.")
    survival = np.exp(-curves.cumulative_hazard(every[:, None]))[groups]
    marginal = float(np.prod(np.where(survival > 0, curves.hazard(every[:, None])[groups], 0) * survival))
    if not marginal or (times < before.times[groups]).any():
        return 0.0
    u = curves.default_probability(every[:, None])[:, 0]
    if not u[groups].all():
        raise LossgridError("the density has no value at time 0. Give later times.")
    after = Evidence(
        defaulted=before.defaulted | named,
        times=np.where(named, every, before.times),
        u=np.where(named, u, before.u),
    )
    return marginal * _likelihood(question, after) / (1.0 if known is None else _likelihood(question, known))


def _likelihood(question: Question, evidence: Evidence) -> float:
    asked = attrs.evolve(question, evidence=evidence)
    estimate = estimate_law(asked, 0)
    accuracy.report(diagnose(asked, estimate))
    return float(estimate.mass[0])
