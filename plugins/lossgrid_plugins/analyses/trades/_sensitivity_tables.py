"""Tables of the products' risk."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lossgrid import report

ByProduct = Mapping[str, Mapping[str, Any]]

_WHOLE: dict[str, tuple[str, report.Unit]] = {
    "parallel_spread": ("Spreads +1bp", "fine_bp"),
    "rates": ("Rates +1bp", "fine_bp"),
    "index_delta": ("Index delta", "amount"),
    "spread_gamma": ("Gamma", "fine_bp"),
    "recovery": ("Recoveries +1%", "fine_bp"),
    "theta": ("Theta", "fine_bp"),
    "carry": ("Carry", "fine_bp"),
}
# What each of these is split by, its title and its unit.
_SPLIT: dict[str, tuple[str, str, report.Unit]] = {
    "spread": ("name", "one name's spread +1bp", "fine_bp"),
    "spread_by_tenor": ("name and tenor", "one quoted spread +1bp", "fine_bp"),
    "jump_to_default": ("name", "one name's default", "percent"),
    "parameters": ("parameter", "each parameter, per unit", "percent"),
}
_MOST_NAMES = 10


def tables(figures: Mapping[str, Any]) -> list[report.Table]:
    errors = figures["errors"]
    found = _tables("", "change in upfront", figures["by_product"], errors["by_product"], None)
    if amounts := figures.get("in_currency"):
        found += _tables("in_currency", "change in the position's value", amounts, errors["in_currency"], "amount")
    return found


def scenario_figures(figures: Mapping[str, Any]) -> list[report.Figure]:
    errors = figures["errors"]["by_product"]
    return [
        report.Figure(f"{name} {measure}", own[measure], unit, f"{name}: {heading}", error=errors[name][measure])
        for name, own in figures["by_product"].items()
        for measure, (heading, unit) in _WHOLE.items()
        if measure in own
    ]


def error_note(errors: Any, unit: report.Unit = "amount") -> str:
    """A table's largest error, where showing each would bury the figures."""
    largest = float(np.nanmax(np.array(errors, float), initial=0))
    scale, suffix = {"fine_bp": (1e4, "bp"), "bp": (1e4, "bp"), "percent": (100, "%")}.get(unit, (1, ""))
    return f"{float(f'{scale * largest:.2g}'):,g}{suffix}"


def _tables(
    name: str, title: str, values: ByProduct, errors: ByProduct, unit: report.Unit | None
) -> list[report.Table]:
    measures = [measure for measure in _WHOLE if any(measure in own for own in values.values())]
    columns, hidden, bounds = [report.Series("product", list(values), "text", "Product")], [], []
    for measure in measures:
        heading, own_unit = _WHOLE[measure]
        columns.append(report.Series(measure, report.field(values.values(), measure), unit or own_unit, heading))
        hidden.append(report.Series(f"{measure}_error", report.field(errors.values(), measure), "error", shown=False))
        bounds.append(f"{heading} {error_note(hidden[-1].values, unit or own_unit)}")
    hedge = "the position" if unit else "one unit"
    notes = [f"The index delta is the index protection with the spread risk of {hedge}."] * ("index_delta" in measures)
    notes.append(f"Largest errors: {'; '.join(bounds)}.")
    found = [report.Table(name=name, title=title, columns=columns + hidden, notes=notes)] if measures else []
    for measure, (part, what, own_unit) in _SPLIT.items():
        split = [
            {product: _flat(own[measure]) for product, own in each.items() if own.get(measure)}
            for each in (values, errors)
        ]
        if split[0]:
            found += _split(
                f"{name}.{measure}".lstrip("."), f"{title} with {what}", part, split[0], split[1], unit or own_unit
            )
    return found


def _flat(figures: Mapping[str, Any]) -> dict[str, float]:
    """Figures by name and then tenor get one label for both."""
    flat: dict[str, float] = {}
    for label, value in figures.items():
        if isinstance(value, Mapping):
            flat |= {f"{label} {tenor}": each for tenor, each in value.items()}
        else:
            flat[label] = value
    return flat


def _split(
    name: str, title: str, part: str, values: ByProduct, errors: ByProduct, unit: report.Unit
) -> list[report.Table]:
    """The table that is shown, and one of its errors for frames and CSV."""
    labels = list(dict.fromkeys(label for own in values.values() for label in own))
    series, bounds = (
        {product: [own.get(label) for label in labels] for product, own in each.items()} for each in (values, errors)
    )
    sizes = np.abs(np.nan_to_num(np.array(list(series.values()), float))).sum(axis=0)
    top = report.largest(sizes, _MOST_NAMES) if len(labels) > _MOST_NAMES else np.arange(len(labels))
    drawn = {product: [own[row] for row in top] for product, own in series.items()}
    key = report.Series(part.replace(" ", "_"), labels, "text", part.capitalize())
    shown = report.Table(
        name=name,
        title=title,
        columns=[key, *(report.Series(product, own, unit) for product, own in series.items())],
        pick=top,
        picked="the largest",
        notes=[f"Largest error: {error_note(list(bounds.values()), unit)}."],
        draw=report.bars([labels[row] for row in top], drawn, "Change", unit=unit) if part == "name" else None,
    )
    columns = [key, *(report.Series(product, own, "error") for product, own in bounds.items())]
    return [shown, report.Table(name=f"{name}_error", title=f"{title}: errors", columns=columns, pick=())]
