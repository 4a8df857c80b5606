"""A column of raw cells as dates, or as times that may also be tenors or years."""

import datetime
import re

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters.values import When, as_when
from lossgrid.io.readers.cells import has_no_value, object_array, texts_of
from lossgrid.io.readers.faults import Cause
from lossgrid.io.readers.tenors import tenor_in
from lossgrid.io.readers.texts import spreadsheet_fault

_MONTH_NAMES = (
    "january januar janvier",
    "february februar février",
    "march märz mrz mars",
    "april avril",
    "may mai",
    "june juni juin",
    "july juli juillet",
    "august août",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember décembre",
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?,? ")
_CLOCK = re.compile(r"(?:t|,? )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b(?: of\b)?")
_PARTS = re.compile(r"([0-9]+|[^\W\d_]+)[-/., ]*([0-9]+|[^\W\d_]+)[-/., ']*([0-9]+)\.?")
_DAY_COUNT = re.compile(r"[3-6][0-9]{4}(?:\.[0-9]+)?")
_NOT_A_DATE = Cause("is not a date. Write it like 2030-06-20, or leave the row out with `skip_rows`.")
_SHORT_YEARS_FROM = 1970
_ORDERS = ("dmy", "mdy", "ymd")
_FIX = 'Set date_order = "dmy", "mdy" or "ymd".'


def read_times(cells: Array, order: str | None, *, dates_only: bool) -> tuple[Array, dict[int, Cause]]:
    """Values, None where blank or bad, and the causes of the bad ones."""
    texts = texts_of(cells).tolist()
    readings = {text: date_readings(text, order == "ymd") for text in set(texts)}
    orders = {order} if order else set(_ORDERS).intersection(*filter(None, readings.values()))
    if not order and orders == {"ymd"}:
        # 31/04/25 is more likely a slip than the 25th of April 2031.
        orders = set()
    found: dict[str, When | Cause | None] = {}
    for text, by_order in readings.items():
        if by_order:
            found[text] = _settled(by_order, orders)
        elif has_no_value(text):
            found[text] = None
        elif _DAY_COUNT.fullmatch(text):
            found[text] = Cause("looks like a spreadsheet's day count. Format the column as dates and save it again.")
        else:
            found[text] = spreadsheet_fault(text) or (_NOT_A_DATE if dates_only else _tenor_or_years(text))
    values = [found[text] for text in texts]
    causes = {index: value for index, value in enumerate(values) if isinstance(value, Cause)}
    array = object_array(values)
    array[list(causes)] = None
    return array, causes


def date_readings(text: str, year_first: bool = False) -> dict[str, datetime.date]:
    """The date under each order of day, month and year that allows one. A plain date suits all three."""
    if len(text) > 60:
        return {}
    text = _ORDINAL.sub("", _CLOCK.sub("", _WEEKDAY.sub("", " ".join(text.lower().split()))))
    if re.fullmatch(r"(?:19|20|21)[0-9]{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    match = _PARTS.fullmatch(text)
    if not match or len(re.findall(r"[0-9]+|[^\W\d_]+", text)) != 3:
        return {}
    parts = match.groups()
    readings = {order: date for order in _ORDERS if (date := _date(**dict(zip(order, parts, strict=True))))}
    named_month = not (parts[0] + parts[1]).isdigit()
    if named_month and len(parts[0]) < 4 and not year_first:
        readings.pop("ymd", None)
    if readings and (named_month or len(parts[0]) == 4):
        # 20-Jun-30 is how spreadsheets write a day, month and year; only `date_order` puts its year first.
        usual = next(iter(readings.values()))
        return dict.fromkeys(_ORDERS, usual) | (readings if year_first else {})
    return readings


def _date(d: str, m: str, y: str) -> datetime.date | None:
    if len(d) > 2 or len(y) not in (2, 4) or (m.isdigit() and len(m) > 2):
        return None
    try:
        year = int(y) if len(y) == 4 else _SHORT_YEARS_FROM + (int(y) - _SHORT_YEARS_FROM) % 100
        return datetime.date(year, _month(m), int(d)) if year >= 1900 else None
    except ValueError:
        return None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if any(name.startswith(text) for name in names.split())
    ]
    return months[0] if len(months) == 1 and len(text) >= 3 else 0


def _settled(by_order: dict[str, datetime.date], orders: set[str]) -> datetime.date | Cause:
    if not orders:
        if len(by_order) == len(_ORDERS) and len(set(by_order.values())) == 1:
            return by_order["ymd"]
        return Cause(f"is in a column that shows no one order of day, month and year. {_FIX}", doubt=True)
    dates = sorted({date for order, date in by_order.items() if order in orders})
    if not dates:
        return Cause(f"is not a date in the order {min(orders)}. Correct it, or change `date_order`.")
    if len(dates) > 1:
        return Cause(f"is ambiguous: it may be {' or '.join(map(str, dates))}. {_FIX}", doubt=True)
    return dates[0]


def _tenor_or_years(text: str) -> When | Cause:
    if tenor := tenor_in(text):
        return tenor
    if re.fullmatch(r"[0-9]*[.,]?[0-9]+", text):
        try:
            # No time is thousands of years away, so either mark is a decimal one.
            return as_when(float(text.replace(",", ".")))
        except LossgridError:
            pass
    return Cause("is not a time. Give years (5), a tenor (5Y) or a date (2030-06-20).")
