"""One fit by maximum likelihood: the search, then the intervals."""

import math
from collections.abc import Collection, Mapping

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.numerics.execution.workers import Progress
from lossgrid.studies.estimation import climbing
from lossgrid.studies.estimation.climbing import Peak, angles_of, point_of
from lossgrid.studies.estimation.intervals import Interval, Target, interval, targets
from lossgrid.studies.estimation.likelihood import CAREFUL, QUICK, REPORTED, Likelihood
from lossgrid.studies.estimation.problem import Problem, Trials, first_point
from lossgrid.studies.estimation.profiles import CRITICAL_ROOT, HigherPeak

# For each scattered key, and in all. `calibration.effort` multiplies both.
_CANDIDATES, _CLIMBS = 6, 3
# In log-likelihood: a quick rule that is off by more is replaced, and a profile that rises by less has found nothing.
_ROUGH, _NO_GAIN = 0.02, 2e-3
_MOST_RESTARTS = 8


@attrs.frozen(kw_only=True, eq=False)
class Maximum:
    problem: Problem
    point: Array
    likelihood: Likelihood
    converged: bool
    #: By path: one interval for a number, and one for each of some weights.
    intervals: Mapping[str, list[Interval]]
    #: Where other climbs ended, if the history does not rule those points out.
    other_peaks: list[Array]
    evaluations: int
    refusal: LossgridError | None

    @property
    def aic(self) -> float:
        return 2 * self.problem.size - 2 * self.likelihood.total


def maximum(problem: Problem, profiled: Collection[str], progress: Progress) -> Maximum:
    """The likeliest point, with the intervals of the keys that are to be `profiled`."""
    wanted = [target for target in targets(problem) if target.path in profiled]
    quick = trials = Trials(problem, QUICK)
    peaks = _searched(trials, progress)
    peak = _polished(trials, peaks[0].angles)
    reported = problem.likelihood_at(point_of(peak.angles), REPORTED)
    if abs(reported.total - peak.height) > _ROUGH:
        trials = Trials(problem, CAREFUL)
        peak = _polished(trials, peak.angles)
        reported = problem.likelihood_at(point_of(peak.angles), REPORTED)
    intervals: dict[str, list[Interval]] = {}
    for restarts in range(_MOST_RESTARTS + 1 if wanted else 0):
        noise = _NO_GAIN + abs(reported.total - peak.height) if restarts < _MOST_RESTARTS else math.inf
        try:
            intervals = _intervals(wanted, trials, peak, reported, noise, progress)
            peak = attrs.evolve(peak, converged=peak.converged and restarts < _MOST_RESTARTS)
            break
        except HigherPeak as higher:
            peak = _polished(trials, higher.angles)
            reported = problem.likelihood_at(point_of(peak.angles), REPORTED)
    return Maximum(
        problem=problem,
        point=point_of(peak.angles),
        likelihood=reported,
        converged=peak.converged,
        intervals=intervals,
        other_peaks=[
            problem.space.ordered(point_of(each.angles))
            for each in peaks[1:]
            if each.height > peak.height - CRITICAL_ROOT**2 / 2
        ],
        evaluations=sum(len(each.heights) for each in {quick, trials}),
        refusal=trials.refusal,
    )


def _searched(trials: Trials, progress: Progress) -> list[Peak]:
    """The peaks that climbs reach, the highest first: from the keys' `start`, or from the best scattered points."""
    problem, settings = trials.problem, trials.problem.settings
    starts = [climbing.off_bounds(angles_of(first_point(problem.space)), 0.01)]
    if settings.search == "global" and problem.size:
        starts = sorted(_candidates(problem, starts[0]), key=trials, reverse=True)[: _CLIMBS * settings.effort]
    starts = [start for start in starts if math.isfinite(trials(start))]
    if not starts:
        raise trials.refusal or LossgridError("the history's likelihood is not a number. Narrow the ranges to fit.")
    peaks = []
    for done, start in enumerate(starts):
        progress("likelihood search", done, len(starts))
        peaks.append(climbing.climb(trials, start, settings.max_steps))
    progress("likelihood search", len(starts), len(starts))
    # A loading and its negative are equally likely. The positive one keeps low factors bad.
    top = max(peak.height for peak in peaks)
    return sorted(peaks, key=lambda peak: (min(peak.height, top - _NO_GAIN), peak.angles.sum()), reverse=True)


def _candidates(problem: Problem, start: Array) -> list[Array]:
    """Points with default probabilities that suit the pooled history, and the other keys scattered over their ranges.

    A class's pooled default rate estimates its probability whatever the dependence, and needs no integration.
    """
    from scipy.stats import qmc

    def pooled(angles: Array) -> float:
        try:
            pds = problem.branches_at(point_of(angles))[0].pds
        except LossgridError:
            return -math.inf
        return float(problem.counts.log_likelihoods(pds[:, None]).sum())

    here = pooled(start)
    scattered = np.array([pooled(start + nudge) == here for nudge in 1e-3 * np.eye(len(start))])
    fitted = climbing.off_bounds(climbing.climb(pooled, start, problem.settings.max_steps).angles, 0.002)
    if not (size := int(scattered.sum())):
        return [fitted]
    points = np.tile(fitted, (_CANDIDATES * problem.settings.effort * (size + 1), 1))
    points[1:, scattered] = qmc.LatinHypercube(size, rng=problem.settings.seed).random(len(points) - 1)
    points[1:, scattered] *= climbing.RIGHT_ANGLE
    return list(points)


def _polished(trials: Trials, start: Array) -> Peak:
    """The top of the peak, with components that could swap places in a set order."""
    peak = climbing.climb(trials, start, trials.problem.settings.max_steps, fine=True)
    peak = climbing.on_bounds(trials, peak)
    ordered = trials.problem.space.ordered(point := point_of(peak.angles))
    return peak if np.array_equal(ordered, point) else attrs.evolve(peak, angles=angles_of(ordered))


def _intervals(
    wanted: list[Target], trials: Trials, peak: Peak, reported: Likelihood, noise: float, progress: Progress
) -> dict[str, list[Interval]]:
    found: dict[str, list[Interval]] = {}
    for done, target in enumerate(wanted):
        progress("intervals", done, len(wanted))
        found.setdefault(target.path, []).append(interval(target, trials, peak, reported, noise))
    progress("intervals", len(wanted), len(wanted))
    return found
