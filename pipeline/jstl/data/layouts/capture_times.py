"""Finding the occasion of each row in a table of captures, from its date, number or name."""

import re
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from jstl.data import cells
from jstl.data.bad_rows import refuse_or_list
from jstl.data.date_cells import dates_in, in_date_order
from jstl.data.dates import month_number
from jstl.data.layouts.named_occasions import by_name
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.roles.times import date_columns
from jstl.data.table import Table
from jstl.data.timeline import Timeline, from_dates, from_periods
from jstl.data.vocabulary import DATE_PARTS, MISSING, NO_NAME, plain
from jstl.model.factors import MOST_OCCASIONS
from jstl.numerics.arrays import Index, Mask
from jstl.plurals import for_count
from jstl.wording import argument

_FEW_DATES = 40  # more dates than this must be pooled into occasions
_STRAY = 0.02  # a first or last occasion is suspect with this share of the median captures
_VISITS = ("visit", "trip", "survey", "round", "night")
_YEARS = range(1800, 2200)
_SEASON = re.compile(r"(\d{4})[-/](\d\d|\d{4})")
_ZERO_DATES = date(1899, 12, 30), date(1899, 12, 31)  # what spreadsheets make of an empty cell


class CaptureTimes(NamedTuple):
    occasion: Index  # (row)
    time: Index  # (row): the day if that is known, and otherwise the occasion
    timeline: Timeline


def when_caught(plan: Plan, reading: Reading) -> tuple[Plan, CaptureTimes]:
    """The time of each capture, and the plan without the rows that have no usable time."""
    dated = in_date_order(plan.table, plan.columns("date"))
    columns = dated or plan.columns("occasion number")
    place, distinct = cells.factorised(plan.table.joined(columns))
    if dated:
        dates = dates_in(plan.table, columns, distinct, reading)
        kind, values = (
            "date",
            [day.toordinal() if day and day not in _ZERO_DATES else None for day in dates],
        )
    else:
        kind, values = _occasion_values(distinct, np.bincount(place), len(columns), reading)
    usable = np.array([value is not None for value in values])[place]
    if not usable.all():
        plan = _without_the_unusable(plan, columns, usable, kind, reading)
    table, given = plan.table, np.array([value or 0 for value in values])[place[usable]]

    if kind == "word":
        occasion, timeline = by_name(plan, reading)
        when = CaptureTimes(occasion, occasion, timeline)
    elif kind == "number":
        when = _by_number(table, columns[0], _with_centuries(table, columns[0], given), reading)
    elif kind == "month" or len(columns) == 2:
        per = "year" if reading.per == "year" else "month"
        when = _by_date(table, columns, given, replace(reading, per=per))
    else:
        when = _by_date(table, columns, given, reading)
    if not dated:
        when = when._replace(timeline=when.timeline._replace(visits=_visits(plan, when)))
    _report_outlying_occasions(table, columns, when)
    return plan, when


def _visits(plan: Plan, when: CaptureTimes) -> tuple[int, ...]:
    """The number of visits in each occasion, if a column with no other role tells them apart."""
    table = plan.table
    columns = date_columns(plan) or [i for i in plan.free if plain(table.heading(i)) in _VISITS]
    if not columns:
        return ()
    pairs = set(zip(when.occasion.tolist(), table.columns[columns[0]], strict=True))
    occasions = [j for j, visit in pairs if visit.casefold() not in MISSING]
    visits = np.bincount(occasions, minlength=len(when.timeline.names))
    return tuple(visits.tolist()) if visits.any() else ()


def _report_outlying_occasions(table: Table, columns: list[int], when: CaptureTimes) -> None:
    captures = np.bincount(when.occasion)
    stray = [j for j in (0, len(captures) - 1) if captures[j] <= _STRAY * np.median(captures)]
    rows = np.flatnonzero(np.isin(when.occasion, stray)).tolist()
    remedy = "correct it"
    if len(columns) == 1:
        written = ",".join(dict.fromkeys(table.columns[columns[0]][row] for row in rows))
        remedy += f", or give {argument('where', f'{table.name(columns[0])}!={written}')}"
    table.report(
        "a date far from the others",
        rows,
        lambda row: ", ".join(table.columns[column][row] for column in columns),
        "Such a date makes a separate occasion with very few captures. If the date is a mistake, "
        f"{remedy}",
    )


