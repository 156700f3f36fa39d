"""The plan for reading a table: the role of each column, and the evidence for that role."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from jstl.data.table import Table
from jstl.data.vocabulary import NAMES, plain
from jstl.errors import InputError
from jstl.numerics.arrays import Index
from jstl.wording import argument

Role = Literal[
    "history", "occasion", "released", "count", "group flag",  # where a row is a history
    "occasion number", "date", "previous id", "tags seen", "tag", "caught",  # where it is a capture
    "animal", "group", "removed", "permanent", "recycled", "row names", "covariate", "unused",
]  # fmt: skip


class Assignment(NamedTuple):
    role: Role
    evidence: str


@dataclass
class Plan:
    """The roles given so far. Columns that share a role keep the order in which they got it."""

    table: Table
    parts: dict[int, Assignment] = field(default_factory=dict)
    by_capture: bool = False  # a row is one capture, and not a whole history
    paired: bool = False  # the occasion columns come in pairs, one for each tag
    id_is_permanent: bool = False  # the ids are permanent marks, which only some animals may have

    def give(self, role: Role, columns: Iterable[int], evidence: str) -> None:
        for column in columns:
            if column in self.parts:
                earlier = self.parts[column]
                raise self.table.refusal(
                    f"column {self.table.title(column)} cannot have two roles: it is both the "
                    f"{earlier.role} column ({earlier.evidence}) and the {role} column "
                    f"({evidence})"
                )
            self.parts[column] = Assignment(role, evidence)

    def only(self, rows: Index) -> Plan:
        """The plan for a subset of the rows. A role given in either plan holds in both."""
        return replace(self, table=self.table.only(rows.tolist()))

    def columns(self, role: Role) -> list[int]:
        return [column for column, part in self.parts.items() if part.role == role]

    def column(self, role: Role) -> int | None:
        return next(iter(self.columns(role)), None)

    def cells(self, role: Role) -> Sequence[str]:
        return self.table.columns[self.columns(role)[0]]

    def levels(self, role: Role) -> list[str] | None:
        """The levels of the column with this role, if that column is a factor."""
        return self.table.sheet.levels.get(self.table.heading(self.columns(role)[0]))

    @property
    def free(self) -> list[int]:
        """The columns that have no role yet."""
        return [column for column in range(len(self.table.columns)) if column not in self.parts]

    def suited(self, kind: str) -> list[int]:
        """The free columns whose names suit this kind of role, the likeliest first."""
        names = {column: plain(self.table.heading(column)) for column in self.free}
        return [
            column for name in NAMES[kind] for column, heading in names.items() if heading == name
        ]

    def only_suited(self, kind: str, option: str) -> list[int]:
        """As `suited`, but refuse to choose among several, since the choice changes the answer."""
        columns = self.suited(kind)
        if len(columns) > 1:
            raise self.undecided(columns, kind, option)
        return columns

    def undecided(self, columns: list[int], kind: str, option: str) -> InputError:
        offers = " or ".join(argument(option, self.table.name(column)) for column in columns)
        return self.table.refusal(
            f"columns {' and '.join(map(self.table.title, columns))} could each be the {kind}: "
            f"give {offers}"
        )


BY_NAME = "by its name"
