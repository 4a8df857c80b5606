"""Join what the caller wants with the user's `columns` and `units`, and find it among the headers."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossgrid.core.errors import LossgridError, inside, shown, suggestion
from lossgrid.core.parameters.values import FrozenDict, as_when
from lossgrid.io.readers.column import Column
from lossgrid.io.readers.grid import Body
from lossgrid.io.readers.headers import header_tenor, name_and_unit, positions_of, stem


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
    column: Column
    position: int
    #: The unit of bare numbers, from `units` or else the header.
    unit: str | None


class Selection:
    def __init__(
        self,
        wanted: Sequence[Column],
        family: Column | None,
        columns: Mapping[str, Any],
        units: Mapping[str, str],
        filters: Sequence[str],
    ) -> None:
        self.wanted = {column.key: column for column in wanted}
        self.family = family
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
        self._stems = {stem(name) for name in [*self.named, *self.wanted]}

    @property
    def positions(self) -> dict[int, Column]:
        """The columns given by position, counted from 0."""
        return {at - 1: self.wanted[key] for key, at in self.chosen.items() if isinstance(at, int)}

    def header_score(self, row: Sequence[str]) -> int:
        """How many cells of a row are headers that this request knows."""
        cells = [cell for cell in row[:1000] if cell]
        tenors = sum(header_tenor(cell) is not None for cell in cells) if self.family else 0
        return len(self._stems.intersection(map(stem, cells))) + (tenors if tenors > 1 else 0)

    def find(self, body: Body) -> list[Found]:
        places = {}
        for key, choice in self.chosen.items():
            with inside(f"columns.{key}"):
                places[key] = locate(choice, body)
        taken = set(places.values())
        free = ["" if position in taken else header for position, header in enumerate(body.headers)]
        for key, column in self.wanted.items():
            if key in places:
                continue
            # Here a looser match counts too: with both "PD" and "PD (%)", the user must choose.
            if matches := [at for at, header in enumerate(free) if header and stem(header) == stem(key)]:
                places[key] = _only(matches, key, body)
            elif column.required:
                raise LossgridError(_missing(key, body))
        wanted = dict(self.wanted)
        for key, position in self._tenor_headers(body, places).items():
            assert self.family is not None
            wanted[key], places[key] = attrs.evolve(self.family, key=key), position
        if not places:
            raise LossgridError(_missing(next(iter(wanted), "name"), body))
        return [
            Found(column, places[key], self._unit(column, body.headers[places[key]]))
            for key, column in wanted.items()
            if key in places
        ]

    def _choose(self, key: str, choice: str | int) -> None:
        if member := self._member(key):
            assert self.family is not None
            key, self.wanted[member] = member, attrs.evolve(self.family, key=member)
        elif self.family and key == self.family.key and key not in self.wanted:
            raise LossgridError(f'give a column for each tenor, like {key} = {{ 5Y = "{choice}" }}.')
        elif key not in self.wanted:
            family = [self.family.key] if self.family else []
            raise LossgridError(f"unknown key. {suggestion(key, [*self.wanted, *family])}")
        if key in self.chosen:
            raise LossgridError(f"this repeats {key}. Remove one of them.")
        self.chosen[key] = choice

    def _member(self, key: str) -> str | None:
        """The plain spelling of a key such as ``spreads.5y``."""
        head, _, time = key.partition(".")
        return f"{head}.{as_when(time)}" if self.family and head == self.family.key and time else None

    def _unit_key(self, key: str) -> str:
        keys = [name for name, column in self.wanted.items() if column.kind == "number"]
        keys += [name.partition(".")[0] for name in keys] + ([self.family.key] if self.family else [])
        if key in keys:
            return key
        if member := self._member(key):
            return member
        raise LossgridError(f"this is not a key that takes a unit. {suggestion(key, dict.fromkeys(keys))}")

    def _unit(self, column: Column, header: str) -> str | None:
        if column.kind != "number":
            return None
        given = self.units.get(column.key) or self.units.get(column.key.partition(".")[0])
        written = name_and_unit(header)[1]
        if written and given not in (None, written, "decimal"):
            message = f'this is "{given}", but the header {shown(header)} says {written}. Correct one of them.'
            raise LossgridError(message, f"units.{column.key}")
        return given or written

    def _tenor_headers(self, body: Body, places: Mapping[str, int]) -> dict[str, int]:
        if self.family is None or any(self._member(key) for key in self.chosen):
            return {}
        by_tenor: dict[str, list[int]] = {}
        for position, header in enumerate(body.headers):
            if tenor := header_tenor(header):
                if position in places.values():
                    # The user picked one tenor out of several, so the others are not wanted.
                    return {}
                by_tenor.setdefault(f"{self.family.key}.{tenor}", []).append(position)
        if not by_tenor and self.family.required:
            raise LossgridError(_missing(f"{self.family.key}.5Y", body))
        return {key: _only(positions, key, body) for key, positions in by_tenor.items()}


def locate(choice: str | int, body: Body) -> int:
    """The position, from 0, of a column given by its header or by its position from 1."""
    if isinstance(choice, int):
        if not 1 <= choice <= len(body.headers):
            raise LossgridError(
                f"{body.where} has no column {choice}: it has {len(body.headers)}. "
                "Check the position, or set `separator`."
            )
        return choice - 1
    if matches := positions_of(choice, body.headers):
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
