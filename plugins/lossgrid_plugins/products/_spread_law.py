"""The index's value at an option's expiry, when its quoted spread or its price is lognormal."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import special

from lossgrid import Array, HazardCurves, LossgridError

_HAZARDS = np.geomspace(1e-10, 1e4, 801)
_SCORES = np.linspace(-9, 12, 841)
_DENSITY = np.exp(-(_SCORES**2) / 2) / math.sqrt(2 * math.pi)


@attrs.frozen(eq=False)
class FlatValues:
    """The forward swap's clean upfront at its own settlement, on the flat curve of each quoted spread."""

    _logs: Array
    _spline: Callable[[Array], Array]

    @classmethod
    def of(cls, schedule: Any, coupon: float, lgd: float) -> "FlatValues":
        from scipy.interpolate import CubicSpline

        rates = np.column_stack([np.zeros(len(_HAZARDS)), _HAZARDS])
        # No name defaults before the swap starts, so the values are those given survival until then.
        curves = (
            HazardCurves(np.array([schedule.start, schedule.times[-1]]), rates)
            if schedule.start
            else HazardCurves.flat(_HAZARDS)
        )
        default_legs, annuities = schedule.exact_legs(curves)
        logs = np.log(lgd * default_legs / annuities)
        # Spreads level off as default becomes immediate.
        rising = np.logical_and.accumulate(np.diff(logs, prepend=-np.inf) > 1e-6)
        values = (lgd * default_legs - coupon * annuities) / schedule.settlement_discount
        return cls(logs[rising], CubicSpline(logs[rising], values[rising]))

    @property
    def widest(self) -> float:
        return math.exp(self._logs[-1])

    def at_log(self, logs: Any) -> Array:
        return self._spline(np.clip(logs, self._logs[0], self._logs[-1]))

    def spread(self, value: float) -> float | None:
        """The spread at which the swap has this value, if there is one."""
        low, high = self.at_log(self._logs[[0, -1]])
        return math.exp(self._centre(self.at_log, value, 0.0)) if low <= value <= high else None

    def lognormal(self, mean: float, deviation: float) -> Array:
        """The value at each normal score, for the spread whose logarithm has this deviation and gives this mean."""
        offsets, weights = deviation * _SCORES, _DENSITY / _DENSITY.sum()
        if mean > self.at_log(np.inf):
            raise LossgridError(
                f"no quoted spread gives the forward upfront of {mean:.4g}. Lower the option's `recovery`."
            )
        return self.at_log(offsets + self._centre(lambda x: weights @ self.at_log(x + offsets), mean, 12 * deviation))

    def _centre(self, value_at: Callable[[float], Any], value: float, margin: float) -> float:
        from scipy.optimize import brentq

        low, high = self._logs[0] - margin, self._logs[-1] + margin
        if value <= value_at(low) or value >= value_at(high):
            return low if value <= value_at(low) else high
        return brentq(lambda x: value_at(x) - value, low, high, xtol=1e-13)


def price_payoffs(price: float, deviation: float, cash: Array, surviving: Array, sign: int) -> Array:
    """E max(0, sign × (cash + surviving × (1 − P))) in each state, for a lognormal P of mean `price`: Black (1976)."""
    strike, forward = cash + surviving, surviving * price
    random = (strike > 0) & (forward > 0) & (deviation > 0)
    with np.errstate(all="ignore"):
        upper = np.log(forward / strike) / deviation + deviation / 2
        black = sign * (strike * special.ndtr(sign * (deviation - upper)) - forward * special.ndtr(-sign * upper))
    return np.maximum(np.where(random, black, sign * (strike - forward)), 0)


def spread_payoffs(values: Array, cash: Array, surviving: Array, sign: int) -> Array:
    """E max(0, sign × (cash + surviving × value)) in each state, with `values` from `FlatValues.lognormal`."""
    from scipy.interpolate import CubicSpline

    # The payoff is integrated only beyond its kink, so that the rule sees a smooth function.
    with np.errstate(over="ignore"):
        kinks = np.interp(-cash / np.maximum(surviving, 1e-300), values, _SCORES)
    below = CubicSpline(_SCORES, values * _DENSITY).antiderivative()
    exercised = below(_SCORES[-1]) - below(kinks) if sign > 0 else below(kinks)
    return np.maximum(sign * (cash * special.ndtr(-sign * kinks) + surviving * exercised), 0)
