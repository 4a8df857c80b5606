"""A grid that is as coarse as the relative aim allows."""

import math
from collections.abc import Sequence

import numpy as np

from lossgrid.model.rounding import Rounding
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.sampling.pilot import Pilot

MOST_POINTS = 2**21
# The parts of the aims of ES and of VaR that the grid is chosen to take.
_ES_SHARE, _VAR_SHARE = 0.3, 0.4


def round_down(unit: float) -> float:
    decade = 10.0 ** math.floor(math.log10(unit))
    return float(f"{max(step for step in (1, 2, 2.5, 4, 5, 8) if step == 1 or step * decade <= unit) * decade:.3g}")


def unit_for(request: Request, pilot: Pilot, levels: Sequence[float], es_aim: float, var_aim: float) -> float:
    """The coarsest round unit whose errors should be a small part of the aims, by the pilot's law."""
    steps, totals = request.steps, pilot.totals * request.unit
    sizes, figures = steps.mean_steps[steps.law, 0] * request.unit, []
    for level in levels:
        place = pilot.place(1 - level)
        var, excess = (
            abs(totals[place] + request.offset),
            np.diff(totals)[place:] @ pilot.tails[place + 1 :] / (1 - level),
        )
        # For an exponential tail, noise of variance s² adds s² / (2 × mean excess) to ES. The stated error doubles s.
        most_variance = _ES_SHARE * es_aim * (var + excess) * max(excess, var / 20) / 2
        figures.append((totals[place], most_variance, _VAR_SHARE * var_aim * max(var, (var + excess) / 10)))
    smallest = max(request.grouped.largest("loss"), request.unit) / MOST_POINTS
    unit = round_down(max(min(most_move for _, _, most_move in figures) / 1.5, 2 * smallest))
    while unit > 2 * smallest and (variances := np.where(sizes < unit, sizes * (unit - sizes), unit**2 / 6)).any():
        noise = Rounding.of(unit, steps.counts, sizes, variances, 0)
        if all(noise.variance(total) <= most for total, most, _ in figures) and all(
            unit + min(1.5 * float(noise.deviation(total)), noise.spacing) <= most
            for total, _, most in figures
        ):
            break
        unit = round_down(0.99 * unit)
    return unit
