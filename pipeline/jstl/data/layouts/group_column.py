"""Which column holds the groups. They are pooled unless asked for, so a guess does no harm."""

from collections.abc import Sequence

import numpy as np

from jstl.data import cells
from jstl.data.options import Reading
from jstl.data.table import Table, plain
from jstl.numerics.arrays import Index
from jstl.wording import argument

_MOST_LABELS = 50


def find_groups(
    table: Table, spare: Sequence[int], reading: Reading
) -> tuple[int | None, Index, list[str]]:
    """The column if there is one, each row's group, and the groups' names."""
    column = table.playing("group", reading.group_column)
    if column is None:
        likely = [i for i in spare if plain(table.title(i)) == "sex"]
        likely = likely or [i for i in spare if _holds_a_few_words(table.columns[i])]
        if len(likely) != 1:
            return None, np.zeros(len(table.lines), np.intp), []
        column = likely[0]
        table.note(f"Took column {table.title(column)} for groups ({argument('group_column')}).")
    return column, *cells.labels(table.columns[column])


def _holds_a_few_words(column: Sequence[str]) -> bool:
    values = set(column) - {"", "NA"}
    return 1 < len(values) < _MOST_LABELS and not any(map(cells.is_number, values))
