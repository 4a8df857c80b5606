"""A book's P&L between two days, by cause, trade and name."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lossgrid import Array, warn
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
    held = [trade.trade_date is None or trade.trade_date <= since for trade in trades]
    by_trade = Ledger([trade.name for trade in trades])
    by_name = Ledger(list(dict.fromkeys(label for pool in before.pools.values() for label in pool.model.names.labels)))
    for figure in ("pnl", *CAUSES, "previous_value", "value", "cash"):
        by_trade.add(figure, [], np.zeros((2, 0)))
    for part in before.parts(trades, held):
        causes = part.risk.explain(after.model_for(part.pool, part.on_surface))
        amounts = {cause: in_currency(each, signed_notionals(part)) for cause, each in causes.items()}
        by_name.add_by_label("spreads", part.model.names.labels, amounts.pop("spreads_by_name").sum(axis=1))
        by_trade.add("previous_value", part.rows, cash_values(part))
        for figure in amounts.keys() - {"change"}:
            by_trade.add(figure, part.rows, amounts[figure])
    for part in parts:
        by_trade.add("value", part.rows, cash_values(part))
        _add_new_trades(part, after, held, by_trade)
    value, previous, cash = (by_trade.columns[each] for each in ("value", "previous_value", "cash"))
    by_trade.add("pnl", range(len(trades)), value + cash + previous * [[-1], [1]])
    # Whatever the causes leave, down to round-off, is the remainder.
    others = sum(by_trade.columns[cause][0] for cause in CAUSES if cause != "remainder")
    by_trade.columns["remainder"][0] = by_trade.columns["pnl"][0] - others
    return {"since": since, **by_trade.of_trades(trades), "by_name": by_name.by_row()}


def signed_notionals(part: Part) -> Array:
    """The original notionals, negative for a seller."""
    return np.array([(each.notional or 0.0) * (1 if each.side == "buyer" else -1) for each in part.products.values()])


def cash_values(part: Part) -> Array:
    """With errors that leave out the time grid's, which is much the same before and after a move."""
    values = np.transpose([(price.cash_value, price.error) for price in part.risk.prices.values()])
    return values * [np.ones(len(part.rows)), np.abs(part.positions)]


def _add_new_trades(part: Part, day: Day, held: Sequence[bool], by_trade: Ledger) -> None:
    """A new trade makes its value less what was paid for it, with the accrued coupon taken as today's."""
    for row, price, position in zip(part.rows, part.risk.prices.values(), part.positions, strict=True):
        if held[row]:
            continue
        trade = day.inputs.trades[row]
        if trade.traded_upfront is None:
            warn(f"The new trade {trade.name} has no traded_upfront, so it is taken to be done at today's value.")
        if trade.trade_date != day.model.market.date:
            warn(
                f"The new trade {trade.name} was done on {trade.trade_date}, between the two days. Its P&L leaves out "
                "its coupon since then, and what it paid for any later default. Explain each of those days in turn."
            )
        made = 0.0 if trade.traded_upfront is None else position * (price.upfront - trade.traded_upfront)
        by_trade.add("new_trades", [row], np.array([[made], [price.errors()["clean_value"]]]))
        by_trade.add("cash", [row], np.array([[made - (price.cash_value or 0.0)], [0.0]]))
