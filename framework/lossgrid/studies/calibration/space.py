"""All of a spec's free keys as one point of the unit cube."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.parameters.convert import keys_of
from lossgrid.studies import paths
from lossgrid.studies.calibration.unknowns import FreeNumber, FreeShares, Unknown, is_mark
from lossgrid.studies.deal import Tree
from lossgrid.studies.declared import declared
from lossgrid.studies.paths import KeyPath


@attrs.frozen(eq=False)
class Space:
    """Converts between a point, the free keys' values, and the tables that hold those values."""

    #: A deal's tables, with their `fit` marks.
    tree: Tree
    unknowns: list[Unknown]

    @functools.cached_property
    def slices(self) -> list[slice]:
        """Where each unknown's coordinates lie in a point."""
        ends = np.cumsum([0, *(each.size for each in self.unknowns)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @property
    def size(self) -> int:
        return self.slices[-1].stop

    def first(self) -> Array:
        """The point of the first guesses."""
        return np.concatenate([each.first() for each in self.unknowns])

    def point(self, parameters: Mapping[str, Any]) -> Array:
        return np.concatenate([each.point(parameters[paths.dotted(each.path)]) for each in self.unknowns]).clip(0, 1)

    def parameters(self, point: Array) -> dict[str, Any]:
        """Values by dotted path."""
        return {paths.dotted(path): value for path, value in self._values(point).items()}

    def tables(self, point: Array) -> Tree:
        """The whole tables that have free keys, with values in their place."""
        return self.tables_with(self.parameters(point))

    def tables_with(self, parameters: Mapping[str, Any]) -> Tree:
        """The same tables, from values by dotted path."""
        tables: Tree = {str(each.path[0]): self.tree[str(each.path[0])] for each in self.unknowns}
        for each in self.unknowns:
            tables = paths.with_value(tables, each.path, parameters[paths.dotted(each.path)])
        return tables

    def _values(self, point: Array) -> dict[KeyPath, Any]:
        return {each.path: each.value(point[part]) for each, part in zip(self.unknowns, self.slices, strict=True)}

    def ordered(self, point: Array) -> Array:
        """The same model, with interchangeable components sorted by their free keys, so that labels never swap."""
        values = self._values(point)
        for group, weights in self._interchangeable:
            moved = self._sorted(values, group, weights)
            ranges = (each for each in self.unknowns if isinstance(each, FreeNumber))
            if all(each.low <= moved[each.path] <= each.high for each in ranges):
                values = moved
        if values == self._values(point):
            return point
        return self.point({paths.dotted(path): value for path, value in values.items()})

    def _sorted(self, values: dict[KeyPath, Any], group: list[KeyPath], weights: KeyPath) -> dict[KeyPath, Any]:
        depth = len(group[0])
        # Numbers decide before any inner weights do.
        free = sorted(self.unknowns, key=lambda each: isinstance(each, FreeShares))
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
        lists = {each.path[:at] for each in self.unknowns for at, part in enumerate(each.path) if isinstance(part, int)}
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
