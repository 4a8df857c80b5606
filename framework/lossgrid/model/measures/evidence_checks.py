"""Checking a conditional result against what is known in advance of its likelihood."""

import attrs
import numpy as np

from lossgrid.core.errors import LossgridError
from lossgrid.numerics import integration
from lossgrid.numerics.conditional.estimate import Average
from lossgrid.numerics.conditional.evidence import Evidence
from lossgrid.numerics.conditional.request import Request

_MOST_CHECKED = 3
# A result whose likelihood is this far off is refused. A smaller miss is reported.
_GROSS = 1e-3
_SAMPLED_POINTS = 2**14


def likelihood_miss(request: Request, estimate: Average) -> float:
    """How far, beyond its stated error, the likelihood misses what is known of it. A gross miss is refused."""
    evidence = request.evidence
    if evidence is None or request.factor is not None:
        return 0.0
    if estimate.effective_paths is not None:
        _check_paths(request, estimate, estimate.effective_paths)
    if request.fixed:  # Nothing is known in advance of the likelihood given some factors.
        return 0.0
    if not evidence.defaulted.any():
        return _survival_miss(evidence, request, estimate)
    return max(_default_miss(request, estimate, group) for group in _steepest_defaults(request, evidence))


def _likelihood(request: Request, evidence: Evidence, most_nodes: int | None) -> tuple[float, float]:
    """The average of the likelihood, and its error as a fraction of it."""
    engine = attrs.evolve(request.engine, max_nodes=most_nodes or request.engine.max_nodes)
    alone = Request(
        grouped=request.grouped,
        structure=request.structure,
        engine=engine,
        evidence=evidence,
        of="count",
        times=np.zeros((1, 1)),
    )
    estimate = integration.law(alone, 0)
    return float(estimate.mass[0]), float(estimate.errors[0])


def _steepest_defaults(request: Request, evidence: Evidence) -> list[int]:
    """A defaulted name for each of a few copulas: that with the highest loading, and then the safest."""
    names, groups = request.grouped.names, np.flatnonzero(evidence.defaulted)
    groups = groups[np.lexsort([evidence.u[groups], -np.nan_to_num(np.abs(names.loadings[groups]), nan=2)])]
    firsts = np.unique(np.c_[names.link[groups], np.isnan(names.loadings[groups])], axis=0, return_index=True)[1]
    return groups[firsts[:_MOST_CHECKED]].tolist()


def _default_miss(request: Request, estimate: Average, group: int) -> float:
    """One default's likelihood is a copula density, so alone it averages to 1, under the same kind of rule."""
    assert request.evidence is not None
    points = _SAMPLED_POINTS if estimate.effective_paths else max(estimate.points, default=0)
    mass, error = _likelihood(request, request.evidence.only_default(group), points and max(points, 256))
    miss = max(abs(mass - 1) - 2 * error * mass, 0)
    if not miss <= _GROSS:
        raise LossgridError(
            f"the likelihood of this default averages to {mass:.4g} over the factors, not to 1. Either its link is too "
            "steep for the rule to follow, or the link's density is not the slope of its h. Weaken or mend the link.",
            f"given.defaults.{request.grouped.names.labels[group]}",
        )
    return miss


def _survival_miss(evidence: Evidence, request: Request, estimate: Average) -> float:
    """The probability that all survive lies between Fréchet's bounds, which meet for one name."""
    counts = request.grouped.names.counts
    with np.errstate(over="ignore"):
        mass = float(estimate.mass[0] * np.exp(evidence.log_scale(counts)))
    outside = max(1 - float(counts @ evidence.u) - mass, mass - (1 - float(evidence.u.max())), 0)
    return 0.0 if estimate.deviations is not None or any(estimate.points) else outside


def _check_paths(request: Request, estimate: Average, effective: float) -> None:
    """Paths that miss where the events put the factors look sound among themselves, but have too little weight."""
    assert request.evidence is not None
    mass, error = _likelihood(request, request.evidence, _SAMPLED_POINTS)
    share = float(estimate.mass[0]) / mass
    if abs(share - 1) > 5 / np.sqrt(effective) + 2 * error:
        raise LossgridError(
            f"the paths found {share:.3g} times the likelihood of these events, so they miss where the events put the "
            'factors. Raise engine.paths, or set engine.type = "auto".',
            "given",
        )
