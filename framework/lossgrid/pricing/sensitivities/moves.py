"""Models that differ from another in their default curves."""

import functools

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.parameters.values import Stated
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.market import HazardCurves
from lossgrid.model.model import Model
from lossgrid.portfolio.curve_quotes import CurveQuotes, hazards_of_spread


@attrs.frozen(eq=False)
class SpreadMoves:
    model: Model

    def widened(self, amount: float) -> Model:
        """Every name's par spreads rise by `amount`. The factors that matched the index stay as they are."""
        model, curves = self.model, self.model.curves
        if model.fixed_curves is not None:
            rates = curves.rates + hazards_of_spread(amount, model.names.lgds)[:, None]
        else:
            rates = self._fitted_to(self._par_quotes.widened(amount, model.names.lgds)).hazard(curves.knots)
            np.multiply(rates, self._matching_factors, out=rates, where=np.isfinite(rates))
        return model.replace(fixed_curves=HazardCurves(curves.knots, rates))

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
        return model.replace(portfolio=model.portfolio._with(index=index))

    def _fitted_to(self, quotes: CurveQuotes) -> HazardCurves:
        # A hazard of exactly 0 may need to be a hair below it after a bump.
        holdings = attrs.evolve(self.model.portfolio.holdings, quotes=quotes)
        portfolio = self.model.portfolio._with(holdings=holdings, index=None, floor_hazards=True)
        return self.model.replace(portfolio=portfolio).curves

    @functools.cached_property
    def _unmatched(self) -> HazardCurves:
        portfolio = self.model.portfolio
        return self.model.curves if portfolio.index is None else self._fitted_to(portfolio.holdings.quotes)

    @functools.cached_property
    def _par_quotes(self) -> CurveQuotes:
        return self.model.portfolio.holdings.quotes.as_par_spreads(self._unmatched, self.model.market)

    @functools.cached_property
    def _matching_factors(self) -> Array:
        matched = self.model.curves
        finite = np.isfinite(matched.rates)
        before = self._unmatched.hazard(matched.knots).sum(axis=0, where=finite)
        return np.divide(matched.rates.sum(axis=0, where=finite), before, out=np.ones(len(before)), where=before > 0)


def with_row_of(model: Model, moved: Model, row: int) -> Model:
    """One row takes its curve from `moved`."""
    rates = model.curves.rates.copy()
    rates[row] = moved.curves.rates[row]
    return model.replace(fixed_curves=HazardCurves(model.curves.knots, rates))


def with_default(model: Model, row: int) -> Model:
    """One name of the row defaults just after today. The others keep their curves."""
    holdings, rows = model.portfolio.holdings, np.arange(len(model.names))
    names = model.names
    if names.counts[row] > 1:
        rows, counts = np.append(rows, row), np.append(names.counts - (rows == row), 1)
        names, row = attrs.evolve(names.take(rows), counts=counts), len(names)
    if names.law[row] >= 0 and (law := names.laws[names.law[row]]).ranked:
        own = np.where(np.arange(len(names)) == row, len(names.laws), names.law)
        names = attrs.evolve(names, law=own, laws=(*names.laws, _Unranked(law=law)))
    rates = model.curves.rates[rows]
    rates[row] = np.inf
    portfolio = model.portfolio._with(holdings=attrs.evolve(holdings, names=names, quotes=holdings.quotes.take(rows)))
    return model.replace(portfolio=portfolio, fixed_curves=HazardCurves(model.curves.knots, rates))


@attrs.frozen(kw_only=True)
class _Unranked(LossLaw):
    """A default out of the blue says nothing of the name's uniform, so its loss has the unconditional law."""

    law: LossLaw

    def support(self) -> Array:
        return self.law.support()

    def pmf(self, v: Array) -> Array:
        return self.law.pmf(v)
