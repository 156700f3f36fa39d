"""Finding the row of each occasion in a table of occasion covariates."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from jstl.data.cells import folded, is_number, number, whole
from jstl.data.dates import date_readings, month_named, month_number
from jstl.data.histories import Histories
from jstl.data.table import Table
from jstl.data.vocabulary import DATE_PARTS, NAMES, TIME_NAMES, WITHIN_A_YEAR, YEAR, plain
from jstl.plurals import counted

_OCCASION_HEADINGS = {*NAMES["occasion"], "date"}
_YEAR_HEADINGS = {name for name, part in DATE_PARTS.items() if part == 0}
_NUMBER_HEADINGS = {*_OCCASION_HEADINGS, *_YEAR_HEADINGS, *WITHIN_A_YEAR}

Times = dict[str, list[Any]]  # for each way to read some labels as times, the time of each label


def rows_by_occasion(table: Table, data: Histories) -> list[int]:
    """The row of each occasion, by a column that names the occasions, or else by position."""
    rows, names = len(table.lines), data.occasion_names
    matches = _matches(table, names)
    # With a row for each occasion, a match of all but the last more likely means shifted rows.
    if not matches and rows != len(names):
        matches = _matches(table, names[:-1])
    if matches:
        return _the_match(table, matches, names)
    for column in range(len(table.columns)):
        _refuse_missing_or_repeated(table, column, data)
    if rows not in (len(names) - 1, len(names)):
        raise table.refusal(
            f"the occasion covariates have {counted(rows, 'row')} for {len(names)} occasions: give "
            f"one row for each occasion, or a column that names them ({', '.join(names)})"
        )
    doubtful = [column for column in range(len(table.columns)) if _is_doubtful(table, column, data)]
    table.note("The rows of the occasion covariates were taken in order, from the first occasion.")
    if doubtful:
        _warn_of_pairing(table, doubtful[0], 0, names)
    return list(range(rows))


def _matches(table: Table, names: list[str]) -> dict[int, list[int]]:
    """For each column that names every occasion once, the rows in which it does."""
    matches = {}
    for column in range(len(table.columns)):
        for in_rows, wanted in _comparisons(table, column, names):
            if len(set(wanted)) == len(wanted) and all(in_rows.count(x) == 1 for x in wanted):
                matches[column] = [in_rows.index(label) for label in wanted]
                break
    return matches


def _the_match(table: Table, matches: dict[int, list[int]], names: list[str]) -> list[int]:
    named = [i for i in matches if plain(table.heading(i)) in _OCCASION_HEADINGS | _YEAR_HEADINGS]
    column, *others = named or matches
    if any(matches[other] != matches[column] for other in others):
        raise table.refusal(
            f"columns {table.titles([column, *others])} could each name the occasions, and they "
            "disagree. Remove the wrong one, or give only the right one the heading occasion"
        )
    cells, order = table.columns[column], matches[column]
    table.note(
        f"The occasion covariates were matched to the occasions by {table.mention([column])}. The "
        f"row for {cells[order[0]]} applies to the occasion {names[0]}, and to the interval that "
        "follows it."
    )
    if _are_numbered(names) and folded(cells[order[0]]) != names[0]:
        _warn_of_pairing(table, column, order[0], names)
    return order


def _comparisons(table: Table, column: int, names: list[str]) -> list[tuple[list[Any], list[Any]]]:
    """Each way to put a column and the occasions' names in the same terms."""
    cells, heading = table.columns[column], plain(table.heading(column))
    written = [folded(cell) for cell in cells]
    comparisons: list[tuple[list[Any], list[Any]]] = []
    # A covariate may hold small numbers by chance, so those count only under a fitting heading.
    if heading in _NUMBER_HEADINGS or not _are_numbered(names):
        comparisons.append((written, [folded(name) for name in names]))
    if heading in _NUMBER_HEADINGS and len(cells) == len(names):
        comparisons.append((written, [f"{j + 1}" for j in range(len(names))]))

    in_rows, of_occasions = _as_times(cells), _as_times(names)
    if "month" in in_rows and "month" not in of_occasions and not all(map(YEAR.fullmatch, names)):
        del in_rows["year"]  # a date in January belongs to the season that began the year before
    if "month" in of_occasions and "month" not in in_rows:
        of_occasions["month of the year"] = [month % 12 + 1 for month in of_occasions["month"]]
        in_rows["month of the year"] = [_month_of_the_year(cell, heading) for cell in cells]
    return comparisons + [
        (in_rows[way], of_occasions[way]) for way in in_rows if way in of_occasions
    ]


