"""Piecewise-constant default intensities of many names on shared knots."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown


def read_only(values: ArrayLike) -> Array:
    """A copy in floats that a frozen object can hold."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def _accumulated(rates: Array, spans: Array) -> Array:
    """Rates times spans, where an infinite rate over no time is 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        product = rates * spans
    if not spans.all():
        np.copyto(product, 0.0, where=spans == 0)
    return product


def _checked_times(times: ArrayLike) -> Array:
    array = np.atleast_1d(np.asarray(times, dtype=float))
    if array.size and not 0 <= array.min() <= array.max() < np.inf:
        wrong = array[~(np.isfinite(array) & (array >= 0))][0]
        raise LossgridError(f"{shown(wrong)} is not a time. Give finite years from 0 up.", "times")
    return array


@attrs.frozen(eq=False)
class HazardCurves:
    """Name g defaults at `rates[g, k]` a year up to `knots[k]`, and at its last rate for ever after.

    An infinite rate means sure default as soon as its segment starts. Methods that take `times` accept
    ``[times]`` or ``[names, times]``, and return ``[names, times]``.
    """

    knots: Array = attrs.field(converter=read_only)
    rates: Array = attrs.field(converter=read_only)

    def __attrs_post_init__(self) -> None:
        knots, rates = self.knots, self.rates
        if knots.ndim != 1 or not knots.size or not (knots[0] > 0 and (knots[1:] > knots[:-1]).all()):
            raise LossgridError(f"{shown(knots.tolist())} must be years that ascend from above 0.", "knots")
        if rates.ndim != 2 or rates.shape[1] != knots.size:
            message = f"the shape is {rates.shape}. Give a row for each name and a column for each knot."
            raise LossgridError(message, "rates")
        if rates.size and not rates.min() >= 0:
            wrong = rates[~(rates >= 0)][0]
            raise LossgridError(f"{shown(wrong)} is not a hazard rate. Give 0 or more.", "rates")

    @classmethod
    def flat(cls, hazards: ArrayLike) -> "HazardCurves":
        """One constant hazard for each name."""
        return cls(np.ones(1), np.reshape(hazards, (-1, 1)))

    @classmethod
    def stack(cls, parts: Sequence["HazardCurves"]) -> "HazardCurves":
        """The names of all the parts in order, on the union of their knots."""
        # A flat curve's one knot means nothing, so it adds no segment to the others.
        knots = [part.knots for part in parts if part.knots.size > 1] or [parts[0].knots]
        union = np.unique(np.concatenate(knots))
        return cls(union, np.concatenate([part.hazard(union) for part in parts]))

    def __len__(self) -> int:
        return len(self.rates)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, HazardCurves):
            return NotImplemented
        return np.array_equal(self.knots, other.knots) and np.array_equal(self.rates, other.rates)

    def __hash__(self) -> int:
        return hash((self.knots.tobytes(), self.rates.shape))

    def __reduce__(self) -> tuple[type, tuple[Array, Array]]:
        return HazardCurves, (self.knots, self.rates)

    def take(self, rows: ArrayLike | slice) -> "HazardCurves":
        """The curves of some names, picked by index, mask or slice."""
        picked = self.rates[rows if isinstance(rows, slice) else np.asarray(rows)]
        return HazardCurves(self.knots, np.atleast_2d(picked))

    def on_knots(self, knots: ArrayLike) -> "HazardCurves":
        """The same curves on these knots, and on those of their own at which a rate may change."""
        union = np.union1d(self.knots[:-1], np.asarray(knots, dtype=float))
        if not union.size or (self.knots.size > 1 and union[-1] == self.knots[-2]):
            union = np.append(union, self.knots[-1])
        return HazardCurves(union, self.hazard(union))

    def hazard(self, times: ArrayLike) -> Array:
        """The intensity. At a knot it is that of the segment which ends there."""
        return _pick(self.rates, np.searchsorted(self.knots[:-1], _checked_times(times)))

    def cumulative_hazard(self, times: ArrayLike) -> Array:
        """Minus the logarithm of the survival probability."""
        times = _checked_times(times)
        if self.knots.size == 1:
            return _accumulated(self.rates, times)
        starts, reached = self._segment_starts()
        segment = np.searchsorted(self.knots[:-1], times)
        return _pick(reached, segment) + _accumulated(_pick(self.rates, segment), times - starts[segment])

    def default_probability(self, times: ArrayLike) -> Array:
        """The probability of default by each time."""
        values = self.cumulative_hazard(times)
        np.expm1(np.negative(values, out=values), out=values)
        return np.negative(values, out=values)

    def default_time(self, u: ArrayLike) -> Array:
        """The first time at which the default probability reaches `u`, ``[names, draws]``; inf if never."""
        starts, reached = self._segment_starts()
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            target = -np.log1p(-np.atleast_2d(np.asarray(u, dtype=float)))
            if not (target >= 0).all():
                raise LossgridError("these are not all probabilities. Give values from 0 to 1.", "u")
            segment = np.zeros((len(self), target.shape[1]), dtype=np.intp)
            for column in reached.T[1:]:
                segment += column[:, None] < target
            rates, left = _pick(self.rates, segment), target - _pick(reached, segment)
            return starts[segment] + np.where((left == 0) | (rates == np.inf), 0.0, left / np.abs(rates))

    def _segment_starts(self) -> tuple[Array, Array]:
        """When each segment starts, and each name's cumulative hazard by then."""
        starts = np.concatenate(([0.0], self.knots[:-1]))
        reached = np.zeros(self.rates.shape)
        with np.errstate(over="ignore"):
            np.cumsum(self.rates[:, :-1] * (starts[1:] - starts[:-1]), axis=1, out=reached[:, 1:])
        return starts, reached


def _pick(by_segment: Array, segment: Array) -> Array:
    return by_segment[:, segment] if segment.ndim == 1 else np.take_along_axis(by_segment, segment, axis=1)
