"""Checked columns, and where each row came from."""

from collections.abc import KeysView

import attrs

from lossgrid.core.arrays import Array


@attrs.frozen(kw_only=True, eq=False)
class Records:
    #: The file's name, or "the frame".
    where: str
    values: dict[str, Array]
    #: Each row's number as the user sees it.
    row_numbers: Array
    labels: Array | None = None
    #: After a tolerant read, what was wrong with the cells that became blanks, by row index.
    faults: dict[int, list[str]] = attrs.Factory(dict)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, key: object) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Array:
        return self.values[key]

    def keys(self) -> KeysView[str]:
        return self.values.keys()

    def place(self, row_index: int) -> str:
        """A row as a message names it: ``loans.csv, row 3 (Société Nord)``."""
        label = "" if self.labels is None else self.labels[row_index][:80]
        named = f" ({''.join(c if c.isprintable() else ' ' for c in label)})" if label else ""
        return f"{self.where}, row {self.row_numbers[row_index]}{named}"
