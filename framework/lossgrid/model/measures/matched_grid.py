"""A grid that is as coarse as the relative aim allows."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid.model.rounding import Rounding
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.sampling.pilot import Pilot
from lossgrid.portfolio import grid

# The parts of the aims of ES and of VaR that the grid is chosen to take.
_ES_SHARE, _VAR_SHARE = 0.3, 0.4
# If loans with Beta laws make up this much of the exposure, the loss has no gaps to speak of.
_CONTINUOUS = 0.8


def round_down(unit: float) -> float:
    """Finer steps than usual, since the grid is to be no finer than it must."""
    return grid.round_down(unit, (1, 2, 2.5, 4, 5, 8))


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
    smallest = max(request.grouped.largest("loss"), request.unit) / grid.MOST_POINTS
    unit = round_down(max(min(most_move for _, _, most_move in figures) / 1.5, 2 * smallest))
    while unit > 2 * smallest and (variances := np.where(sizes < unit, sizes * (unit - sizes), unit**2 / 6)).any():
        noise = Rounding.of(unit, steps.counts, sizes, variances, 0)
        if all(noise.variance(total) <= most for total, most, _ in figures) and all(
            unit + min(1.5 * float(noise.deviation(total)), with_gaps_at(noise, request, total).spacing) <= most
            for total, _, most in figures
        ):
            break
        unit = round_down(0.99 * unit)
    return unit


@attrs.frozen(kw_only=True, eq=False)
class _InTheTail(Rounding):
    widest_gap: float

    @property
    def spacing(self) -> float:
        return self.widest_gap


def with_gaps_at(noise: Rounding, request: Request, total: float) -> Rounding:
    """The noise, with a bound on the gaps between true outcomes from this total up, by which VaR may be off.

    A gap is about one loss wide if the losses are alike. But many unlike ones add up to nearly any amount.
    """
    loans = request.loan_names
    exposures = loans.counts * loans.notionals * loans.lgds
    continuous = exposures[loans.lgd_stds > 0].sum() > _CONTINUOUS * exposures.sum()
    gap = 0.0 if continuous else _widest_gap(noise, request, total)
    return _InTheTail(**attrs.asdict(noise, recurse=False), widest_gap=gap) if gap < noise.spacing else noise


def _widest_gap(noise: Rounding, request: Request, total: float) -> float:
    """The longest wavelength that the noise could hide, times what is left of the true transform there."""
    steps, reach = request.steps, 8 * float(noise.deviation(total))
    sizes, u = steps.mean_steps[steps.law, 0] * request.unit, request.u[:, 0]
    if request.offset or not (mean := float((steps.counts * u * sizes).sum())):
        return math.inf
    # Where a large loss or two can make up the total, the others need default no more often than usual.
    q = np.minimum(u * (total / mean if total > 2 * sizes.max() else min(total / mean, 1)), 0.5)
    mesh = noise.unit / 8
    places = np.rint(sizes / mesh).astype(np.int64)
    period = 2 ** min(int(4 * max(places.max(), reach / mesh)).bit_length(), 20)
    counts = np.bincount(places % period, steps.counts * q * (1 - q), period)
    left = np.exp(np.fft.rfft(counts).real[1 : period // 4] - counts.sum())
    wavelengths = period * mesh / np.arange(1, len(left) + 1)
    return float((wavelengths * np.minimum(2 * left, 1))[wavelengths <= reach].max(initial=0))
