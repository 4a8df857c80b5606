"""A book's values and risk in currency: by trade, netted by name, and the index trades that hedge it."""

import datetime
import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import Array, IndexPricer, Model, Risk
from lossgrid_plugins.analyses.trades.book.day import Day, Part
from lossgrid_plugins.analyses.trades.book.sums import Ledger, in_currency
from lossgrid_plugins.analyses.trades.book.terms import Measure
from lossgrid_plugins.correlation.skew import IndexSkew, Pool
from lossgrid_plugins.products import Index

# The figures of each of the book's measures that have one number for a trade, and their names in `Risk`.
_SINGLE: dict[Measure, dict[str, str]] = {
    "gamma": {"gamma": "spread_gamma"},
    "recovery": {"recovery": "recovery"},
    "rates": {"rates": "rates"},
    "theta": {"theta": "theta", "carry": "carry"},
}
_BASIS_POINT, _REFITTED_STEP = 1e-4, 1e-5
_USUAL_COUPON = 0.01


@attrs.frozen(eq=False)
class BookRisk:
    day: Day
    parts: Sequence[Part]

    def figures(self, by_trade: Ledger) -> dict[str, Any]:
        """Fill in each trade's figures, and give the hedges and the risk by name."""
        terms, by_name = self.day.terms, Ledger(self.day.name_labels)
        for part in self.parts:
            _add_values(part, by_trade)
        if terms.wants("cs01"):
            self._add_cs01(by_trade, by_name)
        for part in self.parts:
            self._add_other_measures(part, by_trade, by_name)
        hedges = self._hedges(by_trade, by_name) if terms.wants("cs01") else {}
        return {"hedges": hedges, "by_name": by_name.by_row()}

    def _add_cs01(self, by_trade: Ledger, by_name: Ledger) -> None:
        for part in self.parts:
            found, names = part.risk.measure("spread_by_tenor"), part.model.names
            amounts = in_currency(found, part.positions) * names.counts[:, None]
            columns = {"cs01": amounts.sum(axis=3)}
            columns |= {f"cs01_{tenor}": amounts[..., place] for place, tenor in enumerate(found.labels[1])}
            for figure, own in columns.items():
                by_trade.add(figure, part.rows, own.sum(axis=2))
                by_name.add_by_label(figure, names.labels, own.sum(axis=1))
        for part in self.parts if self.day.terms.refit else ():
            by_trade.add("cs01_refitted", part.rows, self._refitted_cs01(part, by_trade))

    def _add_other_measures(self, part: Part, by_trade: Ledger, by_name: Ledger) -> None:
        terms = self.day.terms
        if terms.wants("jump_to_default"):
            jumps = in_currency(part.risk.measure("jump_to_default"), part.positions)
            by_name.add_by_label("jump_to_default", part.model.names.labels, jumps.sum(axis=1))
        for figures in (figures for measure, figures in _SINGLE.items() if terms.wants(measure)):
            for figure, measure in figures.items():
                by_trade.add(figure, part.rows, in_currency(part.risk.measure(measure), part.positions))

    def _refitted_cs01(self, part: Part, by_trade: Ledger) -> Array:
        """All spreads move, tranche quotes stay, and so the surface and the mapping follow."""
        if not part.on_surface:
            return by_trade.columns["cs01"][:, part.rows]
        day, index = self.day, self.day.index_of(part.pool)

        def moved(amount: float) -> Model:
            own = self._widened(part.pool, amount)
            return day.priced_on(part.pool, day.skew(part.pool, self._implied_again(index, amount), own), own.model)

        return in_currency(part.risk.slope(moved, _REFITTED_STEP), part.positions) * _BASIS_POINT

    @functools.cached_property
    def _widened(self) -> Callable[[str, float], Pool]:
        return functools.cache(lambda pool, amount: Pool(Risk({}, self.day.pools[pool].model).widened(amount)))

    @functools.cached_property
    def _implied_again(self) -> Callable[[str, float], IndexSkew]:
        def skew(index: str, amount: float) -> IndexSkew:
            pool = self._widened(index, amount)
            return self.day.shifted_skew(index, self.day.implied_on(index, pool.model), pool)

        return functools.cache(skew)

    def _hedges(self, by_trade: Ledger, by_name: Ledger) -> dict[str, dict[str, dict[str, float]]]:
        """The original notional of index protection to buy, by index and maturity, that takes the CS01 to 0."""
        hedged: dict[tuple[str, datetime.date], list[int]] = {}
        for row, trade in enumerate(self.day.inputs.trades):
            if not trade.product.why_ended(self.day.pools[trade.pool].model):
                hedged.setdefault(self._hedge_of(trade.pool, trade.product.maturity), []).append(row)
        by_name.add("cs01_hedged", range(len(by_name.labels)), by_name.columns["cs01"])
        hedges: dict[str, dict[str, dict[str, float]]] = {}
        for (pool, maturity), rows in sorted(hedged.items()):
            model, sums = self.day.pools[pool].model, by_trade.sum(rows)
            quotes = model.portfolio.index
            coupon = _USUAL_COUPON if quotes is None or quotes.coupon is None else quotes.coupon
            unit = Risk({"index": Index(maturity=maturity, coupon=coupon)}, model).measure("spread")
            cs01s = in_currency(unit, np.array([IndexPricer(model).outstanding]))[:, 0] * model.names.counts
            slope, error = cs01s.sum(axis=1)
            figures = hedges.setdefault(pool, {})[str(maturity)] = {"coupon": coupon}
            for figure, cs01 in (("notional", "cs01"), ("notional_refitted", "cs01_refitted")):
                if cs01 in sums:
                    figures[figure] = notional = -sums[cs01] / slope
                    figures[f"{figure}_error"] = (sums[f"{cs01}_error"] + abs(notional) * error) / abs(slope)
            bought = figures["notional"]
            by_name.add_by_label("cs01_hedged", model.names.labels, cs01s * [[bought], [abs(bought)]])
        return hedges

    def _hedge_of(self, pool: str, maturity: Any) -> tuple[str, datetime.date]:
        """The pool's index, at the quoted maturity that is nearest to the trade's."""
        index = self.day.index_of(pool)
        model = self.day.pools[index].model
        quotes = model.portfolio.index
        if quotes is None:
            return index, maturity
        quoted: Any = map(model.market.maturity, quotes.spreads or quotes.upfronts or ())
        return index, min(sorted(quoted, reverse=True), key=lambda each: abs(each - maturity))


def _add_values(part: Part, by_trade: Ledger) -> None:
    prices = part.risk.prices.values()
    errors = [price.errors()["clean_value"] for price in prices]
    by_trade.add("clean_value", part.rows, np.array([[price.clean_value for price in prices], errors], float))
    by_trade.add("cash_value", part.rows, np.array([[price.cash_value for price in prices], errors], float))
