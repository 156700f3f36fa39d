"""Numbers, tables and users' text, as they are printed and written."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

# Where a formula could begin. A spreadsheet that expects another separator cuts a cell at that
# separator, and heeds no quote that it then meets in the middle of a cell.
_FORMULA_START = re.compile(r"(^|[;|\t\r\n])(?=[\s\"]*[=+@-])")


def figure(number: float, digits: int, sign: str = "") -> str:
    """A number to so many decimals, or a dash for what is unknown."""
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
    """The same, with None for NaN and infinity, which JSON does not have."""
    if isinstance(value, dict):
        return {key: json_ready(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def csv_line(values: Iterable[object]) -> str:
    """A line of CSV in which no text can be run as a formula, whatever it is opened with."""
    return ",".join(map(_csv_cell, values)) + "\n"


def guarded(value: Any) -> Any:
    """Text that no spreadsheet would run as a formula. All else stays as it is."""
    return _FORMULA_START.sub(r"\1'", value) if isinstance(value, str) else value


def guarded_table(table: Any) -> Any:
    """Likewise, a DataFrame's headings and cells."""
    text = table.select_dtypes(exclude=["number", "bool"])
    cells = {name: text[name].map({x: guarded(x) for x in text[name].unique()}) for name in text}
    return table.assign(**cells).rename(columns=guarded)


class Code(str):
    """Text of jstl's own making, which needs no guard."""


def _csv_cell(value: object) -> str:
    """The csv module cannot quote a semicolon without quoting all text, and empty numbers too."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, str):
        return str(value)
    text = value if isinstance(value, Code) else guarded(value)
    if re.search(r'[,;|"\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text
