"""Which column holds the groups. They are pooled unless asked for, so a guess does no harm."""

from collections.abc import Sequence

import numpy as np

from jstl.histories import cells
from jstl.histories.options import Reading
from jstl.histories.table import Table, plain
from jstl.model.arrays import Index

_MOST_LABELS = 50


def find_groups(
    table: Table, spare: Sequence[int], reading: Reading
) -> tuple[int | None, Index, list[str]]:
    """The column if there is one, each row's group, and the groups' names."""
    if (column := table.playing("group", reading.group_column)) is None:
        likely = [i for i in spare if plain(table.title(i)) == "sex"]
        likely = likely or [i for i in spare if _holds_a_few_words(table.columns[i])]
        if len(likely) != 1:
            return None, np.zeros(len(table.lines), np.intp), []
        table.note(f"Took column {table.title(column := likely[0])} for groups (--group-column).")
    return column, *cells.labels(table.columns[column])


def _holds_a_few_words(column: Sequence[str]) -> bool:
    values = set(column) - {"", "NA"}
    return 1 < len(values) < _MOST_LABELS and not any(map(cells.is_number, values))
