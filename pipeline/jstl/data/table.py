"""The cells of a file: first as raw rows (`Sheet`), and then as named columns (`Table`)."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from jstl.errors import InputError, choices
from jstl.plurals import counted, for_count

MOST_ROWS = 5_000_000
_MOST_PROBLEMS = 10_000  # the largest number of suspect rows that are kept for each kind


class Problem(NamedTuple):
    """Something suspect in one row."""

    kind: str
    line: int
    detail: str


@dataclass
class Sheet:
    """The raw cells of a file, facts about its format, and the messages from reading it."""

    name: str
    rows: list[Sequence[str]]
    lines: list[int]  # each row's line number in the file
    unit: str = "line"  # or "row", as messages call it
    has_header: bool | None = None
    terminated: bool = False  # rows ended in semicolons, as in MARK
    all_occasions: bool = False  # every column is an occasion, as in an array
    stated: dict[str, int] = field(default_factory=dict)  # "groups=2" in a comment
    stated_intervals: str = ""
    count_columns: int | None = None  # how many follow the history, if the format says so
    levels: dict[str, list[str]] = field(default_factory=dict)  # of the columns that are factors
    ordered: set[str] = field(default_factory=set)  # the names of the ordered factors
    long_numbers: set[str] = field(default_factory=set)  # over 15 digits, and not stored as text
    other_rows: dict[int, str] = field(default_factory=dict)  # titles and headers, by line
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    conflicts: dict[str, str] = field(default_factory=dict)  # why a column is not a covariate

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"

    def listed(self, lines: Sequence[int], most: int = 5) -> str:
        """Line numbers for a message, such as "lines 3, 8, ..."."""
        shown = ", ".join(map(str, lines[:most])) + (", ..." if len(lines) > most else "")
        return f"{self.unit}{'s' * (len(lines) > 1)} {shown}"


@dataclass(frozen=True)
class Table:
    """The rows of data in a sheet, stored by column."""

    sheet: Sheet
    header: Sequence[str] | None
    columns: list[Sequence[str]]
    lines: list[int]

    def name(self, column: int) -> str:
        """The column as a user would give it in an option: its name, or else its number."""
        title = self.header[column] if self.header else ""
        usable = title and not re.search("[,:]", title) and self.named(title) == column
        return title if usable else f"{column + 1}"

    def heading(self, column: int) -> str:
        return self.header[column] if self.header else ""

    def title(self, column: int) -> str:
        """The column as a message quotes it."""
        return repr(self.heading(column)) if self.heading(column) else f"{column + 1}"

    def titles(self, columns: Sequence[int]) -> str:
        return ", ".join(map(self.title, columns[:20])) + (", ..." if columns[20:] else "")

    def mention(self, columns: Sequence[int]) -> str:
        """The columns as a sentence names them: "column 'sex'" or "columns 'sex', 'mass'"."""
        return f"{for_count(len(columns), 'column', 'columns')} {self.titles(columns)}"

    def fault(self, row: int, cause: str) -> InputError:
        """An error about one row, which names the file and the line."""
        return InputError(f"{self.sheet.place(self.lines[row])}: {cause}")

    def refusal(self, cause: str) -> InputError:
        """An error about the whole table, which names the file."""
        return InputError(f"{self.sheet.name}: {cause}")

    def note(self, text: str) -> None:
        self.sheet.notes.append(text)

    def warn(self, text: str) -> None:
        self.sheet.warnings.append(text)

    def report(
        self, kind: str, rows: Sequence[int], detail: Callable[[int], str], action: str
    ) -> None:
        """List these rows as suspect, and warn once, saying what `action` was taken.

        `kind` completes "2 rows have ...". It is also the problem's `kind` in the JSON.
        """
        if not len(rows):
            return
        self.list_rows(kind, rows, detail)
        where = self.sheet.listed([self.lines[row] for row in sorted(rows)[:6]])
        self.warn(f"{counted(len(rows), 'row has', 'rows have')} {kind} ({where}). {action}")

    def list_rows(self, kind: str, rows: Sequence[int], detail: Callable[[int], str]) -> None:
        kept = sorted(rows)[:_MOST_PROBLEMS]
        self.sheet.problems += [Problem(kind, self.lines[row], detail(row)) for row in kept]

    def text(self, row: int) -> str:
        return ", ".join(column[row] for column in self.columns)[:80]

    def joined(self, columns: Sequence[int]) -> Sequence[str]:
        """The cells of several columns that together give one value, such as a site and an id."""
        if len(columns) == 1:
            return self.columns[columns[0]]
        return [", ".join(parts) for parts in zip(*(self.columns[i] for i in columns), strict=True)]

    def only(self, rows: Sequence[int]) -> Table:
        columns: list[Sequence[str]] = [[column[i] for i in rows] for column in self.columns]
        return Table(self.sheet, self.header, columns, [self.lines[i] for i in rows])

    def named(self, name: str) -> int:
        """The column that a user means, by its name or by its number from 1."""
        header = list(self.header or ())
        for column, title in enumerate(header):
            if title.casefold() == name.strip().casefold():
                return column
        if name.strip().isdecimal() and 1 <= int(name) <= len(self.columns):
            return int(name) - 1
        remedy = f"the table has no header, so give a column number from 1 to {len(self.columns)}"
        if header:
            remedy = choices(name, header)
        raise InputError(f"{self.sheet.name} has no column {name!r}: {remedy}")

    def all_named(self, names: Sequence[str]) -> list[int]:
        """The columns in a list of names and ranges such as y1:y5. A name may contain , or :."""
        titles = {title.casefold() for title in self.header or ()}
        if ",".join(names).casefold() in titles:
            return [self.named(",".join(names))]
        columns: list[int] = []
        for name in names:
            first, colon, last = name.partition(":")
            if colon and name.strip().casefold() not in titles:
                start, end = self.named(first), self.named(last)
                columns += range(start, end + 1) if start <= end else range(start, end - 1, -1)
            else:
                columns.append(self.named(name))
        return columns


def check_size(rows: int, name: str) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{name} has more than {MOST_ROWS:,} rows, which is the limit: "
            "give each history once, with a count"
        )
