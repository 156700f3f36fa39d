"""What a user can say about a file, to settle what the file leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass

from jstl.errors import InputError
from jstl.model.factors import MOST_OCCASIONS, whole_number


@dataclass(frozen=True)
class Reading:
    """docs/files.md explains each. On the command line they are flags of the same names."""

    tags: int | None = None
    occasions: int | None = None
    intervals: Sequence[float] | None = None
    history_column: str | None = None
    count_columns: int | str | None = None
    group_column: str | None = None
    impossible: str = "refuse"
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, least, most in (("tags", 1, 2), ("occasions", 2, MOST_OCCASIONS)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, value, least, most))
        if self.impossible not in ("refuse", "drop", "repair"):
            raise InputError(f"impossible = {self.impossible!r}: choose refuse, drop or repair")
