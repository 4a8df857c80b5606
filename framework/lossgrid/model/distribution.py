"""Laws on a grid, and the risk measures read from them."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import special

from lossgrid.core import display
from lossgrid.core.accuracy import Diagnostics
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown
from lossgrid.core.parameters.values import as_number
from lossgrid.numerics.quadrature.sobol import STANDARD_ERRORS
from lossgrid.portfolio.grid import noise_gain

# A cumulative probability that equals a level in exact arithmetic must count as reaching it.
_ROUND_OFF = 1e-13


def checked_level(level: float | str) -> float:
    number = as_number(level)
    if not 0 < number < 1:
        raise LossgridError(f'{shown(level)} is not between 0 and 1. Write it like 0.99 or "99%".', "level")
    return number


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Distribution:
    """The law of a loss, or of a number of defaults."""

    #: The possible outcomes, ascending from 0.
    losses: Array
    pmf: Array
    diagnostics: Diagnostics
    # If sampled: rows whose root sum of squares, after a linear map, is that map's standard error.
    _deviations: Array | None = attrs.field(default=None, repr=False)
    # If losses were split between grid points: the variance this adds, for each unit of loss and at most.
    _rounding: tuple[float, float] = attrs.field(default=(0.0, 0.0), repr=False)

    def __repr__(self) -> str:
        figures = f"mean {self.mean:.6g}, std {self.std:.6g}, error {self.diagnostics.error:.1e}"
        return f"<Distribution: {len(self.pmf):,} outcomes, {figures}>"

    @functools.cached_property
    def mean(self) -> float:
        """The expected loss."""
        return float((self.losses * self.pmf).sum())

    @functools.cached_property
    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(((self.losses - self.mean) ** 2 * self.pmf).sum())

    @functools.cached_property
    def _beyond(self) -> Array:
        """The probability of exceeding each outcome, summed from the tail so that it keeps its digits."""
        return np.r_[np.cumsum(self.pmf[:0:-1])[::-1], 0.0]

    def _place(self, level: float) -> int:
        return int(np.argmax(self._beyond <= max(1 - level, 0) + _ROUND_OFF))

    def var(self, level: float | str) -> float:
        """Value at risk: the smallest loss whose cumulative probability reaches the level."""
        return float(self.losses[self._place(checked_level(level))])

    def es(self, level: float | str) -> float:
        """Expected shortfall: VaR + E[(L − VaR)⁺] / (1 − level)."""
        var = self.var(level)
        return var + float((np.maximum(self.losses - var, 0) * self.pmf).sum()) / (1 - checked_level(level))

    def errors(self, level: float | str) -> dict[str, float]:
        """How far, in currency, the figures at this level may be off.

        `var` and `es` come from integration or sampling; `grid_var` and `grid_es` from splitting losses
        between grid points.
        """
        level = checked_level(level)
        place, error = self._place(level), self.diagnostics.error
        var = float(self.losses[place])
        excess = np.maximum(self.losses - var, 0)
        if self._deviations is None:
            reach = float(excess[np.argmax(self._beyond <= _ROUND_OFF)])
            excess_error = error * reach
        else:
            error = STANDARD_ERRORS * float(np.linalg.norm(self._deviations[:, place:].sum(axis=1)))
            excess_error = STANDARD_ERRORS * float(np.linalg.norm((self._deviations * excess).sum(axis=1)))
        low, high = self.losses[[self._place(level - error), self._place(level + error)]]
        grid_var, grid_es = self._grid_errors(level, var)
        return {
            "var": float(max(var - low, high - var)),
            "es": excess_error / (1 - level),
            "grid_var": grid_var,
            "grid_es": grid_es,
        }

    def _grid_errors(self, level: float, var: float) -> tuple[float, float]:
        """Splitting adds noise of mean zero. Adding noise twice as large again moves VaR and ES by more."""
        per_loss, most = self._rounding
        if not most:
            return 0.0, 0.0
        unit = self.diagnostics.loss_unit or 0.0
        noise = 2 * math.sqrt(max(min(per_loss * max(var, unit), most), unit**2 / 4))
        near = np.abs(self.losses - var) < 16 * noise
        scores, pmf = (self.losses[near] - var) / noise, self.pmf[near]
        gains = noise_gain(self.losses[near] - var, noise)
        above, shift = float(self.pmf[self.losses >= var + 16 * noise].sum()), 0.0
        for step in 4 * 0.5 ** np.arange(20):
            shift += step if above + (pmf * special.ndtr(scores - shift)).sum() > 1 - level else -step
        return unit + noise * abs(float(shift)), float((pmf * gains).sum()) / (1 - level)

    def layer(self, low: float, high: float) -> "Distribution":
        """The law of the part of the loss from `low` to `high`, which need not lie on the grid."""
        if not 0 <= low <= high:
            raise LossgridError(f"{low} to {high} is not a layer. Give 0 ≤ low ≤ high.")
        # A strike far out of reach must not cost the losses their digits.
        low, high = min(low, float(self.losses[-1])), min(high, float(self.losses[-1]))
        slack = 1e-12 * float(self.losses[-1])
        first = int(np.searchsorted(self.losses, low + slack, side="right"))
        last = int(np.searchsorted(self.losses, high - slack)) if high > low else len(self.losses)
        starts = np.r_[0, np.arange(first, min(max(last, first), len(self.losses) - 1) + 1)] if high > low else [0]
        losses = np.minimum(self.losses[starts] - low, high - low).clip(0)
        digits = 12 - math.floor(math.log10(max(high, 1e-250)))
        return attrs.evolve(
            self,
            losses=np.round(losses, digits),
            pmf=np.add.reduceat(self.pmf, starts),
            deviations=None if self._deviations is None else np.add.reduceat(self._deviations, starts, axis=1),
            rounding=(math.inf, min(self._rounding[0] * high, self._rounding[1])),
        )

    def to_columns(self) -> dict[str, Array]:
        """Columns for ``pandas.DataFrame`` or ``polars.DataFrame``."""
        return {"loss": self.losses, "probability": self.pmf, "cumulative": 1 - self._beyond}

    def plot(self, levels: Sequence[float | str] = (0.99,), ax: Any = None) -> Any:
        """Draw the law on a log scale with VaR and ES marked, and give the matplotlib axes."""
        return display.plot(self, levels, ax)

    def _repr_html_(self) -> str:
        return display.as_html(self)


@attrs.frozen(kw_only=True, eq=False)
class JointDistribution:
    """The joint law of the number of defaults and the loss."""

    losses: Array
    #: ``pmf[count, loss step]``.
    pmf: Array
    #: NaN for a count too rare for its mean loss to be known.
    mean_loss_given_count: Array
    diagnostics: Diagnostics
