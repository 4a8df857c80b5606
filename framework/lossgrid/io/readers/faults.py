"""Bad cells, gathered so that one message reports them all."""

from collections.abc import Sequence
from typing import NamedTuple

from lossgrid.core.errors import LossgridError, shown
from lossgrid.io.readers.records import Records

_LISTED = 20


class Cause(NamedTuple):
    """What is wrong with a cell or a row, and how to mend it."""

    text: str
    #: Whether a setting is needed to read the whole column. Even a tolerant read refuses such a fault.
    doubt: bool = False
    #: The cell's size suggests a unit for its whole column, so it counts even in a row that `where` drops.
    shows_unit: bool = False


class Fault(NamedTuple):
    """A cause, and where it is. A fault of a whole row has no column."""

    row_index: int
    cause: Cause
    column: str = ""
    cell: object = None

    def describe(self, table: Records) -> str:
        column = f", column {self.column}" if self.column else ""
        cell = "" if self.cell is None else f"{shown(self.cell)} "
        return f"{table.place(self.row_index)}{column}: {cell}{self.cause.text}"


def refuse(faults: Sequence[Fault], table: Records) -> None:
    """Raise one error for all the faults, if there are any."""
    if not faults:
        return
    if len(faults) == 1:
        raise LossgridError(faults[0].describe(table))
    # One setting settles a doubt for its whole column, so the first cell stands for the rest.
    alike: dict[object, list[Fault]] = {}
    for place, fault in enumerate(faults):
        alike.setdefault((fault.column, fault.cause) if fault.cause.doubt and fault.column else place, []).append(fault)
    others = {first: len(rest) for first, *rest in alike.values()}
    listed = _sample(list(others))
    lines = [f"{table.where} has {len(faults):,} faults:"]
    for fault in listed:
        likewise = f" The same goes for {others[fault]:,} more in this column." if others[fault] else ""
        lines.append(f"  {fault.describe(table)}{likewise}")
    if left := len(faults) - sum(1 + others[fault] for fault in listed):
        lines.append(f"  ... and {left:,} more.")
    raise LossgridError("\n".join(lines))


def _sample(faults: Sequence[Fault]) -> list[Fault]:
    """The first faults of each column, so that one bad column does not hide the others."""
    by_column: dict[str, list[Fault]] = {}
    for fault in faults:
        listed = by_column.setdefault(fault.column, [])
        if len(listed) < _LISTED:
            listed.append(fault)
    turns = [listed[turn] for turn in range(_LISTED) for listed in by_column.values() if turn < len(listed)]
    return sorted(turns[:_LISTED], key=lambda fault: fault.row_index)
