"""A column of raw cells as labels, or as true and false."""

import re

import numpy as np

from lossgrid.core.arrays import Array
from lossgrid.io.readers.cells import FLAGS, Unusable, has_no_value, texts_of
from lossgrid.io.readers.faults import Cause

# Errors as spreadsheets export them, in any language: #NUM!, #NOM?, #¡VALOR!, #N/A Invalid Security, Err:502, ####.
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/.]*[!?]|#N/[ABD]\b.*|#(?:NV|I/T|SAKNAS|Н/Д|GETTING_DATA|Error)|Err:\d{3}|#{3,}")
_SPREADSHEET_ERROR = Cause("is a spreadsheet's error. Correct the formula.")
_UNSAVED_FORMULA = Cause("is a formula with no saved value. Open the file in a spreadsheet and save it.")
_NOT_A_FLAG = Cause("is neither true nor false. Write one of them, or 1 or 0.")


def spreadsheet_fault(text: str) -> Cause | None:
    """Why a cell has no value, if it holds a spreadsheet's error or formula."""
    return _UNSAVED_FORMULA if text[:1] == "=" else _SPREADSHEET_ERROR if _ERROR.fullmatch(text) else None


def read_texts(cells: Array) -> tuple[Array, dict[int, Cause]]:
    """Texts, empty where blank or bad, and the causes of the bad ones."""
    texts, causes = texts_of(cells), {}
    for index in [index for index, text in enumerate(texts.tolist()) if text[:1] in ("#", "=", "E")]:
        # In a text file, a name may start with "=".
        if isinstance(cells[index], Unusable) or _ERROR.fullmatch(texts[index]):
            causes[index] = spreadsheet_fault(texts[index]) or _SPREADSHEET_ERROR
    texts[list(causes)] = ""
    return texts, causes


def read_flags(cells: Array) -> tuple[Array, dict[int, Cause]]:
    """1 for true and 0 for false, NaN where blank or bad, and the causes of the bad ones."""
    texts = texts_of(cells).tolist()
    values = np.array([FLAGS.get(text.lower(), np.nan) for text in texts])
    unknown = np.flatnonzero(np.isnan(values)).tolist()
    return values, {at: spreadsheet_fault(texts[at]) or _NOT_A_FLAG for at in unknown if not has_no_value(texts[at])}
