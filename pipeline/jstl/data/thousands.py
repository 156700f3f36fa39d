"""Measurements that are written with separators of thousands, such as 1,240."""

import re
from collections.abc import Collection, Sequence

from jstl.data.cells import is_number, number, resembles_a_code
from jstl.data.table import Table

_SEPARATORS = {",": "comma", ".": "point", " ": "space", "'": "apostrophe", "’": "apostrophe"}
_FAR_LARGER = 10  # 800 is over this many times 1.24, so the 1,240 beside it means 1240


def without_thousands(
    table: Table, name: str, cells: Sequence[str], distinct: Collection[str]
) -> Sequence[str]:
    """A covariate's cells as plain numbers, with a message wherever a separator is in doubt.

    `distinct` holds the cells of the whole column, since a few rows may not show its format.
    """
    if plain := plain_numbers(distinct):
        example = min(plain)
        table.note(f"In column {name!r}, {example!r} was read as {plain[example]}.")
        return [plain.get(cell, cell) for cell in cells]
    for separator in ",.":
        grouped = _grouped(distinct, separator)
        is_suspect = bool(grouped) and _has_far_larger_numbers(distinct, grouped)
        if is_suspect or (grouped and separator == ","):
            example = min(grouped)
            (table.warn if is_suspect else table.note)(
                f"In column {name!r}, {example!r} was read as {number(example):g}. If the "
                f"{_SEPARATORS[separator]} separates thousands, save the column without it."
            )
    return cells


def plain_numbers(distinct: Collection[str]) -> dict[str, str]:
    """The plain form of each cell that has a separator of thousands, if the column shows one."""
    for separator in _SEPARATORS:
        grouped = _grouped(distinct, separator)
        if not grouped:
            continue
        # A cell such as 1,240.5 or 1.240.000 cannot be a decimal. A point is otherwise a decimal.
        is_certain = separator in ",." and not all(map(is_number, grouped))
        if is_certain or (separator != "." and _has_far_larger_numbers(distinct, grouped)):
            return {cell: cell.replace(separator, "").replace(",", ".") for cell in grouped}
    return {}


def _grouped(distinct: Collection[str], separator: str) -> set[str]:
    """The numbers that hold this separator, if it could separate thousands in all of them."""
    decimal = {",": r"\.", ".": ","}.get(separator, "[.,]")
    pattern = re.compile(rf"[-+]?[1-9]\d{{0,2}}({re.escape(separator)}\d{{3}})+({decimal}\d+)?")
    grouped = set()
    for cell in distinct:
        if separator not in cell:
            continue
        if pattern.fullmatch(cell):
            grouped.add(cell)
        elif is_number(cell):
            return set()
    return grouped


def _has_far_larger_numbers(distinct: Collection[str], grouped: set[str]) -> bool:
    """Whether the other numbers would dwarf the `grouped` ones, if those were decimals."""
    others = [abs(number(cell)) for cell in distinct if cell not in grouped and is_number(cell)]
    thousands = min(int(re.findall(r"\d+", cell)[0]) for cell in grouped)
    return any(x >= _FAR_LARGER * thousands and not resembles_a_code(x) for x in others)
