"""Turning dates or years into occasions and the intervals between them."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from jstl.data.options import Reading
from jstl.numerics.arrays import Index

_YEAR_DAYS = 365.25
_ABOUT_A_YEAR = 300  # days


class Timeline(NamedTuple):
    names: list[str]  # one for each occasion
    intervals: tuple[float, ...] | None = None  # None if they are equal
    unit: str = ""  # the unit of time for survival and tag retention, if it is known
    visits: tuple[int, ...] = ()  # the number of visits that each occasion pools, if it is known


def from_periods(periods: Sequence[int], names: list[str], unit: str) -> Timeline:
    """The timeline of occasions that fall in these numbered days, weeks, months or years."""
    gaps = np.diff(periods)
    if len(set(gaps)) > 1:
        return Timeline(names, tuple(map(float, gaps)), unit)
    return Timeline(names, None, f"{gaps[0]} {unit}s" if len(gaps) and gaps[0] > 1 else unit)


def from_dates(dates: Sequence[date], reading: Reading) -> tuple[Index, Timeline]:
    """Each date's occasion, and the timeline.

    A period with no date is not an occasion, unless the option `occasions` includes it.
    """
    per = reading.per or "day"
    periods = np.array([_period(day, per, reading.season_start) for day in dates])
    distinct = np.unique(periods)
    if reading.occasions == distinct[-1] - distinct[0] + 1:
        distinct = np.arange(distinct[0], distinct[-1] + 1)
    names = [_name(int(period), per, reading.season_start) for period in distinct]
    timeline = from_periods(distinct.tolist(), names, per)
    if reading.per is None:
        timeline = _in_a_natural_unit([date.fromordinal(day) for day in distinct], timeline)
    elif timeline.intervals is None and timeline.unit != per:  # the user has chosen the unit
        timeline = Timeline(names, tuple(map(float, np.diff(distinct))), per)
    occasion = np.searchsorted(distinct, periods)
    if per != "day":
        visits = np.bincount([j for j, _ in set(zip(occasion, dates, strict=True))])
        timeline = timeline._replace(visits=tuple(visits.tolist()))
    return occasion, timeline


def _in_a_natural_unit(dates: list[date], in_days: Timeline) -> Timeline:
    """Use months or years for dates that are whole months apart, and years for annual visits."""
    if len(dates) > 1 and len({day.day for day in dates}) == 1:
        months = np.array([12 * day.year + day.month for day in dates])
        if not np.any(np.diff(months) % 12):
            return from_periods((months // 12).tolist(), in_days.names, "year")
        if len(set(np.diff(months))) == 1:
            return from_periods(months.tolist(), in_days.names, "month")
    if in_days.intervals and min(in_days.intervals) >= _ABOUT_A_YEAR:
        return Timeline(in_days.names, tuple(gap / _YEAR_DAYS for gap in in_days.intervals), "year")
    return in_days


def _period(day: date, per: str, season_start: tuple[int, int] | None) -> int:
    if per == "year":
        return day.year - ((day.month, day.day) < (season_start or (1, 1)))
    if per == "month":
        return 12 * day.year + day.month - 1
    return (day.toordinal() - 1) // 7 if per == "week" else day.toordinal()  # weeks begin on Monday


def _name(period: int, per: str, season_start: tuple[int, int] | None) -> str:
    if per == "year":
        return (
            f"{period}" if season_start in (None, (1, 1)) else f"{period}/{(period + 1) % 100:02}"
        )
    if per == "month":
        return f"{period // 12}-{period % 12 + 1:02}"
    return str(date.min + timedelta(7 * period if per == "week" else period - 1))
