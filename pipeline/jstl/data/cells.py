"""Interpreting the cells of a column as counts of animals, yes or no, ids or group labels."""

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

_MISSING_VALUE_CODES = (-99, -99.9, -99.99, -999, -999.9, -9999)
_WHOLE = r"[-+]?(\d{1,18}([.,](0{0,2}|0{4,}))?|\d([.,]\d+)?[eE]\+?\d{1,3})"


def whole(cell: str) -> int | None:
    """The whole number in a cell such as 12, 12.0, 1e+05 or 1,166, or else None.

    1.000 gives None, because it could mean one or a thousand.
    """
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([ '’]\d{3})+([.,]00?)?", cell):
        cell = re.sub(r"[ '’]", "", cell)
    elif re.fullmatch(r"(?!.{1,4},000$)[-+]?[1-9]\d{0,2}(,\d{3})+(\.00?)?", cell):
        cell = cell.replace(",", "")
    if not re.fullmatch(_WHOLE, cell):
        return None
    value = number(cell)
    return int(value) if value.is_integer() and abs(value) <= MOST_ANIMALS else None


def is_whole(cells: Sequence[str]) -> bool:
    """Whether the cells hold whole numbers and no other numbers.

    Text is ignored, so that a mistyped cell is an error later and does not change the column's
    role.
    """
    distinct = set(cells) - {""}
    others = {cell for cell in distinct if whole(cell) is None}
    return others != distinct and not any(map(is_number, others))


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", cell))


def number(cell: str) -> float:
    """The number in a cell, with a decimal point or a decimal comma, or else NaN."""
    return float(cell.replace(",", ".")) if is_number(cell) else math.nan


def convert(table: Table, column: int, read: Callable[[str], Any], expected: str) -> NDArray[Any]:
    """Convert each cell with `read`. If it gives None, the error says what was `expected`."""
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
    """A cell as a message quotes it."""
    return repr(cell[:40]) if cell else "nothing"


def factorised(cells: Sequence[str]) -> tuple[Index, list[str]]:
    """Each cell's index among the distinct cells, and those cells in order of first appearance."""
    places: defaultdict[str, int] = defaultdict(count().__next__)
    return np.fromiter(map(places.__getitem__, cells), np.intp, len(cells)), list(places)


def counts(table: Table, column: int) -> NDArray[np.int64]:
    return convert(table, column, whole, "a whole number of animals, in plain digits")


def yes_no(table: Table, column: int) -> Mask:
    return convert(table, column, lambda cell: YES_NO.get(cell.casefold()), "1 for yes or 0 for no")


def identities(cells: Sequence[str]) -> tuple[Index, list[str]]:
    """As `factorised`, but cells that have the same `folded` form count as equal."""
    place, distinct = factorised(cells)
    same, _ = factorised([folded(cell) for cell in distinct])
    first = np.unique(same, return_index=True)[1]
    return same[place], [distinct[i] or "(blank)" for i in first.tolist()]


def is_missing(cells: Sequence[str]) -> Mask:
    return np.array([cell.casefold() in MISSING for cell in cells], bool)


def _negative_placeholders(distinct: Sequence[str], *, small_too: bool = True) -> list[str]:
    """The cells of a measurement that code a missing value, such as -99.

    Such a value must be the only negative one, or lie far below the others. With `small_too`, -1
    and -9 can also be codes.
    """
    negative = {cell: number(cell) for cell in distinct if cell[:1] == "-" and is_number(cell)}
    values, codes = set(negative.values()), set(_MISSING_VALUE_CODES)
    if small_too and len(values) == 1 and len(distinct) > 10 and "0" not in distinct:
        codes |= {-1, -9}
    lowest_measurement = min(values - codes, default=0)
    return [cell for cell, x in negative.items() if x in codes and x < 10 * lowest_measurement]


def without_placeholders(cells: Sequence[str], *, small_too: bool = True) -> list[str]:
    """The cells of a measurement, with a blank in place of each code for a missing value."""
    codes = _negative_placeholders(list(set(cells)), small_too=small_too)
    return ["" if cell in codes else cell for cell in cells]


def resembles_a_code(value: float) -> bool:
    """Whether a number is one that people use for a missing value, such as 999, -99.9 or -88."""
    return bool(re.fullmatch(r"(9{2,}[78]?|8{2,}|7{2,})(\.9+)?", f"{abs(value):.10g}"))


def is_unknown(distinct: Sequence[str]) -> Mask:
    """Which of a column's distinct cells are blank, or are a code for a missing value."""
    codes = set(_negative_placeholders(distinct))
    return is_missing(distinct) | np.array([cell in codes for cell in distinct], bool)


def in_order(names: list[str], levels: list[str] | None) -> list[str]:
    """Sort names in the order of a factor's levels, if there are any. Other names come last."""
    place = {folded(level): i for i, level in enumerate(levels or ())}
    return sorted(names, key=lambda name: place.get(folded(name), len(place)))


def labels(cells: Sequence[str], levels: list[str] | None = None) -> tuple[Index, list[str]]:
    """As `identities`, but sorted by a factor's `levels`, or else with numbers before words."""
    place, names = identities(cells)
    keys = [folded(name).removesuffix("(blank)") for name in names]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    order.sort(key=lambda i: len(keys[i]) if keys[i].isdecimal() else 99)
    if levels:
        order = [names.index(name) for name in in_order([names[i] for i in order], levels)]
    return np.argsort(order)[place], [names[i] for i in order]


def typed(cells: Sequence[str], *, as_text: bool = False) -> NDArray[Any]:
    """Floats if every known value is a number, and otherwise text. Missing is NaN or None."""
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
