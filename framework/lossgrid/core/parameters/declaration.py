"""A key's domain, declared once for validation, the schema, the manual, calibration and property tests."""

import math
from typing import Any, Literal

import attrs

from lossgrid.core.errors import LossgridError, shown
from lossgrid.core.parameters.values import Stated


@attrs.frozen(kw_only=True)
class Domain:
    """What `parameter` declares of a key."""

    low: float = -math.inf
    high: float = math.inf
    exclusive: Literal["low", "high", "both"] | None = None
    rate: bool = False
    shares: str | int | None = None
    fit_method: Any = None
    doc: str = ""

    @property
    def open_low(self) -> bool:
        return self.exclusive in ("low", "both")

    @property
    def open_high(self) -> bool:
        return self.exclusive in ("high", "both")

    def holds(self, value: Any) -> Any:
        """Whether a number, or each of an array, lies in the domain."""
        above = value > self.low if self.open_low else value >= self.low
        return above & (value < self.high if self.open_high else value <= self.high)

    def describe(self) -> str:
        """The range in words, or "" if it has no ends."""
        low = f"{'above' if self.open_low else 'at least'} {self.low:g}" if self.low > -math.inf else ""
        high = f"{'below' if self.open_high else 'at most'} {self.high:g}" if self.high < math.inf else ""
        return " and ".join(end for end in (low, high) if end)

    def check(self, value: float) -> None:
        stated = isinstance(value, Stated)
        if self.rate and abs(value) >= 1 and not stated:
            raise LossgridError(
                f'{value:g} would mean {value:.0%} a year. Give its unit: "{value:g}bp" or "{value:g}%".'
            )
        if not self.holds(value):
            percent = self.high == 1 and 1 < value <= 100 and not stated
            hint = f' For {value:g} percent, write "{value:g}%" or {value / 100:g}.' if percent else ""
            raise LossgridError(f"{shown(value)} is out of range: it must be {self.describe()}.{hint}")


def parameter(
    low: float = -math.inf,
    high: float = math.inf,
    *,
    default: Any = attrs.NOTHING,
    exclusive: Literal["low", "high", "both"] | None = None,
    rate: bool = False,
    shares: str | int | None = None,
    fit_method: Any = None,
    doc: str = "",
) -> Any:
    """Declare a key. Its annotation gives its type; every number in it must lie from `low` to `high`.

    `exclusive` leaves out an end of the range. `rate` marks a yearly rate, for which a bare number of 1 or
    more is refused as a likely slip of unit. `shares` marks a list that sums to one: it names the sibling
    key that has one entry for each share, or gives how many smooth shares ``"fit"`` stands for.
    `fit_method` finds the key's value when a spec gives ``"fit"``. It is a `FitMethod`, or the name under which a
    plugin offers one.
    """
    domain = Domain(low=low, high=high, exclusive=exclusive, rate=rate, shares=shares, fit_method=fit_method, doc=doc)
    return attrs.field(default=default, metadata={"lossgrid": domain})


_ANYTHING = Domain()


def domain_of(field: "attrs.Attribute[Any]") -> Domain:
    return field.metadata.get("lossgrid", _ANYTHING)
