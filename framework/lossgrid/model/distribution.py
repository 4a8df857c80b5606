"""Laws on a grid, and the risk measures read from them."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core import display
from lossgrid.core.accuracy import Diagnostics, warn
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown
from lossgrid.core.parameters.values import as_number
from lossgrid.model.rounding import Rounding
from lossgrid.numerics.quadrature.sobol import STANDARD_ERRORS

# A cumulative probability that equals a level in exact arithmetic must count as reaching it.
_ROUND_OFF = 1e-13
_NEGLIGIBLE = 1e-18
# An event that no path shows has a probability below this over their number, 98 times in 100.
_UNSEEN = 4
_FEWEST_IN_TAIL = 10


def checked_level(level: float | str) -> float:
    number = as_number(level)
    if not 0 < number < 1:
        raise LossgridError(f'{shown(level)} is not between 0 and 1. Write it like 0.99 or "99%".', "level")
    return number


@attrs.frozen(kw_only=True)
class SimulatedPaths:
    """What a simulated law's errors need beside its batches: a measure of what the paths may have missed."""

    #: As many equally weighted paths would be as informative.
    effective: float
    #: The most that one default adds to the total.
    largest_loss: float


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Distribution:
    """The law of a loss, or of a number of defaults."""

    #: The possible outcomes, ascending. A gain is a negative loss.
    losses: Array
    pmf: Array
    diagnostics: Diagnostics
    # If sampled: rows whose root sum of squares, after a linear map, is that map's standard error.
    _deviations: Array | None = None
    _paths: SimulatedPaths | None = None
    # A probability that sampling may have missed or misplaced altogether.
    _unseen: float = 0.0
    # If losses were split between grid points.
    _rounding: Rounding | None = None
    # The same law computed more roughly. How far a figure moves there is added to its error, or to its grid error.
    _variants: tuple["Distribution", ...] = ()
    _grid_variants: tuple["Distribution", ...] = ()
    # The mean, if it is known in advance and `pmf` has it only roughly.
    _known_mean: float | None = None
    # If this is the law of a layer: the law that it was cut from, and in that law the two strikes and this one's 0.
    _cut_from: tuple["Distribution", float, float, float] | None = None

    def __repr__(self) -> str:
        figures = f"mean {self.mean:.6g}, std {self.std:.6g}, error {self.diagnostics.error:.1e}"
        return f"<Distribution: {len(self.pmf):,} outcomes, {figures}>"

    @functools.cached_property
    def mean(self) -> float:
        """The expected loss."""
        return float((self.losses * self.pmf).sum()) if self._known_mean is None else self._known_mean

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
        """How far, in currency, VaR and ES at this level may be off.

        `var` and `es` come from integration or sampling; `grid_var` and `grid_es` from splitting losses
        between grid points. An error is infinite, with a warning, where too few simulated paths reach the level.
        """
        level = checked_level(level)
        var, es = self._sampling_errors(level)
        grid_var, grid_es = self._grid_errors(level)
        return {
            "var": var + self._moves(self._variants, lambda law: law.var(level)),
            "es": es + self._moves(self._variants, lambda law: law.es(level)),
            "grid_var": grid_var + self._moves(self._grid_variants, lambda law: law.var(level)),
            "grid_es": grid_es + self._moves(self._grid_variants, lambda law: law.es(level)),
        }

    def moment_errors(self) -> dict[str, float]:
        """How far the mean and the standard deviation may be off: `mean`, `std`, `grid_mean` and `grid_std`."""
        squares = (self.losses - self.mean) ** 2
        mean, variance = self._expectation_error(self.losses), self._expectation_error(squares)
        if paths := self._paths:
            mean += _UNSEEN / paths.effective * paths.largest_loss
            variance += _UNSEEN / paths.effective * (paths.largest_loss + self.std) ** 2
        grid_mean, grid_variance = self._grid_moment_errors()
        found = {
            "mean": mean + self._moves(self._variants, lambda law: law.mean),
            "std": _root_error(self.std, variance + mean**2) + self._moves(self._variants, lambda law: law.std),
            "grid_mean": grid_mean + self._moves(self._grid_variants, lambda law: law.mean),
            "grid_std": _root_error(self.std, grid_variance) + self._moves(self._grid_variants, lambda law: law.std),
        }
        return found if self._known_mean is None else found | {"mean": 0.0, "grid_mean": 0.0}

    def grid_error(self, payoff: Callable[[Array], Array]) -> float:
        """How far splitting losses between grid points may have moved ``pmf @ payoff(losses)``.

        `payoff` must be continuous, and is also called a few grid steps beyond the possible losses.
        """
        error = self._moves(self._grid_variants, lambda law: float(law.pmf @ payoff(law.losses)))
        if self._cut_from is not None:
            whole, low, high, origin = self._cut_from
            return whole.grid_error(lambda losses: payoff(np.clip(losses, low, high) - origin))
        if self._rounding is None:
            return error
        likely = self.pmf > _NEGLIGIBLE
        losses, bias = self.losses[likely], self._rounding.bias
        if bias and len(losses) > 1:
            error += bias * float(np.abs(np.diff(payoff(losses)) / np.diff(losses)).max())
        return error + float(self.pmf[likely] @ _curvature(payoff, losses, self._rounding.probes(losses)))

    def signed_errors(self, payoff: Callable[[Array], Array]) -> tuple[Array, Array] | None:
        """The parts of the error of ``pmf @ payoff(losses)`` for a sampled law; None for any other.

        The error is the root sum of squares of the first array, plus the sum of the sizes of the second. Two laws
        that were sampled on the same points can subtract theirs, to give the error of their difference.
        """
        if self._deviations is None:
            return None
        values = payoff(self.losses)
        moves = [law.pmf @ payoff(law.losses) - self.pmf @ values for law in self._variants]
        return STANDARD_ERRORS * (self._deviations @ values), np.array(moves)

    def _moves(self, variants: Sequence["Distribution"], figure: Callable[["Distribution"], float]) -> float:
        return sum((abs(figure(variant) - figure(self)) for variant in variants), 0.0)

    def _expectation_error(self, payoff: Array) -> float:
        """The error that integration or sampling leaves in ``pmf @ payoff``."""
        if self._deviations is None:
            steps = np.abs(np.diff(payoff))
            reached = (self._beyond[:-1] > _ROUND_OFF) & (self._beyond[:-1] < 1 - _ROUND_OFF)
            error = self.diagnostics.error
            return float(error * steps[reached].sum() + min(error, 2 * _ROUND_OFF) * steps[~reached].sum())
        standard_errors: float = STANDARD_ERRORS
        if self._paths is not None:
            standard_errors += _skew_allowance(self.pmf, payoff, self._paths.effective)
        return float(standard_errors * np.linalg.norm(self._deviations @ payoff) + self._unseen * np.ptp(payoff))

    def _sampling_errors(self, level: float) -> tuple[float, float]:
        """The errors of VaR and ES from integration or sampling."""
        paths, tail, place = self._paths, 1 - level, self._place(level)
        if paths and (beyond := round(paths.effective * tail, 6)) < _FEWEST_IN_TAIL:
            warn(
                f"Only {beyond:.2g} of the {paths.effective:,.0f} effective paths lie beyond the level "
                f"{level * 100:.8g}%, too few to tell the errors of VaR and ES there. Raise engine.paths at least "
                f"{math.ceil(_FEWEST_IN_TAIL / max(beyond, 1e-6)):,} times, or use an exact engine."
            )
            return math.inf, math.inf
        if tail < 3 * _FEWEST_IN_TAIL * self._unseen:
            warn(
                f"The level {level * 100:.12g}% lies beyond what the sampled factors reach, so the errors of VaR and "
                "ES there are unknown. Ask for a lower level."
            )
            return math.inf, math.inf
        doubt = self.diagnostics.error
        if self._deviations is not None:
            spreads = (np.linalg.norm(self._deviations[:, first:].sum(axis=1)) for first in (place, place + 1))
            doubt = STANDARD_ERRORS * float(max(spreads)) + self._unseen
        if paths:
            doubt = max(doubt, STANDARD_ERRORS * math.sqrt(level * tail / paths.effective))
        var, low = float(self.losses[place]), float(self.losses[self._place(level - doubt)])
        high = float(self.losses[self._place(level + doubt) if doubt < tail else -1])
        excess = self._expectation_error(np.maximum(self.losses - (var if self._deviations is not None else low), 0))
        if paths:
            # Paths that show no tail beyond VaR say nothing of how long it is.
            room = float(self.losses[-1]) - low
            seen = paths.effective * self._beyond[place] >= _FEWEST_IN_TAIL / 2
            excess += _UNSEEN / paths.effective * (min(paths.largest_loss, room) if seen else room)
        return max(var - low, high - var), excess / tail

    def _grid_excess_error(self, strike: float) -> float:
        """The grid's error in the expected excess over a strike."""
        if self._rounding is None or not self.losses[0] < strike < self.losses[-1]:
            return 0.0
        return float(self.pmf @ self._rounding.excess_errors(self.losses, strike))

    def _grid_errors(self, level: float) -> tuple[float, float]:
        whole, low, high, _ = self._cut_from or (self, -math.inf, math.inf, 0)
        if (rounding := whole._rounding) is None:
            return 0.0, 0.0
        var = whole.var(level)
        doubt = rounding.quantile_error(whole.losses, whole.pmf, level, var)
        lowest, inside, highest = np.clip([var - doubt, var, var + doubt], low, high).tolist()
        if lowest == high:
            return 0.0, 0.0
        excess = float(whole.pmf @ rounding.excess_errors(whole.losses, inside)) + whole._grid_excess_error(high)
        return max(inside - lowest, highest - inside), (excess + rounding.bias) / (1 - level)

    def _grid_moment_errors(self) -> tuple[float, float]:
        """Of the mean and the variance. Splitting keeps the mean of a whole law, and adds its own variance."""
        whole, low, high, _ = self._cut_from or (self, -math.inf, math.inf, 0)
        if (rounding := whole._rounding) is None:
            return 0.0, 0.0
        mean = whole._grid_excess_error(low) + whole._grid_excess_error(high) + rounding.bias
        added = float(rounding.variance(min(whole.mean, high)))
        return mean, added + 2 * mean * float(self.losses[-1] - self.losses[0])

    def layer(self, low: float, high: float) -> "Distribution":
        """The law of the part of the loss from `low` to `high`, which need not lie on the grid."""
        if not 0 <= low <= high:
            raise LossgridError(f"{low} to {high} is not a layer. Give 0 ≤ low ≤ high.")
        variants, grid_variants = (
            tuple(law.layer(low, high) for law in laws) for laws in (self._variants, self._grid_variants)
        )
        # A strike far out of reach must not cost the losses their digits.
        top = max(float(self.losses[-1]), 0.0)
        low, high, slack = min(low, top), min(high, top), 1e-12 * top
        first = int(np.searchsorted(self.losses, low + slack, side="right"))
        last = int(np.searchsorted(self.losses, high - slack)) if high > low else len(self.losses)
        inner = np.arange(first, min(max(last, first), len(self.losses) - 1) + 1) if high > low else np.zeros(0)
        starts = np.unique(np.r_[0, inner]).astype(int)
        losses = np.minimum(self.losses[starts] - low, high - low).clip(0)
        digits = 12 - math.floor(math.log10(max(high, 1e-250)))
        whole, _, _, origin = self._cut_from or (self, 0.0, 0.0, 0.0)
        return Distribution(
            losses=np.round(losses, digits),
            pmf=np.add.reduceat(self.pmf, starts),
            diagnostics=self.diagnostics,
            deviations=None if self._deviations is None else np.add.reduceat(self._deviations, starts, axis=1),
            paths=self._paths,
            unseen=self._unseen,
            variants=variants,
            grid_variants=grid_variants,
            cut_from=(whole, origin + low, origin + high, origin + low),
        )

    def shifted(self, amount: float) -> "Distribution":
        """The law of this loss plus a sure amount."""
        if not amount:
            return self
        size = max(abs(amount), float(np.abs(self.losses).max()))
        whole, low, high, origin = self._cut_from or (None, 0.0, 0.0, 0.0)
        return attrs.evolve(
            self,
            losses=np.round(self.losses + amount, 13 - math.floor(math.log10(size))) + 0.0,
            rounding=self._rounding and self._rounding.shifted(amount),
            variants=tuple(law.shifted(amount) for law in self._variants),
            grid_variants=tuple(law.shifted(amount) for law in self._grid_variants),
            known_mean=None if self._known_mean is None else self._known_mean + amount,
            cut_from=None if whole is None else (whole, low, high, origin - amount),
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
    _rounding: Rounding | None = attrs.field(default=None, repr=False)

    def grid_error(self, payoff: Callable[[Array, Array], Array]) -> float:
        """As `Distribution.grid_error`, for a payoff of equally long arrays of counts and losses."""
        if self._rounding is None:
            return 0.0
        counts, steps = np.nonzero(self.pmf > _NEGLIGIBLE)
        losses = self.losses[steps]
        probes = self._rounding.probes(losses) * (counts > 0)
        return float(self.pmf[counts, steps] @ _curvature(functools.partial(payoff, counts), losses, probes))


def _curvature(payoff: Callable[[Array], Array], losses: Array, probes: Array) -> Array:
    """How far a payoff's mean moves when each loss goes up or down by its probe."""
    return np.abs((payoff(losses + probes) + payoff(losses - probes)) / 2 - payoff(losses))


def _root_error(root: float, error: float) -> float:
    """The error of a square root, from that of its square."""
    if not error:
        return 0.0
    return max(error / (math.sqrt(root**2 + error) + root), root - math.sqrt(max(root**2 - error, 0)))


def _skew_allowance(pmf: Array, payoff: Array, paths: float) -> float:
    """Standard errors to add for a skewed mean, by the Edgeworth expansion of its t statistic (Hall, 1992).

    A sample that falls short of a long tail has both too low a mean and too low a standard error.
    """
    centred = payoff - pmf @ payoff
    if not (deviation := math.sqrt(pmf @ centred**2)):
        return 0.0
    return (2 * STANDARD_ERRORS**2 + 1) / 6 * abs(float(pmf @ (centred / deviation) ** 3)) / math.sqrt(paths)
