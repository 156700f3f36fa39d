"""What a user can say about a file, to settle what the file leaves open."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

from jstl.checks import builtin, label, whole_number
from jstl.errors import InputError
from jstl.model.factors import MOST_OCCASIONS
from jstl.wording import argument


@dataclass(frozen=True)
class Reading:
    """Checked options, which docs/files.md explains. A column's name or number is text."""

    tags: int | None = None
    occasions: int | None = None
    intervals: tuple[float, ...] | None = None
    history_column: str | None = None
    count_columns: int | tuple[str, ...] | None = None  # how many there are, or which
    group_column: str | None = None
    animal_column: str | None = None
    occasion_column: str | None = None
    impossible: str = "refuse"
    sheet: str | None = None
    encoding: str | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Reading:
        """The options that stand among a function's or a command's arguments."""
        given = [name for name in _CHECKS if arguments.get(name) is not None]
        return cls(**{name: _CHECKS[name](name, builtin(arguments[name])) for name in given})

    @property
    def column_names(self) -> list[str]:
        named = self.history_column, self.group_column, self.animal_column, self.occasion_column
        return [name for name in named if name is not None]


def _intervals(name: str, given: Any) -> tuple[float, ...]:
    """R gives a vector of one as a bare number."""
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


def _count_columns(name: str, given: Any) -> int | tuple[str, ...]:
    if isinstance(given, list):
        return tuple(label(name, column) for column in given) or 0
    text = label(name, given)
    return int(text) if text.isdecimal() else tuple(text.split(","))


def _impossible(name: str, given: Any) -> str:
    if not isinstance(given, str) or given not in ("refuse", "drop", "repair"):
        raise InputError(f"{argument(name, given)}: choose refuse, drop or repair")
    return str(given)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "tags": lambda name, given: whole_number(name, given, 1, 2),
    "occasions": lambda name, given: whole_number(name, given, 2, MOST_OCCASIONS),
    "intervals": _intervals,
    "history_column": label,
    "count_columns": _count_columns,
    "group_column": label,
    "animal_column": label,
    "occasion_column": label,
    "impossible": _impossible,
    "sheet": label,
    "encoding": label,
}
