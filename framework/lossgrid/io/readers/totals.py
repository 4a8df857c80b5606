"""Spot rows that sum up the others, and would count them twice."""

import re
from collections.abc import Sequence

import numpy as np

from lossgrid.core.arrays import Array

_WORDS = (
    r"(?:grand |sub-? ?|sous-)?total[es]?|sum|(?:gesamt|zwischen)?summe|gesamt|insgesamt|totaal|somme"
    r"|(?:weighted )?(?:average|avg|mean)"
)
_ANY_WORD = re.compile(rf"\b(?:{_WORDS})\b")
_ONLY_A_WORD = re.compile(rf"\W*(?:{_WORDS})\W*")
_HINT = re.compile("tota|sum|gesamt|somme|av[eg]|mean")


def totals_rows(captions: Sequence[Array], numbers: Sequence[Array]) -> list[int]:
    """Row indices. `captions` are the text columns in which such a row would be named."""
    rows = set()
    for texts in captions:
        if not _HINT.search("\n".join(texts.tolist()).lower()):
            continue
        named = [index for index, text in enumerate(texts.tolist()) if _ANY_WORD.search(text.lower())]
        # A word in most rows, such as a sector or a kind of swap, marks none of them out.
        if len(named) <= max(1, len(texts) / 2):
            rows |= {index for index in named if _named_total(texts, index, numbers)}
    if numbers and len(numbers[0]) > 2 and _unnamed_total(captions, numbers):
        rows.add(len(numbers[0]) - 1)
    return sorted(rows)


def _named_total(texts: Array, index: int, numbers: Sequence[Array]) -> bool:
    """Total is also a company, so the row's place or its numbers must bear the word out."""
    if len(texts) > 1 and index in (0, len(texts) - 1) and _ONLY_A_WORD.fullmatch(texts[index].lower()):
        return True
    if "subtotal" in re.sub(r"\W", "", texts[index].lower()):
        return True
    lone = bool(_ONLY_A_WORD.fullmatch(texts[index].lower())) or index == len(texts) - 1
    return any(_sums_a_run(values, index) or (lone and _stands_blank(values, index)) for values in numbers)


def _unnamed_total(captions: Sequence[Array], numbers: Sequence[Array]) -> bool:
    with np.errstate(all="ignore"):
        sums = sum(bool(v[-1] and _close(np.nansum(v[:-1]), v[-1]) and v[-1] > np.max(v[:-1])) for v in numbers)
    gap = any(not texts[-1] and texts[-2] for texts in captions) or any(_stands_blank(v, -1) for v in numbers)
    return (sums > 0 and gap) or (sums == len(numbers) > 1 and len(numbers[0]) > 3)


def _sums_a_run(values: Array, index: int) -> bool:
    """Whether a value is the sum of all the others, or of two or more just above it."""
    with np.errstate(all="ignore"):
        runs = np.nancumsum(values[max(index - 10_000, 0) : index][::-1])[1:]
        others = np.nansum(values) - values[index] if len(values) > 2 else np.nan
        return bool(values[index] and (_close(runs, values[index]).any() or _close(others, values[index])))


def _stands_blank(values: Array, index: int) -> bool:
    return bool(np.isnan(values[index]) and np.isnan(values).mean() <= 0.5)


def _close(sums: Array | float, value: float) -> Array:
    # A total is often taken before its parts are rounded.
    return np.abs(sums - value) <= 1e-5 * abs(value)
