"""A data set of tag histories, whatever it was read from."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from jstl.data.tagsets import TagSets, tag_counts
from jstl.errors import InputError, choices
from jstl.model.counts import Counts, count_histories
from jstl.numerics.arrays import Index, Mask
from jstl.wording import argument


@dataclass(frozen=True, kw_only=True)
class Histories:
    """All that a fit needs to know of the data. Every array's first axis is the history."""

    name: str
    tagsets: TagSets  # (history, occasion)
    animals: NDArray[np.int64]  # how many had this history
    removed: Mask  # whether they were lost at their last capture
    group: Index
    groups: list[str] = field(default_factory=list)  # their names, if the data have any
    tags: int = 2  # that an animal can carry
    intervals: tuple[float, ...] | None = None  # the times between occasions, unless all are 1
    notes: list[str] = field(default_factory=list)  # on all that was inferred or changed

    def __post_init__(self) -> None:
        if self.intervals is not None and len(self.intervals) != self.occasions - 1:
            raise InputError(
                f"{self.name} has {self.occasions} occasions, and so {self.occasions - 1} "
                f"intervals, but {argument('intervals')} gives {len(self.intervals)}"
            )

    @property
    def occasions(self) -> int:
        return int(self.tagsets.shape[1])

    def only(self, group: str) -> Histories:
        known = [label.casefold() for label in self.groups]
        if group.casefold() not in known:
            remedy = f"name a column with {argument('group_column')}"
            if known:
                remedy = choices(group, self.groups)
            raise InputError(f"{self.name} has no group {group!r}: {remedy}")
        index = known.index(group.casefold())
        part = self._part(self.group == index)
        return replace(part, group=np.zeros_like(part.group), groups=[self.groups[index]])

    def counts(self, by_group: bool) -> list[Counts]:
        """The sufficient statistics: of each group, or of all pooled."""
        parts = [self]
        if by_group:
            parts = [self._part(self.group == group) for group in range(len(self.groups))]
        return [
            count_histories(tag_counts(part.tagsets), part.animals.astype(float), part.removed)
            for part in parts
        ]

    def _part(self, chosen: Mask) -> Histories:
        return replace(
            self,
            tagsets=self.tagsets[chosen],
            animals=self.animals[chosen],
            removed=self.removed[chosen],
            group=self.group[chosen],
        )
