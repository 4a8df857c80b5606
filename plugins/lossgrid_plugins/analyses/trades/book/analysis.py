"""The analysis `book`."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs

from lossgrid import Analysis, LossgridError, Market, Model, Product, inside, report
from lossgrid_plugins.analyses.trades.book import correlation, pnl, tables
from lossgrid_plugins.analyses.trades.book.day import Day, Part
from lossgrid_plugins.analyses.trades.book.inputs import Inputs
from lossgrid_plugins.analyses.trades.book.risk import BookRisk
from lossgrid_plugins.analyses.trades.book.sums import Ledger, in_currency
from lossgrid_plugins.analyses.trades.book.terms import BookTerms, PreviousDay


@attrs.frozen(kw_only=True)
class Book(BookTerms):
    """A desk's trades on indices and bespoke pools of the portfolio's names: values, risk, hedges and P&L."""

    def __attrs_post_init__(self) -> None:
        if self.refit and not self.wants("cs01"):
            raise LossgridError('it changes the measure "cs01". Ask for that, or remove this key.', "refit")

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        self._days(model)

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        day, previous = self._days(model)
        trades = day.inputs.trades
        parts, by_trade = list(day.parts()), Ledger([trade.name for trade in trades])
        figures = BookRisk(day, parts).figures(by_trade)
        if self.wants("correlation"):
            figures["correlation"] = correlation.point_risk(day, parts, by_trade)
        if self.wants("mappings"):
            figures["mappings"] = correlation.mappings(day, parts)
        correlation.warn_of_unmapped_pools(day)
        correlation.warn_of_extrapolation(day, parts)
        figures = by_trade.of_trades(trades) | {"prices": _prices(day, parts)} | figures
        figures["surfaces"] = correlation.surfaces(day)
        if previous is not None:
            with inside("previous"):
                figures["pnl"] = pnl.explained(previous, day, parts)
        return {key: value for key, value in figures.items() if value}

    def report_tables(self, figures: Mapping[str, Any], products: Mapping[str, Product]) -> Sequence[report.Table]:
        return tables.tables(figures)

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[report.Figure]:
        return _values(figures)

    def in_scenario(self, base: Self, base_model: Model, base_figures: Mapping[str, Any]) -> Analysis:
        day, _ = attrs.evolve(self, previous=None)._days(base_model, base.previous.market if base.previous else None)
        return _ShockedBook(day=day)

    def _days(self, model: Model, earliest: Market | None = None) -> tuple[Day, Day | None]:
        """Today and the previous day, checked. Tenors count from `earliest`, or else from the earlier of the two."""
        today, previous = model.market.date, self.previous
        if today is None:
            raise LossgridError("a book is valued on a day. Give its date.", "market.date")
        _refuse_given(model)
        if previous is not None and (previous.market.date or today) > today:
            raise LossgridError(f"this is after market.date, {today}. Give an earlier day.", "previous.market.date")
        inputs = Inputs.read(self, model.market, earliest or (previous.market if previous else model.market))
        day = Day(self, inputs, model, inputs.quotes)
        day.check_pools()
        day.check_trades()
        if previous is None:
            return day, None
        _check_default_dates(previous, model)
        with inside("previous"):
            then = model.replace(portfolio=previous.portfolio, market=previous.market)
            earlier = Day(self, inputs, then, inputs.previous_quotes)
            earlier.check_pools()
            for pool in (pool for pool in inputs.pools if day.surface_of(pool) != earlier.surface_of(pool)):
                raise LossgridError(f"{pool} has base correlations on one day only. Quote its tranches on both.")
        return day, earlier


@attrs.frozen(kw_only=True, eq=False)
class _ShockedBook(Analysis):
    """A book's value under a scenario's model, with the base case's index basis, surfaces and mapped strikes."""

    day: Any

    def check(self, model: Model, products: Mapping[str, Product]) -> None:
        _refuse_given(model)

    def run(self, model: Model, products: Mapping[str, Product]) -> Mapping[str, Any]:
        inputs = self.day.inputs
        by_trade = Ledger([trade.name for trade in inputs.trades])
        for part in self.day.parts():
            shocked = self.day.pool_of(part.pool, model)
            shocked = shocked.replace(structure=part.model.structure) if part.on_surface else shocked
            causes = part.risk.explain(shocked, by_name=False, keep_basis=True)
            change, cash = (in_currency(causes[each], part.notionals) for each in ("change", "cash"))
            by_trade.add("cash_value", part.rows, part.cash_values + change + cash)
        return by_trade.of_trades(inputs.trades)

    def scenario_figures(self, figures: Mapping[str, Any]) -> Sequence[report.Figure]:
        return _values(figures)


def _check_default_dates(previous: PreviousDay, model: Model) -> None:
    """Trades of the previous day would take a default that is dated before their start for one that they missed."""
    earlier, pool, since = set(previous.portfolio.settled_names.labels), model.portfolio, previous.market.date
    for label, day in zip(pool.settled_names.labels, pool.default_dates, strict=True):
        if label not in earlier and day is not None and since is not None and day <= since:
            raise LossgridError(
                f"{label} is alive on {since}, but its default_date is {day}. "
                "Mark it as defaulted on both days, or date its default later.",
                "previous.portfolio",
            )


def _refuse_given(model: Model) -> None:
    if model.given is not None:
        raise LossgridError(
            "a book cannot be conditioned, as base correlations are no joint law. To default a name in a scenario, "
            'write set = { "portfolio.defaulted" = true } with only = { name = ... }.',
            "given",
        )


def _values(figures: Mapping[str, Any]) -> list[report.Figure]:
    """The whole book's value and each group's. In a scenario it includes what new defaults pay."""
    first = next(iter(figures["by"]))
    sums = [("value", "Value", figures["total"], True)]
    for column, groups in figures["by"].items():
        sums += [
            (f"value {column}={label}", label, own, column == first and len(groups) > 1)
            for label, own in groups.items()
        ]
    return [
        report.Figure(key, own["cash_value"], "amount", heading, shown, own["cash_value_error"])
        for key, heading, own, shown in sums
    ]


def _prices(day: Day, parts: Sequence[Part]) -> dict[str, dict[str, Any]]:
    """Each trade's terms, and its price per unit."""
    prices = {name: price for part in parts for name, price in part.risk.prices.items()}
    found = {}
    for trade in day.inputs.trades:
        product = trade.product
        terms = {"pool": trade.pool, "contract": product.report_label() or type(product).__name__.lower()}
        found[trade.name] = terms | {key: getattr(product, key) for key in ("maturity", "coupon", "side", "notional")}
        found[trade.name] |= prices[trade.name].to_dict()
    return found
