"""A batch of data sets of tag histories, and the summary statistics that every fit needs.

A set of tags is stored as a bit mask: see `tag_loss.py`. `design.py` defines a kind of animal.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.model.design import Design
from jstl.model.m_array import TWO_ONE, TWO_TWO, Counts, count_histories
from jstl.model.tag_loss import BOTH_TAGS
from jstl.numerics.arrays import Array, Index, Mask


class DataSets(NamedTuple):
    """The histories of all the data sets in a batch, stacked into one table.

    The first four arrays are (history, occasion), and the others are (history).
    """

    caught: Mask
    present: NDArray[np.int8]  # the tags that were seen, or at first capture those that were put on
    absent: NDArray[np.int8]  # the tags that were looked for and not found
    added: NDArray[np.int8]  # the tags that were put on at a recapture
    removed: Mask  # whether the animal was lost on capture
    permanent: Mask  # whether the animal has a permanent mark
    recycled: Mask  # whether the history began with the scar of an earlier tag
    kind: Index
    animals: Array  # the number of animals with this history
    data_set: Index
    batch: int  # the number of data sets

    def only(self, histories: Any) -> DataSets:
        """Select some of the histories, and keep the number of data sets."""
        parts: Any = self[:-1]
        return DataSets._make([*(part[histories] for part in parts), self.batch])

    @property
    def first(self) -> Index:
        """The occasion of first capture (history)."""
        return self.caught.argmax(axis=1)

    @property
    def last(self) -> Index:
        """The occasion of last capture (history)."""
        return self.caught.shape[1] - 1 - self.caught[:, ::-1].argmax(axis=1)

    @property
    def is_ordinary(self) -> Mask:
        """Whether each data set (batch) has no permanent mark, scar, re-tagging or unread tag."""
        unread = self.caught & (self.present | self.absent != BOTH_TAGS)
        unusual = self.permanent | self.recycled | (unread | (self.added > 0)).any(axis=1)
        return np.bincount(self.data_set[unusual], minlength=self.batch) == 0

    def counts(self) -> Counts:
        """Return the m-arrays. Unless the data are ordinary, they only give starting values."""
        tags = self.caught.astype(np.int8) + (self.present == BOTH_TAGS)
        return count_histories(tags, self.animals, self.removed, self.data_set, self.batch)

    def total(self, weights: Any, cell: Any = 0, cells: int = 1) -> Array:
        """Sum animals x weights into an array (cell, batch). Each history adds to its `cell`."""
        place = cell * self.batch + self.data_set
        sums = np.bincount(place, self.animals * weights, cells * self.batch)
        return sums.astype(float).reshape(cells, self.batch)


def tag_ages(added: NDArray[np.int8], first: Index, tag: int) -> Index:
    """Return the number of intervals since `tag` was put on (history, interval)."""
    occasion = np.arange(added.shape[1])
    put_on = np.maximum(np.maximum.accumulate(occasion * (added & tag > 0), axis=1), first[:, None])
    return np.maximum(occasion - put_on, 0)[:, :-1]


class Summary(NamedTuple):
    """The statistics behind the starting values, the least possible N and identifiability."""

    pooled: Counts  # summed over the groups
    entered: Array  # (group, occasion, batch): first captures, without those that showed a scar
    recaptures: Array  # (kind, batch)
    shows_tag_loss: Mask  # (kind, interval, batch): whether the loss of a tag could be seen
    has_marked_pairs: Mask  # (batch): whether any animal had two tags and a permanent mark

    @classmethod
    def of_counts(cls, groups: Sequence[Counts]) -> Summary:
        def may_carry_two(counts: Counts) -> Mask:
            recaught = counts.arrivals[TWO_ONE] + counts.arrivals[TWO_TWO]
            return np.cumsum(counts.released[1] - recaught, axis=0)[:-1] > 0

        return cls(
            pooled=reduce(add, groups),
            entered=np.array([counts.first.sum(axis=0) for counts in groups]),
            recaptures=np.array([counts.arrivals.sum(axis=(0, 1)) for counts in groups]),
            shows_tag_loss=np.array([may_carry_two(counts) for counts in groups]),
            has_marked_pairs=np.zeros(len(groups[0].observed), bool),
        )

    @classmethod
    def of_histories(cls, data: DataSets, design: Design) -> Summary:
        k, kinds = design.occasions, len(design.group_of_kind)
        first, last = data.first, data.last
        shows_loss = np.zeros((kinds, k - 1, data.batch), bool)
        marked_pairs = np.zeros(data.batch, bool)
        may_carry = np.zeros(len(first), np.int8)
        for j in range(k - 1):
            may_carry = may_carry | BOTH_TAGS * (first == j)
            may_carry = may_carry & ~data.absent[:, j] | data.added[:, j]
            may_carry = may_carry * ~(data.removed & (last <= j))
            shown = (may_carry == BOTH_TAGS) | (data.permanent & (may_carry > 0))
            shows_loss[data.kind[shown], j, data.data_set[shown]] = True
            marked_pairs[data.data_set[data.permanent & (may_carry == BOTH_TAGS)]] = True
        cell = design.group_of_kind[data.kind] * k + first
        return cls(
            pooled=data.counts(),
            entered=data.total(~data.recycled, cell, design.groups * k).reshape(-1, k, data.batch),
            recaptures=data.total(data.caught.sum(axis=1) - 1, data.kind, kinds),
            shows_tag_loss=shows_loss,
            has_marked_pairs=marked_pairs,
        )
