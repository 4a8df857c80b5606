"""A book's tables, read and checked: its trades, its pools' members and each day's quotes."""

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from lossgrid import (
    Column,
    IndexQuotes,
    LossgridError,
    Market,
    Product,
    ProductTable,
    TableSource,
    Terms,
    inside,
    parameter,
    report,
    warn,
)
from lossgrid_plugins.analyses.trades.book.terms import BookPool, BookTerms
from lossgrid_plugins.products import TYPES, Index, Tranche

#: The pool of a book that names none: the whole portfolio.
WHOLE = "portfolio"
_LEVELS = ("upfront", "spread", "price", "conventional_spread", "correlation")


@attrs.frozen(kw_only=True)
class _Cells(Terms):
    """Checks the cells that are no keys of a product, whether they come from a table or from its `defaults`."""

    name: str | None = parameter(default=None)
    pool: str | None = parameter(default=None)
    book: str | None = parameter(default=None)
    date: datetime.date | None = parameter(default=None)
    trade_date: datetime.date | None = parameter(default=None)
    traded_upfront: float | None = parameter(-5, 1, default=None)
    correlation: float | None = parameter(0, 1, default=None)

    @classmethod
    def taken_from(cls, row: dict[str, Any], columns: Sequence[Column], place: str) -> "_Cells":
        with _in_row(place):
            return cls(**{column.key: row.pop(column.key, None) for column in columns})


@contextmanager
def _in_row(place: str) -> Iterator[None]:
    try:
        yield
    except LossgridError as error:
        raise LossgridError(f"{place}: {error}") from None


_KINDS: dict[str, Any] = {"name": "text", "pool": "text", "book": "text", "date": "date", "trade_date": "date"}
_TRADE_COLUMNS, _QUOTE_COLUMNS = (
    [Column(key, _KINDS.get(key, "number"), blank_ok=True) for key in keys]
    for keys in (("name", "pool", "book", "trade_date", "traded_upfront"), ("name", "pool", "date", "correlation"))
)
# The keys that a trade's row is read for in any case. Any other column of `sum_by` is only a label.
_PRODUCTS: Iterable[Any] = TYPES.values()
_TRADE_KEYS = {"type", *(column.key for column in _TRADE_COLUMNS)}.union(*map(attrs.fields_dict, _PRODUCTS))


@attrs.frozen(kw_only=True, eq=False)
class Trade:
    name: str
    pool: str
    #: With dates in place of tenors.
    product: Product
    #: Its cell in each column that figures are summed by.
    labels: Mapping[str, str]
    trade_date: datetime.date | None
    traded_upfront: float | None


@attrs.define(eq=False)
class PoolQuotes:
    """One pool's quotes on one day."""

    index: dict[str, Index] = attrs.field(factory=dict)
    tranches: dict[str, Tranche] = attrs.field(factory=dict)
    #: Base correlations that are given rather than implied, by maturity and strike.
    correlations: dict[str, dict[float, float]] = attrs.field(factory=dict)

    def index_quotes(self, market: Market, recovery: float | None) -> IndexQuotes | None:
        """The index's rows in the form of `portfolio.index`."""
        if not self.index:
            return None
        values, forms = {}, set()
        for each in self.index.values():
            assert each.quote is not None
            kind = "upfront" if each.quote.kind == "price" else each.quote.kind
            forms.add((kind, None if kind == "spread" else each.coupon))
            level = each.quote.mid if each.quote.price is None else 1 - each.quote.price / 100
            values[market.maturity(each.maturity)] = level
        if len(forms) > 1:
            raise LossgridError("its index quotes differ in kind or in coupon. Give all maturities in the same way.")
        ((kind, coupon),) = forms
        quotes: dict[str, Any] = {"upfronts" if kind == "upfront" else "spreads": values}
        return IndexQuotes(**quotes, coupon=coupon, recovery=recovery)

    def add(self, product: Product, correlation: float | None, market: Market) -> None:
        """Take one row: a quoted index or tranche, or the base correlation at a tranche's detachment."""
        maturity, strikes = str(market.maturity(product.maturity)), product.strike_range()
        name = f"{product.report_label() or 'index'} {maturity}"
        if correlation is not None:
            if strikes is None or product.quote is not None:
                raise LossgridError("a correlation needs a `detachment`, and no other quote in its row. Mend the row.")
            known: Any = self.correlations.setdefault(maturity, {})
            key, value = strikes[1], correlation
        elif isinstance(product, Index | Tranche):
            known, key, value = self.index if isinstance(product, Index) else self.tranches, name, product  # type: ignore[assignment]
        else:
            raise LossgridError("only an index or a tranche is quoted here. Leave the row out with `where`.")
        if key in known:
            raise LossgridError(f"{name} is quoted twice. Add a `date` column, or pick one day's rows with `where`.")
        known[key] = value


