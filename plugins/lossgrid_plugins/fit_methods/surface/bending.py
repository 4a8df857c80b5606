"""Bending a table, as little and as smoothly as possible, until the real pool meets the quotes.

Each state's probability, and each rise of the cumulative hazard along a row, is multiplied by the exponential of a
smooth field. Any field gives a valid copula, so the steps are Levenberg and Marquardt's, with no constraints. The
field's size is measured as under a Gaussian process, which makes a rough bend costlier than a smooth one.

Steps are taken on the `Approximation`. After each run of them the pool is priced exactly, and the gap is corrected.
"""

import attrs
import numpy as np
from scipy import special

from lossgrid import Array, FitProblem, Trial
from lossgrid_plugins.fit_methods.surface import quotes
from lossgrid_plugins.fit_methods.surface.approximation import Approximation
from lossgrid_plugins.fit_methods.surface.grid import log_hazard

#: The fit aims this fraction of the way inside a bid and an ask, so that round-off leaves it inside.
MARGIN = 0.02
# The cost is the log of the squared misses plus this times the field's squared size. So a field whose squared size is
# 10 is worth making only if it lowers the misses by 1%.
_STIFFNESS = 0.002
# Misses of a thousandth of a basis point are not worth another round; the cost does not see much smaller ones.
_EXACT, _UNSEEN = 1e-7, 1e-6
# Steps end, and rounds end, when they lower the cost by less than this.
_LEAST_STEP_GAIN, _LEAST_ROUND_GAIN = 1e-3, 1e-2
_MOST_STEPS, _MOST_FAILED_ROUNDS = 60, 4
# Beyond these, a default is certain to the last digit, and a multiplier is as good as nothing or infinite.
_MOST_HAZARD, _MOST_LOG = 40.0, 30.0
# States that an earlier bend has all but emptied are dropped.
_LEAST_WEIGHT = 1e-11


@attrs.frozen(eq=False)
class _Bent:
    field: Array
    table: Array
    #: The approximate errors, and their derivatives in the field.
    errors: Array
    slopes: Array


@attrs.frozen(eq=False)
class _Aim:
    """What the exact prices at one field, `anchor`, say about the approximate errors near it."""

    anchor: Array
    #: The approximate errors that put each upfront at its quote's lower and upper end.
    lower: Array
    upper: Array
    weights: Array
    #: The slopes of the exact errors less the approximate ones, as far as they have been seen (Broyden's update).
    drift: Array

    def errors(self, bent: _Bent) -> Array:
        return bent.errors + self.drift @ (bent.field - self.anchor)

    def residuals(self, bent: _Bent) -> Array:
        return self.weights * quotes.outside(self.errors(bent) - self.lower, self.errors(bent) - self.upper)

    def squares(self, bent: _Bent) -> float:
        return float(np.sum(self.residuals(bent) ** 2)) + _UNSEEN**2

    def cost(self, bent: _Bent, restraint: float = 0.0) -> float:
        """`restraint` prices the squared distance from the anchor, beyond which the approximation is less sure."""
        distance = bent.field - self.anchor
        return float(
            np.log(self.squares(bent)) + _STIFFNESS * bent.field @ bent.field + restraint * distance @ distance
        )


