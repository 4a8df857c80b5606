"""Figures and labels as a reader sees them."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any, Literal

Unit = Literal["text", "number", "amount", "percent", "level", "bp", "round_bp", "fine_bp", "error", "time"]

#: The units of the fields of a price and of the diagnostics, which mean the same wherever they appear.
FIELD_UNITS: dict[str, Unit] = {
    **dict.fromkeys(("upfront", "protection_leg", "expected_loss", "accrued", "cash_upfront"), "percent"),
    "par_spread": "bp",
    **dict.fromkeys(("clean_value", "cash_value"), "amount"),
    **dict.fromkeys(("error", "mean_error", "standard_error", "time_error", "annuity_time_error"), "error"),
    "outstanding": "percent",
}
UNDEFINED = "n/a"


def printable(text: object) -> str:
    """One line of text, with control characters spelt out so that no terminal or page obeys them."""
    text = str(text)
    if text.isprintable():
        return text
    return "".join(
        each if each.isprintable() or unicodedata.category(each) == "Zs" else ascii(each)[1:-1] for each in text
    )


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def cells(values: Sequence[Any], units: Sequence[Unit]) -> list[str]:
    """A column as text. Its amounts share their decimal places, so that they line up."""
    amounts = [abs(value) for value, unit in zip(values, units, strict=True) if unit == "amount" and is_number(value)]
    largest = max(filter(math.isfinite, amounts), default=0.0)
    return [cell(value, unit, largest) for value, unit in zip(values, units, strict=True)]


def cell(value: Any, unit: Unit, largest: float | None = None) -> str:
    """None does not apply and is blank; NaN applies but is undefined."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not is_number(value) or unit == "text":
        return printable(value)
    if not math.isfinite(value):
        return UNDEFINED
    match unit:
        case "percent":
            return f"{value:z,.3%}"
        case "level":
            return f"{value * 100:z.8g}%"
        case "time":
            return f"{value:g}Y"
        case "bp":
            return f"{value * 1e4:z,.2f}bp"
        case "round_bp":
            return f"{value * 1e4:z,.8g}bp"
        case "fine_bp":
            return f"{value * 1e4:z,.4f}bp"
        case "error":
            return f"{value:.1e}" if value else "0"
        case "amount":
            return _amount(value, abs(value) if largest is None else largest)
    return _amount(value, abs(value)) if isinstance(value, int) or abs(value) >= 1e5 else f"{value:z,.6g}"


def _amount(value: float, largest: float) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    if not 1e-4 <= largest < 1e15:
        return f"{value:z.5g}"
    return f"{value:z,.{max(4 - math.floor(math.log10(largest)), 0)}f}"
