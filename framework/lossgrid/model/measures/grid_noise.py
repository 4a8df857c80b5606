"""How much noise splitting losses between grid points adds to a request's total."""

import math

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.model.rounding import REACH, Rounding
from lossgrid.numerics import integration
from lossgrid.numerics.conditional.request import Pool, Request
from lossgrid.numerics.quadrature.integrand import HEAD
from lossgrid.portfolio.steps import Steps

# An error is needed to only a digit or two.
_ROUGH_TOLERANCE, _ROUGH_NODES = 1e-5, 4096


def rounding(request: Request) -> Rounding | None:
    """None if nothing is split."""
    if request.of == "count":
        return None
    if request.pools:
        return _of_pools(request)
    steps = request.grouped.part(request.of)[2]
    if request.offset and steps.split:  # Where names can gain, every outcome of a name may be split.
        return Rounding.constant(steps.unit, float(steps.counts @ steps.rounding))
    return _of_steps(steps)


def _of_steps(steps: Steps) -> Rounding | None:
    if not steps.split:
        return None
    smallest = steps.steps[steps.starts[steps.law[steps.rounding > 0]]].min() * steps.unit
    losses = steps.mean_steps[steps.law, 0] * steps.unit
    return Rounding.of(steps.unit, steps.counts, losses, steps.rounding, smallest * (1 - 1e-12))


def _of_pools(request: Request) -> Rounding | None:
    """Noise moves each inner tranche's expected loss at its strikes, and then the sum's at the outer strikes."""
    variance, bias, unit = 0.0, 0.0, request.unit
    for group in dict.fromkeys(pool.group for pool in request.pools):
        places = [place for place, pool in enumerate(request.pools) if pool.group == group]
        variance += sum(request.unit**2 / 4 for place in places if (request.slices[place] % 1).any())
        steps = request.grouped.part(request.of, request.members[places[0]])[2]
        if (inner := _of_steps(steps)) is not None:
            tranches = [request.pools[place] for place in places]
            # Tranches of one group that overlap all move with the same noise.
            variance += sum(float(inner.deviation(pool.high)) for pool in tranches) ** 2
            bias, unit = bias + _inner_bias(request, tranches, inner, steps.top), steps.unit
    return Rounding.constant(unit, variance, bias=bias) if variance else None


def _inner_bias(request: Request, tranches: list[Pool], inner: Rounding, top: int) -> float:
    """The most, over the dates, that splitting adds to the expected excess of one group's loss over these strikes."""
    strikes = [strike for pool in tranches for strike in (pool.low, pool.high) if 0 < strike < top * inner.unit]
    if not strikes:
        return 0.0
    size = min(math.ceil((max(strikes) + 2 * REACH * inner.deviation(max(strikes))) / inner.unit), top) + 1
    gains: Array = np.sum([inner.excess_errors(np.arange(size) * inner.unit, strike) for strike in strikes], axis=0)
    if not (scale := float(gains.max())):
        return 0.0
    engine = attrs.evolve(request.engine, tolerance=_ROUGH_TOLERANCE, max_nodes=_ROUGH_NODES)
    alone = attrs.evolve(request, engine=engine, pools=(Pool(group=tranches[0].group, low=0, high=size * inner.unit),))
    estimate = integration.law(alone, size, np.r_[np.zeros(HEAD), gains / scale][None])
    return scale * float((estimate.values[:, 0] + estimate.errors).max())
