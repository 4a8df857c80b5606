"""A scenario's keys, and the changes that it stands for."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lossgrid.core.errors import LossgridError, shown
from lossgrid.core.parameters import Number, Terms, When, parameter
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.studies import paths
from lossgrid.studies.changes import flattened
from lossgrid.studies.scenarios.change import Change, Operation, is_of_names

_FIXED: tuple[Operation, ...] = ("set", "scale", "shift")
_GRIDS: dict[str, Operation] = {"grid": "set", "scale_grid": "scale", "shift_grid": "shift"}


@attrs.frozen(kw_only=True)
class Scenario(Terms):
    """Changes to a spec, by dotted key. A name's key under ``portfolio.`` changes every name that `only` picks."""

    set: Mapping[str, Any] = parameter(default=FrozenDict(), doc="A new value for each key.")
    scale: Mapping[str, Any] = parameter(
        default=FrozenDict(), doc="A multiplier for each key, which may hold a number, or a list or table of them."
    )
    shift: Mapping[str, Any] = parameter(default=FrozenDict(), doc='An amount to add to each key, like "25bp".')
    grid: Mapping[str, Any] = parameter(
        default=FrozenDict(), doc="A list of values for each key; every combination is run."
    )
    scale_grid: Mapping[str, Any] = parameter(default=FrozenDict(), doc="A list of multipliers for each key, likewise.")
    shift_grid: Mapping[str, Any] = parameter(default=FrozenDict(), doc="A list of amounts for each key, likewise.")
    only: Mapping[str, Any] = parameter(
        default=FrozenDict(),
        doc="The `name`, `borrower`, `sector`, `group`, `rating` or `tags` of the names to change; all by default.",
    )
    defaults: Mapping[str, When] | None = parameter(default=None, doc="Default times to condition on, by name.")
    factor: Number | None = parameter(
        0, 1, default=None, exclusive="both", doc="A quantile at which the first factor is fixed. Low is bad."
    )
    factors: Mapping[str, Number] | None = parameter(
        0, 1, default=None, exclusive="both", doc="Quantiles at which named factors or sectors are fixed. Low is bad."
    )

    def __attrs_post_init__(self) -> None:
        for axis in axes(self):
            if not isinstance(axis.value, list | tuple | np.ndarray) or not len(axis.value):
                message = f"{shown(axis.value)} is not a list of values. Put one or more in square brackets."
                raise LossgridError(message, f"{axis.key}.{paths.dotted(axis.path)}")
        if not (changes := changes_at(self, 0)):
            raise LossgridError(
                "it changes nothing. Give set, scale, shift, a grid of them, defaults, factor or factors."
            )
        if self.only and not any(is_of_names(change.path) for change in changes):
            raise LossgridError("it picks names, but no name's key changes. Change one, like portfolio.pd.", "only")


def axes(scenario: Scenario) -> list[Change]:
    """The axes of its grid. The value of each is its whole list."""
    return [
        Change(key, operation, path, values)
        for key, operation in _GRIDS.items()
        for path, values in flattened(getattr(scenario, key))
    ]


def grid_shape(scenario: Scenario) -> list[int]:
    return [len(axis.value) for axis in axes(scenario)]


def grid_size(scenario: Scenario) -> int:
    return math.prod(grid_shape(scenario))


def grid_point(scenario: Scenario, index: int) -> list[Change]:
    """Each axis with its value at one point of the grid."""
    places = np.unravel_index(index, shape) if (shape := grid_shape(scenario)) else ()
    return [attrs.evolve(axis, value=axis.value[place]) for axis, place in zip(axes(scenario), places, strict=True)]


def changes_at(scenario: Scenario, index: int) -> list[Change]:
    """All the changes at one point of the grid, in the order in which they apply."""
    # Some names cannot take one entry of a table such as `spreads`, so for them the table is set whole.
    whole = (lambda path: len(path) == 2 and is_of_names(path)) if scenario.only else None
    found = [
        Change(key, key, path, value)
        for key in _FIXED
        for path, value in flattened(getattr(scenario, key), whole if key == "set" else None)
    ]
    found += grid_point(scenario, index)
    for key in ("defaults", "factors"):
        found += [Change(key, "set", ("given", key, name), at) for name, at in (getattr(scenario, key) or {}).items()]
    if scenario.factor is not None:
        found.append(Change("factor", "set", ("given", "factor"), scenario.factor))
    return found
