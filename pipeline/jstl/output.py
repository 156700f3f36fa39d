"""Numbers, tables and users' text, as they are printed and written."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from jstl.notices import Notice

# The places where a spreadsheet formula could begin. A spreadsheet that expects another separator
# splits a cell at that separator, and ignores any quote that it then meets in the middle of a cell.
_FORMULA_START = re.compile(r"(^|[;|\t\r\n])(?=[\s\"]*[=+@-])")


def figure(number: float, digits: int, sign: str = "") -> str:
    """Format a number with `digits` decimals, or as a dash if it is NaN."""
    if math.isnan(number):
        return "-"
    return f"{number:{sign}.2e}" if abs(number) >= 1e12 else f"{number:{sign}z.{digits}f}"


def aligned(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int] = (0,)
) -> str:
    """A plain table that is never cut to a terminal's width. Columns in `left` align left."""
    table = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i in left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in table
    )


def json_ready(value: Any) -> Any:
    """A copy of the value with None in place of NaN and infinity, which JSON does not have."""
    if isinstance(value, dict):
        return {key: json_ready(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(each) for each in value]
    if isinstance(value, Notice):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def csv_line(values: Iterable[object]) -> str:
    """A line of CSV in which no text can be run as a formula, whatever it is opened with."""
    return ",".join(map(_csv_cell, values)) + "\n"


def guarded(value: Any) -> Any:
    """Put ' before any text that a spreadsheet could run as a formula. Leave other values."""
    return _FORMULA_START.sub(r"\1'", value) if isinstance(value, str) else value


def guarded_table(table: Any) -> Any:
    """Apply `guarded` to a DataFrame's headings and cells."""
    text = table.select_dtypes(exclude=["number", "bool"])
    cells = {name: text[name].map({x: guarded(x) for x in text[name].unique()}) for name in text}
    return table.assign(**cells).rename(columns=guarded)


class Code(str):
    """Text that jstl itself made, which is written without the guard against formulas."""


def _csv_cell(value: object) -> str:
    """Format one cell of a CSV line.

    The csv module is not used, because it cannot quote a semicolon without also quoting all text
    and all missing numbers.
    """
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, str):
        return str(value)
    text = value if isinstance(value, Code) else guarded(value)
    if re.search(r'[,;|"\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text
