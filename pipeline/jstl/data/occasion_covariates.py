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
    columns, rows, k = range(len(table.columns)), len(table.lines), data.occasions
    every, all_but_last = data.occasion_names, data.occasion_names[:-1]
    # With k rows, a match of all but the last occasion more likely means that the rows are shifted.
    for names in [every] if rows == k else [every, all_but_last]:
        for column in columns:
            if order := _matched_by(table, column, names):
                table.note(
                    "The occasion covariates were matched to the occasions by "
                    f"{table.title(column)}. The row for {table.columns[column][order[0]]} applies "
                    f"to the occasion {names[0]}, and to the interval that follows it."
                )
                return order
    if rows not in (k - 1, k):
        raise table.refusal(
            f"the occasion covariates have {counted(rows, 'row')} for {k} occasions: give one row "
            f"for each occasion, or a column that names them ({', '.join(data.occasion_names)})"
        )
    for column in columns:
        _check_unmatched(table, column, data)
    table.note("The rows of the occasion covariates were taken in order, from the first occasion.")
    return list(range(rows))


def _matched_by(table: Table, column: int, names: list[str]) -> list[int] | None:
    """The row of each occasion, if this column names each one once. Other rows are not used."""
    cells = table.columns[column]
    written = [folded(cell) for cell in cells]
    labels = [folded(name) for name in names]
    are_numbered = all(name.isdecimal() and not YEAR.fullmatch(name) for name in names)
    candidates = [] if are_numbered else [(written, labels)]
    # Small numbers must match in full, and under a fitting heading, as they can match by chance.
    if plain(table.heading(column)) in {*_OCCASION_HEADINGS, *_YEAR_HEADINGS, *WITHIN_A_YEAR}:
        numbers = [f"{j + 1}" for j in range(len(names))]
        candidates += [(written, each) for each in (labels, numbers) if len(each) == len(cells)]
    of_occasions = _as_times(names)
    for way, times in _as_times(cells).items():
        if way in of_occasions:
            candidates.append((times, of_occasions[way]))
    for in_rows, wanted in candidates:
        if len(set(wanted)) == len(wanted) and all(in_rows.count(x) == 1 for x in wanted):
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
