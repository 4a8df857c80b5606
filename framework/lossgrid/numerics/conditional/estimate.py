"""An average over the factors, with what is known of its error."""

from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.numerics.quadrature import sobol
from lossgrid.numerics.quadrature.integrand import HEAD, INNER_ERROR, MASS, Integrals

# An engine may drop this much of each conditional law.
_DROPPED = 1e-13
# Evidence that leaves this much of the factors' mass at the end of their range is refused.
_LOST = 0.05
_TOO_UNLIKELY = "these events are too unlikely under this model for its factors to follow. Change them, or the model."


@attrs.frozen(kw_only=True, eq=False)
class Average:
    """Everything here is conditional on the evidence, and has a first axis over the dates."""

    #: The averages that `integrand.HEAD` lists, such as the mean; then those that were asked for.
    head: Array
    values: Array
    errors: Array
    #: The likelihood of the evidence, divided by its scale.
    mass: Any
    nodes: int
    engines: frozenset[str]
    #: For a sampled estimate, rows ``[dates, rows, size]`` whose root sum of squares is the standard error.
    deviations: Array | None = None
    #: The Sobol points that each branch took, or 0.
    points: tuple[int, ...] = ()
    #: Whether sampling met the engine's relative aim, which then takes the place of the tolerance.
    aim_met: bool = False
    #: For a simulation, how many equally weighted paths would be as informative.
    effective_paths: float | None = None
    #: The expected fraction of the names that default, where it is known in advance.
    known_defaults: Array | None = None


def _likelihood(parts: list[tuple[float, Integrals]]) -> Array:
    mass: Any = sum(weight * integrals.values[:, MASS] for weight, integrals in parts)
    if not mass.min() > 1e-280:
        message = "these events have no chance under this model, or too little to compute. Change them, or the model."
        raise LossgridError(message, "given")
    if not mass.max() < 1e250:
        raise LossgridError(_TOO_UNLIKELY, "given")
    return mass


def mixed(parts: list[tuple[float, Integrals]], conditioned: bool, known_defaults: Array | None = None) -> Average:
    """The average of a structure's branches, each (probability, integrals). Evidence reweights them by Bayes' rule."""
    mass: Any = _likelihood(parts) if conditioned else 1.0
    values: Any = 0.0
    errors: Any = _DROPPED
    sampled = []
    for weight, integrals in parts:
        # Each branch is scaled to its own mass, which a sampled one does not hit exactly.
        scale = weight / (mass if conditioned else integrals.values[:, MASS])
        values, errors = values + integrals.values * scale[:, None], errors + integrals.errors * scale
        if integrals.replicates is not None:
            share = scale * integrals.values[:, MASS]
            sampled.append((integrals, share))
            if conditioned:  # Its sampled likelihood also moves weight between the branches.
                errors = errors + sobol.mass_errors(integrals.replicates) * scale * (1 - share)
    deviations = []
    for integrals, share in sampled:
        centre = values if conditioned else integrals.values / integrals.values[:, MASS, None]
        deviations.append(sobol.deviations(integrals, centre)[:, :, HEAD:] * share[:, None, None])
    if conditioned and values[:, INNER_ERROR].max() > _LOST:
        raise LossgridError(_TOO_UNLIKELY, "given")
    return Average(
        head=values[:, :HEAD],
        values=values[:, HEAD:],
        errors=errors + values[:, INNER_ERROR],
        mass=mass,
        nodes=sum(integrals.nodes for _, integrals in parts),
        engines=frozenset().union(*(integrals.engines for _, integrals in parts)),
        deviations=np.concatenate(deviations, axis=1) if deviations else None,
        points=tuple(integrals.points for _, integrals in parts),
        known_defaults=known_defaults,
    )
