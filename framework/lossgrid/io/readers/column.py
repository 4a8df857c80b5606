"""What a caller wants from one column."""

from typing import Literal

import attrs

from lossgrid.core.parameters import Domain


@attrs.frozen
class Column:
    """One column that `TableSource.read` should find and check.

    A "when" is a date, a tenor or a number of years. A "flag" is true or false, read as 1 or 0. `required` says that
    the column must exist, and `blank_ok` that its cells may be empty.
    """

    key: str
    kind: Literal["number", "integer", "text", "date", "when", "flag"]
    domain: Domain = Domain()
    required: bool = False
    blank_ok: bool = False
    # Read only if the user's `columns` names it. A header that looks like it gives a warning.
    named_only: bool = attrs.field(default=False, kw_only=True)
    # A family of columns that the user names one by one, as in { weights = { de = "W_DE" } } or { pds = { 1Y = "P" } }.
    by: Literal["label", "time"] | None = attrs.field(default=None, kw_only=True)

    @property
    def numeric(self) -> bool:
        return self.kind in ("number", "integer")

    def member(self, label: str) -> "Column":
        """One column of this family."""
        return attrs.evolve(self, key=f"{self.key}.{label}", by=None)


def is_amount(column: Column) -> bool:
    """Whether it holds sums of money or counts, which add up, rather than rates, fractions or years."""
    return column.numeric and not column.domain.rate and column.domain.high > 1000
