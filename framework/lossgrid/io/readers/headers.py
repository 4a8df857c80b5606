"""Headers as people write them: any case and spacing, perhaps with a unit."""

import re
import unicodedata
from collections.abc import Sequence

from lossgrid.io.readers.cells import text_of
from lossgrid.io.readers.dates import date_readings
from lossgrid.io.readers.numerals import CURRENCY, as_numeral
from lossgrid.io.readers.tenors import tenor_in

_UNIT = r"(?:in )?(%|bps?|basis points|percent|pct)"
# After a digit, as in "Equity 0-3%", a bare unit belongs to the name.
_WITH_UNIT = re.compile(rf"(.*?) ?[(\[] ?{_UNIT}(?: p\.?a\.?)? ?[)\]] ?(.*)|(.*[^\d ,]),?(?: |(?=%)){_UNIT}")
_WITH_CURRENCY = re.compile(rf" ?[(\[](?:in )?(?:{CURRENCY})[)\]]$| (?:in )?(?:{CURRENCY})$", re.IGNORECASE)
_MULTIPLE = r"[kmt]|mm|mn|mio\.?|bn|'000s?|thousands?|millions?|billions?"
_MONEY = re.compile(rf"(?:^|[ (\[])(?:({_MULTIPLE}) ?)?({CURRENCY})(?: ?({_MULTIPLE}))?[)\]]*$", re.IGNORECASE)
_LONGEST = 200


def folded(header: str) -> str:
    """A header in plain lower case. Full-width letters and brackets become ordinary ones."""
    plain = unicodedata.normalize("NFKC", text_of(header[:_LONGEST]))
    return " ".join(plain.casefold().replace("_", " ").split())


def name_and_unit(header: str) -> tuple[str, str | None]:
    """The folded header without its unit or currency, and that unit."""
    text = folded(header)
    match = _WITH_UNIT.fullmatch(text)
    if not match:
        return _WITH_CURRENCY.sub("", text), None
    name = f"{match[1]} {match[3]}".strip() if match[2] else match[4]
    return name, "bp" if (match[2] or match[5]).startswith("b") else "%"


def money_unit(header: str) -> str | None:
    """The currency that a header ends with, and any multiple of it: "eur m" for "Notional (MEUR)"."""
    match = _MONEY.search(folded(header))
    return f"{match[2]} {match[1] or match[3] or ''}".strip() if match else None


def is_descriptive_unit(text: str) -> bool:
    """Whether a cell is a unit that leaves the numbers as they are written, such as "EUR m" or "years"."""
    text = folded(text).strip("()[] ").removeprefix("in ")
    return text == "years" or bool(_MONEY.fullmatch(text))


def header_tenor(header: str) -> str | None:
    name = name_and_unit(header)[0]
    return tenor_in(name) if name != "on" else None


def header_time(header: str) -> str | None:
    """Like `header_tenor`, for tables whose columns are known to be times: "PD 3Y", "Year 3" and "3" count too."""
    name = name_and_unit(header)[0].removeprefix("pd").strip(" -")
    if years := re.fullmatch(r"(?:y|yr|year)? ?([1-9][0-9]?)", name):
        return f"{years[1]}Y"
    return header_tenor(name.removesuffix(" pd"))


def is_value(text: str) -> bool:
    """Whether a cell is a number or a date, as a header seldom is."""
    return bool(as_numeral(text) or date_readings(text))


def stem(header: str) -> str:
    """A header without its case, spacing and unit. Two headers with one stem mean the same."""
    name = name_and_unit(header)[0].lstrip("# ")
    return tenor_in(name) or re.sub(r"(?<=[^\W\d])[- ](?=[^\W\d])", "", name)


def positions_of(name: str, headers: Sequence[str]) -> list[int]:
    """The columns that a name picks. An exact match hides looser ones."""
    if name in headers:
        return [position for position, header in enumerate(headers) if header == name]
    if same := [position for position, header in enumerate(headers) if folded(header) == folded(name)]:
        return same
    unit = name_and_unit(name)[1]
    return [
        position
        for position, header in enumerate(headers)
        if header and stem(header) == stem(name) and unit in (None, name_and_unit(header)[1])
    ]
