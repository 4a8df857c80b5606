"""One fit by maximum likelihood: the search, then the intervals."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.numerics.execution.workers import Progress
from lossgrid.studies.calibration.space import RIGHT_ANGLE, angles_of, point_of
from lossgrid.studies.estimation import climbing
from lossgrid.studies.estimation.climbing import Peak
from lossgrid.studies.estimation.intervals import Interval, Target, interval, targets
from lossgrid.studies.estimation.likelihood import CAREFUL, QUICK, REPORTED, Likelihood
from lossgrid.studies.estimation.problem import Problem, Trials
from lossgrid.studies.estimation.profiles import CRITICAL_ROOT, HigherPeak

# The starting points for each key that is scattered, and how many of the best are climbed. `effort` multiplies both.
_CANDIDATES, _CLIMBS = 6, 3
# In log-likelihood: a quick rule that is off by more is replaced, and a profile that rises by less has found nothing.
_ROUGH, _NO_GAIN = 0.02, 2e-3
_MOST_RESTARTS = 8


@attrs.frozen(kw_only=True, eq=False)
class Maximum:
    """Where the likelihood of a history peaks, and what the search saw on the way."""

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
    def parameters(self) -> dict[str, Any]:
        return self.problem.space.parameters(self.point)

    @property
    def aic(self) -> float:
        return 2 * len(self.point) - 2 * self.likelihood.total

    @property
    def at_bound(self) -> list[str]:
        return self.problem.space.at_bound(self.parameters)

    @property
    def unidentified(self) -> list[str]:
        """The keys for which the history rules out no value, or finds other values as likely as the estimate."""
        return [path for path, each in self.intervals.items() if any(one.flat or all(one.open) for one in each)]


def maximum(problem: Problem, profiled: Collection[str], progress: Progress) -> Maximum:
    """The likeliest point, with the intervals of the keys that are to be `profiled`."""
    wanted = [target for target in targets(problem.space) if target.path in profiled]
    quick = trials = Trials(problem, QUICK)
    peaks = _searched(trials, progress)
    peak, reported = _polished(trials, peaks[0].angles)
    if abs(reported.total - peak.height) > _ROUGH:
        trials = Trials(problem, CAREFUL)
        peak, reported = _polished(trials, peak.angles)
    intervals: dict[str, list[Interval]] = {}
    for restarts in range(_MOST_RESTARTS + 1 if wanted else 0):
        noise = _NO_GAIN + abs(reported.total - peak.height) if restarts < _MOST_RESTARTS else math.inf
        try:
            intervals = _intervals(wanted, trials, peak, reported, noise, progress)
            peak = attrs.evolve(peak, converged=peak.converged and restarts < _MOST_RESTARTS)
            break
        except HigherPeak as higher:
            peak, reported = _polished(trials, higher.angles)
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
    starts = [climbing.off_bounds(angles_of(problem.space.first()), 0.01)]
    if settings.search == "global" and problem.space.size:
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
    points[1:, scattered] *= RIGHT_ANGLE
    return list(points)


def _polished(trials: Trials, start: Array) -> tuple[Peak, Likelihood]:
    """The top of the peak, with interchangeable components in a set order, and the accurate likelihood there."""
    peak = climbing.climb(trials, start, trials.problem.settings.max_steps, fine=True)
    peak = climbing.on_bounds(trials, peak)
    ordered = trials.problem.space.ordered(point := point_of(peak.angles))
    if not np.array_equal(ordered, point):
        peak = attrs.evolve(peak, angles=angles_of(ordered))
    return peak, trials.problem.likelihood_at(point_of(peak.angles), REPORTED)


def _intervals(
    wanted: list[Target], trials: Trials, peak: Peak, reported: Likelihood, noise: float, progress: Progress
) -> dict[str, list[Interval]]:
    found: dict[str, list[Interval]] = {}
    for done, target in enumerate(wanted):
        progress("intervals", done, len(wanted))
        found.setdefault(target.path, []).append(interval(target, trials, peak, reported, noise))
    progress("intervals", len(wanted), len(wanted))
    return found