def _with_centuries(table: Table, column: int, given: Index) -> Index:
    """Expand years such as 98, 99, 00 and 01. A lone 99 is left, since it may be a placeholder."""
    distinct = np.unique(given)
    early, late = distinct[distinct >= 50], distinct[distinct < 50]
    if distinct[0] < 0 or distinct[-1] > 99 or not len(early) or not len(late):
        return given
    is_year = DATE_PARTS.get(plain(table.heading(column))) == 0 and len(early) > 1
    if early[0] - late[-1] < 30 or not (is_year or (early[-1], late[0]) == (99, 0)):
        return given
    table.note(
        f"Column {table.title(column)} was read as the years 19{early[0]} to 20{late[-1]:02}."
    )
    return given + np.where(given < 50, 2000, 1900)


def _occasion_values(
    distinct: list[str], rows: Index, columns: int, reading: Reading
) -> tuple[str, list[int | None]]:
    """Whether most rows hold a "month", a "number" or a "word", and each distinct cell's value.

    The value of a cell that cannot be used is None.
    """
    given = np.array([NO_NAME.isdisjoint(cell.casefold().split(", ")) for cell in distinct])

    def most(values: list[int | None]) -> bool:
        return 2 * rows[[value is not None for value in values]].sum() > rows[given].sum()

    months = [month_number(cell) for cell in distinct]
    days = [date(month // 12, month % 12 + 1, 1).toordinal() if month else None for month in months]
    numbers = list(map(_number, distinct))
    if not reading.occasion_order and columns == 1:
        if most(days) and all(
            day or number is None for day, number in zip(days, numbers, strict=True)
        ):
            return "month", days
        years = [number if number in _YEARS else None for number in numbers]
        if most(years) and rows[[year is None for year in years]].sum() < 0.2 * rows.sum():
            return "number", years
        if most(numbers):  # a negative one is a placeholder, unless the numbers run through 0
            return "number", [None if x and x < 0 and 0 not in numbers else x for x in numbers]
    return "word", [1 if is_given else None for is_given in given]


def _without_the_unusable(
    plan: Plan, columns: list[int], usable: Mask, kind: str, reading: Reading
) -> Plan:
    table, what = plan.table, "date" if kind in ("date", "month") else "occasion"

    def cause(row: int) -> str:
        text = ", ".join(table.columns[column][row] for column in columns)
        expected = "a date" if what == "date" else "an occasion like those of the other rows"
        verb = for_count(len(columns), "holds", "hold")
        return f"{table.mention(columns)} {verb} {cells.shown(text)}, but each row needs {expected}"

    refuse_or_list(table, np.flatnonzero(~usable).tolist(), f"no usable {what}", cause, reading)
    return plan.only(np.flatnonzero(usable))


def _by_date(table: Table, columns: list[int], days: Index, reading: Reading) -> CaptureTimes:
    distinct, place = np.unique(days, return_inverse=True)
    occasion, timeline = from_dates([date.fromordinal(day) for day in distinct], reading)
    most = MOST_OCCASIONS if reading.per or reading.occasions else _FEW_DATES
    if len(timeline.names) > most:
        span = distinct[-1] - distinct[0]
        per = "year" if span > 730 else "month" if span > 180 else "week"
        raise table.refusal(
            f"the dates in {table.mention(columns)} fall on {len(timeline.names):,} "
            f"{reading.per or 'day'}s, from {timeline.names[0]} to {timeline.names[-1]}, which "
            "are too many to be one occasion each. Pool them into occasions with "
            f"{argument('per', per)} or another period. If a field season spans the new year, "
            f"give its first day with {argument('season_start')}"
        )
    if reading.per == "year":
        _warn_if_a_season_is_cut(table, days, reading)
    return CaptureTimes(occasion[place], days, timeline)


def _warn_if_a_season_is_cut(table: Table, days: Index, reading: Reading) -> None:
    months = (days - date(1970, 1, 1).toordinal()).astype("datetime64[D]").astype("datetime64[M]")
    rows = np.bincount(months.astype(int) % 12, minlength=12)
    if reading.season_start is None and rows[0] and rows[11] and not rows.all():
        quiet = np.flatnonzero(rows == 0)
        start = argument("season_start", f"{quiet[len(quiet) // 2] + 1:02}-01")
        table.warn(
            "The captures run through the new year, so pooling by calendar year cuts each field "
            f"season in two. Give {start} to keep the seasons whole, or "
            f"{argument('season_start', '01-01')} to confirm calendar years."
        )


def _by_number(table: Table, column: int, given: Index, reading: Reading) -> CaptureTimes:
    distinct, rank = np.unique(given, return_inverse=True)
    first, last, k = int(distinct[0]), int(distinct[-1]), reading.occasions
    years = first in _YEARS and last in _YEARS
    if reading.per and (reading.per != "year" or reading.season_start or not years):
        raise table.refusal(
            f"column {table.title(column)} holds no dates, so leave out {argument('per')}, or "
            f"name the dates with {argument('date_column')}"
        )
    if k and k != len(distinct):
        first = 1 if 1 <= first <= last <= k else first
        if last - first >= k:
            raise table.refusal(
                f"the occasions run from {first} to {last}, which is more than "
                f"{argument('occasions', k)} allows"
            )
        distinct, rank = np.arange(first, first + k), given - first
    elif len(distinct) > MOST_OCCASIONS:
        raise table.refusal(
            f"the data have {len(distinct):,} occasions, but a fit can have at most "
            f"{MOST_OCCASIONS}"
        )
    elif last - first >= len(distinct) and reading.intervals is None and not reading.per:
        raise table.fault(*_gap(table, column, given))
    seasons = {
        _number(cell): cell
        for cell in sorted(set(table.columns[column]))
        if _SEASON.fullmatch(cell)
    }
    names = [seasons.get(number, str(number)) for number in distinct.tolist()]
    if first != 1:
        table.note(f"The file's occasion {first} counts as occasion 1.")
    timeline = from_periods(distinct.tolist(), names, "year") if years else Timeline(names)
    return CaptureTimes(rank, rank, timeline)


def _gap(table: Table, column: int, given: Index) -> tuple[int, str]:
    """The row and the message, for numbers that skip some occasions."""
    distinct, first_row, rows = np.unique(given, return_index=True, return_counts=True)
    gaps, span = np.diff(distinct), int(distinct[-1] - distinct[0])
    for end in (0, -1):
        if gaps[end] > len(distinct) and rows[end] <= 0.1 * np.median(rows):
            cell = table.columns[column][first_row[end]]
            return first_row[end], (
                f"the occasion {cell} is far from all the others. If it is a mistake or a "
                f"placeholder, {argument('where', f'{table.name(column)}!={cell}')} leaves it "
                f"out. If it is right, give {argument('intervals', gaps.tolist())}"
            )
    after = int(np.argmax(gaps > 1)) + 1
    empty = f". If there was sampling but no capture, give {argument('occasions', span + 1)}"
    return first_row[after], (
        f"there is no capture between the occasions {distinct[after - 1]} and {distinct[after]}. "
        f"If there was no sampling then, give {argument('intervals', gaps.tolist())} for the "
        f"times between the occasions{empty * (span < MOST_OCCASIONS)}"
    )


def _number(cell: str) -> int | None:
    """A season such as 2018/19 counts as its first year."""
    season = _SEASON.fullmatch(cell)
    if season and str(int(season[1]) + 1).endswith(season[2]):
        return int(season[1])
    return cells.whole(cell)