def _are_numbered(names: list[str]) -> bool:
    return all(name.isdecimal() and not YEAR.fullmatch(name) for name in names)


def _as_times(labels: Sequence[str]) -> Times:
    """The ways in which all these labels can be read as dates, months or years, finest first."""
    day_first, month_first = zip(*(date_readings(label) for label in labels), strict=True)
    years = [YEAR.search(label) for label in labels]
    times: Times = {"day first": list(day_first), "month first": list(month_first)}
    readings = {tuple(dates) for dates in times.values() if all(dates)}
    if len(readings) == 1:
        times["month"] = [12 * day.year + day.month - 1 for day in readings.pop()]
        times["year"] = [month // 12 for month in times["month"]]
    elif not readings:
        times["month"] = [month_number(label) for label in labels]
        times["year"] = [year and int(year[0]) for year in years]
    return {way: values for way, values in times.items() if all(values)}


def _month_of_the_year(cell: str, heading: str) -> int | None:
    """The month in a cell such as April or Apr-20, or 4 in a column of months."""
    word = re.search(r"[^\W\d_]{3,}", cell)
    if word:
        return month_named(word[0])
    return whole(cell) if DATE_PARTS.get(heading) == 1 else None


def _refuse_missing_or_repeated(table: Table, column: int, data: Histories) -> None:
    """Refuse a column of occasions that has the data's years or dates, but not each one once."""
    cells, names = list(table.columns[column]), data.occasion_names
    is_named = plain(table.heading(column)) in _OCCASION_HEADINGS
    if is_named and data.unit and set(cells) & set(names):
        wrong = next(name for name in names if cells.count(name) != 1)
        raise table.refusal(
            f"column {table.title(column)} does not match the occasions, which are "
            f"{', '.join(names)}: it has {counted(cells.count(wrong), 'row')} for {wrong}"
        )


def _is_doubtful(table: Table, column: int, data: Histories) -> bool:
    """Whether a column that matches no occasion seems meant to. Times out of order are refused."""
    cells, heading = table.columns[column], plain(table.heading(column))
    times = _as_times(cells)
    if all(map(is_number, cells)) and not times.keys() - {"year"}:
        numbers = [number(cell) for cell in cells]
        is_a_series = {b - a for a, b in pairwise(sorted(numbers))} == {1}
        if heading in _OCCASION_HEADINGS | _YEAR_HEADINGS:
            _refuse_disorder(table, column, [numbers], data)
        elif not (times and is_a_series):  # it may be a covariate, such as 2,000 hours of effort
            is_shuffled = is_a_series and min(numbers) == 1 and numbers != sorted(numbers)
            return len(table.columns) > 1 and (is_shuffled or DATE_PARTS.get(heading) == 1)
    elif not times:
        are_labels = len(set(cells)) == len(cells) and not any(map(is_number, cells))
        return len(table.columns) > 1 and (are_labels or heading in TIME_NAMES)
    finest = [times[way] for way in times if way.endswith("first")] or list(times.values())[:1]
    _refuse_disorder(table, column, finest, data)
    return bool(times) and not _are_numbered(data.occasion_names)


def _refuse_disorder(table: Table, column: int, readings: list[list[Any]], data: Histories) -> None:
    if readings and not any(times == sorted(times) for times in readings):
        raise table.refusal(
            f"column {table.title(column)} does not match the occasions, which are "
            f"{', '.join(data.occasion_names)}, and it is not in order of time. Name the occasions "
            "in that column, or sort the rows from the first occasion to the last"
        )


def _warn_of_pairing(table: Table, column: int, row: int, names: list[str]) -> None:
    table.warn(
        f"In the occasion covariates, the row with {table.heading(column)} "
        f"{table.columns[column][row]} was used for the occasion {names[0]}, and the other rows "
        f"follow on from it. If that is wrong, put the occasions ({', '.join(names)}) in a column "
        "named occasion."
    )
