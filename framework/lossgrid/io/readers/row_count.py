"""Counting the rows of a very long text without splitting it into cells."""

from collections.abc import Callable, Sequence

import numpy as np

_LINES_AT_EACH_END = 200
_CHUNK = 2**22
_NOT_CONTENT = b",;|\t "


def count_rows(text: str, rows_in: Callable[[str], int], skip_rows: Sequence[int]) -> int:
    """`rows_in` counts the rows of data in a short text. It is given the two ends, which hold any titles and notes."""
    first, last = 0, len(text)
    for _ in range(_LINES_AT_EACH_END):
        first, last = text.find("\n", first) + 1, text.rfind("\n", 0, last)
    filled, in_quotes, after_line_end = 0, False, True
    for start in range(first, last + 1, _CHUNK):
        chunk = text[start : min(start + _CHUNK, last + 1)].encode(errors="replace").translate(None, _NOT_CONTENT)
        codes = np.frombuffer((b"\n" if after_line_end else b"x") + chunk, np.uint8)
        quoted = np.logical_xor.accumulate(codes == ord('"')) ^ in_quotes
        ends = (codes == ord("\n")) & ~quoted
        filled += int(np.count_nonzero(ends[1:] & ~ends[:-1]))
        in_quotes, after_line_end = bool(quoted[-1]), bool(ends[-1])
    return filled + rows_in(text[:first] + text[last + 1 :]) - len(set(skip_rows))
