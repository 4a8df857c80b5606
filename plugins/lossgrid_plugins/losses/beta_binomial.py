"""The Beta-binomial loss law, whose shape may move with the factor."""

from collections.abc import Callable
from fractions import Fraction
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossgrid import Array, LossgridError, LossLaw, Number, parameter, warn
from lossgrid_plugins.losses._likelihood import beyond, counted, likeliest_shapes

_SMALLEST = float(np.finfo(float).tiny)
_LARGEST = 1 - 2.0**-53


@attrs.frozen(kw_only=True)
class BetaBinomial(LossLaw):
    """A loss of low + (high − low)·k/n, where k is Beta-binomial with shapes α(v) and β(v).

    The mean of k/n is α/(α + β). Low v is the bad state, so a falling α or a rising β makes losses larger
    when defaults are many. Both must be positive inside (0, 1), and may vanish at its ends.
    """

    n: int = parameter(1, 100_000, doc="The number of steps from `low` to `high`.")
    alpha: Number | Callable[[Array], Array] = parameter(
        0, doc="α at v = 0; from Python, also a function that gives α for an array of v."
    )
    beta: Number | Callable[[Array], Array] = parameter(
        0, doc="β at v = 0; from Python, also a function that gives β for an array of v."
    )
    alpha_slope: Number = parameter(default=0.0, doc="α(v) = alpha + alpha_slope·v.")
    beta_slope: Number = parameter(default=0.0, doc="β(v) = beta + beta_slope·v.")
    low: Number = parameter(0, 1, default=0.0, doc="The smallest loss, as a fraction of notional.")
    high: Number = parameter(0, 1, default=1.0, doc="The largest loss, as a fraction of notional.")

    def __attrs_post_init__(self) -> None:
        if self.low >= self.high:
            raise LossgridError(f"{self.low:g} is not below high = {self.high:g}. Lower it.", "low")
        for name in ("alpha", "beta"):
            level, slope = getattr(self, name), getattr(self, f"{name}_slope")
            if callable(level):
                if slope:
                    raise LossgridError(f"{name} is a function. Put the slope in it.", f"{name}_slope")
                self._shape(name, np.linspace(0.01, 0.99, 15))
            elif level + slope < 0 or level == slope == 0:
                raise LossgridError(
                    f"{name} + {name}_slope·v runs from {level:g} to {level + slope:g}. "
                    "Make it positive for every v between 0 and 1.",
                    f"{name}_slope" if slope else name,
                )

    @classmethod
    def fit(
        cls, recoveries: ArrayLike, *, n: int = 10, low: float = 0.0, high: float = 1.0, clip: bool = False
    ) -> Self:
        """The law of maximum likelihood for recoveries given as decimals, with no dependence on the factor.

        Each loss, 1 − recovery, counts at the nearest point of the support. One beyond `low` or `high` is
        refused, or with `clip` counts at that end.
        """
        law = cls(n=n, alpha=1, beta=1, low=low, high=high)
        try:
            losses = 1 - np.asarray(recoveries, dtype=float).ravel()
        except (TypeError, ValueError):
            raise LossgridError("these are not all numbers. Give decimals, like [0.4, 0.25].", "recoveries") from None
        if len(losses) < 2 or not np.isfinite(losses).all():
            raise LossgridError("give two or more, each a finite number.", "recoveries")
        if losses.min() < -1:
            raise LossgridError(f"{1 - losses.min():g} looks like a percentage. Divide by 100.", "recoveries")
        if law.n < 2:
            raise LossgridError("one step cannot tell alpha from beta. Give 2 or more.", "n")
        if (outside := beyond(losses, law.low, law.high)).any():
            span = f"outside {1 - law.high:g} to {1 - law.low:g}"
            if not clip:
                message = f"{1 - losses[outside][0]:g} is {span}. Set clip=True to count it at the nearer end."
                raise LossgridError(message, "recoveries")
            warn(f"Recoveries {span} were counted at the nearer end: {outside.sum()} of {len(losses)}.")
        alpha, beta = likeliest_shapes(counted(losses, law.n, law.low, law.high))
        return attrs.evolve(law, alpha=alpha, beta=beta)

    def support(self) -> Array:
        # Exact fractions of the decimals as written give 0.15, where floats give 0.15000000000000002.
        low, high = Fraction(repr(float(self.low))), Fraction(repr(float(self.high)))
        start, step, scale = (
            low.numerator * high.denominator * self.n,
            high.numerator * low.denominator - low.numerator * high.denominator,
            low.denominator * high.denominator * self.n,
        )
        return np.array([(start + step * k) / scale for k in range(self.n + 1)])

    def pmf(self, v: Array) -> Array:
        if not (callable(self.alpha) or callable(self.beta) or self.alpha_slope or self.beta_slope):
            return _probabilities(self.n, np.array([self.alpha]), np.array([self.beta]))[:, 0]
        v = np.asarray(v, dtype=float)
        if (outside := ~((v >= 0) & (v <= 1))).any():
            raise LossgridError(f"v = {v[outside][0]:g} is not a probability from 0 to 1.")
        inner = v.ravel().clip(_SMALLEST, _LARGEST)
        alpha, beta = self._shape("alpha", inner), self._shape("beta", inner)
        return _probabilities(self.n, alpha, beta).reshape(self.n + 1, *v.shape)

    def _shape(self, name: str, v: Array) -> Array:
        level, slope = getattr(self, name), getattr(self, f"{name}_slope")
        if not callable(level):
            # A sum of two positive terms does not cancel where the line comes down to zero.
            return level * (1 - v) + (level + slope) * v
        values = np.broadcast_to(np.asarray(level(v), dtype=float), v.shape)
        # A function that vanishes at an end may round to zero close to it.
        valid = np.isfinite(values) & ((values > 0) | ((values == 0) & (np.minimum(v, 1 - v) < 1e-3)))
        if not valid.all():
            raise LossgridError(
                f"the function gives {values[~valid][0]:g} at v = {v[~valid][0]:g}. "
                "Make it positive and finite for every v between 0 and 1.",
                name,
            )
        return values


def _probabilities(n: int, alpha: Array, beta: Array) -> Array:
    """The law in rows k = 0, …, n, from P(k + 1)/P(k) = (n − k)(α + k) / ((k + 1)(β + n − k − 1))."""
    alpha, beta = np.maximum(alpha, _SMALLEST), np.maximum(beta, _SMALLEST)
    k = np.arange(n, dtype=float)[:, None]
    law = np.empty((n + 1, len(alpha)))
    rising, falling = np.add(alpha, k, out=law[1:]), beta + (n - 1 - k)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        rising /= falling
        rising *= (n - k) / (k + 1)
        law[0] = 1
        for row in range(1, n):
            law[row + 1] *= law[row]
        total = law.sum(axis=0)
        # Where the product overflowed, or began so small that it lost digits, start again in logs.
        unsafe = ~(total < 1e300) | (law[1] < 1e-290)
        law /= total
    if unsafe.any():
        logs = np.zeros((n + 1, np.count_nonzero(unsafe)))
        logs[1:] = np.log(alpha[unsafe] + k) - np.log(falling[:, unsafe]) + np.log((n - k) / (k + 1))
        logs = logs.cumsum(axis=0)
        weights = np.exp(logs - logs.max(axis=0))
        law[:, unsafe] = weights / weights.sum(axis=0)
    return law
