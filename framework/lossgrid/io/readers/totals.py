"""Spot rows that sum up the others, and would count them twice."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from lossgrid.core.arrays import Array

_WORDS = (
    r"(?:grand |sub-? ?|sous-)?total[es]?|sum|(?:gesamt|zwischen)?summe|gesamt|insgesamt|totaal|somme"
    r"|(?:weighted )?(?:average|avg|mean)"
)
_WORD_AND_NEXT = re.compile(rf"\b(?:{_WORDS})\b(?: +[^\W\d]+)?")
_ONLY_A_WORD = re.compile(rf"\W*(?:{_WORDS})\W*")
_ENDS_IN_A_WORD = re.compile(rf"\b(?:{_WORDS})\W*$")
_SUBTOTAL = re.compile(r"sub\W*total")
_HINT = re.compile("tota|sum|gesamt|somme|av[eg]|mean")
# A total is often taken before its parts are rounded.
_TOLERANCE = 1e-5
_FEW = 5


def totals_rows(captions: Sequence[Array], numbers: Sequence[Array]) -> list[int]:
    """Row indices. `captions` are the text columns in which such a row would be named."""
    rows: set[int] = set()
    for texts in captions:
        if _HINT.search("\n".join(texts.tolist()).lower()):
            rows.update(_named_totals([text.lower() for text in texts.tolist()], numbers))
    if numbers and len(numbers[0]) > 2 and _unnamed_total(captions, numbers):
        rows.add(len(numbers[0]) - 1)
    return sorted(rows)


def _named_totals(texts: list[str], numbers: Sequence[Array]) -> Iterator[int]:
    """Total is also a company, and a kind of fund, so a row's place or its numbers must bear the word out."""
    groups = _alike_captions(texts)
    if not groups:
        return
    last = len(texts) - 1
    # In any column of numbers, a row may sum all the others, sum a run above it, repeat the row above, or be blank.
    sums_all, sums_run, repeats, stands_blank = np.zeros((4, len(texts)), bool)
    for values in numbers:
        sums_all |= _sums_the_others(values)
        sums_run |= _sums_a_run(values)
        repeats[1:] |= values[1:] == values[:-1]
        stands_blank |= _stands_blank(values)
    for rows in groups:
        # A word in most rows, such as a sector or a kind of swap, marks none of them out.
        if len(rows) > max(1, len(texts) / 2):
            continue
        bare = bool(_ONLY_A_WORD.fullmatch(texts[rows[0]]))
        borne_out = [row for row in rows if sums_run[row] or (stands_blank[row] and (bare or row == last))]
        # The subtotal of a single row repeats it.
        of_one = [row for before, row in itertools.pairwise([-1, *rows]) if row - before == 2 and repeats[row]]
        # Among many ordinary rows, a few equal the sum of their neighbours by chance.
        mostly = len({*borne_out, *of_one}) > len(rows) / 2 and len(borne_out) >= len(rows) / _FEW
        if borne_out and (mostly or (len(rows) <= _FEW and _ENDS_IN_A_WORD.search(texts[rows[0]]))):
            yield from (*borne_out, *of_one)
        for row in rows:
            if sums_all[row] or _SUBTOTAL.search(texts[row]) or (bare and last > 0 and row in (0, last)):
                yield row


def _alike_captions(texts: list[str]) -> list[list[int]]:
    """The rows that have a word for a total, grouped by that word and the next, such as "total return"."""
    phrases = {
        text: (match[0], bool(_ONLY_A_WORD.fullmatch(text)))
        for text in set(texts)
        if (match := _WORD_AND_NEXT.search(text))
    }
    groups: dict[tuple[str, bool], list[int]] = {}
    for row, text in enumerate(texts):
        if text in phrases:
            groups.setdefault(phrases[text], []).append(row)
    singles = [phrase for phrase, rows in groups.items() if len(rows) == 1 and not phrase[1]]
    if len(singles) > _FEW:  # Either they are all subtotals, as in "Total Energy", or all names.
        groups["", False] = [groups.pop(phrase)[0] for phrase in singles]
    return list(groups.values())


def _unnamed_total(captions: Sequence[Array], numbers: Sequence[Array]) -> bool:
    """Whether the last row sums the others: in every column of numbers, or in one while it leaves a cell blank."""
    sums = sum(bool(_sums_the_others(values)[-1] and values[-1] > np.max(values[:-1])) for values in numbers)
    gap = any(not texts[-1] and texts[-2] for texts in captions) or any(_stands_blank(each)[-1] for each in numbers)
    return (sums > 0 and gap) or (sums == len(numbers) > 1 and len(numbers[0]) > 3)


def _sums_the_others(values: Array) -> Array:
    with np.errstate(all="ignore"):
        close = np.abs(np.nansum(values) - 2 * values) <= _TOLERANCE * np.abs(values)
    return close & (values != 0) & (len(values) > 2)


def _sums_a_run(values: Array) -> Array:
    """Which values are the sum of two or more just above them."""
    with np.errstate(all="ignore"):
        above = np.concatenate([[0.0], np.nancumsum(values)[:-1]])
        # Such a run starts at a row whose sum above is less than this row's by the value.
        sought, slack = above - values, _TOLERANCE * np.abs(values)
        order = np.argsort(above, kind="stable")
        start = order[np.minimum(np.searchsorted(above[order], sought - slack), len(values) - 1)]
        return (np.abs(above[start] - sought) <= slack) & (start <= np.arange(len(values)) - 2) & (values != 0)


def _stands_blank(values: Array) -> Array:
    """Which values are blank in a column that is mostly filled."""
    return np.isnan(values) & (np.isnan(values).mean() <= 0.5)
