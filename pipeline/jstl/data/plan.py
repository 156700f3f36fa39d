"""The plan for the columns: a role for each, and the evidence for it."""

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


class Part(NamedTuple):
    role: Role
    evidence: str


@dataclass
class Plan:
    """Columns of one role stand in the order in which they were given it."""

    table: Table
    parts: dict[int, Part] = field(default_factory=dict)
    by_capture: bool = False  # a row is one capture, and not a whole history
    paired: bool = False  # the occasion columns come in pairs, one for each tag

    def give(self, role: Role, columns: Iterable[int], evidence: str) -> None:
        for column in columns:
            if column in self.parts:
                earlier = self.parts[column]
                raise self.table.refusal(
                    f"column {self.table.title(column)} cannot have two roles: it is both the "
                    f"{earlier.role} column ({earlier.evidence}) and the {role} column "
                    f"({evidence})"
                )
            self.parts[column] = Part(role, evidence)

    def only(self, rows: Index) -> Plan:
        """For fewer rows. The two plans share their parts."""
        return replace(self, table=self.table.only(rows.tolist()))

    def columns(self, role: Role) -> list[int]:
        return [column for column, part in self.parts.items() if part.role == role]

    def column(self, role: Role) -> int | None:
        return next(iter(self.columns(role)), None)

    def cells(self, role: Role) -> Sequence[str]:
        return self.table.columns[self.columns(role)[0]]

    def levels(self, role: Role) -> list[str] | None:
        """Those of the column with this role, if it came as a factor."""
        return self.table.sheet.levels.get(self.table.heading(self.columns(role)[0]))

    @property
    def free(self) -> list[int]:
        return [column for column in range(len(self.table.columns)) if column not in self.parts]

    def suited(self, kind: str) -> list[int]:
        """The free columns whose names suit this kind of role, the likeliest first."""
        names = {column: plain(self.table.heading(column)) for column in self.free}
        return [column for name in NAMES[kind] for column, own in names.items() if own == name]

    def only_suited(self, kind: str, option: str) -> list[int]:
        """Likewise, where a choice among several would change the answer."""
        found = self.suited(kind)
        if len(found) > 1:
            raise self.undecided(found, kind, option)
        return found

    def undecided(self, columns: list[int], kind: str, option: str) -> InputError:
        offers = " or ".join(argument(option, self.table.name(column)) for column in columns)
        return self.table.refusal(
            f"columns {' and '.join(map(self.table.title, columns))} could each be the {kind}: "
            f"give {offers}"
        )


BY_NAME = "by its name"
