"""The options with which a user says how to read a file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from jstl.checks import builtin, label, switch, whole_number
from jstl.errors import InputError
from jstl.model.factors import MOST_OCCASIONS
from jstl.wording import argument


class Condition(NamedTuple):
    """A condition of `where`: a column holds one of these values, or holds none of them."""

    column: str
    is_equal: bool
    values: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.column}{'=' if self.is_equal else '!='}{','.join(self.values)}"


@dataclass(frozen=True)
class Reading:
    """The checked reading options, which docs/files.md explains. Column numbers are text too."""

    tags: int | None = None
    occasions: int | None = None
    intervals: tuple[float, ...] | None = None
    history_column: str | None = None
    occasion_columns: tuple[str, ...] | None = None
    count_columns: int | tuple[str, ...] | None = None  # how many there are, or which
    group_column: str | None = None
    animal_column: tuple[str, ...] | None = None
    previous_id_column: str | None = None
    occasion_column: tuple[str, ...] | None = None
    occasion_order: tuple[str, ...] | None = None
    date_column: tuple[str, ...] | None = None
    per: str | None = None
    season_start: tuple[int, int] | None = None  # month and day
    day_first: bool | None = None  # False if the month is said to come first
    tag_columns: tuple[str, ...] | None = None
    unknown_ids: tuple[str, ...] = ()
    removed_column: str | None = None
    permanent_column: str | None = None
    released_column: str | None = None
    recycled_column: str | None = None
    blank_is_missed: bool = False
    impossible: str = "refuse"
    where: tuple[Condition, ...] = ()
    bad_rows: str = "refuse"
    conflicts: str = "refuse"
    sheet: str | None = None
    encoding: str | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Reading:
        """Pick out and check the reading options among a function's or a command's arguments."""
        given = [name for name in _CHECKS if arguments.get(name) is not None]
        options = {name: _CHECKS[name](name, builtin(arguments[name])) for name in given}
        day_first, month_first = options.pop("day_first", False), options.pop("month_first", False)
        if day_first and month_first:
            raise InputError(f"give {argument('day_first')} or {argument('month_first')}, not both")
        if day_first or month_first:
            options["day_first"] = day_first
        if "season_start" in options and options.setdefault("per", "year") != "year":
            raise InputError(f"{argument('season_start')} goes only with {argument('per', 'year')}")
        return cls(**options)

    @property
    def column_names(self) -> list[str]:
        """The names of all the columns that the user has mentioned."""
        names = [condition.column for condition in self.where]
        for option, value in vars(self).items():
            if "_column" in option and isinstance(value, str | tuple):
                names += [value] if isinstance(value, str) else value
        return [end for name in names for end in name.split(":") if name not in ("all", "none")]


def checked_intervals(name: str, given: Any) -> tuple[float, ...]:
    """Check a list of intervals. One number counts too, since R passes a vector of one as that."""
    listed = given.split(",") if isinstance(given, str) else given
    if isinstance(given, Mapping | Set) or not isinstance(listed, Iterable):
        listed = [given]
    try:
        lengths = tuple(map(float, listed))
    except (TypeError, ValueError, OverflowError):
        lengths = ()
    if not lengths or not all(1e-3 <= length <= 1e3 for length in lengths):
        raise InputError(
            f"{argument(name, given)}: give a list of plain numbers from 0.001 to 1000, in your "
            "unit of time"
        )
    return lengths


def _labels(name: str, given: Any) -> tuple[str, ...]:
    if isinstance(given, list):
        return tuple(label(name, each) for each in given)
    return tuple(label(name, given).split(","))


def _conditions(name: str, given: Any) -> tuple[Condition, ...]:
    if isinstance(given, Mapping):
        return tuple(
            Condition(label(name, column), True, _labels(name, builtin(values)))
            for column, values in given.items()
        )
    conditions = []
    for text in given if isinstance(given, list) else [given]:
        match = re.fullmatch(r"(?s)(.*?[^<>\s])\s*(!=|==?)(.*)", label(name, text))
        if not match or match[1].endswith("!"):
            raise InputError(
                f"{argument(name, text)}: write COLUMN=A,B to keep rows, or COLUMN!=A,B to leave "
                "them out. A range is 2015:2019, and either end may be left open"
            )
        conditions.append(
            Condition(match[1].strip(), match[2] != "!=", _labels(name, match[3].strip()))
        )
    return tuple(conditions)


def _count_columns(name: str, given: Any) -> int | tuple[str, ...]:
    if not isinstance(given, list) and label(name, given).isdecimal():
        return int(label(name, given))
    return _labels(name, given) or 0


def _season_start(name: str, given: Any) -> tuple[int, int]:
    try:
        start = datetime.strptime(f"2001-{given}", "%Y-%m-%d")
    except ValueError:
        raise InputError(f"{argument(name, given)}: give a month and a day, as in 07-01") from None
    return start.month, start.day


def _one_of(*words: str) -> Callable[[str, Any], str]:
    def check(name: str, given: Any) -> str:
        if not isinstance(given, str) or given not in words:
            raise InputError(f"{argument(name, given)}: choose from {', '.join(words)}")
        return given

    return check


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "tags": lambda name, given: whole_number(name, given, 1, 2),
    "occasions": lambda name, given: whole_number(name, given, 2, MOST_OCCASIONS),
    "intervals": checked_intervals,
    "history_column": label,
    "occasion_columns": _labels,
    "count_columns": _count_columns,
    "group_column": label,
    "animal_column": _labels,
    "previous_id_column": label,
    "occasion_column": _labels,
    "occasion_order": _labels,
    "date_column": _labels,
    "per": _one_of("year", "month", "week", "day"),
    "season_start": _season_start,
    "day_first": switch,
    "month_first": switch,
    "tag_columns": _labels,
    "unknown_ids": _labels,
    "removed_column": label,
    "permanent_column": label,
    "released_column": label,
    "recycled_column": label,
    "blank_is_missed": switch,
    "impossible": _one_of("refuse", "drop", "repair", "retag"),
    "where": _conditions,
    "bad_rows": _one_of("refuse", "drop"),
    "conflicts": _one_of("refuse", "first", "commonest"),
    "sheet": label,
    "encoding": label,
}
