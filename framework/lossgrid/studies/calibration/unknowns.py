"""The keys that are marked with `fit`, each of which maps some coordinates from 0 to 1 to its value."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from lossgrid.core import registry
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters import Domain
from lossgrid.core.parameters.values import Stated, as_number
from lossgrid.interfaces.fit_method import FitMethod
from lossgrid.studies import paths
from lossgrid.studies.changes import with_change
from lossgrid.studies.deal import Tree
from lossgrid.studies.declared import declared
from lossgrid.studies.objects import opened
from lossgrid.studies.paths import KeyPath

Free = Mapping[str, Sequence[float | str] | Literal["fit"] | Mapping[str, Any]]
"""The keys to fit, by dotted path: each with a range, ``"fit"``, or a spec's table of `fit` and `start`."""

_FREE_TABLES = ("model", "portfolio", "market", "products")
# A positive range whose ends are this many times apart is searched in logs.
_WIDE = 10


@attrs.frozen
class FreeNumber:
    """A number marked ``{ fit = [low, high] }``."""

    path: KeyPath
    low: float
    high: float
    start: float | None
    rate: bool
    #: Whether its class declares a range, which this one has been checked against.
    has_domain: bool
    method: FitMethod | None = None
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
class FreeShares:
    """``weights = "fit"`` with a weight for each of some components.

    Each coordinate is the fraction that a component takes of what the earlier ones have left (stick-breaking).
    """

    path: KeyPath
    count: int
    method: FitMethod | None = None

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
class FreeWeights:
    """``weights = "fit"`` on a list declared with a number of `shares`. Each coordinate is a weight before scaling."""

    path: KeyPath
    size: int
    method: FitMethod

    def value(self, point: Array) -> list[float]:
        return (point / point.sum() if point.any() else point).tolist()

    def point(self, value: list[float]) -> Array:
        return np.array(value)

    def first(self) -> Array:
        return self.point(self.method.first_guess(self.size))

    def at_bound(self, value: list[float]) -> bool:
        """Weights of zero are usual here, and limit nothing."""
        return False


@attrs.frozen
class FreeValue:
    """``"fit"`` on any other key that declares a `FitMethod`. It has no coordinates: the method gives it whole."""

    path: KeyPath
    method: FitMethod
    size = 0

    def value(self, point: Array) -> Any:
        return self.method.first_guess(None)

    def point(self, value: Any) -> Array:
        return np.empty(0)

    def first(self) -> Array:
        return np.empty(0)

    def at_bound(self, value: Any) -> bool:
        return False


Unknown = FreeNumber | FreeShares | FreeWeights | FreeValue


def find_unknowns(tree: Tree) -> list[Unknown]:
    """The keys of a deal's tables that are marked with `fit`."""
    found: list[Unknown] = []
    for table in _FREE_TABLES:
        for path, mark in _marks(tree.get(table), (table,)):
            key = declared(tree, path)
            with inside(paths.dotted(path)):
                if isinstance(mark, Mapping):
                    found.append(_number(path, mark, key.types, key.domain))
                elif key.is_list and key.domain.shares is not None:
                    found.append(_shares(tree, path, key.domain))
                elif key.domain.fit_method is not None:
                    found.append(FreeValue(path, _method(key.domain)))
                elif float in key.types and str not in key.types:
                    raise LossgridError("a number to fit needs a range. Write it like { fit = [0, 0.9] }.")
    return found


def with_marks(tree: Tree, free: Free) -> Tree:
    """A tree of objects with the keys in `free` marked as a spec would mark them."""
    if not isinstance(free, Mapping) or not free:
        example = '{"model.copula.loading": (0, 0.999)}'
        raise LossgridError(f"{shown(free)} frees no key. Write it like {example}.", "free")
    wanted = [paths.parse(str(dotted)) for dotted in free]
    for path, choice in zip(wanted, free.values(), strict=True):
        if path[0] not in _FREE_TABLES:
            message = f"its first part names no table that can be fitted. {suggestion(path[0], _FREE_TABLES)}"
            raise LossgridError(message, paths.dotted(path))
        tree = opened(tree, path)
        declared(tree, path)
        with inside(paths.dotted(path)):
            mark = _as_mark(choice, paths.value_at(tree, path))
        tree = with_change(tree, path, mark)
    if len(find_unknowns(tree)) < len(wanted):
        raise LossgridError(
            'one of these keys repeats another, or cannot be fitted. Give a number a range, and weights "fit".', "free"
        )
    return tree


def _as_mark(choice: Any, present: Any) -> Any:
    """A range starts from the key's present value, if that lies inside it."""
    if is_mark(choice):
        return choice
    if not isinstance(choice, list | tuple) or len(choice) != 2:
        raise LossgridError(f'{shown(choice)} is not a range. Write it like (0, 0.9), or "fit" for weights.')
    low, high = map(as_number, choice)
    return {"fit": choice} | ({"start": present} if isinstance(present, float) and low < present < high else {})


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


def _number(path: KeyPath, mark: Mapping[str, Any], types: list[Any], domain: Domain) -> FreeNumber:
    if domain.shares is not None:
        raise LossgridError('weights sum to 1, so they are fitted together. Write weights = "fit".')
    if domain.fit_method is not None and float not in types:
        raise LossgridError('this key takes no range. Write "fit" in its place.')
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
    return FreeNumber(path, low, high, start, domain.rate, float in types, domain.fit_method and _method(domain))


def _method(domain: Domain) -> FitMethod:
    """The method that a key declares, itself or by a plugin's name for it, or else the default one."""
    if isinstance(domain.fit_method, FitMethod):
        return domain.fit_method
    return registry.installed().find_type(FitMethod, domain.fit_method)()


def _shares(tree: Tree, path: KeyPath, domain: Domain) -> FreeShares | FreeWeights:
    shares: Any = domain.shares
    if isinstance(shares, int):
        return FreeWeights(path, shares, _method(domain))
    components = paths.value_at(tree, (*path[:-1], shares))
    if not isinstance(components, list | tuple) or len(components) < 2:
        raise LossgridError(f"there is nothing to share between. List two or more `{shares}`.")
    return FreeShares(path, len(components), domain.fit_method and _method(domain))
