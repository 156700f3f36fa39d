"""What a user can say about a file, to settle what the file leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from jstl.errors import InputError, choices
from jstl.model.factors import MOST_OCCASIONS, whole_number


@dataclass(frozen=True)
class Reading:
    """docs/files.md explains each. On the command line they are flags of the same names."""

    tags: int | None = None
    occasions: int | None = None
    intervals: Sequence[float] | None = None
    history_column: int | str | None = None
    count_columns: int | str | Sequence[str] | None = None
    group_column: int | str | None = None
    animal_column: int | str | None = None
    occasion_column: int | str | None = None
    impossible: str = "refuse"
    sheet: int | str | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Reading":
        known = [field.name for field in fields(cls)]
        for name in options.keys() - set(known):
            raise InputError(f"there is no option {name!r}: {choices(name, known)}")
        return cls(**options)

    @property
    def column_names(self) -> list[str]:
        named = self.history_column, self.group_column, self.animal_column, self.occasion_column
        return [name for name in named if isinstance(name, str)]

    def __post_init__(self) -> None:
        for name, least, most in (("tags", 1, 2), ("occasions", 2, MOST_OCCASIONS)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, value, least, most))
        if self.impossible not in ("refuse", "drop", "repair"):
            raise InputError(f"impossible = {self.impossible!r}: choose refuse, drop or repair")
