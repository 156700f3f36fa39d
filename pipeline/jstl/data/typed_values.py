"""Converting the numbers, text and dates of a workbook or a DataFrame to cells of text."""

import math
import sys
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from jstl.checks import builtin, inside_r
from jstl.data.delimited import clean_cell
from jstl.data.table import Sheet

MOST_EXACT = 1e15  # a spreadsheet keeps 15 digits of a number, and a double little more
_FROM_R = (
    "These data have logical values from R, and older versions of reticulate pass NA on as TRUE. "
    "If any is NA, the results are wrong: pass those columns through as.integer, or give a file."
)


def sheet_of(name: str, header: Sequence[Any] | None, rows: Iterable[Sequence[Any]]) -> Sheet:
    """A sheet of these rows, which are numbered from 1 below any header."""
    sheet = Sheet(name, [], [], unit="row", has_header=header is not None)
    from_r, logical = inside_r(), False
    for row in rows if header is None else chain([header], rows):
        sheet.rows.append([text_of(value, sheet) for value in row])
        logical |= from_r and any(isinstance(value, bool | np.bool_) for value in row)
    if logical:
        sheet.warnings.append(_FROM_R)
    first = 1 if header is None else 0
    sheet.lines = list(range(first, first + len(sheet.rows)))
    return sheet


def text_of(value: object, sheet: Sheet) -> str:
    if isinstance(value, np.generic):
        value = builtin(value)
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float) and value.is_integer():
        if abs(value) >= MOST_EXACT:
            sheet.long_numbers.add(str(int(value)))
        value = int(value)
    text = str(int(value) if isinstance(value, bool) else value)
    return sys.intern(clean_cell(text.replace("\u00a0", " ")))
