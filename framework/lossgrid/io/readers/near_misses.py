"""Unread columns that look like absent keys, whose defaults would apply instead."""

import difflib
from collections.abc import Collection, Iterator

from lossgrid.core.errors import shown
from lossgrid.io.readers.cells import text_of
from lossgrid.io.readers.grid import Body
from lossgrid.io.readers.headers import stem

# What banks call the keys. These are never read by themselves: a sheet may hold several of them.
_ALSO_CALLED = {
    "notional": ("ead", "exposure", "exposure at default", "balance", "principal", "nominal", "face value"),
    "pd": ("default probability", "probability of default"),
    "lgd": ("loss given default",),
}
_FLAG_KEYS = ("defaulted",)
_FLAGS = {"true", "false", "yes", "no", "y", "n", "x", "1", "0", "1.0", "0.0"}
_MOST_LOOKED_AT = 1000


def near_misses(body: Body, absent: Collection[str], read: Collection[int]) -> Iterator[str]:
    """A warning for each. `read` holds the positions of the columns that were read."""
    keys = {stem(name): key for key in absent for name in (key, *_ALSO_CALLED.get(key, ()))}
    for position, header in enumerate(body.headers[:_MOST_LOOKED_AT]):
        name = stem(header).partition("(")[0].strip().removesuffix("rate").removesuffix("amount")
        if position in read or not (close := difflib.get_close_matches(name, keys, 1, cutoff=0.85)):
            continue
        if (key := keys[close[0]]) not in _FLAG_KEYS or _holds_a_flag(body, position):
            yield (
                f"{body.where}: the column {shown(header)} was not read. "
                f'If it holds {key}, set columns = {{ {key} = "{header}" }}.'
            )


def _holds_a_flag(body: Body, position: int) -> bool:
    return any(text_of(cell).lower() in _FLAGS for cell in set(body.column(position).tolist()))
