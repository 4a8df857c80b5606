"""An average over the factors, with what is known of its error."""

import attrs
import numpy as np

from lossgrid.arrays import Array
from lossgrid.errors import LossgridError
from lossgrid.quadrature import sobol
from lossgrid.quadrature.integrand import HEAD, INNER_ERROR, MASS, Totals


@attrs.frozen(kw_only=True, eq=False)
class Estimate:
    """Everything here is conditional on the evidence, and has a first axis over the cases."""

    head: Array
    values: Array
    errors: Array
    #: The likelihood of the evidence.
    mass: Array
    nodes: int
    engines: frozenset[str]
    #: For a sampled estimate, rows ``[cases, rows, size]`` whose root sum of squares is the standard error.
    deviations: Array | None = None
    #: The Sobol points that each branch took, or 0.
    points: tuple[int, ...] = ()
    #: The expected fraction of the names that default, where it is known in advance.
    known_defaults: Array | None = None


def mixed(parts: list[tuple[float, Totals]], conditioned: bool) -> Estimate:
    """The average of the branches' totals, by their probabilities given the evidence."""
    masses = [totals.values[:, MASS] for _, totals in parts]
    shares = [
        weight * mass if conditioned else np.full(len(mass), weight)
        for (weight, _), mass in zip(parts, masses, strict=True)
    ]
    mass = np.sum(shares, axis=0)
    if not mass.min() > 1e-280:
        raise LossgridError("these events have no chance under this model. Change them, or the model.", "given")
    values: Array = np.zeros(parts[0][1].values.shape)
    errors, deviations = np.zeros(len(mass)), []
    for (_, totals), own, share in zip(parts, masses, shares, strict=True):
        scale = share / mass / np.maximum(own, 1e-300)
        values += totals.values * scale[:, None]
        errors += totals.errors * scale
        if totals.replicates is not None:
            deviations.append(sobol.deviations(totals)[:, :, HEAD:] * (share / mass)[:, None, None])
    return Estimate(
        head=values[:, :HEAD],
        values=values[:, HEAD:],
        errors=errors + values[:, INNER_ERROR],
        mass=mass,
        nodes=sum(totals.nodes for _, totals in parts),
        engines=frozenset().union(*(totals.engines for _, totals in parts)),
        deviations=np.concatenate(deviations, axis=1) if deviations else None,
        points=tuple(totals.points for _, totals in parts),
    )
