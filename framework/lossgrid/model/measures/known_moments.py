"""Taking out of a sampled law the errors that are known: those of its mass and of its mean."""

import math

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.numerics.conditional.request import Request

# A sampled mean this many standard errors from the true one is not chance.
_SUSPECT = 10
# Outcomes with less than this probability beyond them are reweighted less, in proportion.
_BODY = 0.1


def known_mean(request: Request) -> float | None:
    """The expected total in steps, unless the factors or the evidence move it."""
    means = None if request.pools else request.loan_means()
    if means is None:
        return None
    return (float(np.einsum("g,g->", request.loan_counts.astype(float), means[:, 0])) - request.offset) / request.unit


def match(laws: Array, totals: Array, mean: float | None) -> list[str]:
    """Reweight, in place, replicates of a law on ascending totals, to a mass of 1 and this mean. Give any warning.

    The body of the law has few, heavy points, so that is where these errors arise and where they are taken out.
    """
    pmf, scale, warnings = np.maximum(laws.mean(axis=0), 0), max(float(totals[-1]), 1e-300), []
    centre = float((pmf * totals).sum() / pmf.sum())
    features, misses = [np.ones(len(totals))], [1 - laws.sum(axis=1)]
    if mean is not None:
        gaps = mean - np.einsum("rk,k->r", laws, totals)
        if abs(gaps.mean()) > _SUSPECT * gaps.std(ddof=1) / math.sqrt(len(gaps)) + 1e-6 * mean + 1e-9 * scale:
            warnings.append(
                f"The sampled mean is {1 - gaps.mean() / max(mean, 1e-300):.4g} times the true one. Do not trust this "
                "result: check that each copula's h averages to u over the factor, or raise engine.max_nodes."
            )
        elif (deviation := math.sqrt((pmf * (totals - centre) ** 2).sum())) > 1e-9 * scale:
            features.append((totals - centre) / deviation)
            misses.append((gaps - centre * misses[0]) / deviation)
    shapes = np.array(features) * pmf * np.minimum(np.cumsum(pmf[::-1])[::-1] / _BODY, 1)
    amounts = np.linalg.pinv(np.einsum("ak,bk->ab", np.array(features), shapes)) @ np.array(misses)
    laws += np.einsum("ar,ak->rk", amounts, shapes)
    return warnings