class Bending:
    """The bends of one table. A field changes over about `length`, in the factor's normal score and in log hazard."""

    def __init__(self, problem: FitProblem, table: Array, approximation: Approximation, length: float) -> None:
        table = table[table[:, 0] > _LEAST_WEIGHT]
        self._problem, self._approximation, self._weights = problem, approximation, table[:, 0]
        with np.errstate(divide="ignore"):
            self._rises = np.diff(np.minimum(-np.log1p(-table[:, 1:]), _MOST_HAZARD), prepend=0)
        self._across_states = _smoother(special.ndtri(self._weights.cumsum() - self._weights / 2) / length)
        self._across_knots = _smoother(log_hazard(self._weights @ table[:, 1:]) / length)

    def fitted(self) -> tuple[Trial, bool]:
        """The best trial, and whether the rounds came to rest."""
        bent = self._at(np.zeros(self._rises.size + len(self._weights)))
        trial, aim = self._priced(bent, np.zeros_like(bent.slopes))
        restraint, failures = 0.0, 0
        for _ in range(self._problem.max_steps):
            if np.abs(aim.residuals(bent)).max() < _EXACT or (moved := self._descended(aim, bent, restraint)) is bent:
                return trial, True
            move = moved.field - bent.field
            tried, tried_aim = self._priced(moved, aim.drift)
            surprise = tried.errors - trial.errors - (aim.errors(moved) - aim.errors(bent))
            drift = aim.drift + np.outer(surprise, move / (move @ move))
            if (gain := aim.cost(bent) - tried_aim.cost(moved)) > 0:
                bent, trial, aim, restraint, failures = moved, tried, tried_aim, restraint / 4, 0
            else:
                restraint, failures = max(4 * restraint, 1 / (move @ move)), failures + 1
            if abs(gain) < _LEAST_ROUND_GAIN or failures == _MOST_FAILED_ROUNDS:
                return trial, True
            aim = attrs.evolve(aim, drift=drift)
        return trial, False

    def _priced(self, bent: _Bent, drift: Array) -> tuple[Trial, _Aim]:
        trial = self._problem.trial_with({self._problem.keys[0]: bent.table.tolist()})
        if trial.refusal is not None:
            raise trial.refusal
        over_lower, over_upper = quotes.excesses(self._problem.products, trial.prices, MARGIN)
        return trial, _Aim(bent.field, bent.errors - over_lower, bent.errors - over_upper, trial.weights, drift)

    def _descended(self, aim: _Aim, bent: _Bent, restraint: float) -> _Bent:
        damping = 0.0
        for _ in range(_MOST_STEPS):
            # The three pulls on the field, towards 0, the anchor and where it is, add up to one pull.
            pull = _STIFFNESS + restraint + damping
            centre = (restraint * aim.anchor + damping * bent.field) / pull
            moved = self._at(_step(aim, bent, centre, pull * aim.squares(bent)))
            if (gain := aim.cost(bent, restraint) - aim.cost(moved, restraint)) > 0:
                bent, damping = moved, damping / 3
            else:
                damping = max(4 * damping, 0.05)
            if 0 < gain < _LEAST_STEP_GAIN or damping > 1e12:
                break
        return bent

    def _at(self, field: Array) -> _Bent:
        smooth = self._across_states @ field.reshape(len(self._weights), -1)
        weights = self._weights * np.exp(smooth[:, 0].clip(-_MOST_LOG, _MOST_LOG))
        weights /= weights.sum()
        rises = self._rises * np.exp((smooth[:, 1:] @ self._across_knots.T).clip(-_MOST_LOG, _MOST_LOG))
        hazards = rises.cumsum(axis=1)
        entries = -np.expm1(-hazards)
        found = self._approximation.at(weights, entries)
        by_log_weight = weights * (found.by_weight - (found.by_weight @ weights)[:, None])
        by_log_rise = rises * (found.by_entry * np.exp(-hazards))[..., ::-1].cumsum(axis=2)[..., ::-1]
        by_smooth = np.concatenate([by_log_weight[..., None], by_log_rise @ self._across_knots], axis=2)
        slopes = (self._across_states.T @ by_smooth).reshape(len(by_smooth), -1)
        return _Bent(field, np.c_[weights, entries], found.errors, slopes)


def _step(aim: _Aim, bent: _Bent, centre: Array, pull: float) -> Array:
    """The field with the least sum of the squared linearised residuals and `pull` × its squared distance from `centre`.

    There are far fewer quotes than unknowns, so it is solved in the space of the quotes.
    """
    from scipy import optimize

    slopes = aim.weights[:, None] * (bent.slopes + aim.drift)
    errors = aim.weights * (aim.errors(bent) - aim.lower) + slopes @ (centre - bent.field)
    sizes, directions = np.linalg.eigh(slopes @ slopes.T)
    whitener = directions.T / np.sqrt(sizes.clip(0) + pull + 1e-15 * sizes[-1])[:, None]
    widths = aim.weights * (aim.upper - aim.lower)
    if (band := widths > 0).any():
        # Between a bid and an ask, aim at the point that is cheapest to reach.
        errors[band] -= optimize.lsq_linear(whitener[:, band], whitener @ errors, (0, widths[band]), "bvls").x
    return centre - slopes.T @ (whitener.T @ (whitener @ errors))


def _smoother(points: Array) -> Array:
    """The matrix that turns independent numbers into a field with Matérn's covariance, of order 3/2 and length 1."""
    distances = np.sqrt(3) * np.abs(points - points[:, None])
    return np.linalg.cholesky((1 + distances) * np.exp(-distances) + 1e-8 * np.eye(len(points)))