@attrs.frozen(kw_only=True, eq=False)
class Inputs:
    trades: Sequence[Trade]
    pools: Mapping[str, BookPool]
    #: Each pool's names with their notionals, which are NaN for the portfolio's own; None for all names.
    members: Mapping[str, Mapping[str, float] | None]
    quotes: Mapping[str, PoolQuotes]
    previous_quotes: Mapping[str, PoolQuotes]

    @classmethod
    def read(cls, terms: BookTerms, market: Market, earliest: Market) -> "Inputs":
        with inside("members"):
            listed = {} if terms.members is None else _members(terms.members)
        pools = dict.fromkeys(listed, BookPool()) | dict(terms.pools or {}) or {WHOLE: BookPool()}
        for first, second in _spelt_alike(pools):
            message = f"the pools {first!r} and {second!r} differ only in case or spaces."
            raise LossgridError(f"{message} Spell them alike if they are one, or else rename one.")
        members = {name: _members_of(name, pool, listed) for name, pool in pools.items()}
        with inside("trades"):
            trades = _trades(terms, list(pools), market, earliest)
        with inside("quotes"):
            quotes = _quotes(terms.quotes, list(pools), market)
        earlier = {}
        if previous := terms.previous:
            with inside("previous.quotes"):
                earlier = _quotes(previous.quotes or terms.quotes, list(pools), previous.market, not previous.quotes)
        return cls(trades=trades, pools=pools, members=members, quotes=quotes, previous_quotes=earlier)


def _members(source: TableSource) -> dict[str, dict[str, float]]:
    columns = [Column("pool", "text", required=True), Column("name", "text", required=True)]
    table = source.read([*columns, Column("notional", "number", blank_ok=True)], label="name")
    notionals = table["notional"] if "notional" in table else np.full(len(table), np.nan)
    pools: dict[str, dict[str, float]] = {}
    for row, (pool, name, notional) in enumerate(zip(table["pool"], table["name"], notionals, strict=True)):
        if name in pools.setdefault(pool, {}):
            raise LossgridError(f"{table.place(row)}: the name is in the pool {pool} twice. Merge the rows.")
        if notional < 0:
            raise LossgridError(f"{table.place(row)}: the notional is {notional:g}. Give 0 or more.")
        pools[pool][name] = float(notional)
    return pools


def _members_of(name: str, pool: BookPool, listed: Mapping[str, dict[str, float]]) -> Mapping[str, float] | None:
    if pool.names is not None and name in listed:
        raise LossgridError("`members` lists this pool too. Give its names in one place.", f"pools.{name}.names")
    if pool.names is not None:
        return pool.names if isinstance(pool.names, Mapping) else dict.fromkeys(pool.names, np.nan)
    if listed and name not in listed:
        raise LossgridError(
            f"`members` has no such pool, only {', '.join(listed)}. Add it, or its `names`.", f"pools.{name}"
        )
    return listed.get(name)


def _pool(cell: str | None, pools: Sequence[str], place: str) -> str:
    if cell is None and len(pools) == 1:
        return pools[0]
    if cell is None or cell not in pools:
        fault = "the pool is missing" if cell is None else f"there is no pool {cell!r} in `members` or `pools`"
        raise LossgridError(f"{place}: {fault}. Choose from: {', '.join(pools)}.")
    return cell


