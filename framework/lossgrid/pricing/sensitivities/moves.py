"""Models that differ from another in their spreads, recoveries, defaults or date."""

import datetime
import functools
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import inside
from lossgrid.core.parameters import When
from lossgrid.core.parameters.values import Stated
from lossgrid.interfaces.loss_law import LossLaw, mean_pmf
from lossgrid.market import HazardCurves
from lossgrid.model.model import Model
from lossgrid.portfolio.curve_quotes import FLAT, CurveQuotes, hazards_of_spread
from lossgrid.portfolio.portfolio import Portfolio
from lossgrid.pricing.index_pricer import IndexPricer

#: The step of a spread that is not small: well above the noise of integration.
ORDINARY_STEP = 0.2e-4
# A price bends on the scale of the spread itself, so a small spread gets a step of this share of it.
_RELATIVE_STEP, _SHORTEST_STEP = 5e-3, 1e-10

Value = TypeVar("Value")


@attrs.frozen(eq=False)
class SpreadMoves:
    """Moves of the names' spreads. The factors by which hazards were matched to the index stay as they are."""

    model: Model

    @functools.cached_property
    def steps(self) -> Array:
        """For each row, a step in spread that is small beside its own narrowest spread."""
        curves = self.model.curves
        spreads = (curves.cumulative_hazard(curves.knots) / curves.knots).min(axis=1)
        spreads = np.minimum(spreads, 1) * self.model.names.lgds
        return np.where(spreads > 0, np.clip(_RELATIVE_STEP * spreads, _SHORTEST_STEP, ORDINARY_STEP), ORDINARY_STEP)

    @functools.cached_property
    def tenors(self) -> list[When]:
        """The quoted maturities in order, and then `FLAT` if some name has none."""
        if self.model.fixed_curves is not None:
            return [FLAT]
        quotes, market = self.model.portfolio.holdings.quotes, self.model.market
        quoted = sorted(quotes.tenors, key=lambda when: market.time(market.maturity(when)))
        columns = [*quotes.spreads.values(), *quotes.upfronts.values()]
        return [*quoted, FLAT] if not columns or np.isnan(columns).all(axis=0).any() else quoted

    def widened(self, amount: float, tenor: When | None = None) -> Model:
        """Every name's spreads rise by `amount`: at all tenors, or at one."""
        model, curves = self.model, self.model.curves
        if model.fixed_curves is not None:
            rates = curves.rates + hazards_of_spread(amount, model.names.lgds)[:, None]
            return model.replace(fixed_curves=HazardCurves(curves.knots, rates))
        quotes = self._spread_quotes.widened(amount, model.names.lgds, tenor)
        return model.replace(fixed_curves=self.with_basis(with_holdings(model.portfolio, quotes=quotes)))

    def index_widened(self, amount: float) -> Model:
        """The index's quotes rise by about `amount` and the names are matched anew; without any, `widened`."""
        model, index = self.model, self.model.portfolio.index
        if index is None or model.fixed_curves is not None:
            return self.widened(amount)
        if index.spreads:
            index = attrs.evolve(index, spreads={when: Stated(each + amount) for when, each in index.spreads.items()})
        else:
            upfronts = {
                when: each + amount * model.market.schedule(when).riskless_annuity
                for when, each in (index.upfronts or {}).items()
            }
            index = attrs.evolve(index, upfronts=upfronts)
        return model.replace(portfolio=model.portfolio.patched(index=index))

    def with_basis(self, portfolio: Portfolio) -> HazardCurves:
        """The curves of another portfolio's quotes, scaled by the factors that match this model to its index."""
        own, factors = self._unmatched(portfolio), self._matching_factors
        if factors is None:
            return own
        own = own.on_knots(factors.knots) if len(factors.knots) > 1 else own
        rates = own.rates.copy()
        np.multiply(rates, factors.hazard(own.knots), out=rates, where=np.isfinite(rates))
        return HazardCurves(own.knots, rates)

    def _unmatched(self, portfolio: Portfolio) -> HazardCurves:
        """Hazards are floored, as one of exactly 0 may need to be a hair below it after a bump."""
        if not portfolio.holdings.names.loss_depends_on_factor:
            with accuracy.collecting(), inside("portfolio"):
                return portfolio.holdings.curves(self.model.market, True, None)
        return self.model.replace(portfolio=portfolio.patched(index=None, floor_hazards=True), fixed_curves=None).curves

    @functools.cached_property
    def _own_unmatched(self) -> HazardCurves:
        portfolio = self.model.portfolio
        return self.model.curves if portfolio.index is None else self._unmatched(portfolio)

    @functools.cached_property
    def _spread_quotes(self) -> CurveQuotes:
        return self.model.portfolio.holdings.quotes.as_spreads(self._own_unmatched, self.model.market)

    @functools.cached_property
    def _matching_factors(self) -> HazardCurves | None:
        """A step function of time, held as a curve with one row; None if there is no index."""
        if self.model.portfolio.index is None:
            return None
        matched = self.model.curves
        finite = np.isfinite(matched.rates)
        before = self._own_unmatched.hazard(matched.knots).sum(axis=0, where=finite)
        after = matched.rates.sum(axis=0, where=finite)
        return HazardCurves(matched.knots, np.divide(after, before, out=np.ones(len(before)), where=before > 0)[None])


