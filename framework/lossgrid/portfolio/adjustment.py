"""Changing the names of a portfolio without editing its file."""

import typing
from collections.abc import Mapping, Sequence
from typing import Literal

import attrs
import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters import Domain, Number, Terms, parameter
from lossgrid.core.parameters.convert import keys_of
from lossgrid.core.parameters.values import FrozenDict
from lossgrid.interfaces.name_keys import declared_keys, kind_of
from lossgrid.portfolio.columns import Columns
from lossgrid.portfolio.moves import Move, Scalable
from lossgrid.portfolio.name import Name, family
from lossgrid.portfolio.ratings import RatingScale
from lossgrid.portfolio.rows import indexed

Values = str | Sequence[str]


def scalable_keys() -> list[str]:
    """The keys that `scale` and `shift` take: numbers of a name's own, and those that plugins declare."""
    numeric = [key for key in Name.extra_keys() if any(kind_of(each) != "text" for each in declared_keys()[key])]
    return [*typing.get_args(Scalable), *numeric]


@attrs.frozen(kw_only=True)
class Adjustment(Terms):
    """Keys to set, then scale, then shift in the names that match `only`, over whatever they had."""

    only: Mapping[Literal["name", "sector", "group", "rating", "borrower", "tags"], Values | Mapping[str, Values]] = (
        parameter(
            default=FrozenDict(),
            doc='The value, or values, that a name must have, like sector = "oil" or tags = { country = "DE" }.',
        )
    )
    set: Name | None = parameter(default=None, doc="A name's keys, to set.")
    scale: Mapping[str, Number] = parameter(
        0,
        1e9,
        default=FrozenDict(),
        doc="Multipliers. One for pd, hazard or spread scales whichever of these a name has. Fractions stop at 1.",
    )
    shift: Mapping[str, Number] = parameter(
        default=FrozenDict(),
        doc='Amounts to add, like spread = "10bp" or recovery = -0.1. Results stop at their limits.',
    )

    def __attrs_post_init__(self) -> None:
        for table, key in [*(("scale", key) for key in self.scale), *(("shift", key) for key in self.shift)]:
            head = key.partition(".")[0]
            if head not in scalable_keys() or (key != head != "spreads" and head in typing.get_args(Scalable)):
                raise LossgridError(f"{shown(key)} is not valid. {suggestion(key, scalable_keys())}", f"{table}.{key}")
        for key, amount in self.shift.items():
            head = key.partition(".")[0]
            declared = keys_of(Name).get(head) or declared_keys()[head][-1]
            with inside(f"shift.{key}"):
                Domain(rate=declared.domain.rate).check(amount)
        for key, wanted in self.only.items():
            if isinstance(wanted, Mapping) != (key == "tags"):
                like = '{ country = "DE" }' if key == "tags" else '"a label" or ["one", "another"]'
                raise LossgridError(f"{shown(wanted)} does not go here. Write it like {like}.", f"only.{key}")

    def apply(self, columns: Columns, scale: RatingScale, settled: Array) -> None:
        """Change the columns in place. `settled` marks the rows that had defaulted before any adjustment."""
        rows = self._rows(columns)

        def moved(key: str) -> Array:
            # What a past default recovered is a fact, unless the name is picked on purpose.
            return rows & ~settled if key in ("recovery", "lgd") and "name" not in self.only else rows

        for key, value in self.set.stated().items() if self.set else ():
            _set(columns, key, value, rows)
        for key, factor in self.scale.items():
            with inside(f"scale.{key}"):
                Move(key=key, factor=factor, columns=columns, rows=moved(key)).apply(scale)
        for key, amount in self.shift.items():
            with inside(f"shift.{key}"):
                Move(key=key, amount=amount, columns=columns, rows=moved(key)).apply(scale)

    def _rows(self, columns: Columns) -> Array:
        rows, tags = np.ones(columns.size, bool), columns.tables.get("tags", {})
        for key, wanted in self.only.items():
            if not isinstance(wanted, Mapping):
                column = columns.ratings if key == "rating" else columns.values.get(key)
                with inside(f"only.{key}"):
                    rows &= _matching(columns.labels if key == "name" else column, wanted)
                continue
            for tag, labels in wanted.items():
                with inside(f"only.tags.{tag}"):
                    if tag not in tags:
                        raise LossgridError(f"no name has this tag. {suggestion(tag, tags)}")
                    rows &= _matching(tags[tag], labels)
        if not rows.any():
            raise LossgridError("no name has all of these. Remove one.", "only")
        return rows


def _matching(column: Array | None, wanted: Values) -> Array:
    """The rows that have one of these values. A cell may list several, as `group` does."""
    index, cells = indexed(np.array([None]) if column is None else column)
    lists = [cell if isinstance(cell, tuple) else (cell,) for cell in cells]
    known = dict.fromkeys(value for cell in lists for value in cell)
    values = dict.fromkeys([wanted] if isinstance(wanted, str) else wanted)
    for value in (value for value in values if value not in known):
        raise LossgridError(f"no name has {shown(value)}. {suggestion(value, known)}")
    return np.array([*(any(value in values for value in cell) for cell in lists), False])[index]


def _set(columns: Columns, key: str, value: object, rows: Array) -> None:
    for other in family(key):
        columns.put(other, value if other == key else None, rows)
    if key == "rating":
        columns.ratings = columns.changed(columns.ratings, value, rows)
    if key == "loss":
        columns.put("lgd_std", None, rows)
    if "loss" in family(key) and columns.mean_moves is not None:
        columns.mean_moves[:, rows] = [[1.0], [0.0]]
