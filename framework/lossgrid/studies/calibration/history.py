"""The keys of a spec's ``[history]`` table, and the days that it describes."""

import datetime
import math
from collections.abc import Mapping
from typing import Any

import attrs

from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters import When
from lossgrid.core.parameters.convert import keys_of
from lossgrid.core.parameters.values import Stated, as_date
from lossgrid.io.readers import Column, Records, TableSource
from lossgrid.io.readers.selection import flattened_columns
from lossgrid.pricing.quote import Quote
from lossgrid.studies import paths
from lossgrid.studies.calibration.unknowns import find_unknowns
from lossgrid.studies.changes import with_change
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.declared import declared
from lossgrid.studies.objects import opened
from lossgrid.studies.paths import KeyPath

_MIDS = keys_of(Quote).keys() - {"bid", "ask"}
_KINDS_OF_COLUMN: dict[Any, Any] = {float: "number", int: "integer", datetime.date: "date", When: "when"}
_MARKET_DATE = ("market", "date")


@attrs.frozen(kw_only=True)
class Day:
    """What one day of a history changes in the spec."""

    date: datetime.date | None
    #: The day's value of each spec key, and each product's quote.
    values: Mapping[KeyPath, Any]
    quotes: Mapping[str, Mapping[str, float]]
    #: Why the day cannot be used, if it cannot.
    fault: str | None = None

    def applied(self, tree: Tree) -> Tree:
        """The spec on this day. Its own quotes belong to another day, and are dropped."""
        if self.fault:
            raise LossgridError(self.fault)
        quotes = [(("products", name, "quote"), self.quotes.get(name)) for name in tree.get("products", ())]
        for path, value in [*quotes, *self.values.items()]:
            tree = with_change(opened(tree, path), path, value)
        return tree


@attrs.frozen(kw_only=True)
class History(TableSource):
    """A table with a row for each day, on which the spec is fitted again.

    `columns` gives the column of `date`, of each quote as PRODUCT.upfront, .spread, .price, .bid or .ask, and of
    any other dotted key of the spec that changes by day, such as portfolio.spread.
    """

    def days(self, tree: Tree) -> list[Day]:
        """In order of date. Rows whose date cannot be read come last."""
        chosen = dict(flattened_columns(self.columns))
        date_column = chosen.pop("date", chosen.get("market.date"))
        with inside("columns"):
            keys = {key: _path(key, tree) for key in chosen}
        # Any key that is given the date's column takes the day, as does the date of a dated market.
        dated = [path for key, path in keys.items() if chosen[key] == date_column]
        if _is_dated(tree) and "market.date" not in chosen:
            dated.append(_MARKET_DATE)
        keys = {key: path for key, path in keys.items() if path not in dated}
        _check_quotes([path for path in keys.values() if _is_quote(path)])
        columns = {key: chosen[key] for key in keys} | ({} if date_column is None else {"date": date_column})
        wanted = [Column("date", "date", required=True), *(_column(key, path, tree) for key, path in keys.items())]
        table = attrs.evolve(self, columns=columns).read(wanted, label="date", tolerant=True)
        _check_dates(table)
        rates = {column.key for column in wanted if column.domain.rate}
        days = [_day_in_row(table, row, keys, dated, rates) for row in range(len(table))]
        return sorted(days, key=lambda day: day.date or datetime.date.max)


def listed_days(changes: Mapping[Any, Mapping[str, Any]], tree: Tree) -> list[Day]:
    """The days of a mapping from dates to changes, whose keys are those of a `History`'s columns."""
    if not isinstance(changes, Mapping) or not changes:
        raise LossgridError(f"{shown(changes)} holds no day. Give a History, or each date's quotes in a mapping.")
    days: dict[datetime.date, Day] = {}
    for when, given in changes.items():
        with inside(when):
            if (date := as_date(when)) in days:
                raise LossgridError("this repeats a date. Remove one of them.")
            if not isinstance(given, Mapping):
                raise LossgridError(f'{shown(given)} is not a mapping. Write it like {{"equity.upfront": 0.28}}.')
            values = {_path(key, tree): value for key, value in given.items()}
        if _is_dated(tree) and ("market",) not in values:
            values = {_MARKET_DATE: date} | values
        days[date] = _day(date, values)
    return [days[date] for date in sorted(days)]


