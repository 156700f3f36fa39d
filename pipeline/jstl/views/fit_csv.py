"""Fits as a tidy CSV file, in which users' text stays text."""

import math
import re
from collections.abc import Sequence
from typing import TextIO

from jstl.inference.estimates import Row
from jstl.inference.fit import Fit

# Where a formula could begin. A spreadsheet that expects another separator cuts a cell at that
# separator, and heeds no quote that it then meets in the middle of a cell.
_FORMULA_START = re.compile(r"(^|[;|\t\r\n])(?=[\s\"]*[=+@-])")


def write_csv(file: TextIO, fits: Sequence[tuple[str, Fit]]) -> None:
    """A row for each estimate of each (analysis, fit)."""
    file.write(_line(["analysis", *Row._fields, "model", "status", "loglik", "aic"]))
    for analysis, fit in fits:
        about = [fit.model, fit.status, fit.loglik, fit.aic]
        for name, rows in ((analysis, fit.rows), ("corrected", fit.corrected_rows or [])):
            file.writelines(_line([name, *row, *about]) for row in rows)


def _line(values: Sequence[object]) -> str:
    return ",".join(map(_cell, values)) + "\n"


def _cell(value: object) -> str:
    """The csv module cannot quote a semicolon without quoting all text, and empty numbers too."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, str):
        return str(value)
    text = _FORMULA_START.sub(r"\1'", value)
    if re.search(r'[,;|"\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text
