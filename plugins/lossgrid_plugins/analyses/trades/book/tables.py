"""The tables and plots of a book."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid import report
from lossgrid_plugins.analyses.trades._sensitivity_tables import error_note
from lossgrid_plugins.analyses.trades.book.pnl import CAUSES
from lossgrid_plugins.correlation.surface import arbitrage_tables, curves_table

Rows = Mapping[str, Mapping[str, Any]]

# A figure with no heading is kept to frames and CSV.
_HEADINGS: dict[str, str | None] = {
    "clean_value": None,
    "cash_value": "Value",
    "cs01": "CS01",
    "cs01_refitted": "CS01 refitted",
    "cs01_hedged": "CS01 hedged",
    "jump_to_default": "Jump to default",
    "recovery": "Recovery +1%",
    "rates": "Rates +1bp",
    "correlation": "Correlation +1%",
}
_PNL_HEADINGS: dict[str, str | None] = {"pnl": "P&L", "previous_value": None, "value": None, "cash": None}
_PRICE_COLUMNS: dict[str, tuple[str, report.Unit]] = {
    "pool": ("Pool", "text"),
    "contract": ("Contract", "text"),
    "maturity": ("Maturity", "text"),
    "coupon": ("Coupon", "round_bp"),
    "side": ("Side", "text"),
    "notional": ("Notional", "amount"),
    "upfront": ("Upfront", "percent"),
    "par_spread": ("Par spread", "bp"),
    "attachment_correlation": ("ρ at attachment", "percent"),
    "detachment_correlation": ("ρ at detachment", "percent"),
}
_RULES = {
    "none": "No mapping",
    "at_the_money": "At the money",
    "probability": "Probability",
    "loss_proportion": "Loss proportion",
    "fitted_copula": "Fitted copula",
}
_MOST_NAMES = 12
_MEANING = (
    "Values include accrued coupons. CS01 is for all spreads +1bp, and gamma its change; theta and carry are a day's."
)


def tables(figures: Mapping[str, Any]) -> list[report.Table]:
    total, by = figures["total"], figures["by"]
    headings = _HEADINGS | {key: None for key in total if key.startswith("cs01_") and key not in _HEADINGS}
    found = _sums("", "value and risk", total, by, headings, [_MEANING])
    if "pnl" in figures:
        found += _pnl(figures["pnl"])
    if "hedges" in figures:
        found += [_hedges(figures["hedges"]), _by_tenor(total, by["pool"])]
    if "by_name" in figures:
        found.append(_by_name(figures["by_name"]))
    for pool, surface in figures.get("surfaces", {}).items():
        own = _surface(surface, figures.get("correlation", {}).get(pool))
        found += [table.under(f"surfaces.{pool}", pool) for table in own]
    if "mappings" in figures:
        found.append(_mappings(figures["mappings"]))
    by_trade = _amounts("trades", "value and risk by trade", "trade", figures["trades"], headings)
    return [*found, _prices(figures["prices"]), by_trade]


def _amounts(
    name: str, title: str, key: str, rows: Rows, headings: Mapping[str, str | None], notes: Sequence[str] = ()
) -> report.Table:
    """Amounts in currency. Their errors go to frames and CSV, and the largest of each into a note."""
    columns, errors, bounds = [report.Series(key, list(rows), "text", key[:1].upper() + key[1:])], [], []
    for figure in (each for each in next(iter(rows.values())) if not each.endswith("_error")):
        heading = headings.get(figure, figure.replace("_", " ").capitalize())
        values, missed = (report.field(rows.values(), each) for each in (figure, f"{figure}_error"))
        columns.append(report.Series(figure, values, "amount", heading, heading is not None))
        errors.append(report.Series(f"{figure}_error", missed, "error", shown=False))
        bounds += [f"{heading} {error_note(missed)}"] if heading and np.any(missed) else []
    notes = [*notes, f"Largest errors: {'; '.join(bounds)}."] if bounds else notes
    return report.Table(name=name, title=title, columns=columns + errors, notes=notes)


def _sums(
    name: str,
    title: str,
    total: Mapping[str, float],
    by: Mapping[str, Rows],
    headings: Mapping[str, str | None],
    notes: Sequence[str],
) -> list[report.Table]:
    """A table for each column that is summed by. The first ends with the total."""
    (first, groups), *others = by.items()
    label = "Total" if "Total" not in groups else "Total of all"
    found = [_amounts(name, f"{title} by {first}", first, {**groups, label: total}, headings, notes)]
    return found + [
        _amounts(f"{name}.by.{column}".lstrip("."), f"{title} by {column}", column, rows, headings)
        for column, rows in others
    ]


def _pnl(pnl: Mapping[str, Any]) -> list[report.Table]:
    total, title = pnl["total"], f"P&L since {pnl['since']}"
    value, previous, cash = (f"{total[each]:z,.0f}" for each in ("value", "previous_value", "cash"))
    note = f"The P&L is today's value, {value}, less the previous one, {previous}, plus the cash received, {cash}."
    found = _sums("pnl", title, total, pnl["by"], _PNL_HEADINGS, [note])
    causes = [cause.replace("_", " ").capitalize() for cause in CAUSES]
    found[0] = attrs.evolve(found[0], draw=report.bars(causes, {"P&L": [total[each] for each in CAUSES]}, "P&L"))
    if names := pnl["by_name"]:
        table = _amounts("pnl.by_name", f"{title} from each name's spreads", "name", names, {})
        found.append(_showing_largest(table, names, "spreads"))
    table = _amounts("pnl.trades", f"{title} by trade", "trade", pnl["trades"], _PNL_HEADINGS)
    return [*found, _showing_largest(table, pnl["trades"], "pnl")]


def _showing_largest(table: report.Table, rows: Rows, figure: str) -> report.Table:
    top = report.largest(report.field(rows.values(), figure), _MOST_NAMES)
    return attrs.evolve(table, pick=top, picked="the largest")


def _hedges(hedges: Mapping[str, Rows]) -> report.Table:
    rows = {
        f"{pool} {maturity} at {report.formatted(own['coupon'], 'round_bp')}": {
            key: own[key] for key in own if key != "coupon"
        }
        for pool, maturities in hedges.items()
        for maturity, own in maturities.items()
    }
    note = "The original notional of index protection to buy, or if negative to sell, for a CS01 of 0."
    return _amounts("hedges", "index hedges", "index", rows, {}, [note])


def _by_tenor(total: Mapping[str, float], pools: Rows) -> report.Table:
    keys = [key for key in total if key.startswith("cs01_") and key.removesuffix("_error") not in _HEADINGS]
    rows = {pool: {key: own[key] for key in keys} for pool, own in {**pools, "All pools": total}.items()}
    table = _amounts("by_tenor", "CS01 by tenor", "pool", rows, {key: key.removeprefix("cs01_") for key in keys})
    return attrs.evolve(table, repeats=True)


def _by_name(names: Rows) -> report.Table:
    first = next(iter(names.values()))
    headings = {key: key.replace("cs01_", "CS01 ") for key in first if key.startswith("cs01_")} | _HEADINGS
    table = _amounts("by_name", "risk by name, netted across pools", "name", names, headings)
    drawn = [key for key in ("cs01", "cs01_hedged") if key in first] or ["jump_to_default"]
    ranked = [report.field(names.values(), key) for key in ("cs01", "jump_to_default") if key in first]
    top = list(dict.fromkeys(row for each in ranked for row in report.largest(each, 2 * _MOST_NAMES // 3)))
    labels = [list(names)[row] for row in top]
    series = {str(_HEADINGS[key]): [names[label][key] for label in labels] for key in drawn}
    return attrs.evolve(table, pick=top, picked="the largest", draw=report.bars(labels, series, "Change in value"))


def _surface(surface: Mapping[str, Any], risk: Rows | None) -> list[report.Table]:
    found = [curves_table(surface["curves"])]
    if risk:
        strikes = sorted({strike for curve in risk.values() for strike in curve["strikes"]})
        rows: dict[str, dict[str, Any]] = {report.formatted(strike, "level"): {} for strike in strikes}
        for when, curve in risk.items():
            changes = zip(curve["correlation"], curve["correlation_error"], strict=True)
            points = dict(zip(curve["strikes"], changes, strict=True))
            for strike, row in zip(strikes, rows.values(), strict=True):
                row[when], row[f"{when}_error"] = points.get(strike, (0.0, 0.0))
        found.append(_amounts("risk", "change in value with one point of base correlation", "strike", rows, {}))
    if errors := surface["quote_errors"]:
        missed = [row for row, error in enumerate(errors.values()) if abs(error) > 1e-6]
        columns = [
            report.Series("quote", list(errors), "text", "Quote"),
            report.Series("error", list(errors.values()), "bp", "Upfront error"),
        ]
        picked = "those that the surface misses"
        found.append(
            report.Table(name="quotes", title="model less market", columns=columns, pick=missed, picked=picked)
        )
    return found + arbitrage_tables(surface["arbitrage"])


def _mappings(mappings: Mapping[str, Any]) -> report.Table:
    trades = mappings["trades"]
    columns = [report.Series("trade", list(trades), "text", "Trade")]
    columns += [
        report.Series(key, report.field(trades.values(), key), "percent", heading)
        for key, heading in (_RULES | {"range": "Range"}).items()
    ]
    columns.append(report.Series("value_range", report.field(trades.values(), "value_range"), "amount", "In currency"))
    columns.append(report.Series("error", report.field(trades.values(), "error"), "error", shown=False))
    fits = [
        f"{index} within {report.formatted(rmse, 'bp')}"
        for index, rmse in mappings["fit_rmse"].items()
        if rmse is not None
    ]
    notes = [f"The range shows the model risk. Largest error of an upfront: {error_note(columns[-1].values, 'bp')}."]
    notes += [f"In root mean square, the copula meets the quotes of {' and of '.join(fits)}."] * bool(fits)
    top = report.largest(report.field(trades.values(), "value_range"), _MOST_NAMES)
    labels = [list(trades)[row] for row in top]
    upfronts = np.array([[trades[label][key] for label in labels] for key in _RULES], float)
    series = dict(zip(_RULES.values(), upfronts - np.nanmean(upfronts, axis=0), strict=True))
    draw = report.bars(labels, series, "Upfront less the mean of the methods", unit="percent")
    return report.Table(
        name="mappings",
        title="bespoke upfronts by mapping",
        columns=columns,
        notes=notes,
        pick=top,
        picked="the largest ranges",
        draw=draw,
    )


def _prices(prices: Rows) -> report.Table:
    columns = [report.Series("trade", list(prices), "text", "Trade")]
    others = dict.fromkeys(key for price in prices.values() for key in price if key not in _PRICE_COLUMNS)
    for key, (heading, unit) in _PRICE_COLUMNS.items():
        values = [price.get(key) for price in prices.values()]
        columns.append(report.Series(key, list(map(str, values)) if unit == "text" else values, unit, heading))
    for key in others:
        values = [price.get(key) for price in prices.values()]
        if all(isinstance(value, float | int | str | None) for value in values):
            is_text = any(isinstance(each, str | bool) for each in values)
            columns.append(report.Series(key, values, "text" if is_text else "number", shown=False))
    notes = [f"{name} is worth nothing: {price['ended']}." for name, price in prices.items() if "ended" in price]
    title = "trades, with upfronts for the protection buyer"
    return report.Table(name="prices", title=title, columns=columns, notes=notes[:_MOST_NAMES])
