"""Finding the row of each occasion in a table of occasion covariates."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from jstl.data.cells import folded, is_number, number, whole
from jstl.data.dates import date_readings, month_named, month_number
from jstl.data.histories import Histories
from jstl.data.table import Table
from jstl.data.vocabulary import DATE_PARTS, NAMES, TIME_NAMES, WITHIN_A_YEAR, YEAR, plain
from jstl.plurals import counted, for_count

_OCCASION_HEADINGS = {*NAMES["occasion"], "date"}
_YEAR_HEADINGS = {name for name, part in DATE_PARTS.items() if part == 0}
_NUMBER_HEADINGS = {*_OCCASION_HEADINGS, *_YEAR_HEADINGS, *WITHIN_A_YEAR}
_PARTS_OF_A_YEAR = _NUMBER_HEADINGS - _YEAR_HEADINGS - {"date"}
_SHORT_YEAR = re.compile(r"(?<=[^\W\d_])\W*(\d\d)$")  # as in Apr-20

Times = dict[str, list[Any]]  # for each way to read some labels as times, the time of each label


class _Key(NamedTuple):
    """A column that may name the occasions, or a column of years together with finer ones."""

    columns: tuple[int, ...]
    heading: str  # in plain form
    cells: Sequence[str]


def rows_by_occasion(table: Table, data: Histories) -> list[int]:
    """The row of each occasion, by columns that name the occasions, or else by position."""
    rows, names = len(table.lines), data.occasion_names
    keys = _keys(table, names)
    matches = _matches(keys, names)
    # With a row for each occasion, a match of all but the last more likely means shifted rows.
    if not matches and rows != len(names):
        matches = _matches(keys, names[:-1])
    if matches:
        return _the_match(table, matches, names)
    for key in keys:
        _refuse_missing_or_repeated(table, key, data)
    if rows not in (len(names) - 1, len(names)):
        raise table.refusal(
            f"the occasion covariates have {counted(rows, 'row')} for {len(names)} occasions: give "
            f"one row for each occasion, or a column that names them ({', '.join(names)})"
        )
    doubtful = [key for key in keys if _is_doubtful(table, key, data)]
    table.note("The rows of the occasion covariates were taken in order, from the first occasion.")
    if doubtful:
        _warn_of_pairing(table, doubtful[0], 0, names)
    return list(range(rows))


def _keys(table: Table, names: list[str]) -> list[_Key]:
    """The ways to name the rows. A month counts only with its year, if both tables have years."""
    keys = [_Key((i,), plain(table.heading(i)), cells) for i, cells in enumerate(table.columns)]
    parts = {DATE_PARTS[key.heading]: key for key in keys if key.heading in DATE_PARTS}
    if 0 not in parts or not all(map(YEAR.search, names)) or all(map(YEAR.fullmatch, names)):
        return keys
    joint = [_joined(parts[0], key) for key in keys if key.heading in _PARTS_OF_A_YEAR]
    if 1 in parts:
        joint.insert(0, _joined(*(parts[part] for part in range(3) if part in parts)))
    return joint + [key for key in keys if key is not parts.get(1)]


def _joined(*keys: _Key) -> _Key:
    """One key with cells such as 2018-09 or 2018-Spring, from a year and its finer parts."""
    rows = zip(*(key.cells for key in keys), strict=True)
    cells = ["-".join(cell.zfill(2) for cell in row) for row in rows]
    return _Key(tuple(key.columns[0] for key in keys), "occasion", cells)


def _matches(keys: list[_Key], names: list[str]) -> list[tuple[_Key, list[int]]]:
    """Each key that names every occasion once, with the rows in which it does."""
    matches = []
    for key in keys:
        for in_rows, wanted in _comparisons(key, names):
            if len(set(wanted)) == len(wanted) and all(in_rows.count(x) == 1 for x in wanted):
                matches.append((key, [in_rows.index(label) for label in wanted]))
                break
    return matches


def _the_match(table: Table, matches: list[tuple[_Key, list[int]]], names: list[str]) -> list[int]:
    headings = _OCCASION_HEADINGS | _YEAR_HEADINGS
    candidates = [(key, rows) for key, rows in matches if key.heading in headings] or matches
    key, order = candidates[0]
    if any(rows != order for _, rows in candidates):
        columns = [*dict.fromkeys(i for other, _ in candidates for i in other.columns)]
        raise table.refusal(
            f"columns {table.titles(columns)} could each name the occasions, and they "
            "disagree. Remove the wrong one, or give only the right one the heading occasion"
        )
    table.note(
        f"The occasion covariates were matched to the occasions by {table.mention(key.columns)}. "
        f"The row for {key.cells[order[0]]} applies to the occasion {names[0]}, and to the "
        "interval that follows it."
    )
    if _are_numbered(names) and folded(key.cells[order[0]]) != names[0]:
        _warn_of_pairing(table, key, order[0], names)
    return order


def _comparisons(key: _Key, names: list[str]) -> list[tuple[list[Any], list[Any]]]:
    """Each way to put a key and the occasions' names in the same terms."""
    cells, heading = key.cells, key.heading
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
        has_years = all(map(_SHORT_YEAR.search, cells))
        months = [(month // 12 % 100, month % 12 + 1) for month in of_occasions["month"]]
        of_occasions["short month"] = [(year * has_years, month) for year, month in months]
        in_rows["short month"] = [_short_month(cell, heading) for cell in cells]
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
        times["part of a year"] = [_part_of_a_year(label) for label in labels]
        times["year"] = [year and int(year[0]) for year in years]
    return {way: values for way, values in times.items() if all(values)}


def _part_of_a_year(label: str) -> tuple[int, str] | None:
    """The year and the rest of a label, so that Spring 2015 and 2015-Spring are the same."""
    year = YEAR.search(label)
    rest = plain(YEAR.sub("", label, count=1)).lstrip("0")
    return (int(year[0]), rest) if year and rest else None


def _short_month(cell: str, heading: str) -> tuple[int, int | None]:
    """The two-digit year, or 0, and the month in April, Apr-20, or 4 in a column of months."""
    word, year = re.search(r"[^\W\d_]{3,}", cell), _SHORT_YEAR.search(cell)
    if word:
        return int(year[1]) if year else 0, month_named(word[0])
    return 0, whole(cell) if DATE_PARTS.get(heading) == 1 else None


def _refuse_missing_or_repeated(table: Table, key: _Key, data: Histories) -> None:
    """Refuse a key that names some of the data's years or dates, but not each one once."""
    names = data.occasion_names
    comparisons = _comparisons(key, names)
    if len(key.columns) == 1:
        comparisons = comparisons[:1] if key.heading in _OCCASION_HEADINGS and data.unit else []
    for in_rows, wanted in comparisons:
        wrong = [j for j, label in enumerate(wanted) if in_rows.count(label) != 1]
        if wrong and len(set(wanted)) == len(wanted) and set(in_rows) & set(wanted):
            raise table.refusal(
                f"{_mismatch(table, key, names)}: the table has "
                f"{counted(in_rows.count(wanted[wrong[0]]), 'row')} for {names[wrong[0]]}"
            )


def _is_doubtful(table: Table, key: _Key, data: Histories) -> bool:
    """Whether a key that matches no occasion seems meant to. Times out of order are refused."""
    cells, heading = key.cells, key.heading
    times = _as_times(cells)
    times.pop("part of a year", None)  # its words do not sort by time
    if all(map(is_number, cells)) and not times.keys() - {"year"}:
        numbers = [number(cell) for cell in cells]
        is_a_series = {b - a for a, b in pairwise(sorted(numbers))} == {1}
        if heading in _OCCASION_HEADINGS | _YEAR_HEADINGS:
            _refuse_disorder(table, key, [numbers], data)
        elif not (times and is_a_series):  # it may be a covariate, such as 2,000 hours of effort
            is_shuffled = is_a_series and min(numbers) == 1 and numbers != sorted(numbers)
            return len(table.columns) > 1 and (is_shuffled or DATE_PARTS.get(heading) == 1)
    elif not times:
        are_labels = len(set(cells)) == len(cells) and not any(map(is_number, cells))
        return len(table.columns) > 1 and (are_labels or heading in TIME_NAMES)
    finest = [times[way] for way in times if way.endswith("first")] or list(times.values())[:1]
    _refuse_disorder(table, key, finest, data)
    return bool(times) and not _are_numbered(data.occasion_names)


def _refuse_disorder(table: Table, key: _Key, readings: list[list[Any]], data: Histories) -> None:
    if readings and not any(times == sorted(times) for times in readings):
        raise table.refusal(
            f"{_mismatch(table, key, data.occasion_names)}, and the rows are not in order of time. "
            "Name the occasions in a column, or sort the rows from the first occasion to the last"
        )


def _mismatch(table: Table, key: _Key, names: list[str]) -> str:
    verb = for_count(len(key.columns), "does", "do")
    return (
        f"{table.mention(key.columns)} {verb} not match the occasions, which are {', '.join(names)}"
    )


def _warn_of_pairing(table: Table, key: _Key, row: int, names: list[str]) -> None:
    values = " and ".join(f"{table.heading(i)} {table.columns[i][row]}" for i in key.columns)
    table.warn(
        f"In the occasion covariates, {table.mention(key.columns)} may be meant to name the "
        f"occasions. The row with {values} was used for the occasion {names[0]}, and the other "
        f"rows follow on from it. If that is wrong, put the occasions ({', '.join(names)}) in a "
        "column named occasion."
    )
