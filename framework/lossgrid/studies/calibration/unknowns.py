"""The keys that a spec leaves free, each as some coordinates from 0 to 1."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters import Domain
from lossgrid.core.parameters.values import Stated, as_number
from lossgrid.studies import paths
from lossgrid.studies.deal import Tree
from lossgrid.studies.declared import declared
from lossgrid.studies.paths import KeyPath

_FREE_TABLES = ("model", "portfolio", "market", "products")
# A positive range whose ends are this many times apart is searched in logs.
_WIDE = 10


@attrs.frozen
class Number:
    """``{ fit = [low, high] }``."""

    path: KeyPath
    low: float
    high: float
    start: float | None
    rate: bool
    #: Whether its class declares a range, which this one has been checked against.
    has_domain: bool
    size = 1

    def value(self, point: Array) -> float:
        x = float(point[0])
        if not 0 < x < 1:
            value = self.high if x >= 1 else self.low
        elif self._in_logs:
            value = self.low * (self.high / self.low) ** x
        else:
            value = self.low + (self.high - self.low) * x
        value = min(float(value), float(self.high))
        return Stated(value) if self.rate and abs(value) >= 1 else value

    def point(self, value: float) -> Array:
        if self._in_logs:
            return np.array([math.log(value / self.low) / math.log(self.high / self.low)])
        return np.array([(value - self.low) / (self.high - self.low)])

    def first(self) -> Array:
        return np.array([0.5]) if self.start is None else self.point(self.start)

    def at_bound(self, value: float) -> bool:
        return value in (self.low, self.high)

    @property
    def _in_logs(self) -> bool:
        return 0 < _WIDE * self.low <= self.high


@attrs.frozen
class Shares:
    """``weights = "fit"`` with a weight for each of some components. Each takes a part of what is left."""

    path: KeyPath
    count: int

    @property
    def size(self) -> int:
        return self.count - 1

    def value(self, point: Array) -> list[float]:
        return (np.append(point, 1) * np.append(1, np.cumprod(1 - point))).tolist()

    def point(self, value: list[float]) -> Array:
        left = np.cumsum(value[::-1])[:0:-1]
        return np.divide(value[:-1], left, out=np.full(self.size, 0.5), where=left > 0)

    def first(self) -> Array:
        return self.point([1 / self.count] * self.count)

    def at_bound(self, value: list[float]) -> bool:
        return min(value) == 0


@attrs.frozen
class Ladder:
    """``weights = "fit"`` on a ladder of states, where neighbours should have similar weights."""

    path: KeyPath
    size: int

    def value(self, point: Array) -> list[float]:
        return (point / point.sum() if point.any() else point).tolist()

    def point(self, value: list[float]) -> Array:
        return np.array(value)

    def first(self) -> Array:
        """A bell over the lower middle of the ladder."""
        bell = np.exp(-0.5 * ((np.linspace(0, 1, self.size) - 0.35) / 0.1) ** 2)
        return bell / bell.sum()

    def at_bound(self, value: list[float]) -> bool:
        """Empty states are usual, and limit nothing."""
        return False


Unknown = Number | Shares | Ladder


def find_unknowns(tree: Tree) -> list[Unknown]:
    found: list[Unknown] = []
    for table in _FREE_TABLES:
        for path, mark in _marks(tree.get(table), (table,)):
            key = declared(tree, path)
            with inside(paths.dotted(path)):
                if isinstance(mark, Mapping):
                    found.append(_number(path, mark, key.types, key.domain))
                elif key.is_list and key.domain.shares is not None:
                    found.append(_shares(tree, path, key.domain.shares))
                elif float in key.types and str not in key.types:
                    raise LossgridError("a number to fit needs a range. Write it like { fit = [0, 0.9] }.")
    return found


def is_mark(value: Any) -> bool:
    if isinstance(value, Mapping):
        return "fit" in value and not isinstance(value["fit"], Mapping) and not attrs.has(type(value["fit"]))
    return isinstance(value, str) and value == "fit"


def _marks(value: Any, path: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    if is_mark(value):
        yield path, value
    elif isinstance(value, Mapping | list | tuple):
        for key, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            # A frame is data, and may be long.
            if key != "frame" and not isinstance(entry, float | int):
                yield from _marks(entry, (*path, key))


def _number(path: KeyPath, mark: Mapping[str, Any], types: list[Any], domain: Domain) -> Number:
    if domain.shares is not None:
        raise LossgridError('weights sum to 1, so they are fitted together. Write weights = "fit".')
    if not (float in types or Any in types) or (path[0] == "products" and "quote" in path[2:]):
        raise LossgridError("only a parameter that varies continuously can be fitted. Give this key a value.")
    for key in mark.keys() - {"fit", "start"}:
        raise LossgridError(f"unknown key. {suggestion(key, ['fit', 'start'])}", str(key))
    with inside("fit"):
        if not isinstance(mark["fit"], list | tuple) or len(mark["fit"]) != 2:
            raise LossgridError(f"{shown(mark['fit'])} is not a range. Write it like [0, 0.9].")
        low, high = map(as_number, mark["fit"])
        domain.check(low)
        domain.check(high)
        if not 0 < high - low < math.inf:
            raise LossgridError(f"[{low:g}, {high:g}] is not a range. Put the lower end first, or give a fixed value.")
    with inside("start"):
        start = as_number(mark["start"]) if "start" in mark else None
        if start is not None and not low <= start <= high:
            raise LossgridError(f"{start:g} is outside the range [{low:g}, {high:g}]. Move it, or widen the range.")
    return Number(path, low, high, start, domain.rate, float in types)


def _shares(tree: Tree, path: KeyPath, shares: str | int) -> Shares | Ladder:
    if isinstance(shares, int):
        return Ladder(path, shares)
    components = paths.value_at(tree, (*path[:-1], shares))
    if not isinstance(components, list | tuple) or len(components) < 2:
        raise LossgridError(f"there is nothing to share between. List two or more `{shares}`.")
    return Shares(path, len(components))
