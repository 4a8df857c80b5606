"""The keys of a book."""

from collections.abc import Mapping, Sequence
from typing import Literal

import attrs

from lossgrid import (
    Analysis,
    LossgridError,
    Market,
    Number,
    Portfolio,
    ProductTable,
    TableSource,
    Terms,
    When,
    parameter,
)
from lossgrid_plugins.correlation import BaseCorrelationCurve
from lossgrid_plugins.correlation.skew import Interpolation, Rule

Measure = Literal["cs01", "jump_to_default", "gamma", "recovery", "rates", "theta", "correlation", "mappings"]


@attrs.frozen(kw_only=True)
class BookPool(Terms):
    """An index or a bespoke pool of some of the portfolio's names."""

    names: Sequence[str] | Mapping[str, Number] | None = parameter(
        0, default=None, doc="Its names, or the notional of each; by default those in `members`."
    )
    curves: Mapping[When, BaseCorrelationCurve] | None = parameter(
        default=None, doc="Its base correlations by maturity, if `quotes` do not give or imply them."
    )
    mapped_to: str | None = parameter(default=None, doc="The index whose base correlations a bespoke pool takes.")
    mapping: Rule | None = parameter(default=None, doc='How its strikes are mapped; "loss_proportion" by default.')
    recovery: Number | None = parameter(
        0, 1, default=None, exclusive="high", doc="The recovery that converts its index's conventional spreads."
    )
    loss_unit: Number | None = parameter(
        1e-30, 1e30, default=None, doc="The mesh of its loss grid; by default exact, or a twelfth of a name's loss."
    )
    correlation_shift: Number = parameter(-1, 1, default=0.0, doc="Added to its base correlations; for scenarios.")

    def __attrs_post_init__(self) -> None:
        self.one_of("curves", "mapped_to", required=False)
        if self.mapping and not self.mapped_to:
            raise LossgridError("a mapping needs the index to map to. Add `mapped_to`.", "mapping")


@attrs.frozen(kw_only=True)
class PreviousDay(Terms):
    """The market of an earlier day, from which P&L is explained."""

    market: Market = parameter(doc="Its date and interest rates.")
    portfolio: Portfolio = parameter(doc="The names' spreads, recoveries and defaults on that day.")
    quotes: ProductTable | Sequence[ProductTable] | None = parameter(
        default=None, doc="Its index and tranche quotes; by default that date's rows of the book's `quotes`."
    )

    def __attrs_post_init__(self) -> None:
        if self.market.date is None:
            raise LossgridError("this key is missing. Give the earlier day's date.", "market.date")


@attrs.frozen(kw_only=True)
class BookTerms(Analysis):
    """The keys of `Book`, apart from the code that runs it."""

    trades: ProductTable = parameter(
        doc="A row for each trade, with its `notional` and optionally `pool`, `book`, `trade_date`, `traded_upfront`."
    )
    members: TableSource | None = parameter(
        default=None, doc="A row for each `pool` and `name`, optionally with the name's `notional` in that pool."
    )
    quotes: ProductTable | Sequence[ProductTable] = parameter(
        default=(), doc="Index and tranche quotes, or base `correlation`s, by `pool` and optionally by `date`."
    )
    pools: Mapping[str, BookPool] | None = parameter(default=None, doc="Settings of the pools, by name.")
    interpolation: Interpolation = parameter(
        default="linear", doc="Of every surface, as in the model `base_correlation`."
    )
    correlation_shift: Number = parameter(-1, 1, default=0.0, doc="Added to every surface; for scenarios.")
    sum_by: Sequence[str] = parameter(default=(), doc="Columns of `trades` to sum by, beside `book` and `pool`.")
    measures: Sequence[Measure] | None = parameter(default=None, doc="Which risks to compute; all if left out.")
    refit: bool = parameter(
        default=False, doc="Also give CS01 and hedges with the surfaces implied and mapped again as spreads move."
    )
    previous: PreviousDay | None = parameter(default=None, doc="An earlier day, from which to explain the P&L.")

    def wants(self, measure: Measure) -> bool:
        """:meta private:"""
        return self.measures is None or measure in self.measures
