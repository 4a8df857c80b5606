"""What a caller wants from one column."""

from typing import Literal

import attrs

from lossgrid.core.parameters import Domain


@attrs.frozen
class Column:
    """`required` says that the column must exist; `blank_ok`, that its cells may be empty."""

    key: str
    kind: Literal["number", "integer", "text", "date", "when"]
    domain: Domain = Domain()
    required: bool = False
    blank_ok: bool = False

    @property
    def numeric(self) -> bool:
        return self.kind in ("number", "integer")
