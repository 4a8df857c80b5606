"""The interval of each free key, in its own units."""

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.studies.calibration.space import RIGHT_ANGLE, Space, angles_of, point_of
from lossgrid.studies.calibration.unknowns import FreeShares, Unknown
from lossgrid.studies.estimation import climbing
from lossgrid.studies.estimation.climbing import Peak
from lossgrid.studies.estimation.likelihood import REPORTED, Likelihood
from lossgrid.studies.estimation.problem import Problem, Trials
from lossgrid.studies.estimation.profiles import CRITICAL_ROOT, End, HigherPeak, Profile

# What maximising over the other keys may leave of the log-likelihood.
_LEFT_BY_ASCENT = 5e-4


@attrs.frozen(kw_only=True, eq=False)
class Interval:
    """The 95% interval of one number. Pairs are for its lower end and its upper one."""

    ends: tuple[float, float]
    #: How far either end may be off.
    error: float
    #: Whether the key's range stops the interval before the likelihood does.
    open: tuple[bool, bool]
    #: Whether other values are as likely as the estimate.
    flat: bool
    #: The likeliest points of the space at the ends.
    points: tuple[Array, Array]


@attrs.frozen(eq=False)
class Target:
    """One number to profile: a free key, or one of a list of weights."""

    path: str
    unknown: Unknown
    part: slice
    #: Which weight it is, or None for a number.
    weight: int | None = None

    def value(self, point: Array) -> float:
        value = self.unknown.value(point[self.part])
        return float(np.ravel(value)[self.weight or 0])

    def rolled(self, angles: Array, sign: int) -> Array:
        """Only the first of some weights has a coordinate to itself, so each takes that place in turn."""
        if not (self.weight and isinstance(self.unknown, FreeShares)):
            return angles
        weights = np.roll(self.unknown.value(point_of(angles[self.part])), sign * self.weight)
        rolled = angles.copy()
        rolled[self.part] = angles_of(self.unknown.point(weights.tolist()))
        return rolled


def targets(space: Space) -> Iterator[Target]:
    for path, unknown in space.unknowns.items():
        weights = range(unknown.count) if isinstance(unknown, FreeShares) else [None]
        yield from (Target(path, unknown, space.slices[path], weight) for weight in weights)


def interval(target: Target, trials: Trials, peak: Peak, reported: Likelihood, noise: float) -> Interval:
    """`reported` is the accurate likelihood at the peak. A `HigherPeak` is raised if the profile finds one."""

    def surface(angles: Array) -> float:
        return trials(target.rolled(angles, 1))

    def point(angles: Array) -> Array:
        return point_of(target.rolled(angles, 1))

    centre = Peak(target.rolled(peak.angles, -1), peak.height)
    profile = Profile(surface, centre, climbing.precision(surface, centre.angles), target.part.start, noise)
    try:
        low, high = profile.end(-1), profile.end(1)
    except HigherPeak as higher:
        raise HigherPeak(target.rolled(higher.angles, 1)) from None
    return Interval(
        ends=(target.value(point(low.angles)), target.value(point(high.angles))),
        error=max(_error(end, target, point, trials.problem, reported) for end in (low, high)),
        open=(low.open, high.open),
        flat=low.flat or high.flat,
        points=(point(low.angles), point(high.angles)),
    )


def _error(end: End, target: Target, point: Callable[[Array], Array], problem: Problem, peak: Likelihood) -> float:
    """How far the end would move if the accurate likelihood had placed it."""
    if end.open:
        return 0.0
    there = problem.likelihood_at(point(end.angles), REPORTED)
    root = math.sqrt(2 * max(peak.total - there.total, 0))
    doubt = abs(root - CRITICAL_ROOT) + (peak.error + there.error + _LEFT_BY_ASCENT) / CRITICAL_ROOT
    move = end.sensitivity * doubt * (np.arange(len(end.angles)) == target.part.start)
    low, high = (target.value(point((end.angles + sign * move).clip(0, RIGHT_ANGLE))) for sign in (-1, 1))
    return abs(high - low) / 2
