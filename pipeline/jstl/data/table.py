"""A file's cells, as rows that came and as a table whose columns have roles."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from jstl.errors import InputError, choices
from jstl.wording import argument

MOST_ROWS = 5_000_000

ROLES = {
    "history": "ch history histories capturehistory taghistory encounterhistory eh sightings",
    "count": "freq frequency count counts n number animals",
    "group": "group groups grp",
    "removed": "removed lost lostoncapture lossoncapture",
    "animal": "animal id animalid individual individualid ind",
    "occasion": "occasion occ session year time sample",
    "tags": "tags tagsseen ntags tagcount tagcounts numberoftags",
    "caught": "caught captured seen detected observed",
}
ROLE_NAMES = frozenset(" ".join(ROLES.values()).split())
# Dots and other digits count too, so that they are refused by name and not passed over.
HISTORY = re.compile(r"[01.]{2,}|[01.]{1,2}( +[01.]{1,2})+")


@dataclass
class Sheet:
    """The cells of a file as they came, and what is known of how it was written."""

    name: str
    rows: list[Sequence[str]]
    lines: list[int]  # where each row stands in the file
    unit: str = "line"
    has_header: bool | None = None
    terminated: bool = False  # rows ended in semicolons, as in MARK
    all_occasions: bool = False  # every column is an occasion, as in an array
    stated: dict[str, int] = field(default_factory=dict)  # "groups=2" in a comment
    notes: list[str] = field(default_factory=list)

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Sequence[str] | None
    columns: list[Sequence[str]]
    lines: list[int]

    def title(self, column: int) -> str:
        return repr(self.header[column]) if self.header and self.header[column] else f"{column + 1}"

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.sheet.place(self.lines[row])}: {cause}")

    def note(self, text: str) -> None:
        self.sheet.notes.append(text)

    def note_unused(self, columns: Sequence[int]) -> None:
        if columns:
            self.note(f"Did not use column(s) {', '.join(map(self.title, columns[:20]))}.")

    def only(self, rows: Sequence[int]) -> Table:
        columns: list[Sequence[str]] = [[column[i] for i in rows] for column in self.columns]
        return Table(self.sheet, self.header, columns, [self.lines[i] for i in rows])

    def candidates(self, role: str) -> list[int]:
        """The columns whose names suit this role, the likeliest first."""
        header = [plain(name) for name in self.header or ()]
        return [i for name in ROLES[role].split() for i, own in enumerate(header) if own == name]

    def playing(self, role: str, told: str | None = None) -> int | None:
        """The column that the user names for this role, or else the one whose name suits it."""
        if told is not None:
            return self.named(told)
        found = self.candidates(role)
        if len(found) > 1 and role in ("history", "count", "occasion"):
            option = "count_columns" if role == "count" else f"{role}_column"
            raise InputError(
                f"{self.sheet.name}: columns {' and '.join(map(self.title, found))} could each be "
                f"the {role}: name one with {argument(option)}"
            )
        return found[0] if found else None

    def names_rows(self, column: int) -> bool:
        """Whether a column holds animals' names, or R's row names."""
        untitled = self.header is not None and column == 0 and not self.header[0]
        return untitled or column == self.playing("animal")

    def named(self, name: str) -> int:
        """The column that a user means, by its name or by its number from 1."""
        header = list(self.header or ())
        for column, title in enumerate(header):
            if title.casefold() == name.strip().casefold():
                return column
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return int(name) - 1
        remedy = choices(name, header) if header else f"number it, from 1 to {len(self.columns)}"
        raise InputError(f"{self.sheet.name} has no column {name!r}: {remedy}")


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def naming_advice() -> str:
    """The end of a message about a table in which no histories were found."""
    return (
        f"Name it with {argument('history_column')}, or if each row is one capture, give "
        f"{argument('animal_column')} and {argument('occasion_column')}"
    )


def check_size(rows: int, name: str) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{name} has more than {MOST_ROWS:,} rows, which is the limit: "
            "give each history once, with a count"
        )
