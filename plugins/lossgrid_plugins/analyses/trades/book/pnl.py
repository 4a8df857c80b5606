"""A book's P&L between two days, by cause, trade and name."""

import datetime
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import Adjustment, Array, Model, Name, Portfolio, warn
from lossgrid_plugins.analyses.trades.book.day import Day, Part
from lossgrid_plugins.analyses.trades.book.sums import Ledger, in_currency

#: In the order in which they are applied. They add up to "pnl".
CAUSES = (
    "carry",
    "rates",
    "spreads",
    "defaults",
    "recoveries",
    "index_basis",
    "correlation",
    "new_trades",
    "remainder",
)


def explained(before: Day, after: Day, parts: Sequence[Part]) -> dict[str, Any]:
    """`parts` are those of the later day."""
    trades, since = after.inputs.trades, before.model.market.date
    assert since is not None
    by_trade, by_name = Ledger([trade.name for trade in trades]), Ledger(before.name_labels)
    for figure in ("pnl", *CAUSES, "previous_value", "value", "cash"):
        by_trade.add(figure, [], np.zeros((2, 0)))
    # A new trade is set against a traded price, so the time grid's error does not cancel.
    whole_errors = np.zeros(len(trades))
    for part in parts:
        by_trade.add("value", part.rows, part.cash_values)
        whole_errors[part.rows] = [price.errors()["clean_value"] for price in part.risk.prices.values()]
    for part in before.parts(lambda trade: (trade.trade_date or since) <= since):
        causes = part.risk.explain(after.model_for(part.pool, part.on_surface))
        amounts = {cause: in_currency(each, part.notionals) for cause, each in causes.items()}
        by_name.add_by_label("spreads", part.model.names.labels, amounts.pop("spreads_by_name").sum(axis=1))
        by_trade.add("previous_value", part.rows, part.cash_values)
        for figure in amounts.keys() - {"change"}:
            by_trade.add(figure, part.rows, amounts[figure])
    value, previous, cash = (by_trade.columns[each] for each in ("value", "previous_value", "cash"))
    for date in sorted({trade.trade_date for trade in trades if trade.trade_date and trade.trade_date > since}):
        for rows, received in _cash_of_new_trades(before, after, date):
            by_trade.add("cash", rows, received)
            by_trade.add("new_trades", rows, np.array([value[0, rows], whole_errors[rows]]) + received)
    by_trade.add("pnl", range(len(trades)), value + cash + previous * [[-1], [1]])
    # Whatever the causes leave, down to round-off, is the remainder.
    others = sum(by_trade.columns[cause][0] for cause in CAUSES if cause != "remainder")
    by_trade.columns["remainder"][0] = by_trade.columns["pnl"][0] - others
    return {"since": since, **by_trade.of_trades(trades), "by_name": by_name.by_row()}


def _cash_of_new_trades(before: Day, after: Day, date: datetime.date) -> Iterator[tuple[list[int], Array]]:
    """The trades of one date, with their coupons and default payments since then, less what was paid for them."""
    is_today = date == after.model.market.date
    for part in (after if is_today else before).parts(lambda trade: trade.trade_date == date):
        received = np.zeros((2, len(part.rows)))
        if not is_today:
            part = attrs.evolve(part, model=_on_trade_date(part, before, after.model.portfolio, date))
            causes = part.risk.explain(after.model_for(part.pool, part.on_surface), by_name=False)
            received = in_currency(causes["cash"], part.notionals)
        for place, (row, price) in enumerate(zip(part.rows, part.risk.prices.values(), strict=True)):
            trade = after.inputs.trades[row]
            if trade.traded_upfront is None:
                warn(f"The new trade {trade.name} has no traded_upfront, so it is taken to be done at the model's.")
            upfront = price.upfront if trade.traded_upfront is None else trade.traded_upfront
            received[0, place] -= part.positions[place] * (upfront - (price.accrued or 0.0))
        yield part.rows, received


def _on_trade_date(part: Part, before: Day, later: Portfolio, date: datetime.date) -> Model:
    """A part's model on a day between the two: the earlier day's curves, with the defaults up to that day settled."""
    settled, alive = later.settled_names, set(before.model.names.labels)
    defaults = [
        Adjustment(only={"name": label}, set=Name(defaulted=True, lgd=float(lgd), default_date=day))
        for label, lgd, day in zip(settled.labels, settled.lgds, later.default_dates, strict=True)
        if label in alive and day is not None and day <= date
    ]
    desk = before.model.replace(portfolio=before.model.portfolio.changed(adjust=defaults)) if defaults else before.model
    pool = before.pool_of(part.pool, desk)
    curves = part.model.curves.take(np.isin(part.model.names.labels, pool.names.labels))
    return pool.replace(structure=part.model.structure, market=pool.market.rolled(date), fixed_curves=curves)