def _is_dated(tree: Tree) -> bool:
    return paths.value_at(opened(tree, _MARKET_DATE), _MARKET_DATE) is not None


def _path(key: str, tree: Tree) -> KeyPath:
    """Where in the spec a day's value goes."""
    with inside(key):
        path, products = paths.parse(key), tree.get("products")
        products = products if isinstance(products, Mapping) else {}
        if path[0] in products and len(path) == 2 and path[1] in keys_of(Quote):
            path = ("products", path[0], "quote", path[1])
        elif path[0] in products:
            raise LossgridError(f"say what the column holds: {path[0]}.upfront, .spread, .price, .bid or .ask.")
        elif path[0] not in keys_of(Deal):
            raise LossgridError(f"unknown key. {suggestion(path[0], ['date', *products, *keys_of(Deal)])}")
        if _is_quote(path) and path[1] not in products:
            raise LossgridError(f"there is no such product. {suggestion(path[1], products)}")
    free = [tuple(map(str, each.path[: len(path)])) for each in find_unknowns(tree)]
    if path in free:
        raise LossgridError("this key is fitted, or holds one that is. Remove its column, or the `fit`.", key)
    return path


def _is_quote(path: KeyPath) -> bool:
    return len(path) == 4 and path[0] == "products" and path[2] == "quote"


def _column(key: str, path: KeyPath, tree: Tree) -> Column:
    """How the cells of a key's column are read."""
    if _is_quote(path) and path[3] in keys_of(Quote):
        return Column(key, "number", keys_of(Quote)[str(path[3])].domain, required=True, blank_ok=True)
    with inside("columns"):
        found = declared(opened(tree, path), path)
    kinds = (_KINDS_OF_COLUMN[each] for each in found.types if each in _KINDS_OF_COLUMN)
    return Column(key, next(kinds, "number" if path[-1] == "tau" else "text"), found.domain, required=True)


def _check_quotes(quotes: list[KeyPath]) -> None:
    if not quotes:
        raise LossgridError('no column holds a quote. Name one, like { "PRODUCT.upfront" = "its header" }.', "columns")
    for name in dict.fromkeys(path[1] for path in quotes):
        fields = {path[3] for path in quotes if path[1] == name}
        if len(fields & _MIDS) != 1 or ("bid" in fields) != ("ask" in fields):
            message = "give it one of upfront, spread and price, and either both of bid and ask or neither."
            raise LossgridError(message, f"columns.{name}")


def _check_dates(table: Records) -> None:
    seen = set()
    for row, date in enumerate(table["date"]):
        if date is not None and date in seen:
            raise LossgridError(
                f"{table.place(row)} repeats its date. Remove it, or if the table holds several tenors or indices, "
                'choose one, like where = { Tenor = "5Y" }.'
            )
        seen.add(date)


def _day_in_row(table: Records, row: int, keys: Mapping[str, KeyPath], dated: list[KeyPath], rates: set[str]) -> Day:
    date = table["date"][row]
    if row in table.faults:
        return Day(date=date, values={}, quotes={}, fault=" ".join(table.faults[row]))
    # The reader has settled each rate's unit.
    cells = {path: Stated(table[key][row]) if key in rates else table[key][row] for key, path in keys.items()}
    day = _day(date, dict.fromkeys(dated, date) | cells)
    return day if day.quotes else attrs.evolve(day, fault=f"{table.place(row)} has no quote.")


def _day(date: datetime.date, values: Mapping[KeyPath, Any]) -> Day:
    """Gather each product's quote from its fields. A blank field is left out."""
    fields: dict[str, dict[str, float]] = {}
    for path, value in values.items():
        if _is_quote(path) and value is not None and not (isinstance(value, float) and math.isnan(value)):
            fields.setdefault(str(path[1]), {})[str(path[3])] = value
    quotes = {}
    for name, quote in fields.items():
        if mid := {kind: value for kind, value in quote.items() if kind in _MIDS}:
            # Half of a bid-ask is no use, but the mid still is.
            quotes[name] = quote if {"bid", "ask"} <= quote.keys() else mid
    return Day(date=date, values={path: value for path, value in values.items() if not _is_quote(path)}, quotes=quotes)
