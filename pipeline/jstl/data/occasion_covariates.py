"""Reading covariates of the occasions, from a table with a row for each occasion."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from jstl.data.cells import typed, without_placeholders
from jstl.data.histories import Histories
from jstl.data.occasion_rows import rows_by_occasion
from jstl.data.options import Reading
from jstl.data.sources import load
from jstl.data.table import Table
from jstl.data.tabulate import tabulate
from jstl.data.thousands import without_thousands


@dataclass(frozen=True)
class OccasionCovariates:
    """The covariates by occasion. An interval has the values of the occasion at which it starts."""

    columns: dict[str, NDArray[Any]]
    places: list[str]  # the file and line of each occasion's row, for messages
    levels: dict[str, list[str]]  # the levels of the columns that are factors
    notes: list[str]  # how the rows were matched to the occasions
    warnings: list[str]


def read_occasion_covariates(source: Any, data: Histories) -> OccasionCovariates:
    """The last occasion's row may be left out, since it starts no interval."""
    sheet, k = load(source, Reading()), data.occasions
    sheet.has_header = True
    table = tabulate(sheet, [])
    sheet.notes, sheet.warnings = [], []  # those so far would advise flags meant for the captures
    order = rows_by_occasion(table, data)
    columns = {table.heading(i): _values(table, i, order, k) for i in range(len(table.columns))}
    places = [sheet.place(table.lines[row]) for row in order]
    places.append(f"{sheet.name}, the last occasion")
    return OccasionCovariates(columns, places, sheet.levels, sheet.notes, sheet.warnings)


def _values(table: Table, column: int, order: list[int], occasions: int) -> NDArray[Any]:
    """One covariate's value at each occasion, from the rows in `order`."""
    name, cells = table.heading(column), table.columns[column]
    is_factor = name in table.sheet.levels
    if not is_factor:
        cells = without_thousands(table, name, cells, set(cells))
        # A temperature of -1 may well be the only negative one in a short series.
        cells = without_placeholders(cells, small_too=False)
    return typed([cells[row] for row in order] + [""] * (occasions - len(order)), as_text=is_factor)
