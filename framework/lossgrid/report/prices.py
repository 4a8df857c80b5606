"""Tables of prices, and of the model beside the market."""

import functools
import math
from collections.abc import Mapping
from typing import Any

from lossgrid.product import Product
from lossgrid.report import generic, plots
from lossgrid.report.table import Column, Table, field
from lossgrid.report.units import FIELD_UNITS, Unit, cell, is_number
from lossgrid.spec.vocabulary import type_name

Figures = Mapping[str, Mapping[str, Any]]

# A field with no heading is kept to frames and CSV.
_FIELDS = {
    "upfront": "Upfront",
    "par_spread": "Par spread",
    "expected_loss": "Expected loss",
    "standard_error": "Standard error",
    "accrued": "Accrued",
    "cash_upfront": "Cash upfront",
    "price": "Price",
    "clean_value": "Clean value",
    "cash_value": "Cash value",
    "outstanding": "Outstanding",
    "protection_leg": None,
    "annuity": None,
    "error": None,
    "time_error": None,
    "annuity_time_error": None,
}
_UNITS: dict[str, Unit] = FIELD_UNITS | {"price": "amount", "standard_error": "percent"}
_VISIBLE = 5e-6
_QUOTE_UNITS: dict[str, Unit] = {"upfront": "percent", "spread": "bp", "price": "amount"}


def tables(prices: Figures, products: Mapping[str, Product]) -> list[Table]:
    if not prices:
        return []
    found = [_prices(prices, products)]
    singles: dict[str, dict[str, Any]] = {}
    for name, price in prices.items():
        details = {key: value for key, value in price.items() if key not in (*_FIELDS, "quote")}
        if own := {key: details.pop(key) for key in list(details) if not generic.is_branch(details[key])}:
            singles[name] = own
        found += generic.tables(f"details.{name}", f"Details of {name}", details)
    if singles:
        keys = dict.fromkeys(key for own in singles.values() for key in own)
        columns = [
            Column(key, field(singles.values(), key), _UNITS.get(key, "number"), key.replace("_", " ").capitalize())
            for key in keys
        ]
        labels = Column("product", list(singles), "text", "Product")
        found.insert(1, Table(name="details", title="Details", columns=[labels, *columns]))
    if quoted := {name: price for name, price in prices.items() if "quote" in price}:
        found.append(_quotes(quoted, products))
    return found


def contract(product: Product) -> str:
    """What tells a product from its neighbours, such as its strikes."""
    kind = type_name(product)
    low, high = getattr(product, "attachment", None), getattr(product, "detachment", None)
    if is_number(low) and is_number(high):
        strikes = f"{cell(low, 'level')[:-1]}-{cell(high, 'level')}"
        return strikes if kind == "tranche" else f"{strikes} {kind.removesuffix('_tranche').replace('_', ' ')}"
    terms: Any = product
    if kind == "index_option":
        strike = cell(terms.strike_spread, "round_bp") or cell(terms.strike_price, "number")
        return f"{when(terms.expiry)} {terms.right} {strike}"
    if kind == "nth_to_default":
        ending = "th" if terms.n % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(terms.n % 10, "th")
        return f"{terms.n}{ending} to default"
    return kind


def when(time: Any) -> str:
    return f"{time:g}Y" if is_number(time) else str(time)


def _prices(prices: Figures, products: Mapping[str, Product]) -> Table:
    terms = [products[name] for name in prices]
    columns = [
        Column("product", list(prices), "text", "Product"),
        Column("contract", [contract(each) for each in terms], "text", "Contract"),
        Column("maturity", [when(each.maturity) for each in terms], "text", "Maturity"),
        Column("coupon", [each.coupon for each in terms], "round_bp", "Coupon"),
    ]
    for key, heading in _FIELDS.items():
        if any(key in price for price in prices.values()):
            values = [_figure(price, key) for price in prices.values()]
            shown = heading is not None and (key != "outstanding" or set(values) != {1})
            columns.append(Column(key, values, _UNITS.get(key, "number"), heading, shown))
    notes = []
    if (error := max(price.get("time_error") or 0.0 for price in prices.values())) >= _VISIBLE:
        notes.append(f"The time grid may move an upfront by {cell(error, 'bp')}; raise time_steps to lower that.")
    if any(type_name(each) == "index_option" for each in terms):
        notes.append("An option's upfront is its premium.")
    if any(each.notional for each in terms):
        notes.append("Values are in currency, for each position's notional and side.")
    return Table(name="products", title="Prices, for the protection buyer", columns=columns, notes=notes)


def _figure(price: Mapping[str, Any], key: str) -> Any:
    """A par spread is undefined where the annuity is nil. Any other empty field does not apply."""
    undefined = key == "par_spread" and price[key] is None and price["annuity"] is not None
    return math.nan if undefined else price.get(key)


def _quotes(prices: Figures, products: Mapping[str, Product]) -> Table:
    quotes = [price["quote"] for price in prices.values()]
    kinds = [next(kind for kind in _QUOTE_UNITS if kind in quote) for quote in quotes]
    units = [_QUOTE_UNITS[kind] for kind in kinds]
    market = [quote[kind] for quote, kind in zip(quotes, kinds, strict=True)]
    model = [_in_terms(kind, price) for kind, price in zip(kinds, prices.values(), strict=True)]
    bids, asks, errors = field(quotes, "bid"), field(quotes, "ask"), field(quotes, "error")
    inside = [None if bid is None else bool(bid <= own <= ask) for bid, own, ask in zip(bids, model, asks, strict=True)]
    columns = [
        Column("product", list(prices), "text", "Product"),
        Column("contract", [contract(products[name]) for name in prices], "text", "Contract"),
        Column("quoted_as", kinds, "text", shown=False),
        Column("market", market, units, "Market"),
        Column("model", model, units, "Model"),
        Column("error", errors, "bp", "Upfront error"),
        Column("bid", bids, units, "Bid"),
        Column("ask", asks, units, "Ask"),
        Column("inside_bid_ask", inside, "text", "Inside"),
    ]
    bands = [_band(kind, price) for kind, price in zip(kinds, prices.values(), strict=True)]
    return Table(
        name="quotes",
        title="Model beside market",
        columns=columns,
        notes=["The error is model less market, as an upfront."],
        draw=functools.partial(plots.fit, list(prices), errors, bands),
    )


def _in_terms(kind: str, price: Mapping[str, Any]) -> float:
    """The model's figure in the terms of the quote."""
    if kind == "spread":
        return field([price], "par_spread")[0]
    return price["upfront"] if kind == "upfront" else 100 * (1 - price["upfront"])


def _band(kind: str, price: Mapping[str, Any]) -> tuple[float, float] | None:
    """The bid and the ask, as upfronts less the mid's."""
    quote = price["quote"]
    if "bid" not in quote:
        return None
    slope = {"upfront": 1, "price": -0.01, "spread": price["annuity"]}[kind]
    low, high = sorted(slope * (quote[end] - quote[kind]) for end in ("bid", "ask"))
    return low, high
