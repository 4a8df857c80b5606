"""Tables as plain text. What is too wide wraps or carries on below; nothing is cut off."""

import itertools
import textwrap
from collections.abc import Callable, Iterable, Iterator

from lossgrid.io.table import Shown, Table
from lossgrid.io.units import printable

_GAP = 2
_NARROWEST = 12


def page(
    title: str | None, tables: Iterable[Table], footer: Iterable[str], width: int = 80, bold: Callable[[str], str] = str
) -> str:
    parts = [list(map(bold, wrapped(title, width)))] if title else []
    for table in (table for table in tables if table.rows_shown):
        lines = list(map(bold, wrapped(table.title, width)))
        for place, block in enumerate(_blocks(table.shown(), table.keys, width)):
            lines += [""] * bool(place) + _lines(block, table.keys if place else 0, width)
        parts.append(lines + [line for note in table.footnotes() for line in wrapped(note, width)])
    parts.append([line for text in footer for line in wrapped(text, width)])
    return "\n\n".join("\n".join(part) for part in parts if part)


def wrapped(text: str, width: int) -> list[str]:
    text = printable(text)
    if _length(text) <= width:
        return [text]
    # Wide characters take two cells, which textwrap does not know.
    return textwrap.wrap(text, max(width // (2 if _length(text) > len(text) else 1), 1), break_on_hyphens=False)


def _length(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _natural(column: Shown) -> int:
    return max(map(_length, [column.heading, *column.cells]))


def _least(column: Shown, width: int) -> int:
    """Figures never wrap. Labels may, at a third of the page."""
    longest = max(map(_length, [*column.heading.split(), *column.cells]), default=0)
    return min(longest, max(width // (2 if column.numeric else 3), _NARROWEST))


def _blocks(columns: list[Shown], keys: int, width: int) -> Iterator[list[Shown]]:
    """As many columns as fit, each time with those that identify the row."""
    block = columns[:keys]
    groups: list[list[Shown]] = []
    for column in columns[keys:]:
        groups.append([*groups.pop(), column] if column.attached and groups else [column])
    for group in groups:
        if len(block) > keys and sum(_least(each, width) + _GAP for each in [*block, *group]) - _GAP > width:
            yield block
            block = columns[:keys]
        block = [*block, *group]
    yield block


def _widths(block: list[Shown], width: int) -> list[int]:
    widths = [_least(column, width) for column in block]
    room = width - _GAP * (len(block) - 1)
    labels = [place for place, column in enumerate(block) if not column.numeric]
    while sum(widths) > room and labels and widths[widest := max(labels, key=widths.__getitem__)] > 2:
        widths[widest] -= 1
    for place in dict.fromkeys([*labels, *range(len(block))]):
        wanted, spare = _natural(block[place]) - widths[place], max(room - sum(widths), 0)
        if wanted <= spare or place in labels:
            widths[place] += max(min(wanted, spare), 0)
    return widths


def _lines(block: list[Shown], repeated: int, width: int) -> list[str]:
    """A row that has nothing beside its `repeated` first cells is left out."""
    widths = _widths(block, width)

    def row(cells: Iterable[str], from_bottom: int = 1) -> list[str]:
        parts = [wrapped(text, each)[::from_bottom] for text, each in zip(cells, widths, strict=True)]
        return [line(texts) for texts in itertools.zip_longest(*parts, fillvalue="")][::from_bottom]

    def line(texts: Iterable[str]) -> str:
        padded = (
            " " * (each - _length(text)) + text if column.numeric else text + " " * (each - _length(text))
            for text, each, column in zip(texts, widths, block, strict=True)
        )
        return (" " * _GAP).join(padded).rstrip()

    headings = [column.heading for column in block]
    lines = [*row(headings, -1), line("-" * each for each in widths)] if any(headings) else []
    for cells in zip(*(column.cells for column in block), strict=True):
        lines += row(cells) if any(cells[repeated:]) else []
    return lines