def with_holdings(portfolio: Portfolio, **fields: Any) -> Portfolio:
    """A copy with some fields of its `holdings` replaced."""
    return portfolio.patched(holdings=attrs.evolve(portfolio.holdings, **fields))


def blended(start: HazardCurves, end: HazardCurves, shares: Array | float) -> HazardCurves:
    """Each row's hazards moved this share of the way from one set of curves to another."""
    both, shares = HazardCurves.stack([start, end]), np.reshape(shares, (-1, 1))
    first, last = np.split(both.rates, 2)
    with np.errstate(invalid="ignore"):
        between = np.where(np.isinf(first + last), np.inf, first + shares * (last - first))
    return HazardCurves(both.knots, np.where(shares == 0, first, np.where(shares == 1, last, between)))


def with_row_of(model: Model, moved: Model, row: int) -> Model:
    """One row takes its curve from `moved`."""
    return model.replace(fixed_curves=blended(model.curves, moved.curves, np.arange(len(model.names)) == row))


def with_default(model: Model, row: int) -> Model:
    """One name of the row defaults just after today. The others keep their curves."""
    names, rows = model.names, np.arange(len(model.names))
    if names.counts[row] > 1:
        rows, counts = np.append(rows, row), np.append(names.counts - (rows == row), 1)
        names, row = attrs.evolve(names.take(rows), counts=counts), len(names)
    if names.law[row] >= 0 and (law := names.laws[names.law[row]]).ranked:
        own = np.where(np.arange(len(names)) == row, len(names.laws), names.law)
        names = attrs.evolve(names, law=own, laws=(*names.laws, _Unranked(law=law)))
    rates = model.curves.rates[rows]
    rates[row] = np.inf
    portfolio = with_holdings(model.portfolio, names=names, quotes=model.portfolio.holdings.quotes.take(rows))
    return model.replace(portfolio=portfolio, fixed_curves=HazardCurves(model.curves.knots, rates))


def with_recoveries_raised(model: Model, amount: float) -> Model:
    """Every live name recovers this much more of its notional, at most all. Curves are refitted to the quotes."""
    portfolio, names = model.portfolio, model.names
    laws = tuple((_RankedLowered if law.ranked else _Lowered)(law=law, amount=amount) for law in names.laws)
    means = [float(law.support() @ mean_pmf(law)) for law in laws]
    lgds = np.where(names.law >= 0, np.array([*means, np.nan])[names.law], _lowered(names.lgds, amount))
    portfolio = with_holdings(portfolio, names=attrs.evolve(names, lgds=lgds, laws=laws))
    # The recovery that converts the index's quotes is a convention, and stays.
    index = portfolio.index and attrs.evolve(portfolio.index, recovery=1 - IndexPricer(model).quoted_lgd)
    return model.replace(portfolio=portfolio.patched(index=index))


def on_day(model: Model, date: datetime.date) -> Model:
    """The model on a later day, with no default, the same zero rates, and the same quote for each contract."""
    market, portfolio = model.market, model.portfolio
    if date == market.date:
        return model
    if model.fixed_curves is not None:
        knots = model.curves.knots - market.time(date)
        kept = np.append(knots[:-1] > 0, True)
        curves = HazardCurves(np.where(knots > 0, knots, 1.0)[kept], model.curves.rates[:, kept])
        return model.replace(market=market.rolled(date), fixed_curves=curves)
    quotes, index = portfolio.holdings.quotes.with_dates(market), portfolio.index
    quotes = attrs.evolve(quotes, spreads=_after(date, quotes.spreads), upfronts=_after(date, quotes.upfronts))
    if index is not None:
        key = "spreads" if index.spreads else "upfronts"
        by_date = {market.maturity(when): quote for when, quote in getattr(index, key).items()}
        index = attrs.evolve(index, **{key: _after(date, by_date)})  # type: ignore[arg-type]
    portfolio = with_holdings(portfolio, quotes=quotes).patched(index=index)
    return model.replace(portfolio=portfolio, market=market.rolled(date))


def _after(date: datetime.date, quotes: Mapping[When, Value]) -> dict[When, Value]:
    return {when: quote for when, quote in quotes.items() if isinstance(when, datetime.date) and when > date}


def _lowered(losses: Array, amount: float) -> Array:
    # Rounding keeps the losses' common divisor.
    return np.round(np.maximum(losses - amount, 0), 14)


@attrs.frozen(kw_only=True)
class _Unranked(LossLaw):
    """A law freed from the name's uniform, of which a sudden default says nothing."""

    law: LossLaw

    def support(self) -> Array:
        return self.law.support()

    def pmf(self, v: Array) -> Array:
        return self.law.pmf(v)


@attrs.frozen(kw_only=True)
class _Lowered(_Unranked):
    """A law with each possible loss lowered by an amount."""

    amount: float

    def support(self) -> Array:
        return _lowered(np.asarray(self.law.support(), float), self.amount)


@attrs.frozen(kw_only=True)
class _RankedLowered(_Lowered):
    ranked: ClassVar[bool] = True
