"""A data set of tag histories, whatever it was read from."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jstl.data.cells import negative_placeholders, typed
from jstl.data.plurals import counted
from jstl.data.table import Problem
from jstl.data.tagsets import CAUGHT, UNREAD, Sightings, TagSets, tag_counts, unread
from jstl.data.vocabulary import NAMES, plain
from jstl.errors import InputError, choices
from jstl.model.scenario import Survey
from jstl.model.simulate_histories import TagHistories
from jstl.numerics.arrays import Index, Mask, distinct_rows
from jstl.wording import argument

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Source:
    """Where histories came from, and how they were read."""

    name: str
    unit: str = "row"
    columns: list[dict[str, str]] = field(default_factory=list)  # name, role and evidence
    other_rows: dict[int, str] = field(default_factory=dict)  # by line, the role of all but data
    notes: list[str] = field(default_factory=list)  # on all that was inferred or changed
    warnings: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    conflicts: dict[str, str] = field(default_factory=dict)  # by column, why it is no covariate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Histories:
    """Tag histories, and all that a fit needs to know of them.

    `jstl.read` makes them, and explains the public parts. Every array's first axis is the history.
    """

    source: Source
    sightings: Sightings  # (history, occasion); at a first capture, the tags that it left with
    added: TagSets  # (history, occasion): the tags that were put on at a recapture
    animals: NDArray[np.int64]  # how many had this history
    removed: Mask  # whether they were lost at their last capture
    permanent: Mask  # whether they would be known without a tag
    recycled: Mask  # whether a scar showed that they had been tagged before
    group: Index
    lines: Index  # where they stand in the source
    cells: dict[str, NDArray[np.object_]] = field(default_factory=dict)  # the covariates, as text
    levels: dict[str, list[str]] = field(default_factory=dict)  # of those that came as factors
    groups: list[str] = field(default_factory=list)  # their names, if the data have any
    tags: int = 2  # that an animal can carry
    occasion_names: list[str] = field(default_factory=list)
    intervals: tuple[float, ...] | None = None  # the times between occasions, unless all are 1
    unit: str = ""  # of time, that survival and retention are for, if it is known

    def __post_init__(self) -> None:
        if self.intervals is not None and len(self.intervals) != self.occasions - 1:
            raise InputError(
                f"{self.name} has {self.occasions} occasions, so it needs "
                f"{counted(self.occasions - 1, 'interval')}, but {argument('intervals')} gives "
                f"{len(self.intervals)}"
            )

    @classmethod
    def of(
        cls, source: Source, sightings: Sightings, animals: NDArray[np.int64], **given: Any
    ) -> Histories:
        """With nothing out of the ordinary, but for what is `given`."""
        size = len(sightings)
        ordinary: dict[str, Any] = {
            name: np.zeros(size, bool) for name in ("removed", "permanent", "recycled")
        }
        ordinary |= {"added": np.zeros_like(sightings), "group": np.zeros(size, np.intp)}
        names = [f"{j + 1}" for j in range(sightings.shape[1])]
        ordinary |= {"lines": np.arange(size) + 1, "occasion_names": names}
        return cls(source=source, sightings=sightings, animals=animals, **ordinary | given)

    @classmethod
    def simulated(
        cls, drawn: TagHistories, data: str = "R", survey: Survey | None = None
    ) -> Histories:
        """R' has only each animal's first history, and in "scars" the recycled are known."""
        if data == "R'":
            drawn = drawn.only(~drawn.recycled)
        known: dict[str, Any] = {}
        if survey:
            known = {"intervals": survey.intervals, "tags": 1 if survey.single_marks else 2}
            known |= {"groups": survey.groups, "group": drawn.kind.astype(np.intp)}
        return cls.of(
            Source("the simulated data"),
            (CAUGHT * drawn.caught + UNREAD * drawn.unread + drawn.tags).astype(np.int8),
            drawn.animals,
            added=drawn.added,
            removed=drawn.removed,
            permanent=drawn.permanent,
            recycled=drawn.recycled & (data == "scars"),
            **known,
        )

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def warnings(self) -> list[str]:
        return self.source.warnings

    @property
    def occasions(self) -> int:
        return int(self.sightings.shape[1])

    @property
    def caught(self) -> Mask:
        return self.sightings > 0

    @property
    def tags_seen(self) -> NDArray[np.int8]:
        return tag_counts(self.sightings)

    @property
    def covariates(self) -> pd.DataFrame:
        import pandas as pd

        columns = {name: self.covariate(name) for name in self.cells}
        return pd.DataFrame(columns, index=range(len(self.animals)))

    @property
    def needs_signs(self) -> bool:
        """Whether they hold more than a digit for each tag can show."""
        unusual = (self.permanent, self.recycled, self.added, unread(self.sightings))
        return any(np.any(part) for part in unusual)

    def covariate(self, name: str) -> NDArray[Any]:
        as_text = plain(name) in NAMES["animal"] or name in self.levels
        cells = self.cells[name].tolist()
        unknown = [] if as_text else negative_placeholders(list(set(cells)))
        return typed(["" if cell in unknown else cell for cell in cells], as_text=as_text)

    def only(self, group: str) -> Histories:
        known = [label.casefold() for label in self.groups]
        if group.casefold() not in known:
            remedy = (
                f"the data have no groups, so name their column with {argument('group_column')}"
            )
            if known:
                remedy = choices(group, self.groups)
            raise InputError(f"{self.name} has no group {group!r}: {remedy}")
        index = known.index(group.casefold())
        part = self.part(self.group == index)
        return replace(part, group=np.zeros_like(part.group), groups=[self.groups[index]])

    def part(self, chosen: Mask | Index) -> Histories:
        arrays: dict[str, Any] = {
            name: value[chosen]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        return replace(
            self, **arrays, cells={name: text[chosen] for name, text in self.cells.items()}
        )


def merged(data: Histories, by: list[np.ndarray]) -> tuple[Index, Histories]:
    """A row for each distinct history and value of `by`, and which of the rows each one was."""
    codes = [np.unique(values, return_inverse=True)[1].astype(np.int32) for values in by]
    flags = [data.sightings, data.added, data.removed, data.permanent, data.recycled]
    table = np.hstack(
        [np.column_stack(flags).astype(np.int8), np.column_stack(codes).view(np.int8)]
    )
    first, place = distinct_rows(table)
    return first, replace(
        data.part(first), animals=np.bincount(place, data.animals).astype(np.int64)
    )
