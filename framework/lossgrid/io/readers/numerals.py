"""One number as people write it: grouped digits, either decimal mark, a sign, a unit or a currency."""

import re
from typing import NamedTuple

#: The power of ten that each unit stands for.
POWERS = {"decimal": 0, "%": -2, "bp": -4}
CURRENCY = r"US\$|[$€£¥₹]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|SEK|NOK|DKK"

_NUMERAL = re.compile(
    rf"(?P<sign>[-+]?) ?(?:(?P<before>{CURRENCY}) ?(?P<late_sign>[-+]?))?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?:e(?P<exponent>[-+]?[0-9]{1,4}))?"
    rf" ?(?:(?P<unit>%|bps?)|(?P<after>{CURRENCY}))?",
    re.IGNORECASE,
)
_TYPOGRAPHY = str.maketrans("−–’％．，－０１２３４５６７８９", "--'%.,-0123456789")
_LONGEST = 400


def _digits_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{other}' ])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return re.compile(rf"(?:\d*|{grouped}{lakhs})(?:[{mark}]\d*)?")


_WITH_POINT, _WITH_COMMA = _digits_pattern(".", ","), _digits_pattern(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ",' "), str.maketrans(",", ".", ".' ")


class Numeral(NamedTuple):
    #: The signed digits in Python's spelling if the decimal mark is a point; None if it cannot be one.
    with_point: str | None
    with_comma: str | None
    exponent: int
    unit: str | None
    currency: str

    @property
    def rough_value(self) -> float:
        """The number without its unit, taking a point for the decimal mark if it can be one."""
        return scaled(self.with_point or self.with_comma or "0", self.exponent)

    @property
    def mark(self) -> str | None:
        """The decimal mark, if this number can be read with only one."""
        return "." if self.with_comma is None else "," if self.with_point is None else None


def as_numeral(text: str) -> Numeral | None:
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    if text[-1:] == "-" and text[-2:-1].isdecimal():  # As SAP writes a negative number.
        text = f"-{text[:-1]}"
    bracketed = text[:1] == "(" and text[-1] == ")"
    match = len(text) < _LONGEST and _NUMERAL.fullmatch(text[1:-1].strip() if bracketed else text)
    if not match:
        return None
    sign, before, late_sign, digits, exponent, unit, after = match.groups("")
    sign += late_sign + "-" * bracketed
    with_point: str | None = sign + digits.translate(_FROM_POINT) if _WITH_POINT.fullmatch(digits) else None
    with_comma: str | None = sign + digits.translate(_FROM_COMMA) if _WITH_COMMA.fullmatch(digits) else None
    if len(sign) > 1 or not (with_point or with_comma):
        return None
    if exponent and with_point and with_comma and with_point != with_comma:
        # Nobody groups the digits of 1.234e-5.
        with_point = with_point if "." in digits else None
        with_comma = None if with_point else with_comma
    plain_unit = unit.lower().rstrip("s") or None
    return Numeral(with_point, with_comma, int(exponent or 0), plain_unit, (before + after).upper())


def scaled(digits: str, power: int) -> float:
    """The float nearest to digits × 10^power. Multiplying would round twice."""
    mantissa, _, exponent = digits.partition("e")
    return float(f"{mantissa}e{int(exponent or 0) + power}")
