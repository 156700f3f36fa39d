"""Simulating distinct histories with their counts, for truths whose counts are not sufficient.

Animals that are alike in every way, their history included, share a row and one draw. So the cost
levels off as the population grows.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.model.scenario import Scenario
from jstl.model.tags import BOTH_TAGS, FIRST_TAG, SECOND_TAG, SETS_OF_STATES, TagPair, TagStates
from jstl.numerics.arrays import Array, Index, Mask, distinct_rows

NEVER = -1


class TagHistories(NamedTuple):
    """Distinct histories. The first three are (history, occasion), and the others (history)."""

    caught: Mask
    tags: NDArray[np.int8]  # the set that it came with; at its first capture, that it left with
    added: NDArray[np.int8]
    permanent: Mask
    recycled: Mask  # whether it began on an animal that had been tagged before
    animals: NDArray[np.int64]

    def only(self, chosen: Any) -> TagHistories:
        return TagHistories(*(part[chosen] for part in self))


class _Rows(NamedTuple):
    """Living animals, and their present histories."""

    animals: NDArray[np.int64]
    hidden_class: Index
    first_ever: Index  # the occasion of its first capture in any history, or NEVER
    tags: NDArray[np.int8]
    put_on: Index  # (row, tag): at which occasion
    permanent: Mask
    recycled: Mask
    record: NDArray[np.int8]  # (row, occasion): 0 if not caught, or 16 + 4 * added + tags seen

    def only(self, chosen: Any) -> _Rows:
        return _Rows(*(part[chosen] for part in self))


def simulate_histories(scenario: Scenario, rng: np.random.Generator) -> TagHistories:
    k, shares = scenario.occasions, scenario.class_shares
    entrants = rng.multinomial(
        scenario.superpopulation, np.outer(scenario.entry_shares, shares).ravel()
    )
    alive, ended = _untagged(np.zeros(0, np.int64), k), []
    for j, new in enumerate(entrants.reshape(k, -1)):
        alive = _captured(scenario, _joined([alive, _untagged(new, k)]), j, rng)
        if j < k - 1:
            alive, closed = _through_interval(scenario, alive, j, rng)
            ended += closed
    rows = _joined([*ended, alive])
    rows = rows.only(rows.record.any(axis=1))
    first, place = distinct_rows(np.column_stack([rows.record, rows.permanent, rows.recycled]))
    animals, rows = np.bincount(place, rows.animals).astype(np.int64), rows.only(first)
    record = rows.record
    return TagHistories(
        record > 0, record & 3, record >> 2 & 3, rows.permanent, rows.recycled, animals
    )


def _untagged(animals: NDArray[np.int64], k: int) -> _Rows:
    size = len(animals)
    return _Rows(
        animals,
        hidden_class=np.arange(size),
        first_ever=np.full(size, NEVER),
        tags=np.zeros(size, np.int8),
        put_on=np.zeros((size, 2), np.intp),
        permanent=np.zeros(size, bool),
        recycled=np.zeros(size, bool),
        record=np.zeros((size, k), np.int8),
    )


def _captured(scenario: Scenario, rows: _Rows, j: int, rng: np.random.Generator) -> _Rows:
    age = np.where(rows.first_ever == NEVER, 1, j - rows.first_ever)
    caught, missed = _split(rows, scenario.rate("capture", j, age, rows.hidden_class), rng)
    known = caught.record.any(axis=1)
    again, new = caught.only(known), caught.only(~known)

    again.record[:, j] = 16 + again.tags
    retagged, again = _split(again, scenario.retagging * (again.tags != BOTH_TAGS), rng)
    added = BOTH_TAGS & ~retagged.tags
    retagged.record[:, j] += 4 * added
    retagged.put_on[added[:, None] & [FIRST_TAG, SECOND_TAG] > 0] = j
    retagged.tags[:] = BOTH_TAGS

    new.first_ever[new.first_ever == NEVER] = j
    new.put_on[:] = j
    double, single = _split(new, scenario.double_tagged, rng)
    double.tags[:], single.tags[:] = BOTH_TAGS, FIRST_TAG
    new = _joined([double, single])
    new.record[:, j] = 16 + new.tags
    marked, unmarked = _split(new, scenario.permanent, rng)
    marked.permanent[:] = True
    return _joined([missed, again, retagged, marked, unmarked])


def _through_interval(
    scenario: Scenario, rows: _Rows, j: int, rng: np.random.Generator
) -> tuple[_Rows, list[_Rows]]:
    """Those that live on, and the histories that end."""
    never = rows.first_ever == NEVER
    phi = scenario.rate("survival", j, np.where(never, 0, j - rows.first_ever), rows.hidden_class)
    rows, dead = _split(
        rows, np.where(never & (not scenario.deaths_before_first_capture), 1, phi), rng
    )

    first, second = (
        scenario.rate("retention", j, j - when, rows.hidden_class) for when in rows.put_on.T
    )
    now = TagStates(*(1.0 * (rows.tags == tags) for tags in SETS_OF_STATES))
    moved = TagPair(first, second, math.exp(scenario.dependence), first, second).move(now)
    fates = np.maximum(np.transpose(moved), 0)
    drawn = rng.multinomial(rows.animals, fates / fates.sum(axis=1, keepdims=True))
    row, state = np.nonzero(drawn)
    rows = rows.only(row)._replace(
        animals=drawn[row, state], tags=np.array(SETS_OF_STATES, np.int8)[state]
    )

    stripped = (rows.tags == 0) & ~rows.permanent & rows.record.any(axis=1)
    closed = rows.only(stripped)
    rows.record[stripped], rows.recycled[stripped] = 0, True
    rows.put_on[rows.tags[:, None] & [FIRST_TAG, SECOND_TAG] == 0] = 0
    first_row, place = distinct_rows(np.column_stack(rows[1:]).astype(np.int8))
    merged = rows.only(first_row)._replace(
        animals=np.bincount(place, rows.animals).astype(np.int64)
    )
    return merged, [dead, closed]


def _split(rows: _Rows, chance: Array | float, rng: np.random.Generator) -> tuple[_Rows, _Rows]:
    """Those to which it happens, and the others."""
    some = rng.binomial(rows.animals, chance)
    rest = rows.animals - some
    return rows._replace(animals=some).only(some > 0), rows._replace(animals=rest).only(rest > 0)


def _joined(parts: list[_Rows]) -> _Rows:
    return _Rows(*map(np.concatenate, zip(*parts, strict=True)))
