"""Reading covariates of the occasions, from a table with a row for each occasion."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.data.cells import typed
from jstl.data.histories import Histories
from jstl.data.options import Reading
from jstl.data.plurals import counted
from jstl.data.sources import load
from jstl.data.tabulate import tabulate
from jstl.data.vocabulary import NAMES, plain


@dataclass(frozen=True)
class OccasionCovariates:
    """The covariates by occasion. An interval has the values of the occasion at which it starts."""

    columns: dict[str, NDArray[Any]]
    places: list[str]  # the file and line of each occasion's row, for messages
    levels: dict[str, list[str]]  # the levels of the columns that are factors


def read_occasion_covariates(source: Any, data: Histories) -> OccasionCovariates:
    """The last occasion's row may be left out, since it starts no interval."""
    sheet, k = load(source, Reading()), data.occasions
    sheet.has_header = True
    table = tabulate(sheet, [])
    order = list(range(len(table.lines)))
    if len(order) not in (k - 1, k):
        raise table.refusal(
            f"the occasion covariates have {counted(len(order), 'row')} for {k} occasions: give "
            "one row for each occasion"
        )
    for column, cells in enumerate(table.columns):
        if plain(table.heading(column)) not in (*NAMES["occasion"], "date"):
            continue
        labels = [
            name
            for name in (data.occasion_names, [f"{j + 1}" for j in range(k)])
            if set(cells) == set(name[: len(order)])
        ]
        if labels:
            order = [cells.index(label) for label in labels[0][: len(order)]]
            break
        values = typed(cells)
        in_order = values.dtype != float or bool(np.all(np.diff(values) > 0))
        shifted = data.unit and set(cells) & set(data.occasion_names)
        if shifted or not in_order:
            raise table.refusal(
                f"column {table.title(column)} does not match the occasions, which are "
                f"{', '.join(data.occasion_names)}"
            )
    columns = {
        table.heading(i): typed(
            [cells[row] for row in order] + [""] * (k - len(order)),
            as_text=table.heading(i) in sheet.levels,
        )
        for i, cells in enumerate(table.columns)
    }
    places = [sheet.place(table.lines[row]) for row in order]
    return OccasionCovariates(columns, [*places, f"{sheet.name}, the last occasion"], sheet.levels)
