"""Numbers and tables, as they are printed."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any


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
