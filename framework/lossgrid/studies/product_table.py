"""Products from a table with a row for each."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

import attrs
import numpy as np

from lossgrid.core import registry
from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.core.parameters import When, parameter
from lossgrid.core.parameters.convert import Context, Key, build, keys_of, options_of
from lossgrid.core.parameters.values import FrozenDict, Stated
from lossgrid.interfaces.product import Product
from lossgrid.io.readers import Column, Records, TableSource
from lossgrid.io.units import cell
from lossgrid.pricing.quote import KINDS, Quote

_KINDS: dict[Any, Any] = {
    float: "number",
    int: "integer",
    When: "when",
    datetime.date: "date",
    str: "text",
    bool: "flag",
}


@attrs.frozen(kw_only=True)
class ProductTable(TableSource):
    """A product in each row. Its columns are `name`, `type`, a product's keys, and a quote's. Blanks are left out."""

    defaults: Mapping[str, Any] = parameter(
        default=FrozenDict(),
        doc="The value of a key wherever its cell is blank or its column is missing, like `coupon`.",
    )
    ignore: Sequence[str] = parameter(default=(), doc="Keys not to read, though the table has their headers.")

    def products(self) -> dict[str, Product]:
        """The products by name. A row with no name is called by its strikes and maturity, like "3-7% 5Y"."""
        rows, records = self.rows()
        found: dict[str, Product] = {}
        for index, row in enumerate(rows):
            name, product = row.pop("name", None), self.product(row, records.place(index))
            name = name or f"{product.report_label() or str(row['type']).lower()} {cell(product.maturity, 'time')}"
            if found.setdefault(name, product) is not product:
                message = f"{shown(name)} is repeated. Name each row, or pick one day's with `where`."
                raise LossgridError(f"{records.place(index)}: {message}")
        return found

    def rows(self, extra: Sequence[Column] = (), *, quoted: bool = True) -> tuple[list[dict[str, Any]], Records]:
        """Each row's filled cells over the defaults, and the table that they came from.

        `extra` are further columns to read. Without `quoted`, the keys of a quote are not read.
        """
        columns = _product_columns(quoted) | {column.key: column for column in extra}
        for key in self.ignore:
            if columns.pop(key, None) is None:
                raise LossgridError(f"{shown(key)} is not a column that is read. {suggestion(key, columns)}", "ignore")
        records = self.read(list(columns.values()), label="name" if "name" in columns else None)
        rows = [{"type": "tranche", **self.defaults} for _ in range(len(records))]
        for key, values in records.values.items():
            for row, value in zip(rows, values.tolist(), strict=True):
                if not (value is None or value == "" or (isinstance(value, float) and np.isnan(value))):
                    # `Stated`, since the reader has settled each number's unit. A price is in points, and has none.
                    has_unit = columns[key.partition(".")[0]].kind == "number" and key != "price"
                    row[key] = Stated(value) if has_unit else value
        return rows, records

    @staticmethod
    def product(row: Mapping[str, Any], place: str, shared: Mapping[str, Any] | None = None) -> Product:
        """The product of one row. It also takes those of the `shared` keys that its type declares."""
        try:
            kind = str(row["type"]).strip().lower().replace(" ", "_")
            types = registry.installed().types(Product)
            cls = registry.installed().find_type(Product, kind if kind in types else row["type"])
            declared = keys_of(cls)
            keys = {key: value for key, value in (shared or {}).items() if key in declared}
            keys |= {key: _spelt(value, declared.get(key)) for key, value in row.items() if key != "type"}
            quote = {key: keys.pop(key) for key in keys_of(Quote) if key in keys and key not in declared}
            if quote.keys() & set(KINDS):
                keys["quote"] = quote
            elif quote:
                raise LossgridError(f"a bid or an ask needs its quote. Give one of: {', '.join(KINDS)}.")
            product = build(cls, keys, Context())
            # The default coupon of 0 would hide a column that went unread.
            if product.quote is not None and product.quote.spread is None and "coupon" not in keys:
                raise LossgridError(
                    f"the {product.quote.kind} needs its `coupon`. Add that column, or set `defaults.coupon`."
                )
            return product
        except LossgridError as error:
            raise LossgridError(f"{place}: {error}") from None


def _product_columns(quoted: bool) -> dict[str, Column]:
    """A column for each key of any installed product that one cell can hold."""
    columns = {key: Column(key, "text", blank_ok=True) for key in ("name", "type")}
    classes = [entry.cls for entry in registry.installed().types(Product).values()]
    for cls in [*classes, Quote] if quoted else classes:
        for key in keys_of(cls).values():
            annotation = options_of(key.annotation)[0]
            if kind := _KINDS.get(str if get_origin(annotation) is Literal else annotation):
                columns.setdefault(key.name, Column(key.name, kind, key.domain, blank_ok=True))
    return columns


def _spelt(value: Any, key: Key | None) -> Any:
    """A cell as its key takes it: "Buyer" is "buyer", and a flag that was read as 0 is false."""
    annotation = key and options_of(key.annotation)[0]
    if annotation is bool and isinstance(value, float):
        return bool(value)
    if get_origin(annotation) is Literal and isinstance(value, str):
        return {str(each).lower(): each for each in get_args(annotation)}.get(value.lower(), value)
    return value
