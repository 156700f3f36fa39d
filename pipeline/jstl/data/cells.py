"""What a column's cells mean: numbers of animals, yes or no, group labels."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.data.table import Table
from jstl.data.vocabulary import MISSING, YES_NO
from jstl.model.factors import MOST_ANIMALS
from jstl.numerics.arrays import Index, Mask

_WHOLE = r"[-+]?(\d{1,18}([.,](0{0,2}|0{4,}))?|\d([.,]\d+)?[eE]\+?\d{1,3})"


def whole(cell: str) -> int | None:
    """12, 12.0, 1e+05 and 1,166 are whole. 1.000 could be one or a thousand, so it is not."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([ '’]\d{3})+([.,]00?)?", cell):
        cell = re.sub(r"[ '’]", "", cell)
    elif re.fullmatch(r"(?!.{1,4},000$)[-+]?[1-9]\d{0,2}(,\d{3})+(\.00?)?", cell):
        cell = cell.replace(",", "")
    if not re.fullmatch(_WHOLE, cell):
        return None
    value = number(cell)
    return int(value) if value.is_integer() and abs(value) <= MOST_ANIMALS else None


def is_whole(cells: Sequence[str]) -> bool:
    """Mostly whole numbers: a stray cell should be an error, not change what the column is."""
    distinct = set(cells) - {""}
    others = {cell for cell in distinct if whole(cell) is None}
    return others != distinct and not any(map(is_number, others))


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", cell))


def number(cell: str) -> float:
    """With a decimal point or a decimal comma. NaN if it is no number."""
    return float(cell.replace(",", ".")) if is_number(cell) else math.nan


def convert(table: Table, column: int, read: Callable[[str], Any], expected: str) -> NDArray[Any]:
    """Each cell through `read`, which gives None for one that it cannot use."""
    cells = table.columns[column]
    place, distinct = factorised(cells)
    meanings = list(map(read, distinct))
    if None in meanings:
        cell = distinct[meanings.index(None)]
        raise table.fault(
            cells.index(cell),
            f"column {table.title(column)} holds {shown(cell)}, but it needs {expected}",
        )
    return np.array(meanings)[place]


def shown(cell: str) -> str:
    """For a message."""
    return repr(cell[:40]) if cell else "nothing"


def factorised(cells: Sequence[str]) -> tuple[Index, list[str]]:
    """Each cell's place among the distinct cells, which stand in order of first appearance."""
    places: defaultdict[str, int] = defaultdict(count().__next__)
    return np.fromiter(map(places.__getitem__, cells), np.intp, len(cells)), list(places)


def counts(table: Table, column: int) -> NDArray[np.int64]:
    return convert(table, column, whole, "a whole number of animals, in plain digits")


def yes_no(table: Table, column: int) -> Mask:
    return convert(table, column, lambda cell: YES_NO.get(cell.casefold()), "1 for yes or 0 for no")


def identities(cells: Sequence[str]) -> tuple[Index, list[str]]:
    """`factorised`, where letter case and Unicode form make no difference."""
    place, distinct = factorised(cells)
    same, _ = factorised([folded(cell) for cell in distinct])
    first = np.unique(same, return_index=True)[1]
    return same[place], [distinct[i] or "(blank)" for i in first.tolist()]


def is_missing(cells: Sequence[str]) -> Mask:
    return np.array([cell.casefold() in MISSING for cell in cells], bool)


def negative_placeholders(distinct: Sequence[str]) -> list[str]:
    """Of a measurement's cells: one such as -99, if no other is negative."""
    negative = [cell for cell in distinct if cell[:1] == "-" and is_number(cell)]
    values = set(map(number, negative))
    likely = {-99, -999, -9999} | (
        {-1, -9} if len(distinct) > 10 and "0" not in distinct else set()
    )
    return negative if len(values) == 1 and values <= likely else []


def in_order(names: list[str], levels: list[str] | None) -> list[str]:
    """In the order of a factor's levels, if it has any. Other names come last."""
    place = {folded(level): i for i, level in enumerate(levels or ())}
    return sorted(names, key=lambda name: place.get(folded(name), len(place)))


def labels(cells: Sequence[str], levels: list[str] | None = None) -> tuple[Index, list[str]]:
    """`identities`, sorted: by their `levels`, or else numbers first, and then words."""
    place, names = identities(cells)
    keys = [folded(name).removesuffix("(blank)") for name in names]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    order.sort(key=lambda i: len(keys[i]) if keys[i].isdecimal() else 99)
    if levels:
        order = [names.index(name) for name in in_order([names[i] for i in order], levels)]
    return np.argsort(order)[place], [names[i] for i in order]


def typed(cells: Sequence[str], *, as_text: bool = False) -> NDArray[Any]:
    """Numbers, with NaN for the missing, if all are. Else text, with None."""
    place, levels = identities(cells)
    known = [level != "(blank)" and level.casefold() not in MISSING for level in levels]
    if not as_text and all(is_number(level) for level, ok in zip(levels, known, strict=True) if ok):
        return np.array(list(map(number, levels)))[place]
    return np.where(known, np.array(levels, object), np.array(None))[place]


def folded(cell: str) -> str:
    """A form in which letter case, Unicode form and a whole number's ".0" make no difference."""
    if cell.endswith(".0") and cell[:-2].isdecimal():
        return cell[:-2]
    return cell.lower() if cell.isascii() else unicodedata.normalize("NFKC", cell).casefold()
