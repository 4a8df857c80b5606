"""The columns that a table has and nobody asked for. One of them may hold what a default stands in for."""

import difflib
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.core.errors import shown
from lossgrid.core.snapshot import warn_of_file
from lossgrid.io.readers.cells import FLAGS, has_no_value, text_of, texts_of
from lossgrid.io.readers.column import Column
from lossgrid.io.readers.dates import date_readings
from lossgrid.io.readers.grid import Body
from lossgrid.io.readers.headers import folded, header_tenor, is_value, name_and_unit, stem
from lossgrid.io.readers.numerals import as_numeral
from lossgrid.io.readers.records import Unread

# What banks call the keys. These are never read by themselves: a sheet may hold several of them.
_ALSO_CALLED = {
    "notional": ("ead", "exposure", "exposure at default", "balance", "principal", "nominal", "face value"),
    "pd": ("default probability", "probability of default"),
    "lgd": ("loss given default",),
}
_MOST_COLUMNS, _SAMPLE_ROWS = 1000, 200
_IDENTIFIER = re.compile(r"(?:^|\W)(?:id|no|nr|number|code|zip|year|vintage|#)\W*$")
# Amounts that the reader would refuse, such as "1.5m" or "PLN 2 000", are still amounts.
_AMOUNT_WITH_WORDS = re.compile(r"(?:[A-Z]{3} )?[-$€£]?\d[\d.,' ]*(?:k|m|mm|mn|mio|bn|K|MM|[A-Z]{3}|zł|kr)?")


def unread_columns(body: Body, rows: Array, absent: Sequence[Column], read: Collection[int]) -> Iterator[Unread]:
    """Warns of each that looks like an `absent` column. `read` holds the positions of the columns that were read."""
    known = {stem(name): column for column in absent for name in (column.key, *_ALSO_CALLED.get(column.key, ()))}
    sample = body.take(rows[:: -(-len(rows) // _SAMPLE_ROWS)])
    for position, header in enumerate(body.headers[:_MOST_COLUMNS]):
        if position in read:
            continue
        name = stem(body.short_headers[position]).partition("(")[0].strip()
        names = dict.fromkeys((name, name.removesuffix("rate").removesuffix("amount").removesuffix("date")))
        close = [known[match] for each in names for match in difflib.get_close_matches(each, known, 1, cutoff=0.85)]
        warned = bool(close) and _could_be(close[0], body, position)
        if warned:
            key, choice = close[0].key, f'"{header}"'
            if close[0].by:
                choice = f"{{ {'1Y' if close[0].by == 'time' else 'LABEL'} = {choice} }}"
            warn_of_file(
                f"{body.where}: the column {shown(header)} was not read. "
                f"If it holds {key}, set columns = {{ {key} = {choice} }}."
            )
        # A number such as 3.54 is no header, but a cell of another table that stands beside this one.
        beside = is_value(header) and not header.isdecimal() and not date_readings(header)
        amounts = not beside and _holds_amounts(
            body.short_headers[position], sample.column(position), sample.row_numbers
        )
        yield Unread(header or f"column {position + 1}", position, warned, amounts)


def _could_be(column: Column, body: Body, position: int) -> bool:
    if column.kind != "flag":
        return True
    return any(text_of(cell).lower() in FLAGS for cell in set(body.column(position).tolist()))


def _holds_amounts(header: str, cells: Array, row_numbers: Array) -> bool:
    """Whether a column is mostly numbers that are not fractions, rates, dates, identifiers or a count of the rows."""
    texts = [text for text in texts_of(cells).tolist() if not has_no_value(text) and text != "-"]
    if not texts or name_and_unit(header)[1] or header_tenor(header) or all(map(date_readings, texts)):
        return False
    numerals = [each for each in map(as_numeral, texts) if each and not each.unit]
    if len(numerals) <= len(texts) / 2:
        return sum(bool(_AMOUNT_WITH_WORDS.fullmatch(text)) for text in texts) > len(texts) / 2
    values = np.array([each.rough_value for each in numerals])
    if (values == np.floor(values)).all():
        counts_rows = len(values) == len(row_numbers) > 1 and len(set(values - row_numbers)) == 1
        years = ((values > 1950) & (values < 2100)).all() and (values % 50).any()
        if counts_rows or years or _IDENTIFIER.search(folded(re.sub(r"(?<=[a-z])(?=I[dD]$)", " ", header))):
            return False
    return bool((np.abs(values) > 1).any())
