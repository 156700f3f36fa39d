"""The m-array, split by number of tags, which is the sufficient statistic of the paper's model.

The m-array counts the animals released at each occasion by the occasion of their next capture.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.numerics.arrays import Array, Index, Mask, difference, take

# The kinds of recapture, by the tags at release and the tags when next caught.
ONE_ONE, TWO_ONE, TWO_TWO = range(3)


@dataclass(frozen=True)
class Counts:
    """The m-array and the first captures of a batch of data sets.

    A `tags` axis has the animals with one tag, and then those with two. In this module, a `kind`
    axis has the three kinds of recapture.
    """

    first: Array  # (tags, occasion, batch): tagged as new
    recaptures: Array  # (kind, release occasion, next capture occasion, batch)
    removed: Array  # (tags, occasion, batch): lost on capture

    @property
    def occasions(self) -> int:
        return int(self.first.shape[1])

    @cached_property
    def observed(self) -> Array:
        """The number of histories (batch)."""
        return self.first.sum(axis=(0, 1))

    @cached_property
    def departures(self) -> Array:
        """The recaptures by the occasion of release (kind, occasion, batch)."""
        return self.recaptures.sum(axis=2)

    @cached_property
    def arrivals(self) -> Array:
        """The recaptures by the occasion of recapture (kind, occasion, batch)."""
        return self.recaptures.sum(axis=1)

    @cached_property
    def recaptured(self) -> Mask:
        """Whether any animal was recaptured (batch)."""
        return np.any(self.arrivals, axis=(0, 1))

    @cached_property
    def caught(self) -> Array:
        """All captures, first or not (tags, occasion, batch)."""
        again = self.arrivals
        return self.first + np.stack([again[ONE_ONE] + again[TWO_ONE], again[TWO_TWO]])

    @cached_property
    def released(self) -> Array:
        """The animals that were caught and not lost on capture (tags, occasion, batch)."""
        return self.caught - self.removed

    @property
    def last(self) -> Array:
        """The animals that were released and never seen again (tags, occasion, batch)."""
        out = self.departures
        return difference(self.released, np.stack([out[ONE_ONE], out[TWO_ONE] + out[TWO_TWO]]))

    def after(self, gap: int) -> Array:
        """Return the recaptures (kind, batch) that came `gap` intervals after release."""
        release = np.arange(self.occasions - gap)
        return self.recaptures[:, release, release + gap].sum(axis=1)

    def take(self, rows: Index) -> Counts:
        return Counts(*take(rows, self.first, self.recaptures, self.removed))

    def __add__(self, other: Counts) -> Counts:
        return Counts(
            self.first + other.first,
            self.recaptures + other.recaptures,
            self.removed + other.removed,
        )


def join(batches: Sequence[Counts]) -> Counts:
    """Concatenate several batches of counts into one batch."""
    if len(batches) == 1:
        return batches[0]
    return Counts(
        np.concatenate([part.first for part in batches], axis=-1),
        np.concatenate([part.recaptures for part in batches], axis=-1),
        np.concatenate([part.removed for part in batches], axis=-1),
    )


def count_histories(
    tags: NDArray[np.int8], animals: Array, removed: Mask, data_set: Any = 0, batch: int = 1
) -> Counts:
    """Tabulate the m-arrays of `batch` data sets, given the `data_set` of each history.

    `tags` (history, occasion) holds the number of tags seen, or 0 if the animal was not caught.
    `animals` (history) is the number of animals with each history, and `removed` (history) says
    whether they were lost at their last capture.
    """
    k = tags.shape[1]
    history, occasion = np.nonzero(tags)
    held = tags[history, occasion].astype(np.intp) - 1
    weight, member = animals[history], np.broadcast_to(data_set, animals.shape)[history]
    is_first = np.diff(history, prepend=-1) != 0
    is_last = np.diff(history, append=-1) != 0

    def table(cells: NDArray[np.intp], chosen: Mask, shape: tuple[int, ...]) -> Array:
        size = int(np.prod(shape)) * batch
        sums = np.bincount((cells * batch + member)[chosen], weight[chosen], minlength=size)
        return sums.astype(float).reshape(*shape, batch)

    cell = held * k + occasion
    kind = held + np.minimum(held, np.roll(held, -1))
    return Counts(
        first=table(cell, is_first, (2, k)),
        recaptures=table((kind * k + occasion) * k + np.roll(occasion, -1), ~is_last, (3, k, k)),
        removed=table(cell, is_last & removed[history], (2, k)),
    )
