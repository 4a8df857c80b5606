"""The keys of a spec's ``[history]`` table, and the days that its file holds."""

import datetime
import math
from collections.abc import Mapping
from typing import Any

import attrs

from lossgrid.core.errors import LossgridError, inside, suggestion
from lossgrid.core.parameters import When
from lossgrid.core.parameters.convert import keys_of
from lossgrid.core.parameters.values import Stated
from lossgrid.io.readers import Column, Records, TableSource
from lossgrid.io.readers.selection import flattened_columns
from lossgrid.pricing.quote import Quote
from lossgrid.studies import paths
from lossgrid.studies.calibration.unknowns import is_mark
from lossgrid.studies.changes import with_change
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.declared import declared
from lossgrid.studies.paths import KeyPath

_KINDS = ("upfront", "spread", "price")
_KINDS_OF_COLUMN: dict[Any, Any] = {float: "number", int: "integer", datetime.date: "date", When: "when"}


@attrs.frozen(kw_only=True)
class Day:
    date: datetime.date | None
    #: The day's value of each spec key, and each product's quote.
    values: Mapping[KeyPath, Any]
    quotes: Mapping[str, Mapping[str, float]]
    #: Why the row cannot be used, if it cannot.
    fault: str | None = None

    def applied(self, tree: Tree) -> Tree:
        """The spec on this day. Its own quotes belong to another day, and are dropped."""
        if self.fault:
            raise LossgridError(self.fault)
        for path, value in self.values.items():
            tree = with_change(tree, path, value)
        for name, product in tree["products"].items():
            quote = self.quotes.get(name)
            if isinstance(product, Mapping):
                tree = paths.with_value(tree, ("products", name, "quote"), quote)
            else:
                tree = paths.with_value(tree, ("products", name), attrs.evolve(product, quote=quote))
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
        keys = {key: self._path(key, tree) for key in chosen}
        # A dated spec moves with the day, as does any key that is given the date's column.
        dated = [path for key, path in keys.items() if chosen[key] == date_column]
        if getattr(tree.get("market"), "date", None):
            raise LossgridError("the market's date must move with each day. Give `market` as a table of its keys.")
        if paths.value_at(tree, ("market", "date")) is not None and "market.date" not in chosen:
            dated.append(("market", "date"))
        keys = {key: path for key, path in keys.items() if path not in dated}
        _check_quotes([path for path in keys.values() if _is_quote(path)])
        columns = {key: chosen[key] for key in keys} | ({} if date_column is None else {"date": date_column})
        wanted = [Column("date", "date", required=True), *(_column(key, path, tree) for key, path in keys.items())]
        table = attrs.evolve(self, columns=columns).read(wanted, label="date", tolerant=True)
        _check_dates(table)
        rates = {column.key for column in wanted if column.domain.rate}
        days = [_day(table, row, keys, dated, rates) for row in range(len(table))]
        return sorted(days, key=lambda day: day.date or datetime.date.max)

    @staticmethod
    def _path(key: str, tree: Tree) -> KeyPath:
        with inside(f"columns.{key}"):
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
            if is_mark(paths.value_at(tree, path)):
                raise LossgridError("this key is fitted. Remove its column, or its `fit`.")
            return path


def _is_quote(path: KeyPath) -> bool:
    return len(path) == 4 and path[0] == "products" and path[2] == "quote"


def _column(key: str, path: KeyPath, tree: Tree) -> Column:
    if _is_quote(path) and path[3] in keys_of(Quote):
        return Column(key, "number", keys_of(Quote)[str(path[3])].domain, required=True, blank_ok=True)
    with inside("columns"):
        found = declared(tree, path)
    kinds = (_KINDS_OF_COLUMN[each] for each in found.types if each in _KINDS_OF_COLUMN)
    return Column(key, next(kinds, "number" if path[-1] == "tau" else "text"), found.domain, required=True)


def _check_quotes(quotes: list[KeyPath]) -> None:
    if not quotes:
        raise LossgridError('no column holds a quote. Name one, like { "PRODUCT.upfront" = "its header" }.', "columns")
    for name in dict.fromkeys(path[1] for path in quotes):
        fields = {path[3] for path in quotes if path[1] == name}
        if len(fields.intersection(_KINDS)) != 1 or ("bid" in fields) != ("ask" in fields):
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


def _day(table: Records, row: int, keys: Mapping[str, KeyPath], dated: list[KeyPath], rates: set[str]) -> Day:
    date = table["date"][row]
    if row in table.faults:
        return Day(date=date, values={}, quotes={}, fault=" ".join(table.faults[row]))
    values: dict[KeyPath, Any] = dict.fromkeys(dated, date)
    quotes: dict[str, dict[str, float]] = {}
    for key, path in keys.items():
        # The reader has settled each rate's unit.
        value = Stated(table[key][row]) if key in rates else table[key][row]
        if not _is_quote(path):
            values[path] = value
        elif not math.isnan(value):
            quotes.setdefault(str(path[1]), {})[str(path[3])] = value
    for name, quote in list(quotes.items()):
        if not quote.keys() & _KINDS:
            del quotes[name]
        elif len(quote) == 2:  # Half of a bid-ask is no use, but the mid still is.
            quotes[name] = {kind: value for kind, value in quote.items() if kind in _KINDS}
    fault = None if quotes else f"{table.place(row)} has no quote."
    return Day(date=date, values=values, quotes=quotes, fault=fault)
