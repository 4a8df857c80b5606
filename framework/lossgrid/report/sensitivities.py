"""Tables of the products' risk."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from lossgrid.report import plots
from lossgrid.report.table import Column, Table, field, largest
from lossgrid.report.units import Unit

_WHOLE: dict[str, tuple[str, Unit]] = {
    "parallel_spread": ("Spreads +1bp", "fine_bp"),
    "rates": ("Rates +1bp", "fine_bp"),
    "index_delta": ("Index delta", "amount"),
}
# What each of these is split by, its title and its unit.
_SPLIT: dict[str, tuple[str, str, Unit]] = {
    "spread": ("name", "one name's spread +1bp", "fine_bp"),
    "jump_to_default": ("name", "one name's default", "percent"),
    "parameters": ("parameter", "each parameter, per unit", "percent"),
}
_MOST_NAMES = 10


def tables(name: str, title: str, figures: dict[str, Any]) -> list[Table]:
    label = name.removeprefix("analyses.")
    found = _tables(name, f"{label}: change in upfront", figures.pop("by_product"), None)
    if amounts := figures.pop("in_currency", None):
        found += _tables(f"{name}.in_currency", f"{label}: change in the position's value", amounts, "amount")
    return found


def _tables(name: str, title: str, products: Mapping[str, Mapping[str, Any]], unit: Unit | None) -> list[Table]:
    measures = {measure for own in products.values() for measure in own}
    columns = [
        Column(measure, field(products.values(), measure), unit or own_unit, heading)
        for measure, (heading, own_unit) in _WHOLE.items()
        if measure in measures
    ]
    labels = Column("product", list(products), "text", "Product")
    hedge = "the position" if unit else "one unit"
    notes = [f"The index delta is the index protection with the spread risk of {hedge}."] * ("index_delta" in measures)
    found = [Table(name=name, title=title, columns=[labels, *columns], notes=notes)] if columns else []
    for measure, (part, what, own_unit) in _SPLIT.items():
        if split := {product: own[measure] for product, own in products.items() if own.get(measure)}:
            found.append(_split(f"{name}.{measure}", f"{title} with {what}", part, split, unit or own_unit))
    return found


def _split(name: str, title: str, part: str, products: Mapping[str, Mapping[str, float]], unit: Unit) -> Table:
    labels = list(dict.fromkeys(label for own in products.values() for label in own))
    series = {product: [own.get(label) for label in labels] for product, own in products.items()}
    sizes = np.abs(plots.zero_if_undefined(plots.floats(list(series.values())))).sum(axis=0)
    top = largest(sizes, _MOST_NAMES) if len(labels) > _MOST_NAMES else np.arange(len(labels))
    drawn = {product: [values[row] for row in top] for product, values in series.items()}
    return Table(
        name=name,
        title=title,
        columns=[
            Column(part, labels, "text", part.capitalize()),
            *(Column(key, values, unit) for key, values in series.items()),
        ],
        pick=top,
        picked="the largest",
        draw=functools.partial(plots.bars, [labels[row] for row in top], drawn, "Change", unit=unit)
        if part == "name"
        else None,
    )
