"""What a column's cells mean: numbers of animals, yes or no, group labels."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.data.table import Table
from jstl.model.factors import MOST_ANIMALS
from jstl.numerics.arrays import Index, Mask

_YES_NO = dict.fromkeys(["1", "true", "t", "yes", "y"], True)
_YES_NO |= dict.fromkeys(["0", "false", "f", "no", "n", ""], False)


def whole(cell: str) -> int | None:
    """12, 12.0, 1e+05 and 1,166 are whole. 1.000 could be one or a thousand, so it is not."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([, '’]\d{3})+", cell) and not re.fullmatch(
        r".{1,4},000", cell
    ):
        cell = re.sub(r"[, '’]", "", cell)
    if not re.fullmatch(r"[-+]?(\d{1,18}([.,](0{0,2}|0{4,}))?|\d(\.\d+)?[eE]\+?\d\d?)", cell):
        return None
    number = float(cell.replace(",", "."))
    return int(number) if number.is_integer() and abs(number) <= MOST_ANIMALS else None


def is_whole(cells: Sequence[str]) -> bool:
    """Mostly whole numbers: a stray cell should be an error, not change what the column is."""
    distinct = set(cells) - {""}
    others = {cell for cell in distinct if whole(cell) is None}
    return others != distinct and not any(map(is_number, others))


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", cell))


def convert(table: Table, column: int, read: Callable[[str], Any], expected: str) -> NDArray[Any]:
    """Each cell through `read`, which gives None for one that it cannot use."""
    cells = table.columns[column]
    meanings = {cell: read(cell) for cell in dict.fromkeys(cells)}
    for cell, meaning in meanings.items():
        if meaning is None:
            found = repr(cell[:40]) if cell else "nothing"
            raise table.fault(
                cells.index(cell), f"column {table.title(column)} holds {found}, not {expected}"
            )
    return np.array([meanings[cell] for cell in cells])


def counts(table: Table, column: int) -> NDArray[np.int64]:
    return convert(table, column, whole, "a whole number of animals, in plain digits")


def yes_no(table: Table, column: int) -> Mask:
    return convert(table, column, lambda cell: _YES_NO.get(cell.casefold()), "1 or 0")


def labels(cells: Sequence[str]) -> tuple[Index, list[str]]:
    """Each cell's number among the sorted labels. Case and Unicode form make no new label."""
    keys = {cell: unicodedata.normalize("NFKC", cell).casefold() for cell in dict.fromkeys(cells)}
    spelling = {key: cell or "(blank)" for cell, key in reversed(keys.items())}
    order = sorted(spelling, key=lambda key: (len(key) if key.isdecimal() else 99, key))
    number = {key: i for i, key in enumerate(order)}
    return np.array([number[keys[cell]] for cell in cells]), [spelling[key] for key in order]
