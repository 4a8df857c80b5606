"""The keys of a spec's ``[history]`` table, and the days that it describes."""

import datetime
import math
import typing
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters import When
from lossgrid.core.parameters.convert import keys_of
from lossgrid.core.parameters.values import FrozenDict, Stated, as_date
from lossgrid.io.readers import Column, Records, TableSource
from lossgrid.io.readers.selection import flattened_columns
from lossgrid.io.units import cell
from lossgrid.pricing.quote import KINDS, Quote
from lossgrid.studies import paths
from lossgrid.studies.calibration.unknowns import find_unknowns
from lossgrid.studies.changes import alternatives, with_change
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.declared import declared
from lossgrid.studies.objects import opened
from lossgrid.studies.paths import KeyPath

_KINDS_OF_COLUMN: dict[Any, Any] = {float: "number", int: "integer", datetime.date: "date", When: "when"}
_MARKET_DATE = ("market", "date")


@attrs.frozen(kw_only=True)
class Day:
    """What one day of a history changes in the spec."""

    date: datetime.date | None
    #: The day's value of each spec key, and each product's quote.
    values: Mapping[KeyPath, Any] = FrozenDict()
    quotes: Mapping[str, Mapping[str, float]] = FrozenDict()
    #: The products that the day quotes at several maturities, with those maturities.
    maturities: Mapping[str, Sequence[When]] = FrozenDict()
    #: Why the day cannot be used, if it cannot.
    fault: str | None = None

    def applied(self, tree: Tree) -> Tree:
        """The spec on this day. Its own quotes belong to another day, and are dropped."""
        if self.fault:
            raise LossgridError(self.fault)
        if self.maturities:
            tree = self._with_each_maturity(tree)
        quotes = [(("products", name, "quote"), self.quotes.get(name)) for name in tree.get("products", ())]
        for path, value in [*quotes, *self.values.items()]:
            tree = with_change(opened(tree, path), path, value)
        return tree

    def _with_each_maturity(self, tree: Tree) -> Tree:
        """Each product that is quoted by maturity gives way to a copy at each."""
        copies: dict[str, Any] = {}
        for name, maturities in self.maturities.items():
            keys = opened(tree, ("products", name, "maturity"))["products"][name]
            copies |= {_dated_name(name, maturity): {**keys, "maturity": maturity} for maturity in maturities}
        others = {name: each for name, each in tree["products"].items() if name not in self.maturities}
        return {**tree, "products": copies | others}


def _dated_name(name: object, maturity: When) -> str:
    return f"{name} {cell(maturity, 'time')}"


@attrs.frozen(kw_only=True)
class History(TableSource):
    """A table of days, on each of which the spec is fitted again.

    `columns` gives the column of `date`, of each quote as PRODUCT.upfront, .spread, .price, .bid or .ask, and of
    any other dotted key of the spec that changes by day, such as portfolio.spread. With a column for `maturity`,
    there is a row for each day and maturity. With quotes.where.HEADER, each day takes its rows of [quotes].
    """

    def days(self, tree: Tree) -> list[Day]:
        """In order of date. Rows whose date cannot be read come last."""
        chosen = dict(flattened_columns(self.columns))
        own = {key: chosen.pop(key) for key in ("date", "maturity") if key in chosen}
        if "market.date" in chosen:
            own.setdefault("date", chosen["market.date"])
        with inside("columns"):
            keys = {key: _path(key, tree) for key in chosen}
        # Any key that is given the date's column takes the day, as does the date of a dated market.
        dated = [path for key, path in keys.items() if chosen[key] == own.get("date")]
        if _is_dated(tree) and "market.date" not in chosen:
            dated.append(_MARKET_DATE)
        from_quote_table = _check_quotes(list(keys.values()), tree)
        keys = {key: path for key, path in keys.items() if path not in dated}
        by_maturity = {key for key, path in keys.items() if "maturity" in own and _is_by_maturity(path, tree)}
        wanted = [Column("date", "date", required=True)]
        wanted += [Column("maturity", "when", required=True)] * ("maturity" in own)
        wanted += [_column(key, path, tree, key in by_maturity) for key, path in keys.items()]
        columns = {key: chosen[key] for key in keys} | own
        table = attrs.evolve(self, columns=columns).read(wanted, label="date", tolerant=True)
        rates = {column.key for column in wanted if column.domain.rate}
        reader = _DayReader(table, keys, dated, by_maturity, rates, from_quote_table)
        return sorted(map(reader.day, reader.rows_by_day()), key=lambda day: day.date or datetime.date.max)


