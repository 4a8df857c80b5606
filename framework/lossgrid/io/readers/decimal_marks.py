"""Settle a table's decimal mark from the numbers that can be read only one way."""

import re
from collections import Counter
from collections.abc import Sequence

from lossgrid.core.arrays import Array
from lossgrid.io.readers.cells import text_of
from lossgrid.io.readers.grid import Body
from lossgrid.io.readers.numerals import as_numeral

# Matches the cells that may use the other mark: any with a point or comma, except plain decimals with this mark.
_NOT_PLAIN = {mark: re.compile(rf"\n(?!-?\d*[{mark}]?\d*%?\n)([^\n]*[.,][^\n]*)") for mark in ".,"}


def decimal_mark(body: Body, used: Sequence[int], given: str | None) -> str | None:
    """The mark that the used columns show, or else the others. None if nothing settles it."""
    if given:
        return given
    columns = [_joined(body.column(position)) for position in used]
    if not any("." in text or "," in text for text in columns):
        return body.usual_mark
    shown = _marks_shown(columns)
    if len(shown) == 2:
        counts = Counter(_mark_of(line) for text in columns for line in text.split("\n"))
        # A few stray cells are reported as such; a real mixture settles nothing.
        return next((mark for mark, other in (".,", ",.") if counts[mark] >= 3 * counts[other]), None)
    if shown:
        return shown.pop()
    others = (position for position in range(len(body.headers)) if position not in used)
    shown = _marks_shown([_joined(body.column(position)) for position in others])
    if body.usual_mark and not any("," in text for text in columns):
        # Decimal commas in an unread column make the usual point doubtful, but do not prove it wrong.
        return None if shown == {","} else body.usual_mark
    return shown.pop() if len(shown) == 1 else None


def _joined(cells: Array) -> str:
    items = cells.tolist() if cells.dtype == object else []
    try:
        text = "\n".join(["", *items, ""])
    except TypeError:
        text = "\n".join(["", *(item for item in items if isinstance(item, str)), ""])
    return text.replace("．", ".").replace("，", ",")


def _marks_shown(columns: Sequence[str]) -> set[str]:
    lines = (match[0] for text in columns if "." in text or "," in text for match in re.finditer(".+", text))
    first = next(filter(None, map(_mark_of, lines)), None)
    if first is None:
        return set()
    suspects = (match[1] for text in columns for match in _NOT_PLAIN[first].finditer(text))
    return {".", ","} if any(_mark_of(line) not in (first, None) for line in suspects) else {first}


def _mark_of(line: str) -> str | None:
    numeral = as_numeral(text_of(line)) if "." in line or "," in line else None
    return numeral.mark if numeral else None
