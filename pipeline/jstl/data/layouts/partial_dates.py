"""Column names that hold part of a date, such as may_02 or Spring 2011."""

import re

import numpy as np

from jstl.data.dates import day_in_year, month_named
from jstl.data.occasion_words import implied_times, uneven_gaps
from jstl.data.options import Reading
from jstl.data.timeline import Timeline
from jstl.numerics.arrays import Index
from jstl.wording import argument

_DAY_AND_MONTH = re.compile(r"(?<![\d.])\d\d?[-/.]\d\d?(?!\d)")


def by_days_in_a_year(
    names: list[str], stripped: list[str], reading: Reading, warnings: list[str]
) -> tuple[Index, Timeline] | None:
    """Read names such as may_02 as days, if they are in order within a year and unevenly spaced."""
    in_days, in_months = _gaps(stripped)
    if len(set(in_days)) < 2:
        return None
    if reading.intervals is None:
        warnings.append(
            f"The column names {names[0]!r} to {names[-1]!r} were read as days in one year, "
            f"{', '.join(map(str, in_days))} days apart. Give {argument('intervals', in_days)} to "
            f"confirm that.{_if_years(in_months)}"
        )
    return np.arange(len(names)), Timeline(names, tuple(map(float, in_days)), "day")


def unused_dates(names: list[str]) -> list[str]:
    """A warning if the names seem to hold dates or seasons that may be unevenly spaced."""
    implied, (in_days, in_months) = implied_times(names), _gaps(names)
    if in_days or len(set(in_months)) == 1:
        return []
    if in_months:
        remedy = _if_years(in_months)
    elif implied and implied.unit != "occasion":
        gaps = uneven_gaps(implied)
        if not gaps or implied.times != sorted(implied.times):
            return []
        remedy = f" {argument('intervals', gaps)} gives rates per {implied.unit}."
    elif all(map(_holds_a_date, names)):
        remedy = f" {argument('intervals')} gives the times between them."
    else:
        return []
    return [
        f"The column names {names[0]!r} to {names[-1]!r} seem to hold dates, which were not used: "
        f"the occasions were assumed to be evenly spaced.{remedy}"
    ]


def _gaps(names: list[str]) -> tuple[list[int], list[int]]:
    """The intervals in days if may_02 means 2 May, and in months if it means May 2002.

    Either list is empty if the names would then be out of order.
    """
    days = [day for day in map(day_in_year, names) if day]
    if len(days) < len(names):
        return [], []
    in_days = np.diff([day.toordinal() for day in days]) % 365
    in_months = np.diff([12 * day.day + day.month for day in days])
    return (
        in_days.tolist() if in_days.all() and in_days.sum() < 365 else [],
        in_months.tolist() if np.all(in_months > 0) else [],
    )


def _if_years(in_months: list[int]) -> str:
    if not in_months:
        return ""
    return f" If the numbers are years, {argument('intervals', in_months)} gives rates per month."


def _holds_a_date(name: str) -> bool:
    has_month = any(map(month_named, re.findall(r"[^\W\d_]+", name)))
    return bool(_DAY_AND_MONTH.search(name) or (has_month and re.search(r"\d", name)))
