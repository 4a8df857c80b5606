"""Numbers and times as people write them."""

import datetime
import math
import numbers
import re
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np

from lossgrid.core.errors import LossgridError, shown

if TYPE_CHECKING:
    # A union with Any lets a type checker accept "3%" as an argument, and still read the attribute as a float.
    Number: TypeAlias = float | Any
    FilePath: TypeAlias = Path | Any
else:
    Number, FilePath = float, Path

When = float | datetime.date | str
"""A time: years, a date, or a tenor such as ``"5Y"``."""

_WITH_UNIT = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(%|bps?)", re.ASCII)
_TENOR = re.compile(r"(\d{1,4})\s*(D|W|M|Y)(?:AYS?|EEKS?|KS?|ONTHS?|OS?|EARS?|RS?)?", re.ASCII)
_LONGEST_YEARS = 1000


class Stated(float):
    """A number that was written with its unit, like "150%". Unlike a bare 1.5, it is never taken for a slip of unit."""


class FrozenDict(dict[Any, Any]):
    """A dict that frozen objects can hold: hashable and read-only."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this mapping is read-only; copy it with dict()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def is_list(value: object) -> bool:
    """Whether a value from Python stands for a spec's list."""
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def as_number(value: object) -> float:
    """A finite float from a number, ``"3%"`` or ``"58bp"``."""
    if isinstance(value, str) and (match := _WITH_UNIT.fullmatch(value.strip().lower())):
        # Decimal keeps "7%" equal to 0.07, which 7 * 0.01 is not.
        value = Stated(Decimal(match[1]).scaleb(-2 if match[2] == "%" else -4))
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal)):
        raise LossgridError(f'{shown(value)} is not a number. Write it like 0.03, "3%" or "58bp".')
    try:
        number = value if isinstance(value, Stated) else float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise LossgridError(f"{shown(value)} is not a finite number. Give the value itself.")
    return number


def as_tenor(text: str) -> str | None:
    """The plain spelling of a tenor ("5Y" for "5 years"), or None if the text is no tenor."""
    match = _TENOR.fullmatch(text.strip().upper())
    return f"{int(match[1])}{match[2]}" if match else None


def as_date(value: object) -> datetime.date:
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, datetime.date):
        return value
    if isinstance(value, str) and "-" in value:
        try:
            return datetime.date.fromisoformat(value.strip())
        except ValueError:
            pass
    raise LossgridError(f"{shown(value)} is not a date. Write it like 2030-06-20.")


def as_when(value: object) -> When:
    if type(value) is float and 0 <= value <= _LONGEST_YEARS:
        return value
    if isinstance(value, str) and (tenor := as_tenor(value)):
        return tenor
    try:
        if isinstance(value, datetime.date) or (isinstance(value, str) and "-" in value[1:]):
            return as_date(value)
        # A table's keys are always text, so "0.5" is a number of years.
        years = as_number(float(value) if isinstance(value, str) else value)
    except ValueError:
        raise LossgridError(
            f'{shown(value)} is not a time. Give years (5), a tenor ("5Y") or a date (2030-06-20).'
        ) from None
    if not 0 <= years <= _LONGEST_YEARS:
        raise LossgridError(f"{shown(value)} is not a time. Give years from 0 to {_LONGEST_YEARS}.")
    return years
