"""The implied copula: free weights on a fixed list of frailty states, after Hull and White (2006)."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid import Array, Copula, LossgridError, Number, parameter

_BLOCK = 2048


@attrs.frozen(kw_only=True)
class Implied(Copula):
    """The factor picks a state m that multiplies every name's hazard: h = 1 − exp(−m·x(u)).

    x(u) is solved so that h averages to u. The states are evenly spaced in log m, and the largest takes the
    lowest v. With ``weights = "fit"`` the copula is implied from tranche quotes.
    """

    weights: Sequence[Number] = parameter(
        0,
        1,
        shares=57,
        fit_method="smooth_weights",
        doc="The probability of each state, from the smallest m up. They sum to 1.",
    )
    low: Number = parameter(-20, 20, default=-5.0, doc="log m in the first and mildest state.")
    high: Number = parameter(-20, 20, default=9.0, doc="log m in the last and worst state.")

    def __attrs_post_init__(self) -> None:
        if self.low >= self.high:
            raise LossgridError(f"{self.low:g} is not below high = {self.high:g}. Lower it.", "low")

    def h(self, u: Array, v: Array) -> Array:
        result = self._states.baseline(u) * -self._states.frailty_at(v)
        return np.negative(np.expm1(result, out=result), out=result)

    def h_inverse(self, q: Array, v: Array) -> Array:
        states = self._states
        baseline = -np.log1p(-q) / states.frailty_at(v)
        pairs = zip(states.weights, states.frailties, strict=True)
        return np.minimum(sum(-weight * np.expm1(-m * baseline) for weight, m in pairs), 1)

    def density(self, u: Array, v: Array) -> Array:
        states = self._states
        baseline, frailty = states.baseline(u), states.frailty_at(v)
        pairs = zip(states.weights, states.frailties, strict=True)
        slope = sum(weight * m * np.exp(-m * baseline) for weight, m in pairs)
        return frailty * np.exp(-frailty * baseline) / slope

    def cdf(self, u: Array, v: Array) -> Array:
        states = self._states
        baseline, total = states.baseline(u), np.zeros(np.broadcast(u, v).shape)
        for start, weight, m in zip([0, *states.steps], states.weights, states.frailties, strict=True):
            total -= (v - start).clip(0, weight) * np.expm1(-m * baseline)
        return total

    def kendall_tau(self) -> float:
        # Of two names in states m and m', the first defaults sooner with probability m/(m + m').
        weights, m = self._states.weights, self._states.frailties
        return weights @ (np.abs(m - m[:, None]) / (m + m[:, None])) @ weights

    def breakpoints(self, u: Array) -> Array:
        return self._states.steps.copy()

    @functools.cached_property
    def _states(self) -> "_States":
        weights = np.array(self.weights)[::-1]
        frailties = np.exp(np.linspace(self.high, self.low, len(weights)))
        return _States(weights[weights > 0] / weights.sum(), frailties[weights > 0])


class _States:
    """The states that have weight, from the worst down."""

    def __init__(self, weights: Array, frailties: Array) -> None:
        self.weights = weights
        # Only ratios matter. With a mean of 1, x(u) is at least u and cannot underflow.
        self.frailties = frailties / (weights @ frailties)
        self.steps = np.minimum(weights.cumsum()[:-1], 1)
        self._log_grid = np.linspace(-np.log(self.frailties[0]) - 8, 4 - np.log(self.frailties[-1]), 256)
        self._log_hazards = np.log(self._hazard(np.exp(self._log_grid))[0])

    def frailty_at(self, v: Array) -> Array:
        return self.frailties[np.searchsorted(self.steps, v)]

    def baseline(self, u: Array) -> Array:
        """x(u), the cumulative hazard that the frailty multiplies."""
        targets = -np.log1p(-u.ravel())
        blocks = [self._solve(targets[i : i + _BLOCK]) for i in range(0, len(targets), _BLOCK)]
        return np.concatenate(blocks).reshape(u.shape)

    def _solve(self, targets: Array) -> Array:
        """Newton's method. The hazard is concave and at most x, so steps from below never overshoot."""
        log_targets = np.log(targets)
        x = targets * np.exp(np.interp(log_targets, self._log_hazards, self._log_grid - self._log_hazards))
        pending = np.arange(len(x))
        for _ in range(100):
            target = targets[pending]
            hazard, slope = self._hazard(x[pending])
            step = (target - hazard) / slope
            x[pending] = np.maximum(x[pending] + step, target)
            # The error after a step is about its square.
            pending = pending[(np.abs(step) > 1e-8 * x[pending]) & (np.abs(target - hazard) > 4e-15 * target)]
            if not len(pending):
                return x
        raise LossgridError("the implied copula's marginal did not converge. Narrow `low` and `high`.")

    def _hazard(self, x: Array) -> tuple[Array, Array]:
        """The cumulative hazard -log E[exp(-m·x)], and its slope."""
        exponents = np.multiply.outer(-self.frailties, x)
        defaulted = -(self.weights @ np.expm1(exponents))
        # The floor spares exp its slow path for underflow.
        survivals = np.exp(exponents.clip(-700, 0, out=exponents), out=exponents)
        alive = self.weights @ survivals
        hazard = np.where(defaulted < 0.5, -np.log1p(-np.minimum(defaulted, 0.5)), -np.log(alive))
        return hazard, (self.weights * self.frailties) @ survivals / alive
