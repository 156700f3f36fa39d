"""Reading covariates of the occasions, from a table with a row for each occasion."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from numpy.typing import NDArray

from jstl.data.cells import folded, is_number, number, typed
from jstl.data.dates import date_readings, month_number
from jstl.data.histories import Histories
from jstl.data.options import Reading
from jstl.data.sources import load
from jstl.data.table import Table
from jstl.data.tabulate import tabulate
from jstl.data.vocabulary import DATE_PARTS, NAMES, WITHIN_A_YEAR, YEAR, plain
from jstl.plurals import counted

_OCCASION_HEADINGS = {*NAMES["occasion"], "date"}
_YEAR_HEADINGS = {name for name, part in DATE_PARTS.items() if part == 0}

Times = dict[str, list[Any]]  # for each way to read some labels as times, the time of each label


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
    if len(table.lines) not in (k - 1, k):
        raise table.refusal(
            f"the occasion covariates have {counted(len(table.lines), 'row')} for {k} occasions: "
            "give one row for each occasion"
        )
    sheet.notes, sheet.warnings = [], []  # those so far would advise flags meant for the captures
    order = _rows_by_occasion(table, data)
    columns = {
        table.heading(i): typed(
            [cells[row] for row in order] + [""] * (k - len(order)),
            as_text=table.heading(i) in sheet.levels,
        )
        for i, cells in enumerate(table.columns)
    }
    places = [sheet.place(table.lines[row]) for row in order]
    places.append(f"{sheet.name}, the last occasion")
    return OccasionCovariates(columns, places, sheet.levels, sheet.notes, sheet.warnings)


def _rows_by_occasion(table: Table, data: Histories) -> list[int]:
    """The row of each occasion, by a column that names the occasions, or else by position."""
    columns = range(len(table.columns))
    for column in columns:
        if order := _matched_by(table, column, data.occasion_names[: len(table.lines)]):
            table.note(
                f"The occasion covariates were matched to the occasions by {table.title(column)}."
            )
            return order
    for column in columns:
        _check_unmatched(table, column, data)
    table.note("The rows of the occasion covariates were taken in order, from the first occasion.")
    return list(range(len(table.lines)))


def _matched_by(table: Table, column: int, names: list[str]) -> list[int] | None:
    """The row of each occasion, if this column names every occasion once."""
    cells = table.columns[column]
    written = [folded(cell) for cell in cells]
    candidates = [(written, [folded(name) for name in names])]
    if plain(table.heading(column)) in {*_OCCASION_HEADINGS, *_YEAR_HEADINGS, *WITHIN_A_YEAR}:
        candidates.append((written, [f"{j + 1}" for j in range(len(names))]))
    elif all(name.isdecimal() and not YEAR.fullmatch(name) for name in names):
        return None  # a covariate may hold the same small numbers by chance
    of_occasions = _as_times(names)
    for way, times in _as_times(cells).items():
        if way in of_occasions:
            candidates.append((times, of_occasions[way]))
    for in_rows, wanted in candidates:
        if len(set(wanted)) == len(wanted) and set(in_rows) == set(wanted):
            return [in_rows.index(label) for label in wanted]
    return None


def _as_times(labels: Sequence[str]) -> Times:
    """The ways in which all these labels can be read as dates, months or years, finest first."""
    day_first, month_first = zip(*(date_readings(label) for label in labels), strict=True)
    years = [YEAR.search(label) for label in labels]
    times: Times = {
        "day first": list(day_first),
        "month first": list(month_first),
        "month": [month_number(label) for label in labels],
        "year": [year and int(year[0]) for year in years],
    }
    return {way: values for way, values in times.items() if all(values)}


def _check_unmatched(table: Table, column: int, data: Histories) -> None:
    """Refuse, or warn of, a column of times that suggests that the rows are not the occasions."""
    cells, heading = table.columns[column], plain(table.heading(column))
    numbers = [number(cell) for cell in cells] if all(map(is_number, cells)) else []
    is_a_series = bool(numbers) and {b - a for a, b in pairwise(sorted(numbers))} == {1}
    times = _as_times(cells)
    if times.keys() - {"year"}:
        times.pop("year", None)
    elif numbers and heading in _OCCASION_HEADINGS | _YEAR_HEADINGS:
        times["number"] = numbers
    elif numbers and not is_a_series:  # such as an effort of about 2,000 hours
        return
    mismatch = (
        f"column {table.title(column)} does not match the occasions, which are "
        f"{', '.join(data.occasion_names)}"
    )
    is_shifted = bool(data.unit and set(cells) & set(data.occasion_names))
    if is_shifted and heading in _OCCASION_HEADINGS:
        raise table.refusal(mismatch)
    if times and not any(values == sorted(values) for values in times.values()):
        raise table.refusal(
            f"{mismatch}, and it is not in order of time. Name the occasions in that column, or "
            "sort the rows from the first occasion to the last"
        )
    is_dated = bool(times.keys() - {"number"}) and bool(_as_times(data.occasion_names))
    is_shuffled = is_a_series and min(numbers) == 1 and numbers != sorted(numbers)
    if is_dated or (is_shuffled and len(table.columns) > 1):
        table.warn(
            f"The rows of the occasion covariates were taken in order, so the row with "
            f"{table.heading(column)} {cells[0]} was used for the occasion "
            f"{data.occasion_names[0]}. If that is wrong, put the occasions "
            f"({', '.join(data.occasion_names)}) in a column named occasion."
        )