def _trades(terms: BookTerms, pools: Sequence[str], market: Market, earliest: Market) -> list[Trade]:
    """A tenor counts from the trade date, or else from the earliest day on which the book is valued."""
    extra = [Column(key, "text", required=True, blank_ok=True) for key in terms.sum_by if key not in _TRADE_KEYS]
    rows, table = terms.trades.rows([*_TRADE_COLUMNS, *extra], quoted=False)
    summed = dict.fromkeys(["book"] * any("book" in row for row in rows) + ["pool", *terms.sum_by])
    trades: dict[str, Trade] = {}
    for index, row in enumerate(rows):
        place, labels = table.place(index), {column.key: row.pop(column.key, "") for column in extra}
        cells = _Cells.taken_from(row, _TRADE_COLUMNS, place)
        product = terms.trades.product(row, place, {"trade_date": cells.trade_date})
        name, pool = cells.name or f"row {table.row_numbers[index]}", _pool(cells.pool, pools, place)
        with _in_row(place):
            if name in trades:
                raise LossgridError("the name is repeated. Give each trade its own.")
            for key in labels.keys() & attrs.fields_dict(type(product)):
                raise LossgridError(f"`sum_by` would take {key} from this product. Sum by a copy of that column.")
            product = _dated(product, cells.trade_date, market, earliest)
        labels |= {"pool": pool, "type": str(row["type"]).lower()}
        known = (
            attrs.asdict(product, recurse=False) | attrs.asdict(cells, filter=lambda _, cell: cell is not None) | labels
        )
        trades[name] = Trade(
            name=name,
            pool=pool,
            product=product,
            labels={key: _label(known.get(key)) for key in summed},
            trade_date=cells.trade_date,
            traded_upfront=cells.traded_upfront,
        )
    for key in summed:
        for first, second in _spelt_alike(trade.labels[key] for trade in trades.values()):
            warn(f"The cells of {key} {first!r} and {second!r} count as different. If they are one, spell them alike.")
    return list(trades.values())


def _spelt_alike(labels: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Pairs that differ only in case or spaces."""
    first: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        if (other := first.setdefault("".join(label.split()).casefold(), label)) != label:
            yield other, label


def _label(value: Any) -> str:
    is_fraction = isinstance(value, float) and abs(value) <= 1
    return report.formatted(value, "level" if is_fraction else "text") or "(blank)"


def _dated(product: Product, trade_date: datetime.date | None, market: Market, earliest: Market) -> Product:
    if product.notional is None:
        raise LossgridError("the notional is missing. Add its column, or set `defaults.notional`.")
    if trade_date is not None and market.date is not None and trade_date > market.date:
        raise LossgridError(f"the trade date, {trade_date}, is after market.date. Leave the row out with `where`.")
    return product.with_dates(earliest if trade_date is None else market.rolled(trade_date))


def _quotes(
    tables: ProductTable | Sequence[ProductTable], pools: Sequence[str], market: Market, must_be_dated: bool = False
) -> dict[str, PoolQuotes]:
    found = {pool: PoolQuotes() for pool in pools}
    for source in [tables] if isinstance(tables, ProductTable) else tables:
        rows, table = source.rows(_QUOTE_COLUMNS)
        cells = [_Cells.taken_from(row, _QUOTE_COLUMNS, table.place(index)) for index, row in enumerate(rows)]
        if not any(key in table for key in _LEVELS):
            raise LossgridError(
                f"{table.where} has no quotes. Head a column, or name it in `columns`, as one of: {', '.join(_LEVELS)}."
            )
        dates = {each.date for each in cells}
        if market.date not in dates and (must_be_dated or None not in dates):
            raise LossgridError(f"{table.where} has no row whose `date` is {market.date}. Add that day's quotes.")
        for index, (row, own) in enumerate(zip(rows, cells, strict=True)):
            if own.date in (None, market.date):
                _add_quote(found[_pool(own.pool, pools, table.place(index))], row, own, market, table.place(index))
    return found


def _add_quote(quotes: PoolQuotes, row: dict[str, Any], cells: _Cells, market: Market, place: str) -> None:
    """A row with no strikes, or from 0 to 100%, quotes the index."""
    if cells.correlation is not None:
        row.setdefault("attachment", 0.0)
    product = ProductTable.product(row if row.keys() & {"attachment", "detachment"} else row | {"type": "index"}, place)
    if product.quote is None and cells.correlation is None:
        warn(f"{place} has no quote, so it is left out.")
        return
    if product.strike_range() == (0, 1) and product.quote is not None:
        product = Index(maturity=product.maturity, coupon=product.coupon, quote=product.quote)
    with _in_row(place):
        quotes.add(product, cells.correlation, market)
