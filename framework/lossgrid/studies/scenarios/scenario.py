"""A scenario's keys, and the changed specs that it stands for."""

import math
import typing
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.core.parameters import Number, Terms, When, parameter
from lossgrid.core.parameters.convert import keys_of
from lossgrid.core.parameters.values import FrozenDict, Stated, as_number
from lossgrid.portfolio.adjustment import Scalable
from lossgrid.portfolio.name import Name
from lossgrid.studies import paths
from lossgrid.studies.changes import flattened, with_change
from lossgrid.studies.deal import Deal, Tree
from lossgrid.studies.paths import KeyPath


@attrs.frozen(kw_only=True)
class Scenario(Terms):
    """Changes to the spec, by dotted key. A name's key under ``portfolio.`` changes every name that `only` picks."""

    set: Mapping[str, Any] = parameter(default=FrozenDict(), doc="A new value for each key.")
    scale: Mapping[str, Any] = parameter(default=FrozenDict(), doc="A multiplier for each key.")
    grid: Mapping[str, Any] = parameter(
        default=FrozenDict(), doc="A list of values for each key; every combination is run."
    )
    scale_grid: Mapping[str, Any] = parameter(default=FrozenDict(), doc="A list of multipliers for each key, likewise.")
    only: Mapping[str, Any] = parameter(
        default=FrozenDict(), doc="The `name`, `sector`, `group` or `rating` of the names to change; all by default."
    )
    defaults: Mapping[str, When] | None = parameter(default=None, doc="Default times to condition on, by name.")
    factor: Number | None = parameter(
        0, 1, default=None, exclusive="both", doc="A quantile at which the first factor is fixed. Low is bad."
    )

    def __attrs_post_init__(self) -> None:
        for key, path, values in self._axes():
            if not isinstance(values, list | tuple | np.ndarray) or not len(values):
                message = f"{shown(values)} is not a list of values. Put one or more in square brackets."
                raise LossgridError(message, f"{key}.{paths.dotted(path)}")
        changed = [path for table in (self.set, self.scale, self.grid, self.scale_grid) for path, _ in flattened(table)]
        if not (changed or self.defaults or self.factor):
            raise LossgridError("it changes nothing. Give set, scale, grid, scale_grid, defaults or factor.")
        if self.only and not any(map(_is_name_key, changed)):
            raise LossgridError("it picks names, but no name's key changes. Change one, like portfolio.pd.", "only")

    def _axes(self) -> list[tuple[str, KeyPath, Any]]:
        return [(key, path, values) for key in ("grid", "scale_grid") for path, values in flattened(getattr(self, key))]

    @property
    def size(self) -> int:
        return math.prod(len(values) for _, _, values in self._axes())

    def point(self, index: int) -> list[tuple[str, KeyPath, Any]]:
        """The grid's values at one of its `size` points."""
        axes = self._axes()
        places = np.unravel_index(index, [len(values) for _, _, values in axes]) if axes else ()
        return [(key, path, values[place]) for (key, path, values), place in zip(axes, places, strict=True)]

    def tables(self, base: Tree, index: int) -> Tree:
        """The whole tables that differ from `base` at one point of the grid."""
        tree = base
        fixed = [(key, path, value) for key in ("set", "scale") for path, value in flattened(getattr(self, key))]
        for key, path, value in (*fixed, *self.point(index)):
            with inside(key):
                tree = self._changed(tree, path, value, scaled="scale" in key)
        for label, when in (self.defaults or {}).items():
            tree = paths.with_value(tree, ("given", "defaults", label), when)
        if self.factor is not None:
            tree = paths.with_value(tree, ("given", "factor"), self.factor)
        return {key: table for key, table in tree.items() if table is not base.get(key)}

    def _changed(self, tree: Tree, path: KeyPath, value: Any, scaled: bool) -> Tree:
        if path[0] not in keys_of(Deal):
            raise LossgridError(
                f"a scenario cannot change this. Begin with: {', '.join(keys_of(Deal))}.", paths.dotted(path)
            )
        # A plain change would only set a default, which a name's own key hides.
        if _is_name_key(path) and isinstance(tree["portfolio"], Mapping):
            if not scaled or path[1] in typing.get_args(Scalable):
                adjustment = {"only": self.only, "scale" if scaled else "set": {path[1]: value}}
                return paths.with_value(
                    tree, ("portfolio", "adjust"), [*tree["portfolio"].get("adjust", ()), adjustment]
                )
        if self.only and path[0] == "portfolio":
            raise LossgridError("this cannot change for some names only. Set the whole key.", paths.dotted(path))
        if scaled:
            with inside(paths.dotted(path)):
                if (old := paths.value_at(tree, path)) is None:
                    raise LossgridError("the spec does not set this key, so there is nothing to scale. Use `set`.")
                value = Stated(as_number(old) * as_number(value))
        return with_change(tree, path, value)


def _is_name_key(path: KeyPath) -> bool:
    return len(path) == 2 and path[0] == "portfolio" and path[1] in keys_of(Name)
