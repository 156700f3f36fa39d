"""A simulator of tag histories for any population, by binomial and multinomial splitting.

It serves the populations for which the m-array is not sufficient. Animals that are alike in every
way, their histories included, share one row and one random draw. So the cost levels off as the
population grows.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from jstl.model.states import STATES, moved, transition_probabilities
from jstl.model.tag_loss import BOTH_TAGS, FIRST_TAG, SECOND_TAG
from jstl.model.truth import NEVER, Living, Truth
from jstl.numerics.arrays import Array, Index, Mask, distinct_rows

# A capture is packed into one byte: _CAUGHT, plus the sets of tags that were seen, added and
# unread, each times its multiplier.
_CAUGHT, _SEEN, _ADDED, _UNREAD = 64, 1, 4, 16
_SETS = np.array(STATES, np.int8)


class TagHistories(NamedTuple):
    """Distinct simulated histories, and the number of animals with each.

    The first four arrays are (history, occasion), and the others are (history).
    """

    caught: Mask
    tags: NDArray[np.int8]  # the tags that were seen, or at first capture those that were put on
    added: NDArray[np.int8]
    unread: NDArray[np.int8]
    permanent: Mask
    recycled: Mask  # whether the history began on an animal that had been tagged before
    removed: Mask
    kind: NDArray[np.int32]
    replicate: NDArray[np.int32]
    animals: NDArray[np.int64]

    def only(self, chosen: Any) -> TagHistories:
        return TagHistories(*(part[chosen] for part in self))

    def recycled_fraction(self, replicates: int) -> Array:
        """Return the recycled fraction (replicate, occasion), or NaN where none was caught."""
        history, occasion = np.nonzero(self.caught)
        is_first = np.diff(history, prepend=-1) != 0
        cell, animals = (
            self.replicate[history] * self.caught.shape[1] + occasion,
            self.animals[history],
        )
        recycled, caught = (
            np.bincount(cell, weights, replicates * self.caught.shape[1]).reshape(replicates, -1)
            for weights in (animals * is_first * self.recycled[history], animals)
        )
        with np.errstate(invalid="ignore"):
            return recycled / caught

    def with_scars_seen(self, probability: float, rng: Generator) -> TagHistories:
        """Leave `recycled` true only where a scar is seen, which happens with this probability."""
        seen = rng.binomial(self.animals, probability * self.recycled)
        unseen = self._replace(animals=self.animals - seen, recycled=np.zeros_like(self.recycled))
        both = TagHistories.joined([unseen, self._replace(animals=seen)])
        return both.only(both.animals > 0)

    @classmethod
    def joined(cls, parts: Sequence[TagHistories]) -> TagHistories:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def by_replicate(self, replicates: int) -> list[TagHistories]:
        """Split the histories into one set for each replicate."""
        order = np.argsort(self.replicate, kind="stable")
        starts = np.searchsorted(self.replicate[order], np.arange(1, replicates))
        return [self.only(rows) for rows in np.split(order, starts)]


class _Rows(NamedTuple):
    """The state of the simulation. Each row is a set of identical animals and their history."""

    animals: NDArray[np.int64]
    replicate: NDArray[np.int32]
    kind: NDArray[np.int32]
    hidden_class: NDArray[np.int8]
    first_ever: NDArray[np.int8]  # the occasion of first capture in any history, or NEVER
    tags: NDArray[np.int8]
    put_on: NDArray[np.int8]  # (row, tag): the occasion at which each tag was put on
    permanent: Mask
    recycled: Mask
    removed: Mask
    caught_before: Mask  # as in `Living`; unlike the record, this is kept when the tags are lost
    record: NDArray[np.int8]  # (row, occasion): 0 if not caught
    history_began: NDArray[np.int8]  # the first occasion in the record, or NEVER

    def only(self, chosen: Any) -> _Rows:
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return _Rows._make(np.take(part, rows, axis=0) for part in self)

    @property
    def known(self) -> Any:
        """Whether the animals of each row would be recognised if they were caught."""
        return self.history_began != NEVER

    def at(self, j: int) -> Living:
        """Describe the rows at occasion j, in the form that a `Truth` takes."""
        return Living(
            time=j,
            kind=self.kind.astype(np.intp),
            hidden_class=self.hidden_class.astype(np.intp),
            age=np.where(self.first_ever == NEVER, NEVER, j - self.first_ever.astype(np.intp)),
            history_age=np.where(self.known, j - self.history_began.astype(np.intp), NEVER),
            caught_before=self.caught_before,
        )


def simulate_histories(truth: Truth, *streams: Generator, replicates: int = 1) -> TagHistories:
    """Simulate `replicates` replicates from one random stream, or one from each of several."""
    k = truth.occasions
    entrants = np.concatenate([truth.entrants(replicates, stream) for stream in streams])
    alive, ended = _untagged(0 * entrants[:, 0], k), []
    for j in range(k):
        alive, removed = _through_occasion(
            truth, _joined([alive, _untagged(entrants[:, j], k)]), j, streams
        )
        ended.append(removed)
        if j < k - 1:
            alive, closed = _through_interval(truth, alive, j, streams)
            ended += closed
    rows = _joined([*ended, alive])
    recorded = "replicate", "kind", "permanent", "recycled", "removed", "record"
    rows = _merged(rows.only(rows.known), recorded)
    tags, added, unread = (rows.record // part & BOTH_TAGS for part in (_SEEN, _ADDED, _UNREAD))
    flags = rows.permanent, rows.recycled, rows.removed
    return TagHistories(
        rows.record > 0, tags, added, unread, *flags, rows.kind, rows.replicate, rows.animals
    )


def _untagged(animals: NDArray[np.int64], k: int) -> _Rows:
    """Make rows for new entrants, from their numbers (replicate, kind, hidden class)."""
    replicate, kind, hidden_class = np.nonzero(animals)
    size = len(kind)
    return _Rows(
        animals[replicate, kind, hidden_class],
        replicate.astype(np.int32),
        kind.astype(np.int32),
        hidden_class.astype(np.int8),
        first_ever=np.full(size, NEVER, np.int8),
        tags=np.zeros(size, np.int8),
        put_on=np.zeros((size, 2), np.int8),
        permanent=np.zeros(size, bool),
        recycled=np.zeros(size, bool),
        removed=np.zeros(size, bool),
        caught_before=np.zeros(size, bool),
        record=np.zeros((size, k), np.int8),
        history_began=np.full(size, NEVER, np.int8),
    )


def _through_occasion(
    truth: Truth, rows: _Rows, j: int, streams: Sequence[Generator]
) -> tuple[_Rows, _Rows]:
    """Simulate occasion j, and return the animals that remain and those lost on capture."""
    caught, missed = _split_binomial(rows, truth.chance("capture", rows.at(j)), streams)
    caught = caught._replace(caught_before=np.full(len(caught.kind), truth.has_trap_response))
    missed = missed._replace(caught_before=np.zeros(len(missed.kind), bool))
    again = _recaptured(truth, caught.only(caught.known), j, streams)

    new = caught.only(~caught.known)
    marks = truth.first_marks(new.at(j))
    new, mark = _split_multinomial(new, marks.reshape(len(marks), 2 * len(_SETS)), streams)
    new = new._replace(permanent=mark < len(_SETS), tags=_SETS[mark % len(_SETS)])
    new.first_ever[new.first_ever == NEVER] = j
    new.put_on[:] = new.history_began[:] = j
    new.record[:, j] = _CAUGHT + new.tags

    caught = _joined([again, new])
    removed, released = _split_binomial(caught, truth.chance("removal", caught.at(j)), streams)
    removed.removed[:] = True
    return _joined([missed, released]), removed


def _recaptured(truth: Truth, rows: _Rows, j: int, streams: Sequence[Generator]) -> _Rows:
    """Record the recapture of known animals at occasion j, with any re-tagging or unread tags."""
    rows.record[:, j] = _CAUGHT + rows.tags
    lacks_a_tag = rows.tags != truth.full_set
    retagged, rows = _split_binomial(
        rows, truth.chance("retagging", rows.at(j)) * lacks_a_tag, streams
    )
    added = truth.full_set & ~retagged.tags
    retagged.record[:, j] += _ADDED * added
    retagged.put_on[added[:, None] & [FIRST_TAG, SECOND_TAG] > 0] = j
    retagged.tags[:] = truth.full_set
    shares = truth.unread(rows.at(j))
    if shares[:, 1:].any():
        rows, unread = _split_multinomial(rows, shares, streams)
        rows.record[:, j] = (rows.record[:, j] & ~unread) + _UNREAD * unread
    return _joined([rows, retagged])


def _through_interval(
    truth: Truth, rows: _Rows, j: int, streams: Sequence[Generator]
) -> tuple[_Rows, list[_Rows]]:
    """Simulate death and tag loss in interval j, and return the survivors and ended histories."""
    rows, dead = _split_binomial(rows, truth.chance("survival", rows.at(j)), streams)
    tagless, rows = rows.only(rows.tags == 0), rows.only(rows.tags > 0)

    living, ages = rows.at(j), j - rows.put_on.T.astype(np.intp)
    first, second, first_alone, second_alone = (
        truth.tag_stays(living, tag, ages[tag], alone) for alone in (False, True) for tag in (0, 1)
    )
    odds_ratio = np.exp(truth.chance("dependence", living))
    gamma = transition_probabilities(first, second, odds_ratio, first_alone, second_alone)
    after = moved(1.0 * (rows.tags == _SETS[:, None]), gamma)
    rows, state = _split_multinomial(rows, np.maximum(after.T, 0), streams)
    rows = rows._replace(tags=_SETS[state])
    rows.put_on[rows.tags[:, None] & [FIRST_TAG, SECOND_TAG] == 0] = 0

    lost_last_tag = (rows.tags == 0) & ~rows.permanent
    closed = rows.only(lost_last_tag)
    rows.record[lost_last_tag], rows.history_began[lost_last_tag], rows.recycled[lost_last_tag] = (
        0,
        NEVER,
        True,
    )
    if not truth.recycling:
        rows = rows.only(~lost_last_tag)
    elif truth.recycling < 1:
        _, rows = _split_binomial(rows, (1 - truth.recycling) * lost_last_tag, streams)
    alive = _joined([tagless, rows])
    return _merged(alive, _Rows._fields[1:-1]), [dead.only(dead.known), closed]


def _split_binomial(
    rows: _Rows, probability: Array | float, streams: Sequence[Generator]
) -> tuple[_Rows, _Rows]:
    """Split the animals into those to which an event happens and the rest."""
    if not np.any(probability):
        return rows.only(np.zeros(0, np.intp)), rows
    some = _draw_by_stream(
        Generator.binomial, rows, np.broadcast_to(probability, rows.animals.shape), streams
    )
    rest = rows.animals - some
    return rows._replace(animals=some).only(some > 0), rows._replace(animals=rest).only(rest > 0)


def _split_multinomial(
    rows: _Rows, weights: Array, streams: Sequence[Generator]
) -> tuple[_Rows, Index]:
    """Divide the animals among outcomes in proportion to `weights` (row, outcome).

    The results are the new rows, and the outcome of each.
    """
    shares = weights / weights.sum(axis=1, keepdims=True)
    shares = np.broadcast_to(shares, (len(rows.animals), shares.shape[1]))
    drawn = _draw_by_stream(Generator.multinomial, rows, shares, streams)
    row, outcome = np.nonzero(drawn)
    return rows.only(row)._replace(animals=drawn[row, outcome]), outcome


def _draw_by_stream(
    sampler: Any, rows: _Rows, probabilities: Array, streams: Sequence[Generator]
) -> NDArray[np.int64]:
    """Draw once for each row, from the random stream of the row's replicate.

    A replicate therefore gets the same draws as it would if it were simulated alone.
    """
    if len(streams) == 1:
        return sampler(streams[0], rows.animals, probabilities)
    order = np.argsort(rows.replicate.astype(np.uint16), kind="stable")
    ends = np.cumsum(np.bincount(rows.replicate, minlength=len(streams))).tolist()
    animals, probabilities = rows.animals[order], probabilities.take(order, axis=0)
    drawn = np.empty(probabilities.shape, np.int64)
    drawn[order] = np.concatenate(
        [
            sampler(stream, animals[start:end], probabilities[start:end])
            for stream, start, end in zip(streams, [0, *ends], ends, strict=False)
        ]
    )
    return drawn


def _merged(rows: _Rows, fields: Sequence[str]) -> _Rows:
    """Merge the rows that agree in these fields, and add up their animals."""
    parts = [getattr(rows, name) for name in fields]
    columns = [(part if part.ndim == 2 else part[:, None]).view(np.int8) for part in parts]
    first, place = distinct_rows(np.hstack(columns))
    return rows.only(first)._replace(animals=np.bincount(place, rows.animals).astype(np.int64))


def _joined(parts: list[_Rows]) -> _Rows:
    return _Rows(*map(np.concatenate, zip(*parts, strict=True)))
