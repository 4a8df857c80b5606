"""Diagnostics of an estimate: its error, its mean and its grid."""

from typing import Any

import numpy as np

from lossgrid.core.accuracy import Diagnostics
from lossgrid.core.arrays import Array
from lossgrid.interfaces.engine import Engine
from lossgrid.model.distribution import SimulatedPaths
from lossgrid.model.measures.evidence_checks import likelihood_miss
from lossgrid.model.measures.grid_noise import rounding
from lossgrid.numerics import integration, simulation
from lossgrid.numerics.conditional.estimate import Average
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.quadrature.integrand import DEFAULTS, MEAN
from lossgrid.numerics.shortcuts import one_factor


def estimate_law(request: Request, size: int, payoffs: Array | None = None) -> Average:
    if paths := request.engine.simulated_paths():
        return simulation.law(request, paths, size, payoffs)
    return one_factor.law(request, size, payoffs) or integration.law(request, size, payoffs)


def error_model(request: Request, estimate: Average) -> dict[str, Any]:
    """The keywords from which a `Distribution` works out its errors, for an estimate of a whole law at one date."""
    paths = None
    if estimate.effective_paths is not None:
        largest = float(request.steps.largest.max()) * request.grouped.unit(request.of)
        paths = SimulatedPaths(effective=estimate.effective_paths, largest_loss=largest)
    deviations = None if estimate.deviations is None else estimate.deviations[0]
    return {"deviations": deviations, "paths": paths, "rounding": rounding(request)}


def diagnose(
    request: Request, estimate: Average, pmf: Array | None = None, slack: float = 1, met: bool = False
) -> Diagnostics:
    """Check an estimate, and word its warnings.

    `pmf` is the whole law at the only date, if that was asked for. The tolerance is `slack` times the engine's.
    `met` says that the caller has met an aim of its own, the grid's error included, so neither needs a warning.
    """
    error, tolerance = float(estimate.errors.max()), slack * request.engine.tolerance
    mean_error, warnings = _mean_error(request, estimate, pmf), []
    if not (met or estimate.aim_met or error <= tolerance):
        warnings.append(_missed(request.engine, estimate, tolerance))
    if not mean_error <= max(tolerance, 3 * error):
        warnings.append(
            f"The mean is off by {mean_error:.1e} of the pool. Do not trust this result: check that each "
            "copula's h averages to u over the factor, and that it declares its break points."
        )
    if not (miss := likelihood_miss(request, estimate)) <= max(tolerance, 3 * error):
        warnings.append(
            f"The likelihood of the given events misses its known average by {miss:.1e}, and this result may be off "
            "by as much. Check that each copula's density is the slope of its h."
        )
    return Diagnostics(
        engine="+".join(sorted(estimate.engines)) or None,
        loss_unit=request.grouped.unit("loss") if request.of == "loss" else None,
        nodes=estimate.nodes,
        # Per-name figures are held to their own, looser tolerance above, and are not probabilities.
        error=error if slack == 1 else 0.0,
        mean_error=max(mean_error, miss),
        warnings=(*warnings, *([] if met else _grid_warnings(request))),
    )


def _missed(engine: Engine, estimate: Average, tolerance: float) -> str:
    sampled = estimate.deviations is not None or any(estimate.points)
    how = "three standard errors of sampling" if sampled else "the estimated error"
    came = f"{how} came to {estimate.errors.max():.1e}"
    if estimate.effective_paths is None and sampled and (aim := engine.relative_aim) and not engine.has_own_tolerance:
        return (
            f"The aim of {aim * 100:.3g}% was missed: {came} in probability. "
            "Raise engine.max_nodes for more accuracy, or engine.relative_tolerance to accept this."
        )
    more = "engine.max_nodes" if estimate.effective_paths is None else "engine.paths"
    return (
        f"The tolerance of {tolerance:.0e} was missed: {came}. "
        f"Raise {more} for more accuracy, or engine.tolerance to accept this."
    )


def _mean_error(request: Request, estimate: Average, pmf: Array | None) -> float:
    """The worst miss of what is known in advance: the expected defaults, the expected total and the mass."""
    misses = [0.0]
    if estimate.known_defaults is not None:
        misses.append(np.abs(estimate.head[:, DEFAULTS] - estimate.known_defaults).max())
    if pmf is not None:
        mean = float((np.arange(len(pmf)) * pmf).sum()) / max(request.top, 1)
        misses += [abs(mean - estimate.head[0, MEAN]), abs(pmf.sum() - 1)]
        plain = not (request.conditioned or request.pools or request.counted is not None)
        if plain and not request.grouped.names.loss_depends_on_factor:
            steps = request.steps
            known = (steps.counts * steps.mean_steps[steps.law, 0] * request.u[:, 0]).sum()
            misses.append(abs(mean - known / max(request.top, 1)))
    return float(np.max(misses))


def _grid_warnings(request: Request) -> list[str]:
    warnings = []
    if request.of != "count" and request.steps.split:
        what = "Losses" if request.of == "loss" else "Recovered amounts"
        warnings.append(
            f"{what} do not all lie on the grid of {request.grouped.unit(request.of):g}. Each is split between its two "
            "neighbouring points, which keeps expected losses and default probabilities exact."
        )
    if request.pools and any((amounts % 1).any() for amounts in request.slices):
        warnings.append(
            f"The inner strikes share no affordable unit with the losses. Inner tranche losses are split between "
            f"neighbouring points of a grid of {request.unit:g}, which keeps their means."
        )
    return warnings
