"""Choosing one value of a covariate for each animal, when its captures may disagree."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.data import cells
from jstl.data.table import Table
from jstl.numerics.arrays import Index, Mask
from jstl.plurals import counted
from jstl.wording import argument

BLANK = -1
_SHOWN = 5  # the number of animals that a message lists


class ColumnValues(NamedTuple):
    """One column's values, and the animals whose captures disagree on them."""

    column: int
    value: Index  # (row): an index into the names, or BLANK
    names: list[str]
    differs: Mask  # (animal)


def recorded(table: Table, column: int, animal: Index) -> ColumnValues:
    value, names = cells.identities(table.columns[column])
    is_blank = cells.is_unknown(names) | np.isin(names, "(blank)")
    value = np.where(is_blank[value], BLANK, value)
    return ColumnValues(column, value, names, differing(value, animal))


def differing(value: Index, owner: Index) -> Mask:
    """(owner): whether the owner's rows hold more than one value, ignoring blanks."""
    filled = value != BLANK
    any_value = np.full(owner.max() + 1, BLANK)
    any_value[owner[filled]] = value[filled]
    return np.bincount(owner, filled & (value != any_value[owner])) > 0


def value_of_each_animal(
    table: Table, column_values: ColumnValues, animal: Index, time: Index, rule: str
) -> NDArray[np.object_]:
    """(animal): the earliest value that is not blank, or by `rule` the commonest value."""
    keys = [column_values.value == BLANK]
    if column_values.differs.any():
        pairs = animal * (len(column_values.names) + 1) + column_values.value + 1
        _, pair, times = np.unique(pairs, return_inverse=True, return_counts=True)
        keys = [time, -times[pair] * (rule == "commonest"), *keys]
    last_to_first = np.lexsort(keys)[::-1]
    chosen = np.empty(len(column_values.differs), np.intp)
    chosen[animal[last_to_first]] = last_to_first
    return np.array(table.columns[column_values.column], object)[chosen]


def conflict(table: Table, column_values: ColumnValues, animal: Index, ids: list[str]) -> str:
    """Describe the conflict, with its animals and lines. The text follows the word "column"."""
    which = np.flatnonzero(column_values.differs)
    shown = []
    for one in which[:_SHOWN]:
        rows = np.flatnonzero((animal == one) & (column_values.value != BLANK))
        values = [
            f"{column_values.names[value]!r} in "
            + table.sheet.listed(
                [table.lines[row] for row in rows[column_values.value[rows] == value]], 3
            )
            for value in list(dict.fromkeys(column_values.value[rows].tolist()))[:3]
        ]
        shown.append(f"{ids[one]} has {' and '.join(values)}")
    return (
        f"{table.title(column_values.column)} differs between the captures of "
        f"{counted(len(which), 'animal')}: "
        f"{'; '.join(shown)}{'; and others' * (len(which) > _SHOWN)}"
    )


def remedy() -> str:
    return (
        f"{argument('conflicts', 'commonest')} gives each animal its commonest value, and "
        f"{argument('conflicts', 'first')} gives each animal its first value"
    )
