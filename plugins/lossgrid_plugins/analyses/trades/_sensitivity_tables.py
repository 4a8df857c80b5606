"""Tables of the products' risk."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lossgrid import report

_WHOLE: dict[str, tuple[str, report.Unit]] = {
    "parallel_spread": ("Spreads +1bp", "fine_bp"),
    "rates": ("Rates +1bp", "fine_bp"),
    "index_delta": ("Index delta", "amount"),
}
# What each of these is split by, its title and its unit.
_SPLIT: dict[str, tuple[str, str, report.Unit]] = {
    "spread": ("name", "one name's spread +1bp", "fine_bp"),
    "jump_to_default": ("name", "one name's default", "percent"),
    "parameters": ("parameter", "each parameter, per unit", "percent"),
}
_MOST_NAMES = 10


def tables(figures: Mapping[str, Any]) -> list[report.Table]:
    found = _tables("", "change in upfront", figures["by_product"], None)
    if amounts := figures.get("in_currency"):
        found += _tables("in_currency", "change in the position's value", amounts, "amount")
    return found


def _tables(
    name: str, title: str, products: Mapping[str, Mapping[str, Any]], unit: report.Unit | None
) -> list[report.Table]:
    measures = {measure for own in products.values() for measure in own}
    columns = [
        report.Series(measure, report.field(products.values(), measure), unit or own_unit, heading)
        for measure, (heading, own_unit) in _WHOLE.items()
        if measure in measures
    ]
    labels = report.Series("product", list(products), "text", "Product")
    hedge = "the position" if unit else "one unit"
    notes = [f"The index delta is the index protection with the spread risk of {hedge}."] * ("index_delta" in measures)
    found = [report.Table(name=name, title=title, columns=[labels, *columns], notes=notes)] if columns else []
    for measure, (part, what, own_unit) in _SPLIT.items():
        if split := {product: own[measure] for product, own in products.items() if own.get(measure)}:
            found.append(_split(f"{name}.{measure}".lstrip("."), f"{title} with {what}", part, split, unit or own_unit))
    return found


def _split(
    name: str, title: str, part: str, products: Mapping[str, Mapping[str, float]], unit: report.Unit
) -> report.Table:
    labels = list(dict.fromkeys(label for own in products.values() for label in own))
    series = {product: [own.get(label) for label in labels] for product, own in products.items()}
    sizes = np.abs(np.nan_to_num(np.array(list(series.values()), float))).sum(axis=0)
    top = report.largest(sizes, _MOST_NAMES) if len(labels) > _MOST_NAMES else np.arange(len(labels))
    drawn = {product: [values[row] for row in top] for product, values in series.items()}
    return report.Table(
        name=name,
        title=title,
        columns=[
            report.Series(part, labels, "text", part.capitalize()),
            *(report.Series(key, values, unit) for key, values in series.items()),
        ],
        pick=top,
        picked="the largest",
        draw=report.bars([labels[row] for row in top], drawn, "Change", unit=unit) if part == "name" else None,
    )
