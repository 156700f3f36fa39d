"""Refusing a cell that should hold a history but does not, and explaining what is wrong."""

import re

from jstl.data.table import Table
from jstl.data.vocabulary import SIGN_HISTORY


def refuse_malformed_histories(table: Table, column: int) -> None:
    """Check histories that are written in digits. Histories in signs are checked when parsed."""
    cells = table.columns[column]
    distinct = dict.fromkeys(cells)
    malformed = [
        cell
        for cell in distinct
        if not re.fullmatch(r"[01][01 ,]*", cell) or cell in table.sheet.long_numbers
    ]
    if malformed and not any(map(SIGN_HISTORY.fullmatch, malformed)):
        raise table.fault(cells.index(malformed[0]), _cause(malformed[0]))


def _cause(cell: str) -> str:
    shown = repr(cell[:60])
    if cell in ("", "NA"):
        return "the history is missing"
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+?\d+|[01]+|1\d{15,}", cell):
        return (
            f"a spreadsheet has turned a history into the number {cell}, and digits may be lost: "
            "format the column as text, and enter the histories again"
        )
    if re.fullmatch(r"[01., ]+", cell):
        return (
            f"{shown} has dots for missed occasions, which jstl cannot use: it needs a 1 or a 0 "
            "at every occasion"
        )
    if re.fullmatch(r"[\d.]*\.\.[\d.]*", cell):
        return (
            f"{shown} has dots for missed occasions, and counts of sightings. jstl can use "
            "neither: it needs a 1 or a 0 at every occasion"
        )
    odd = re.sub("[01 ,]", "", cell)[:1]
    return (
        f"{shown} is not a history: it holds {odd!r}, and only 0 and 1 can be used. Multi-state "
        "histories cannot be used, and neither can dead recoveries. To record a loss on capture, "
        "give the history a negative count"
    )
