"""Tables of prices, and of the model beside the market."""

import functools
import math
from collections.abc import Mapping
from typing import Any

from lossgrid.interfaces.product import Product
from lossgrid.io import generic, plots
from lossgrid.io.table import Series, Table, field, fields
from lossgrid.io.units import FIELD_UNITS, Unit, cell
from lossgrid.spec.report.watched import Watched
from lossgrid.spec.vocabulary import type_name

Figures = Mapping[str, Mapping[str, Any]]

# A field with no heading is kept to frames and CSV.
_FIELDS = {
    "upfront": "Upfront",
    "par_spread": "Par spread",
    "conventional_spread": "Conventional spread",
    "expected_loss": "Expected loss",
    "standard_error": "Standard error",
    "accrued": "Accrued",
    "cash_upfront": "Cash upfront",
    "price": "Price",
    "clean_value": "Clean value",
    "cash_value": "Cash value",
    "outstanding": "Outstanding",
    "ended": None,
    "protection_leg": None,
    "annuity": None,
    "error": None,
    "time_error": None,
    "annuity_time_error": None,
}
_UNITS: dict[str, Unit] = FIELD_UNITS | {
    "price": "amount",
    "standard_error": "percent",
    "conventional_spread": "bp",
    "ended": "text",
}
# A smaller error does not show in an upfront as it is printed.
_VISIBLE = 5e-6
_QUOTE_UNITS: dict[str, Unit] = {"upfront": "percent", "spread": "bp", "price": "amount", "conventional_spread": "bp"}


def price_tables(prices: Figures, products: Mapping[str, Product]) -> list[Table]:
    """The report's tables of prices, which are given as `Price.to_dict` makes them, by the name of the product."""
    if not prices:
        return []
    found = [_prices(prices, products)]
    singles: dict[str, dict[str, Any]] = {}
    units = dict(_UNITS)
    for name, price in prices.items():
        watched = Watched({key: value for key, value in price.items() if key not in (*_FIELDS, "quote")})
        place, product = (f"details.{name}", f"Details of {name}"), products[name]
        found += [table.under(*place) for table in product.report_tables(watched)]
        details = watched.unseen()
        if own := {key: details.pop(key) for key in list(details) if not generic.is_branch(details[key])}:
            singles[name] = own
            units |= product.figure_units
        found += generic.tables(*place, details, product.figure_units)
    if singles:
        columns = [
            Series(key, values, units.get(key, "number"), key.replace("_", " ").capitalize())
            for key, values in fields(singles.values()).items()
        ]
        labels = Series("product", list(singles), "text", "Product")
        found.insert(1, Table(name="details", title="Details", columns=[labels, *columns]))
    if quoted := {name: price for name, price in prices.items() if "quote" in price and "ended" not in price}:
        found.append(_quotes(quoted, products))
    return found


def _contract(product: Product) -> str:
    """What tells a product from its neighbours, such as its strikes."""
    if (label := product.report_label()) is not None:
        return label
    if (strikes := product.strike_range()) is None:
        return type_name(product)
    return f"{cell(strikes[0], 'level')[:-1]}-{cell(strikes[1], 'level')} {type_name(product).replace('_', ' ')}"


def _prices(prices: Figures, products: Mapping[str, Product]) -> Table:
    terms = [products[name] for name in prices]
    columns = [
        Series("product", list(prices), "text", "Product"),
        Series("contract", [_contract(each) for each in terms], "text", "Contract"),
        Series("maturity", [cell(each.maturity, "time") for each in terms], "text", "Maturity"),
        Series("coupon", [each.coupon for each in terms], "round_bp", "Coupon"),
    ]
    for key, heading in _FIELDS.items():
        if any(key in price for price in prices.values()):
            values = [_figure(price, key) for price in prices.values()]
            shown = heading is not None and (key != "outstanding" or set(values) != {1})
            columns.append(Series(key, values, _UNITS.get(key, "number"), heading, shown))
    notes = []
    if (error := max(price.get("time_error") or 0.0 for price in prices.values())) >= _VISIBLE:
        notes.append(f"The time grid may move an upfront by {cell(error, 'bp')}; raise time_steps to lower that.")
    notes += [f"{name} is worth nothing: {price['ended']}." for name, price in prices.items() if "ended" in price]
    notes += dict.fromkeys(each.report_note for each in terms if each.report_note)
    if any(each.notional for each in terms):
        notes.append("Values are in currency, for each position's notional and side.")
    return Table(name="products", title="Prices, for the protection buyer", columns=columns, notes=notes)


def _figure(price: Mapping[str, Any], key: str) -> Any:
    """A par spread is undefined where the annuity is nil. Any other empty field does not apply."""
    undefined = key == "par_spread" and price[key] is None and price["annuity"] is not None and "ended" not in price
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
        Series("product", list(prices), "text", "Product"),
        Series("contract", [_contract(products[name]) for name in prices], "text", "Contract"),
        Series("quoted_as", kinds, "text", shown=False),
        Series("market", market, units, "Market"),
        Series("model", model, units, "Model"),
        Series("error", errors, "bp", "Upfront error"),
        Series("bid", bids, units, "Bid"),
        Series("ask", asks, units, "Ask"),
        Series("inside_bid_ask", inside, "text", "Inside"),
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
    if kind in ("spread", "conventional_spread"):
        spread = price.get("par_spread" if kind == "spread" else kind)
        return math.nan if spread is None else spread
    return price["upfront"] if kind == "upfront" else 100 * (1 - price["upfront"])


def _band(kind: str, price: Mapping[str, Any]) -> tuple[float, float] | None:
    """The bid and the ask, as upfronts less the mid's."""
    quote = price["quote"]
    if "bid" not in quote:
        return None
    slope = {"upfront": 1, "price": -0.01}.get(kind, price["annuity"])
    low, high = sorted(slope * (quote[end] - quote[kind]) for end in ("bid", "ask"))
    return low, high
