"""Occasions that are named in words, such as Spring 2011, and the order that their names show."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jstl.data.dates import month_named
from jstl.data.vocabulary import YEAR

# Each season's start in months after the new year, in the northern hemisphere. Winter has none,
# because it may lie at either end of the year.
_SEASONS = {"spring": 3, "summer": 6, "fall": 9, "autumn": 9, "winter": None}
SEASON = re.compile("|".join(_SEASONS))
_TWO_YEARS = re.compile(r"\d\d[-/]\d\d")  # Spring 2011/12 may lie in either year


class ImpliedTimes(NamedTuple):
    """The times that the names of the occasions imply."""

    times: list[float]  # one for each name
    unit: str = ""  # "year", "month", or "occasion" if the names only number the occasions


def implied_times(names: Sequence[str]) -> ImpliedTimes | None:
    """The times of names that differ only in their seasons, months or numbers, or else None."""
    for parse in (_by_season, _by_month, _by_numbers):
        times = parse([name.casefold() for name in names])
        if times and len(set(times.times)) == len(names):
            return times
    return None


def uneven_gaps(times: ImpliedTimes) -> list[float]:
    """The intervals between the occasions, or an empty list if they are all equal."""
    gaps = np.diff(sorted(times.times)).round(6)
    return (
        [int(gap) if gap % 1 == 0 else gap for gap in gaps.tolist()]
        if times.unit and len(set(gaps)) > 1
        else []
    )


def _by_season(names: list[str]) -> ImpliedTimes | None:
    seasons = [SEASON.findall(name) for name in names]
    years = [YEAR.search(name) or re.search(r"(?<!\d)\d\d(?!\d)", name) for name in names]
    if any(len(named) != 1 for named in seasons) or any(years) != all(years):
        return None
    months = [_SEASONS[season] for (season,) in seasons]
    if None in months and any(months):
        return None
    if len(set(months)) > 1 and any(map(_TWO_YEARS.search, names)):
        return None
    numbers = [int(year[0]) if year else 0 for year in years]
    if max(numbers) - min(numbers) > 50:  # short years, on both sides of 2000
        return None
    return ImpliedTimes(
        [year + (month or 0) / 12 for year, month in zip(numbers, months, strict=True)], "year"
    )


def _by_month(names: list[str]) -> ImpliedTimes | None:
    """Order month names. The field season starts after a gap of six months or more."""
    months = [month_named(name.rstrip(".")) or 0 for name in names]
    if not all(months):
        return None
    ordered = np.array(sorted(months))
    gaps = np.diff(ordered, prepend=ordered[-1] - 12)
    if gaps.max() < 6:
        return None
    return ImpliedTimes([float((month - ordered[gaps.argmax()]) % 12) for month in months], "month")


def _by_numbers(names: list[str]) -> ImpliedTimes | None:
    """Order names such as "trip 2" or "2011 visit 2", by any year first and then by number."""
    if len({re.sub(r"\d+", "#", name) for name in names}) > 1:
        return None
    numbers = [[int(digits) for digits in re.findall(r"\d{1,9}", name)] for name in names]
    varying = [place for place in zip(*numbers, strict=False) if len(set(place)) > 1]
    years = [place for place in varying if all(YEAR.fullmatch(str(number)) for number in place)]
    if len(varying) == 1:
        return ImpliedTimes(
            [float(number) for number in varying[0]], "year" if years else "occasion"
        )
    if len(varying) != 2 or len(years) != 1:
        return None
    (within,) = (place for place in varying if place not in years)
    each = max(within) - min(within) + 1
    times = [float(year * each + number) for year, number in zip(years[0], within, strict=True)]
    return ImpliedTimes(times, "occasion")
