"""Working out the order and spacing of the occasions from the names of their columns."""

import re
from collections.abc import Sequence

import numpy as np

from jstl.data.dates import UnsettledOrderError, month_number, month_of, read_dates
from jstl.data.layouts.partial_dates import by_days_in_a_year, unused_dates
from jstl.data.options import Reading
from jstl.data.roles.occasion_columns import occasion_columns_option
from jstl.data.table import Table
from jstl.data.timeline import Timeline, from_dates, from_periods
from jstl.data.vocabulary import YEAR
from jstl.numerics.arrays import Index
from jstl.wording import argument

Order = tuple[Index, Timeline]  # each column's occasion, and the occasions


def order_of_columns(
    table: Table, columns: list[int], reading: Reading, quietly: bool = False
) -> Order:
    names = [table.heading(column) or f"{i}" for i, column in enumerate(columns, 1)]
    file_order = np.arange(len(columns)), Timeline(names)
    warnings: list[str] = []
    from_names = _by_dates(names, reading, warnings) or _by_numbers(names, reading, warnings)
    occasion, timeline = from_names or file_order
    if not from_names and reading.intervals is None:
        warnings += unused_dates(_without_common_words(names))
    if reading.per and not timeline.unit and not quietly:
        raise table.refusal(
            f"{argument('per')} needs dates, and the column names are not complete dates"
        )

    listed = reading.occasion_columns and not any(":" in name for name in reading.occasion_columns)
    if np.any(np.diff(occasion) < 0):
        in_order = [columns[i] for i in np.argsort(occasion, kind="stable")]
        if listed:
            occasion, timeline = file_order
            warnings = [
                "The occasions were read in the order that you gave, but their names suggest the "
                f"order {occasion_columns_option(table, in_order)} instead."
            ]
        else:
            warnings.append(
                f"The occasions were put in the order of their names: {table.titles(in_order)}. "
                f"To use another order, list the columns in {argument('occasion_columns')}."
            )
    elif listed:
        warnings = [warning for warning in warnings if argument("occasion_columns") not in warning]
    is_given = reading.intervals or listed or reading.per
    if timeline.intervals and not is_given and not any("apart" in warning for warning in warnings):
        warnings.append(
            f"The names of columns {table.title(columns[0])} to {table.title(columns[-1])} show "
            "uneven intervals between the occasions, and those intervals were used. "
            f"{argument('intervals')} overrides them."
        )
    if not quietly:
        table.sheet.warnings += warnings
    return occasion, timeline


def _by_dates(names: list[str], reading: Reading, warnings: list[str]) -> Order | None:
    stripped = _without_common_words(names)
    try:
        dates = read_dates(stripped, reading.day_first, serial=stripped == names)
    except UnsettledOrderError as error:
        warnings.append(
            f"The date {error.cells[0]!r} in the column names may have its day or its month "
            "first, so the occasions were kept as the file has them, with equal intervals. Give "
            f"{argument('day_first', True)} or {argument('month_first', True)} to use the dates."
        )
        return np.arange(len(names)), Timeline(names)
    known = [day for day in dates if day]
    if len(known) == len(names) and (reading.per or len(set(known)) == len(known)):
        return from_dates(known, reading)
    in_year = [month_of(name) or 0 for name in stripped]
    if all(in_year) and np.sum(np.diff(in_year) % 12) > 11 and np.any(np.diff(in_year) % 12 > 5):
        warnings.append(_out_of_order_warning(names))
    months = [month_number(name) for name in stripped]
    if all(months):
        return _by_periods(names, months, "month")
    return by_days_in_a_year(names, stripped, reading, warnings)


def _by_numbers(names: list[str], reading: Reading, warnings: list[str]) -> Order | None:
    years = [YEAR.search(name) for name in names]
    if all(years):
        periods = [int(year[0]) for year in years if year]
        order = _by_periods(names, periods, "year")
        if order is None and periods != sorted(periods):
            warnings.append(_out_of_order_warning(names))
        return order
    if len({re.sub(r"\d+", "#", name.casefold()) for name in names}) > 1:
        return None
    numbers = [[int(digits) for digits in re.findall(r"\d+", name)] for name in names]
    varying = [place for place in zip(*numbers, strict=True) if len(set(place)) > 1]
    if len(varying) != 1 or len(set(varying[0])) < len(names):
        in_order = numbers == sorted(numbers) or numbers == sorted(numbers, key=lambda n: n[::-1])
        warnings += [] if in_order else [_out_of_order_warning(names)]
        return None
    (series,) = varying
    # Months, days and short years wrap round, so only a shuffled run of 1, 2, 3 is put in order.
    falls = np.flatnonzero(np.diff(series) < 0)
    wraps = len(falls) == 1 and series[-1] < series[0]
    if len(falls) and (wraps or max(series) - min(series) >= len(series)):
        warnings.append(_out_of_order_warning(names))
        return None
    gaps = np.diff(sorted(series)).tolist()
    if len(set(gaps)) > 1 and reading.intervals is None:
        warnings.append(
            f"The numbers in the column names {names[0]!r} to {names[-1]!r} have gaps, but the "
            f"occasions were assumed to be evenly spaced. Give {argument('intervals', gaps)} if "
            f"the numbers are times, or {argument('intervals', [1] * len(gaps))} if they are not."
        )
    return np.argsort(np.argsort(series)), Timeline([names[i] for i in np.argsort(series)])


def _by_periods(names: list[str], periods: Sequence[int], unit: str) -> Order | None:
    if len(set(periods)) < len(periods):
        return None
    order = np.argsort(periods)
    return np.argsort(order), from_periods(sorted(periods), [names[i] for i in order], unit)


def _without_common_words(names: list[str]) -> list[str]:
    """Strip a prefix or suffix that all names share, such as the X that R puts before a digit."""
    for affix in (r"^\D+", r"\D+$"):
        affixes = {
            match[0] if match else "" for match in (re.search(affix, name) for name in names)
        }
        if len(affixes) == 1 and not month_of(re.sub(r"[\W_]", "", affixes.pop())):
            names = [re.sub(affix, "", name) for name in names]
    return names


def _out_of_order_warning(names: list[str]) -> str:
    return (
        f"The column names {names[0]!r} to {names[-1]!r} are not in order, and the occasions were "
        "kept as the file has them. To set their order, list the columns in "
        f"{argument('occasion_columns')}."
    )
