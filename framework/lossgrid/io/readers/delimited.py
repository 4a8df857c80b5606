"""Split text into cells, finding the separator if it is not given."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from lossgrid.core.errors import LossgridError
from lossgrid.io.readers.cells import object_array
from lossgrid.io.readers.grid import Grid
from lossgrid.io.readers.numerals import as_numeral

# A comma comes last because it also turns up inside names and numbers.
_SEPARATORS = ("\t", ";", "|", ",")
_DECLARED = re.compile(r'\s*"?sep=([^\n"\w])"?[,;\t ]*(?=\n|\Z)', re.IGNORECASE)
_SAMPLE_LINES = 100
_SAMPLE_CHARACTERS = 1_000_000

HeaderScore = Callable[[list[str]], int]


def split(text: str, where: str, separator: str | None, header_score: HeaderScore) -> Grid:
    """`header_score` counts the cells of a row that are headers the caller knows."""
    if declared := _DECLARED.match(text):
        separator = separator or declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    separator = separator or _find_separator(text, header_score)
    if separator == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    elif '"' not in text:
        return _split_unquoted(text, separator)
    return Grid.of(_numbered_rows(text, where, separator), separator)


def _split_unquoted(text: str, separator: str) -> Grid:
    """Several times quicker than the csv module, which builds a list for each row."""
    widths = np.array([line.count(separator) for line in text.split("\n")]) + 1
    cells = text.replace("\n", separator).split(separator)
    cells.append("")
    return Grid(object_array(cells), np.cumsum(widths) - widths, widths, np.arange(len(widths)) + 1, separator)


def _numbered_rows(text: str, where: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    # The added line shows a quote left open on the last one.
    lines = itertools.chain(io.StringIO(text, newline="\n"), ["\n"])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
        if row:
            line -= 2
            raise csv.Error
    except csv.Error:
        raise LossgridError(
            f'{where}, row {line}: a quotation mark (") opens a cell that does not end. Close or remove it.'
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds table rows rather than prose, whose commas precede spaces."""
    breaks = re.compile(re.escape(separator) + r"(?:\S| *[-+.\d])")
    needed = max(len(row) - 1, 1)
    return any("\n" in cell and len(breaks.findall(cell)) >= needed for cell in row)


def _find_separator(text: str, header_score: HeaderScore) -> str:
    lines = [line for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip()][:_SAMPLE_LINES]
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    agreeing = {mark: _agreeing_lines([line.count(mark) for line in unquoted]) for mark in _SEPARATORS}
    scores = {mark: _best_score(lines, mark, header_score) for mark in _SEPARATORS}
    best = max(scores.values())
    candidates = [mark for mark in _SEPARATORS if scores[mark] == best and agreeing[mark]]
    if best < 2 <= _best_score(lines, " ", header_score) and not any(agreeing[m] == len(lines) for m in scores):
        return " "
    if not candidates:
        numbers_only = all(re.fullmatch(r"[-+.\deE ]+", line) for line in lines)
        return " " if numbers_only and not all(as_numeral(line.strip()) for line in lines) else ","
    most = max(agreeing[mark] for mark in candidates)
    return next(mark for mark in candidates if agreeing[mark] > most / 2)


def _agreeing_lines(counts: list[int]) -> int:
    return max(Counter(count for count in counts if count).values(), default=0)


def _best_score(lines: list[str], separator: str, header_score: HeaderScore) -> int:
    rows = ([cell.strip().strip('"') for cell in line.split(separator)] for line in lines[:30])
    return max(map(header_score, rows), default=0)
