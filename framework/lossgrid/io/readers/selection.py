"""Join what the caller wants with the user's `columns` and `units`, and find it among the headers."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters.values import FrozenDict, Stated, as_when
from lossgrid.core.snapshot import warn_of_file
from lossgrid.io.readers.cells import text_of, texts_of
from lossgrid.io.readers.column import Column, is_amount
from lossgrid.io.readers.grid import Body
from lossgrid.io.readers.headers import header_tenor, header_time, is_value, name_and_unit, positions_of, stem
from lossgrid.io.readers.numbers import units_key
from lossgrid.io.readers.numerals import as_numeral
from lossgrid.io.readers.tenors import tenor_in


def as_columns(given: Mapping[Any, Any], *, nested: bool = False) -> Mapping[str, Any]:
    """The `columns` setting, checked and frozen."""
    entries: dict[str, Any] = {}
    for key, value in given.items():
        with inside(key if nested else f"columns.{key}"):
            if isinstance(value, Mapping) and not nested:
                entries[str(key)] = as_columns(value, nested=True)
            elif isinstance(value, str) and value.strip():
                entries[str(key)] = value
            elif isinstance(value, int | np.integer) and not isinstance(value, bool) and 1 <= value < 2**31:
                entries[str(key)] = int(value)
            else:
                raise LossgridError(f"{shown(value)} is not a column. Give its header, or its position from 1.")
    return FrozenDict(entries)


@attrs.frozen
class Found:
    """A wanted column, and its position in the table from 0."""

    column: Column
    position: int
    #: The unit of bare numbers, from `units` or else the header.
    unit: str | None


class Selection:
    """The columns to read. `tenor_family` is the one family whose members are also found by headers such as 5Y."""

    def __init__(
        self,
        wanted: Sequence[Column],
        tenor_family: Column | None,
        columns: Mapping[str, Any],
        units: Mapping[str, str],
        filters: Sequence[str],
    ) -> None:
        self.wanted = {column.key: column for column in wanted if not column.by}
        self.families = {column.key: column for column in wanted if column.by}
        self.tenor_family = tenor_family
        if tenor_family:
            self.families[tenor_family.key] = attrs.evolve(tenor_family, by="time")
        self._time_in = header_time if tenor_family and tenor_family.by else header_tenor
        self.chosen: dict[str, str | int] = {}
        for key, choice in flattened_columns(columns):
            with inside(f"columns.{key}"):
                self._choose(key, choice)
        self.units = {}
        for key, unit in units.items():
            with inside(f"units.{key}"):
                self.units[self._unit_key(key)] = unit
        #: Headers that the user named, so the table must have a header row.
        self.named = [choice for choice in self.chosen.values() if isinstance(choice, str)]
        self.named += [name for name in filters if not name.isdecimal() and name not in self.chosen]
        by_header = {key for key, choice in self.chosen.items() if isinstance(choice, str)}
        unasked = [key for key, column in self.wanted.items() if not column.named_only and key not in by_header]
        self._stems = {stem(name) for name in [*self.named, *unasked]}

    @property
    def positions(self) -> dict[int, Column]:
        """The columns given by position, counted from 0."""
        return {at - 1: self.wanted[key] for key, at in self.chosen.items() if isinstance(at, int)}

    def header_score(self, row: Sequence[str]) -> int:
        """How many cells of a row are headers that this request knows."""
        cells = [cell for cell in row[:1000] if cell]
        tenors = sum(self._time_in(cell) is not None for cell in cells) if self.tenor_family else 0
        return len(self._stems.intersection(map(stem, cells))) + (tenors if tenors > 1 else 0)

    def find(self, body: Body) -> list[Found]:
        places = {}
        for key, choice in self.chosen.items():
            with inside(f"columns.{key}"):
                places[key] = locate(choice, body)
        places |= self._own_headers(body, places)
        wanted = dict(self.wanted)
        for column, position in self._tenor_headers(body, places):
            wanted[column.key], places[column.key] = column, position
        for family in self.families.values():
            if family.required and not any(key.startswith(f"{family.key}.") for key in places):
                raise LossgridError(_missing(f"{family.key}.{_example_member(family)}", body))
        if not places:
            raise LossgridError(_missing(next(iter(wanted), "name"), body))
        self._warn_of_idle_units(places, body)
        return [
            Found(column, places[key], self._unit(column, body, places[key]))
            for key, column in wanted.items()
            if key in places
        ]

    def absent(self, found: Sequence[Found]) -> list[Column]:
        """The wanted columns and families that the table does not give."""
        given = {key for entry in found for key in (entry.column.key, entry.column.key.partition(".")[0])}
        families = [
            each for key, each in self.families.items() if not self.tenor_family or key != self.tenor_family.key
        ]
        return [column for column in (*families, *self.wanted.values()) if column.key not in given]

    def _choose(self, key: str, choice: str | int) -> None:
        if member := self._member(key):
            key, self.wanted[member.key] = member.key, member
        elif key not in self.wanted:
            if family := self.families.get(key):
                each = "tenor" if family.by == "time" else "label"
                example = f"{key} = {{ {_example_member(family)} = {json.dumps(choice, ensure_ascii=False)} }}"
                raise LossgridError(f"give a column for each {each}, like {example}.")
            raise LossgridError(f"unknown key. {suggestion(key, {**self.wanted, **self.families})}")
        if key in self.chosen:
            raise LossgridError(f"this repeats {key}. Remove one of them.")
        self.chosen[key] = choice

    def _member(self, key: str) -> Column | None:
        """The column that a key such as ``spreads.5y`` or ``weights.de`` stands for."""
        head, _, label = key.partition(".")
        if not label or not (family := self.families.get(head)):
            return None
        return family.member(str(as_when(label)) if family.by == "time" else label)

    def _own_headers(self, body: Body, places: Mapping[str, int]) -> dict[str, int]:
        """The positions of the keys that `columns` does not name, found by their own names."""
        # A column that gives a tag, such as the rating, may serve its own key as well.
        taken = {at for key, at in places.items() if not (self._member(key) and self.wanted[key].kind == "text")}
        by_stem: dict[str, list[int]] = {}
        for position, headers in enumerate(zip(body.headers, body.short_headers, strict=True)):
            if headers[0] and position not in taken:
                # A loose match counts as much as an exact one: with both "PD" and "PD (%)", the user must choose.
                for name in set(map(stem, headers)):
                    by_stem.setdefault(name, []).append(position)
        own = {}
        for key, column in self.wanted.items():
            if key in places:
                continue
            if not column.named_only and (matches := by_stem.get(stem(key))):
                own[key] = _only(matches, key, body)
            elif column.required:
                raise LossgridError(_missing(key, body))
        return own

    def _unit_key(self, key: str) -> str:
        keys = [name for name, column in (*self.wanted.items(), *self.families.items()) if column.kind == "number"]
        keys += [name.partition(".")[0] for name in keys]
        if key in keys:
            return key
        member = self._member(key)
        if member and member.kind == "number" and self.families[key.partition(".")[0]].by == "time":
            return member.key
        raise LossgridError(f"this is not a key that takes a unit. {suggestion(key, dict.fromkeys(keys))}")

    def _unit(self, column: Column, body: Body, position: int) -> str | None:
        if column.kind != "number":
            return None
        given = self.units.get(column.key) or self.units.get(column.key.partition(".")[0])
        written = name_and_unit(header := body.short_headers[position])[1]
        if written and not body.headers[position].endswith(header):
            return given or _unit_of_group(written, column, body, position)
        if written and given not in (None, written, "decimal"):
            message = f'this is "{given}", but the header {shown(header)} says {written}. Correct one of them.'
            raise LossgridError(message, f"units.{column.key}")
        return given or written

    def _warn_of_idle_units(self, places: Mapping[str, int], body: Body) -> None:
        """The unit may have been meant for a like key, such as `pds` for `pd`, whose numbers now go unscaled."""
        read = dict.fromkeys(name for key in places for name in (key.partition(".")[0], key))
        for key in (key for key in self.units if key not in read):
            warn_of_file(f"{body.where}: units.{key} has no effect, since the keys read are {', '.join(read)}.")

    def _tenor_headers(self, body: Body, places: Mapping[str, int]) -> list[tuple[Column, int]]:
        family = self.tenor_family
        if family is None or any(key.startswith(f"{family.key}.") for key in self.chosen):
            return []
        by_tenor: dict[str, list[int]] = {}
        for position, header in enumerate(body.short_headers):
            if (tenor := self._time_in(header)) and not _lists_tenors(body, position):
                if position in places.values():
                    # The user picked one tenor out of several, so the others are not wanted.
                    return []
                by_tenor.setdefault(tenor, []).append(position)
        return [(family.member(tenor), _only(at, f"{family.key}.{tenor}", body)) for tenor, at in by_tenor.items()]


def _unit_of_group(unit: str, column: Column, body: Body, position: int) -> str | None:
    """The unit in a header above several columns may be meant for only some of them."""
    if is_amount(column):
        return None
    cells = [cell for cell in body.column(position)[:1000].tolist() if not isinstance(cell, Stated)]
    bare = [each for each in map(as_numeral, map(text_of, cells)) if each and not each.unit]
    sizes = [abs(each.rough_value) for each in bare]
    if 0 < max(sizes, default=0) < 1:
        raise LossgridError(
            f"{body.where}: the header {shown(body.headers[position])} says {unit}, but its numbers may be decimals. "
            f'Set units = {{ {units_key(column.key)} = "{unit}" }} or "decimal".'
        )
    return unit


def _lists_tenors(body: Body, position: int) -> bool:
    """Whether a column belongs to a curve that stands beside the table, and has a tenor in the row of the headers.

    Its other cells are tenors too, or this was the last of them and has the curve's rate on its right.
    """
    filled = [text for text in texts_of(body.column(position)[:50]).tolist() if text]
    if not filled:
        return any(map(is_value, body.headers[position + 1 : position + 2]))
    return sum(tenor_in(text) is not None for text in filled) > len(filled) / 2


def _example_member(family: Column) -> str:
    return "5Y" if family.by == "time" else "LABEL"


def named_positions(name: str, body: Body) -> list[int]:
    return positions_of(name, body.headers) or positions_of(name, body.short_headers)


def locate(choice: str | int, body: Body) -> int:
    """The position, from 0, of a column given by its header or by its position from 1."""
    if isinstance(choice, int):
        if not 1 <= choice <= len(body.headers):
            raise LossgridError(
                f"{body.where} has no column {choice}: it has {len(body.headers)}. "
                "Check the position, or set `separator`."
            )
        return choice - 1
    if matches := named_positions(choice, body):
        return _only(matches, choice, body)
    headers = [header[:80] for header in body.headers if header]
    advice = suggestion(choice, headers) if headers else "It has no headers, so give a position from 1."
    raise LossgridError(f"{body.where} has no column {shown(choice)}. {advice}")


def _only(positions: list[int], name: str, body: Body) -> int:
    if len(positions) > 1:
        listed = " and ".join(str(position + 1) for position in positions[:10])
        raise LossgridError(
            f"{body.where}: columns {listed} could each be {shown(name)}. Give one's position in `columns`."
        )
    return positions[0]


def _missing(key: str, body: Body) -> str:
    headers = ", ".join(shown(header) for header in body.headers[:30] if header) or "none"
    return (
        f"{body.where} has no column for {key}. Its headers are: {headers}. Give a header or a position, "
        f"like columns = {{ {key} = 2 }}; if the headers are wrong, set `header_row` or `separator`."
    )


def flattened_columns(columns: Mapping[str, Any]) -> Iterator[tuple[str, str | int]]:
    """The `columns` setting by dotted key."""
    for key, value in columns.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", choice) for inner, choice in value.items())
        else:
            yield key, value
