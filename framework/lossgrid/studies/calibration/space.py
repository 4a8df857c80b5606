"""All of a spec's free keys as one point of the unit cube, which calibration and estimation both search."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.parameters.convert import keys_of
from lossgrid.studies import paths
from lossgrid.studies.calibration.unknowns import FreeNumber, FreeShares, Unknown, find_unknowns, is_mark
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.declared import declared
from lossgrid.studies.paths import KeyPath

RIGHT_ANGLE = math.pi / 2


def point_of(angles: Array) -> Array:
    """Any angles give a point of the cube, so a search in angles has no bounds to keep."""
    return np.sin(angles) ** 2


def angles_of(point: Array) -> Array:
    return np.arcsin(np.sqrt(np.clip(point, 0, 1)))


@attrs.frozen(eq=False)
class Space:
    """Converts between a point, the free keys' values by dotted path (the *parameters*), and tables."""

    #: A deal's tables, with their `fit` marks.
    tree: Tree
    #: By dotted path. There may be none.
    unknowns: Mapping[str, Unknown]

    @classmethod
    def of(cls, tree: Tree, spelt: Iterable[str] = ()) -> Self:
        """A path in `spelt` that picks a row of the portfolio by its name is kept so in the results."""
        of_rows = (path for path in map(paths.parse, spelt) if path[:2] == ("portfolio", "names"))
        spelling = {paths.by_position(tree, path): path for path in of_rows}
        return cls(tree, {paths.dotted(spelling.get(each.path, each.path)): each for each in find_unknowns(tree)})

    @functools.cached_property
    def slices(self) -> Mapping[str, slice]:
        """Where each key's coordinates lie in a point."""
        ends = np.cumsum([0, *(each.size for each in self.unknowns.values())]).tolist()
        return dict(zip(self.unknowns, map(slice, ends, ends[1:]), strict=True))

    @property
    def size(self) -> int:
        return sum(each.size for each in self.unknowns.values())

    def first(self) -> Array:
        """The point of the first guesses."""
        return np.concatenate([[], *(each.first() for each in self.unknowns.values())])

    def point(self, parameters: Mapping[str, Any]) -> Array:
        return np.concatenate([each.point(parameters[key]) for key, each in self.unknowns.items()]).clip(0, 1)

    def parameters(self, point: Array | None = None) -> dict[str, Any]:
        """Those at a point, or by default the first guesses."""
        point = self.first() if point is None else point
        return {key: each.value(point[self.slices[key]]) for key, each in self.unknowns.items()}

    def at_bound(self, parameters: Mapping[str, Any]) -> list[str]:
        """The keys at an end of their range."""
        return [key for key, each in self.unknowns.items() if each.at_bound(parameters[key])]

    def free_tables(self, parameters: Mapping[str, Any]) -> Tree:
        """Only the tables that have free keys, with values in their place."""
        tables: Tree = {str(each.path[0]): self.tree[str(each.path[0])] for each in self.unknowns.values()}
        for key, each in self.unknowns.items():
            tables = paths.with_value(tables, each.path, parameters[key])
        return tables

    def all_tables(self, parameters: Mapping[str, Any]) -> Tree:
        return {**self.tree, **self.free_tables(parameters)}

    def first_deal(self, folder: Path | None, base: Deal | None) -> Deal:
        """The deal at the first guesses, checked. If the tables came from objects, `base` is their deal."""
        first = self.parameters()
        deal = base.changed(self.free_tables(first), folder) if base else Deal.of(self.all_tables(first), folder)
        deal.check()
        return deal

    def ordered(self, point: Array) -> Array:
        """The same model, with interchangeable components sorted by their free keys, so that labels never swap."""
        values = given = {self.unknowns[key].path: value for key, value in self.parameters(point).items()}
        for group, weights in self._interchangeable:
            moved = self._sorted(values, group, weights)
            ranges = (each for each in self.unknowns.values() if isinstance(each, FreeNumber))
            if all(each.low <= moved[each.path] <= each.high for each in ranges):
                values = moved
        return point if values == given else self.point({key: values[each.path] for key, each in self.unknowns.items()})

    def _sorted(self, values: dict[KeyPath, Any], group: list[KeyPath], weights: KeyPath) -> dict[KeyPath, Any]:
        depth = len(group[0])
        # Numbers decide before any inner weights do.
        free = sorted(self.unknowns.values(), key=lambda each: isinstance(each, FreeShares))
        tails = [each.path[depth:] for each in free if each.path[:depth] == group[0]]
        order = sorted(group, key=lambda component: [values[(*component, *tail)] for tail in tails])
        moved = dict(values)
        for new, old in zip(group, order, strict=True):
            moved |= {(*new, *tail): values[(*old, *tail)] for tail in tails}
            if weights in values:
                moved[weights] = paths.with_value(moved[weights], new[-1:], values[weights][old[-1]])
        return moved

    @functools.cached_property
    def _interchangeable(self) -> list[tuple[list[KeyPath], KeyPath]]:
        """Groups of components that differ only in their free keys, innermost first, with their weights' path."""
        free = (each.path for each in self.unknowns.values())
        lists = {path[:at] for path in free for at, part in enumerate(path) if isinstance(part, int)}
        innermost_first = sorted(lists, key=lambda path: (-len(path), str(path)))
        return [found for path in innermost_first for found in self._groups_in(path)]

    def _groups_in(self, path: KeyPath) -> Iterator[tuple[list[KeyPath], KeyPath]]:
        for name, key in keys_of(declared(self.tree, path).owner).items():
            if key.domain.shares == path[-1]:
                weights = paths.value_at(self.tree, (*path[:-1], name))
                outlines = [
                    (_outline(component), None if is_mark(weights) or weights is None else weights[index])
                    for index, component in enumerate(paths.value_at(self.tree, path))
                ]
                for first in sorted({outlines.index(each) for each in outlines}):
                    group = [(*path, index) for index, each in enumerate(outlines) if each == outlines[first]]
                    yield group, (*path[:-1], name)


def _outline(value: Any) -> Any:
    """The value with every mark reduced to "fit", so that components with different ranges compare equal."""
    if is_mark(value):
        return "fit"
    if isinstance(value, Mapping):
        return {key: _outline(entry) for key, entry in value.items()}
    return [_outline(entry) for entry in value] if isinstance(value, list | tuple) else value
