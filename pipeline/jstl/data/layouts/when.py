"""The occasion of each row in a table of captures, from its number, its year or its date."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from jstl.data import cells
from jstl.data.dates import UnsettledOrderError, month_number, read_dates
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.table import Table
from jstl.data.timeline import Timeline, from_dates, from_periods
from jstl.errors import InputError
from jstl.model.factors import MOST_OCCASIONS
from jstl.numerics.arrays import Index
from jstl.wording import argument

_FEW_DATES = 40
_STRAY = 0.02  # of the usual number of rows


class When(NamedTuple):
    occasion: Index  # (row)
    time: Index  # (row): its day if that is known, and else its occasion
    timeline: Timeline


def when_caught(plan: Plan, reading: Reading) -> When:
    table, column = plan.table, plan.column("date")
    if column is None:
        column = plan.columns("occasion number")[0]
        when = _by_number(table, column, reading)
    else:
        when = _by_date(table, column, reading)
    rows = np.bincount(when.occasion)
    stray = [j for j in (0, len(rows) - 1) if rows[j] <= _STRAY * np.median(rows)]
    table.report(
        "a date far from the others",
        np.flatnonzero(np.isin(when.occasion, stray)).tolist(),
        table.columns[column].__getitem__,
        "It makes an occasion of its own, with hardly a capture. If it is a slip, mend it.",
    )
    return when


def _by_date(table: Table, column: int, reading: Reading) -> When:
    written = table.columns[column]
    distinct = list(dict.fromkeys(written))
    try:
        dates = read_dates(distinct, reading.day_first, serial=True)
    except UnsettledOrderError as error:
        raise _unsettled(table, column, error.cells) from None
    order = {None: "", True: " with the day first", False: " with the month first"}
    by_cell = {cell: day.toordinal() for cell, day in zip(distinct, dates, strict=True) if day}
    days = cells.convert(
        table,
        column,
        by_cell.get,
        f"a date{order[reading.day_first]}",
    )
    distinct_days, place = np.unique(days, return_inverse=True)
    occasion, timeline = from_dates([date.fromordinal(day) for day in distinct_days], reading)
    most = MOST_OCCASIONS if reading.per or reading.occasions else _FEW_DATES
    if len(timeline.names) > most:
        span = distinct_days[-1] - distinct_days[0]
        per = "year" if span > 730 else "month" if span > 180 else "week"
        raise table.refusal(
            f"column {table.title(column)} has dates on {len(timeline.names):,} "
            f"{reading.per or 'day'}s, from {timeline.names[0]} to {timeline.names[-1]}, which are "
            f"too many for one occasion each. Pool them with {argument('per', per)}, or by another "
            f"period; {argument('season_start')} says when a year begins"
        )
    if reading.per == "year":
        _warn_if_a_season_is_cut(table, days, reading)
    return When(occasion[place], days, timeline)


def _unsettled(table: Table, column: int, examples: tuple[str, ...]) -> InputError:
    rows = [table.columns[column].index(cell) for cell in examples]
    if len(rows) == 2:
        return table.fault(
            rows[1],
            f"{examples[1]!r} has its month first, but {examples[0]!r} in {table.sheet.unit} "
            f"{table.lines[rows[0]]} has its day first: write column {table.title(column)} in "
            "one way",
        )
    return table.fault(
        rows[0],
        f"{examples[0]!r} may have its day, its month or its year first, and no other row "
        "settles it. Write the years in full and first, or give "
        f"{argument('day_first', True)} or {argument('month_first', True)}",
    )


def _warn_if_a_season_is_cut(table: Table, days: Index, reading: Reading) -> None:
    months = (days - date(1970, 1, 1).toordinal()).astype("datetime64[D]").astype("datetime64[M]")
    rows = np.bincount(months.astype(int) % 12, minlength=12)
    if reading.season_start is None and rows[0] and rows[11] and not rows.all():
        quiet = np.flatnonzero(rows == 0)
        start = argument("season_start", f"{quiet[len(quiet) // 2] + 1:02}-01")
        table.warn(
            f"The captures run through the new year, so each season was cut in two. {start} keeps "
            f"them whole, and {argument('season_start', '01-01')} confirms calendar years."
        )


def _by_number(table: Table, column: int, reading: Reading) -> When:
    months = {cell: month_number(cell) for cell in set(table.columns[column])}
    if all(months.values()):
        return _by_month(table.columns[column], months, reading)
    given = cells.convert(table, column, _number, "an occasion's number, a year or a date")
    distinct, rank = np.unique(given, return_inverse=True)
    first, last, k = int(distinct[0]), int(distinct[-1]), reading.occasions
    years = 1800 <= first <= last < 2200
    if reading.per and (reading.per != "year" or reading.season_start or not years):
        raise table.refusal(
            f"{argument('per', reading.per)} needs dates, and column {table.title(column)} holds "
            f"none: name those with {argument('date_column')}"
        )
    if k and k != len(distinct):
        first = 1 if 1 <= first <= last <= k else first
        if last - first >= k:
            raise table.refusal(f"{first} to {last} are more than {k} occasions")
        distinct, rank = np.arange(first, first + k), given - first
    elif len(distinct) > MOST_OCCASIONS:
        raise table.refusal(
            f"{len(distinct):,} occasions are more than the {MOST_OCCASIONS} allowed"
        )
    elif last - first >= len(distinct) and reading.intervals is None and not reading.per:
        raise table.refusal(
            f"some occasions between {first} and {last} have no capture. If there was no sampling "
            f"then, give {argument('intervals', np.diff(distinct).tolist())}; if nothing was "
            f"caught, give {argument('occasions', last - first + 1)}"
        )
    names = list(map(str, distinct))
    if first != 1:
        table.note(f"Occasion 1 is the file's {first}.")
    timeline = from_periods(distinct.tolist(), names, "year") if years else Timeline(names)
    return When(rank, rank, timeline)


def _by_month(written: Sequence[str], months: dict[str, int], reading: Reading) -> When:
    place, distinct = cells.factorised(written)
    days = [date(months[cell] // 12, months[cell] % 12 + 1, 1) for cell in distinct]
    per = "year" if reading.per == "year" else "month"
    occasion, timeline = from_dates(days, replace(reading, per=per))
    return When(occasion[place], occasion[place], timeline)


def _number(cell: str) -> int | None:
    """A season such as 2018/19 counts as its first year."""
    season = re.fullmatch(r"(\d{4})[-/](\d\d|\d{4})", cell)
    if season and str(int(season[1]) + 1).endswith(season[2]):
        return int(season[1])
    return cells.whole(cell)
