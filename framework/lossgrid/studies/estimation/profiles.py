"""Profile-likelihood intervals (Venzon and Moolgavkar, 1988).

An interval holds the values of one coordinate at which the log-likelihood, maximised over the others, is within half
the 95% point of chi-squared of its peak. The root of twice that drop is nearly linear in the angle, so secants find
each end in a few steps.
"""

import math

import attrs
import numpy as np
from scipy import special

from lossgrid.core.arrays import Array
from lossgrid.studies.calibration.space import RIGHT_ANGLE
from lossgrid.studies.estimation import climbing
from lossgrid.studies.estimation.climbing import Peak, Surface

#: The root of twice the drop in log-likelihood at the ends of a 95% interval.
CRITICAL_ROOT = float(special.ndtri(0.975))
_ROOT_TOLERANCE, _MOST_TRIALS, _INNER_STEPS = 2e-3, 30, 50
# In radians. Short steps let the other coordinates follow.
_LONGEST_STEP = 0.2
# A drop this small over this many radians shows that the history cannot tell the two values apart.
_NO_DROP, _FLAT_REACH = 2e-3, 0.03


class HigherPeak(Exception):
    """A profile has risen above the supposed maximum."""

    def __init__(self, angles: Array) -> None:
        self.angles = angles


@attrs.frozen(eq=False)
class End:
    """One end of an interval."""

    #: The likeliest angles there.
    angles: Array
    #: True if the range stops the interval before the likelihood does.
    open: bool
    #: True if the likelihood stays at its peak for some way toward this end.
    flat: bool
    #: The radians that the end moves for each unit of the root.
    sensitivity: float


@attrs.frozen(eq=False)
class Profile:
    """The profile of one coordinate about a peak."""

    surface: Surface
    peak: Peak
    precision: Array
    axis: int
    #: A rise above the peak of less than this is numerical noise.
    noise: float

    def end(self, sign: int) -> End:
        """The lower end for a `sign` of -1, and the upper one for 1."""
        centre = self.peak.angles[self.axis]
        room = RIGHT_ANGLE - centre if sign > 0 else centre
        covariances = np.linalg.inv(self.precision)[self.axis]
        deviation, tangent = math.sqrt(covariances[self.axis]), sign * covariances / covariances[self.axis]
        inner, outer, flat = _Trial(0.0, 0.0, self.peak.angles), None, False
        last, distance = inner, min(CRITICAL_ROOT * deviation, _LONGEST_STEP, room)
        for _ in range(_MOST_TRIALS if room else 0):
            trial = self._trial(distance, last.angles + (distance - last.distance) * tangent, inner.angles, sign)
            flat |= distance > _FLAT_REACH and trial.root**2 / 2 < _NO_DROP
            inner, outer = (trial, outer) if trial.root < CRITICAL_ROOT else (inner, trial)
            slope = (trial.root - last.root) / (trial.distance - last.distance)
            if abs(trial.root - CRITICAL_ROOT) < _ROOT_TOLERANCE and slope > 0:
                step = min((CRITICAL_ROOT - trial.root) / slope, room - distance)
                return End(trial.angles + step * tangent, False, flat, 1 / slope)
            if inner.distance == room or (outer and outer.distance - inner.distance < 1e-5 * deviation):
                break
            distance = _next_distance(trial, slope, inner, outer, room)
            if math.isfinite(trial.root):
                tangent, last = (trial.angles - last.angles) / (trial.distance - last.distance), trial
        # The range has ended, or the model refuses what lies beyond, or the profile jumps.
        is_open = outer is None or not math.isfinite(outer.root)
        gap = 0.0 if outer is None or is_open else outer.distance - inner.distance
        return End(inner.angles, is_open, flat, gap / max(CRITICAL_ROOT - inner.root, _ROOT_TOLERANCE))

    def _trial(self, distance: float, guess: Array, known: Array, sign: int) -> "_Trial":
        """Maximise over the other coordinates, from the better of a guess and the last values known to be inside."""
        others = np.arange(len(guess)) != self.axis
        directions = np.zeros((len(guess), len(guess) - 1))
        directions[others] = climbing.directions_of(self.precision[np.ix_(others, others)])
        angle = min(max(self.peak.angles[self.axis] + sign * distance, 0.0), RIGHT_ANGLE)
        margins = np.minimum(0.3 / np.sqrt(np.diag(self.precision)), 0.05)
        starts = [
            np.where(others, climbing.off_bounds(each.clip(0, RIGHT_ANGLE), margins), angle) for each in (guess, known)
        ]
        found = climbing.ascend(self.surface, max(starts, key=self.surface), directions, _INNER_STEPS)
        if found.height > self.peak.height + self.noise:
            raise HigherPeak(found.angles)
        root = math.sqrt(2 * max(self.peak.height - found.height, 0))
        return _Trial(distance, root, np.where(others, found.angles, angle))


@attrs.frozen(eq=False)
class _Trial:
    #: From the peak, in radians.
    distance: float
    #: The root of twice the drop in log-likelihood from the peak.
    root: float
    angles: Array


def _next_distance(trial: _Trial, slope: float, inner: _Trial, outer: _Trial | None, room: float) -> float:
    """A secant step, kept inside the bracket if there is one."""
    secant = trial.distance + (CRITICAL_ROOT - trial.root) / slope if 0 < slope < math.inf else math.inf
    if outer is None:
        return min(secant, inner.distance + _LONGEST_STEP, room)
    return secant if inner.distance < secant < outer.distance else (inner.distance + outer.distance) / 2
