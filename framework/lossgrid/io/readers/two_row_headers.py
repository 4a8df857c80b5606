"""Headers that span two rows: a group's name above its columns' names, or a name above its unit."""

from collections.abc import Callable
from typing import NamedTuple

from lossgrid.io.readers.grid import Grid
from lossgrid.io.readers.headers import header_tenor, is_descriptive_unit, is_value, name_and_unit

_NO_UNIT = frozenset({"-", "–", "[-]", "(-)"})


class Headers(NamedTuple):
    #: Both rows' words, as in "Spreads (bp) 5Y".
    full: list[str]
    #: The lower row's words and the unit, as in "5Y (bp)".
    short: list[str]
    #: The index of the last row that they take up.
    last_row: int


def headers_at(grid: Grid, index: int, score: Callable[[list[str]], int]) -> Headers:
    """The headers in a row, joined with the row below or above it if the two belong together."""
    alone = grid.texts(index)
    for upper in (index, index - 1):
        if joined := joined_headers(grid, upper):
            gain = score(joined.full + [text for text in joined.short if text not in joined.full]) - score(alone)
            if gain > 0 or _merged_down(grid, upper) or (gain == 0 and _look_joined(grid, upper, upper == index)):
                return joined
    return Headers(alone, alone, index)


def joined_headers(grid: Grid, upper: int) -> Headers | None:
    """The headers that a row and the next would make. None if they are apart, or if either looks like data."""
    if not 0 <= upper < len(grid) - 2 or grid.row_numbers[upper + 1] != grid.row_numbers[upper] + 1:
        return None
    above, below = _two_rows(grid, upper)
    if any(is_value(text) and not (text.isdecimal() and len(text) <= 4 and at) for at, text in enumerate(above)):
        return None
    # Among rows of data that hold only words, a second row of headers could not be told apart.
    ends_headers = not any(map(is_value, below)) and any(map(is_value, grid.texts(upper + 2)))
    if _is_title(above, below) or not (ends_headers or _merged_down(grid, upper)):
        return None
    pairs = [_joined(top, bottom) for top, bottom in zip(_spread(grid, upper, above, below), below, strict=True)]
    return Headers([full for full, _ in pairs], [short for _, short in pairs], upper + 1)


def _two_rows(grid: Grid, upper: int) -> tuple[list[str], list[str]]:
    # In a row of units, a dash stands for none.
    above, below = (["" if text in _NO_UNIT else text for text in grid.texts(at)] for at in (upper, upper + 1))
    return above + [""] * (len(below) - len(above)), below + [""] * (len(above) - len(below))


def _is_title(above: list[str], below: list[str]) -> bool:
    """Whether the upper row is one caption, at or before the start of a row of several headers."""
    filled = [[at for at, text in enumerate(row) if text] for row in (above, below)]
    return len(filled[0]) == 1 and len(filled[1]) > 1 and filled[0][0] <= filled[1][0]


def _merged_down(grid: Grid, upper: int) -> bool:
    """Whether a header's cell covers both rows. A label that is merged down the side of the table does not count."""
    number = grid.row_numbers[upper]
    spans = any((block.top, block.bottom) == (number, number + 1) for block in grid.merged)
    return spans and not any(is_value(text) and not text.isdecimal() for text in grid.texts(upper + 1))


def _look_joined(grid: Grid, upper: int, headers_are_above: bool) -> bool:
    above, below = _two_rows(grid, upper)
    if headers_are_above:
        # The lower row must not be a row of data, which would start with a name.
        return all(_is_unit(text) for text in below if text) or (bool(above[0]) and not below[0])
    fills_a_gap = any(top and not bottom for top, bottom in zip(above, below, strict=True))
    over_tenors = any(top and header_tenor(bottom) for top, bottom in zip(above, below, strict=True))
    in_groups = any(block.top == block.bottom == grid.row_numbers[upper] for block in grid.merged)
    return fills_a_gap or in_groups or (over_tenors and not above[0]) or all(_is_unit(text) for text in above if text)


def _spread(grid: Grid, upper: int, above: list[str], below: list[str]) -> list[str]:
    """The upper row, with each group's name repeated over all its columns."""
    spread = above.copy()
    if blocks := [block for block in grid.merged if block.top == grid.row_numbers[upper]]:
        for block in blocks:
            for at in range(block.left + 1, min(block.right + 1, len(above))):
                spread[at] = above[block.left] if below[at] else ""
        return spread
    for at in range(1, len(spread)):
        # Text does not show where a group ends, so a unit is carried only along a run of tenors.
        if not spread[at] and below[at] and below[at - 1] and not _is_unit(below[at]):
            tenors = [bool(header_tenor(text)) for text in below[at - 1 : at + 1]]
            if all(tenors) or not (any(tenors) or _unit_of(spread[at - 1])):
                spread[at] = spread[at - 1]
    return spread


def _joined(top: str, bottom: str) -> tuple[str, str]:
    if not top or not bottom or top == bottom:
        return top or bottom, top or bottom
    if is_descriptive_unit(bottom):
        return f"{top} {bottom}", top
    if _is_unit(bottom):
        if _unit_of(top) and _unit_of(top) == _unit_of(bottom):
            return top, top
        return f"{top} {bottom}", f"{top} {bottom}"
    unit = None if _unit_of(bottom) else _unit_of(top)
    return f"{top} {bottom}", f"{bottom} ({unit})" if unit else bottom


def _unit_of(text: str) -> str | None:
    return name_and_unit(f"x {text}")[1]


def _is_unit(text: str) -> bool:
    return name_and_unit(f"x {text}")[0] == "x" or is_descriptive_unit(text)
