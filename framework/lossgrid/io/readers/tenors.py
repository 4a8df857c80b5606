"""Tenors as people write them: 5Y, 5 yrs, 1.5Y, 1Y6M, O/N."""

import re

from lossgrid.core.parameters.values import as_tenor

_OVERNIGHT = frozenset({"ON", "O/N", "OVERNIGHT"})
_FRACTIONAL = re.compile(r"(\d{0,3}[.,]\d{1,2}) ?Y(?:EARS?|RS?)?", re.ASCII)
_YEARS_AND_MONTHS = re.compile(r"(\d{1,2}) ?Y ?(\d{1,2}) ?M", re.ASCII)


def tenor_in(text: str) -> str | None:
    """The plain spelling of a tenor, or None if the text is no tenor."""
    text = re.sub(r"(?<=\d)-(?=[A-Z])", "", text.upper())
    if text in _OVERNIGHT:
        return "1D"
    if match := _FRACTIONAL.fullmatch(text):
        months = float(match[1].replace(",", ".")) * 12
        return canonical(f"{months:.0f}M") if months.is_integer() else None
    if match := _YEARS_AND_MONTHS.fullmatch(text):
        return canonical(f"{int(match[1]) * 12 + int(match[2])}M")
    return as_tenor(text)


def canonical(tenor: str) -> str:
    """One spelling for tenors of equal length, such as 12M and 1Y."""
    length, unit = int(tenor[:-1]), tenor[-1]
    return f"{length // 12}Y" if unit == "M" and length % 12 == 0 else tenor
