"""Hazard curves that reprice single-name quotes, for all names at once."""

import functools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossgrid.core.accuracy import warn
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters import When
from lossgrid.market.hazard_curves import HazardCurves
from lossgrid.market.market import Market
from lossgrid.market.roots import rising_roots
from lossgrid.market.stripping import LossCorrection, OpenSegment, Pillar, fitted_under_losses, one_for_each, pillars_of

_MOST_LISTED = 200


def bootstrap(
    market: Market,
    quotes: Mapping[When, ArrayLike],
    loss_fractions: ArrayLike,
    *,
    labels: Sequence[str],
    coupons: ArrayLike | None = None,
    floor: bool = False,
    loss_correction: LossCorrection | None = None,
) -> HazardCurves:
    """The curves that reprice par spreads or, with `coupons`, clean upfronts at those coupons.

    A quote of NaN is a gap, which the name's next quote spans at one hazard. A quote that needs a
    negative hazard is refused, or with `floor` gets a hazard of 0 and a warning.
    """
    count = len(labels)
    losses = one_for_each(loss_fractions, count, "loss_fractions")
    pillars, knots = pillars_of(market, quotes)
    table = _QuoteTable(pillars, {when: _column(when, quotes[when], count) for when in quotes}, labels)
    values = table.merged()
    if coupons is None:
        if (values < 0).any():
            raise LossgridError(f"the spread is negative for {table.listed(values < 0)}. Give 0 or more.")
        running, upfronts = values, np.zeros_like(values)
    else:
        each = one_for_each(coupons, count, "coupons")
        running, upfronts = np.broadcast_to(each[:, None], values.shape), values
    fit = functools.partial(_stripped, pillars, knots, running, upfronts)
    curves, (negative, unreachable) = fitted_under_losses(fit, pillars, losses, loss_correction)
    _report_faults(table, negative, unreachable, floor)
    return curves


def _report_faults(table: "_QuoteTable", negative: Array, unreachable: Array, floor: bool) -> None:
    """Refuse the quotes that no hazard meets, or with `floor` warn of those that need a negative one."""
    # Nothing after a name's first impossible quote says anything about its later ones.
    sound = np.cumsum(unreachable, axis=1) - unreachable == 0
    negative, unreachable = negative & sound, unreachable & sound
    problems = []
    if unreachable.any():
        problems.append(
            f"no finite hazard reaches the quote of {table.listed(unreachable)}: it is worth more than "
            "sure default. Check its unit, or lower the recovery."
        )
    if negative.any() and not floor:
        problems.append(
            f"a negative hazard is needed to fit {table.listed(negative)}: the quote is too low for the "
            "earlier ones or for its coupon. Correct it, or set `portfolio.floor_hazards = true`."
        )
    if problems:
        raise LossgridError(" Also, ".join(problems))
    if negative.any():
        warn(f"The hazard is floored at 0 for {table.listed(negative)}, so the model is above the quote.")


def _stripped(
    pillars: Sequence[Pillar], knots: Array, coupons: Array, upfronts: Array, losses: Array
) -> tuple[HazardCurves, tuple[Array, Array]]:
    """The curves, and which quotes need a negative hazard or are out of reach."""
    rates = np.zeros(losses.shape)
    negative, unreachable = np.zeros((2, *rates.shape), dtype=bool)
    first_open = np.zeros((len(rates), 1), dtype=int)
    columns = np.arange(len(knots))
    for column, pillar in enumerate(pillars):
        rows = np.flatnonzero(~np.isnan(coupons[:, column] + upfronts[:, column]))
        coupon, upfront = coupons[rows, column], upfronts[rows, column]
        is_open = columns >= first_open[rows]
        known = np.where(is_open, 0.0, rates[rows])
        legs = OpenSegment(pillar, knots, known, is_open, losses[rows, column], coupon)
        roots = rising_roots(legs.upfronts, upfront, legs.rough_slopes(), pillar.tolerance(coupon, upfront))
        # The new hazard runs on to the end, unless a later quote replaces it.
        rates[rows] = known + is_open * roots.values[:, None]
        first_open[rows] = column + 1
        negative[rows, column], unreachable[rows, column] = roots.negative, roots.unreachable
    return HazardCurves(knots, rates), (negative, unreachable)


def _column(when: When, quotes: ArrayLike, count: int) -> Array:
    column = np.atleast_1d(np.asarray(quotes, dtype=float))
    if column.shape != (count,):
        message = f"the shape is {column.shape}. Give a quote, or NaN, for each of {count} names."
        raise LossgridError(message, str(when))
    return column


@attrs.frozen(eq=False)
class _QuoteTable:
    """The quotes as the user wrote them, so that a refusal can point at one."""

    pillars: Sequence[Pillar]
    columns: Mapping[When, Array]
    labels: Sequence[str]

    def merged(self) -> Array:
        """The quotes by name and pillar, with NaN for gaps."""
        values = np.full((len(self.labels), len(self.pillars)), np.nan)
        for merged, pillar in zip(values.T, self.pillars, strict=True):
            for when in pillar.spellings:
                column = self.columns[when]
                if (clash := (merged < column) | (merged > column)).any():
                    row = int(clash.argmax())
                    raise LossgridError(
                        f"{self.labels[row]} has different quotes at {self._written(row, pillar)} and "
                        f"{when}, which are the same maturity. Remove one of them."
                    )
                np.fmax(merged, column, out=merged)
        if np.isinf(values).any():
            raise LossgridError(f"the quote is infinite for {self.listed(np.isinf(values))}. Correct it.")
        if (blank := np.flatnonzero(np.isnan(values).all(axis=1))).size:
            names = _joined([self.labels[row] for row in blank[:_MOST_LISTED]], blank.size)
            raise LossgridError(f"there is no quote at any tenor for {names}. Add one, or remove the name.")
        return values

    def listed(self, offending: Array) -> str:
        places = np.argwhere(offending)
        texts = [
            f"{self.labels[row]} at {self._written(row, self.pillars[column])}" for row, column in places[:_MOST_LISTED]
        ]
        return _joined(texts, len(places))

    def _written(self, row: int, pillar: Pillar) -> str:
        when = next(when for when in pillar.spellings if not np.isnan(self.columns[when][row]))
        return f"{when:g} years" if isinstance(when, float | int) else str(when)


def _joined(texts: Sequence[str], total: int) -> str:
    return ", ".join(map(str, texts)) + (f" and {total - len(texts):,} more" if total > len(texts) else "")
