"""Checked columns, and where each row came from."""

from collections.abc import KeysView

import attrs

from lossgrid.core.arrays import Array


@attrs.frozen
class Unread:
    """A column of the table that was not read."""

    header: str
    #: Counted from 0.
    position: int
    #: Whether the reader has warned that its header looks like a key's.
    warned: bool
    _amounts: bool

    def holds_amounts(self) -> bool:
        """Whether its cells look like sums of money, rather than fractions, rates, dates or identifiers."""
        return self._amounts


@attrs.frozen(kw_only=True, eq=False)
class Records:
    """The columns that `TableSource.read` found, by key."""

    #: The file's name, or "the frame".
    where: str
    values: dict[str, Array]
    #: Each row's number as the user sees it.
    row_numbers: Array
    labels: Array | None = None
    #: After a tolerant read, what was wrong with the cells that became blanks, by row index.
    faults: dict[int, list[str]] = attrs.Factory(dict)
    unread: tuple[Unread, ...] = ()

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, key: object) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Array:
        return self.values[key]

    def keys(self) -> KeysView[str]:
        return self.values.keys()

    def family(self, key: str) -> dict[str, Array]:
        """The columns of a family, by label or by time. It is empty if the table has none."""
        start = f"{key}."
        return {name.removeprefix(start): values for name, values in self.values.items() if name.startswith(start)}

    def place(self, row_index: int) -> str:
        """A row as a message names it: ``loans.csv, row 3 (Société Nord)``."""
        label = "" if self.labels is None else self.labels[row_index][:80]
        named = f" ({''.join(c if c.isprintable() else ' ' for c in label)})" if label else ""
        return f"{self.where}, row {self.row_numbers[row_index]}{named}"