@attrs.frozen(eq=False)
class _DayReader:
    """Turns a history's rows into days."""

    table: Records
    #: The path of each column's key, and the paths that take the date.
    keys: Mapping[str, KeyPath]
    dated: Sequence[KeyPath]
    #: The keys, such as portfolio.spreads, that take an entry from each maturity's row; and those that are rates.
    by_maturity: set[str]
    rates: set[str]
    #: Whether the quotes are in [quotes]. If that is this very table, a day has a row for each product.
    from_quote_table: bool

    def rows_by_day(self) -> list[list[int]]:
        days: dict[object, list[int]] = {}
        seen = set()
        for row, date in enumerate(self.table["date"]):
            place = date, self.table["maturity"][row] if "maturity" in self.table else None
            if place in seen and date is not None and row not in self.table.faults and not self.from_quote_table:
                raise LossgridError(
                    f"{self.table.place(row)} repeats its date. Remove it. If the table holds several indices or "
                    'tenors, choose one, like where = { Tenor = "5Y" }, or name the column of `maturity`.'
                )
            seen.add(place)
            days.setdefault(date or row, []).append(row)
        return list(days.values())

    def day(self, rows: list[int]) -> Day:
        date = self.table["date"][rows[0]]
        if faults := [fault for row in rows for fault in self.table.faults.get(row, ())]:
            return Day(date=date, fault=" ".join(faults))
        values: dict[KeyPath, Any] = dict.fromkeys(self.dated, date)
        try:
            for row in rows:
                self._add(row, values)
        except LossgridError as error:
            return Day(date=date, fault=str(error))
        day = _day(date, values)
        if not (day.quotes or self.from_quote_table):
            return Day(date=date, fault=f"{self.table.place(rows[0])} has no quote.")
        if "maturity" not in self.table:
            return day
        names = dict.fromkeys(str(path[1]) for path in self.keys.values() if _is_quote(path))
        listed = list(dict.fromkeys(self.table["maturity"][rows].tolist()))
        quoted = {name: [each for each in listed if _dated_name(name, each) in day.quotes] for name in names}
        return attrs.evolve(day, maturities=quoted)

    def _add(self, row: int, values: dict[KeyPath, Any]) -> None:
        """Add a row's cells to its day's values. Where two rows give the same key, they must agree."""
        maturity = self.table["maturity"][row] if "maturity" in self.table else None
        for key, path in self.keys.items():
            # The reader has settled each rate's unit.
            value = Stated(self.table[key][row]) if key in self.rates else self.table[key][row]
            if _is_blank(value):
                continue
            holder: dict[Any, Any] = values
            place: Any = path
            if key in self.by_maturity:
                holder, place = values.setdefault(path, {}), maturity
            elif maturity is not None and _is_quote(path):
                place = ("products", _dated_name(path[1], maturity), *path[2:])
            if holder.setdefault(place, value) != value:
                raise LossgridError(f"{self.table.place(row)} gives {key} another value than an earlier row does.")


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
            raise LossgridError(f"unknown key. {suggestion(path[0], ['date', 'maturity', *products, *keys_of(Deal)])}")
        if _is_quote(path) and path[1] not in products:
            raise LossgridError(f"there is no such product. {suggestion(path[1], products)}")
        *above, last = paths.by_position(tree, path)
        replaced = {(*above, each) for each in (last, *alternatives(tree, path))}
        for free in (each.path for each in find_unknowns(tree) if each.path[: len(path)] in replaced):
            raise LossgridError(
                f"this key is fitted, or would replace the fitted {paths.dotted(free)}. Remove it, or the `fit`."
            )
    return path


def _is_quote(path: KeyPath) -> bool:
    return len(path) == 4 and path[0] == "products" and path[2] == "quote"


def _is_by_maturity(path: KeyPath, tree: Tree) -> bool:
    """Whether the key holds numbers by time."""
    with inside("columns"):
        types = declared(opened(tree, path), path).types
    return any(typing.get_args(each) == (When, float) for each in types)


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _column(key: str, path: KeyPath, tree: Tree, by_maturity: bool) -> Column:
    """How the cells of a key's column are read."""
    if _is_quote(path) and path[3] in keys_of(Quote):
        return Column(key, "number", keys_of(Quote)[str(path[3])].domain, required=True, blank_ok=True)
    with inside("columns"):
        found = declared(opened(tree, path), path)
    if by_maturity:
        return Column(key, "number", found.domain, required=True, blank_ok=True)
    kinds = (_KINDS_OF_COLUMN[each] for each in found.types if each in _KINDS_OF_COLUMN)
    return Column(key, next(kinds, "number" if path[-1] == "tau" else "text"), found.domain, required=True)


def _check_quotes(given: list[KeyPath], tree: Tree) -> bool:
    """Refuse columns that give no quote, or part of one. Return whether they pick each day's rows of [quotes]."""
    quotes, from_quote_table = list(filter(_is_quote, given)), any(path[0] == "quotes" for path in given)
    if "quotes" in tree and not from_quote_table:
        message = 'the rows of [quotes] would serve every day. Pick each day\'s, like { "quotes.where.Date" = "Date" }.'
        raise LossgridError(message, "columns")
    if not (quotes or from_quote_table):
        raise LossgridError('no column holds a quote. Name one, like { "PRODUCT.upfront" = "its header" }.', "columns")
    for name in dict.fromkeys(path[1] for path in quotes):
        fields = {path[3] for path in quotes if path[1] == name}
        if len(fields.intersection(KINDS)) != 1 or ("bid" in fields) != ("ask" in fields):
            message = f"give it one of {', '.join(KINDS)}, and either both of bid and ask or neither."
            raise LossgridError(message, f"columns.{name}")
    return from_quote_table


def _day(date: datetime.date, values: Mapping[KeyPath, Any]) -> Day:
    """Gather each product's quote from its fields. A blank field is left out."""
    fields: dict[str, dict[str, float]] = {}
    for path, value in values.items():
        if _is_quote(path) and not _is_blank(value):
            fields.setdefault(str(path[1]), {})[str(path[3])] = value
    quotes = {}
    for name, quote in fields.items():
        if mid := {kind: value for kind, value in quote.items() if kind in KINDS}:
            # Half of a bid-ask is no use, but the mid still is.
            quotes[name] = quote if {"bid", "ask"} <= quote.keys() else mid
    return Day(date=date, values={path: value for path, value in values.items() if not _is_quote(path)}, quotes=quotes)
