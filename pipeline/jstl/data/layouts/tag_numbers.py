"""Using two columns of tag numbers to link rows into animals, and to follow each tag."""

import re
from typing import NamedTuple

import numpy as np

from jstl.data import cells
from jstl.data.layouts.animal_ids import (
    DIGIT,
    NOBODY,
    connected_groups,
    refuse_rounded,
    time_spans,
    warn_of_variants,
)
from jstl.data.layouts.capture_times import CaptureTimes
from jstl.data.plan import Plan
from jstl.data.tagsets import CAUGHT, UNREAD, Sightings, TagSets
from jstl.data.vocabulary import NO_TAG
from jstl.model.tag_loss import BOTH_TAGS, FIRST_TAG, SECOND_TAG
from jstl.numerics.arrays import Index, Mask
from jstl.plurals import counted, for_count
from jstl.wording import argument

ABSENT, ILLEGIBLE = -1, -2

_ILLEGIBLE = re.compile(r"(?i).#|[?*]|^#$|xxx|unread|illegible|unknown|^(u|yes|present)$")
_GONE = re.compile(r"(?i)lost|torn|missing|gone|absent|scar")
_SIDES = np.array([FIRST_TAG, SECOND_TAG], np.int8)


class TagNumbers(NamedTuple):
    number: Index  # (row, side): an index into the names, or ABSENT or ILLEGIBLE
    names: list[str]

    def only(self, rows: Index) -> "TagNumbers":
        return TagNumbers(self.number[rows], self.names)


def read_numbers(plan: Plan, unknown: set[str]) -> TagNumbers:
    table, columns = plan.table, plan.columns("tag")
    for column in columns:
        refuse_rounded(table, column)
    number, names = cells.identities([*table.columns[columns[0]], *table.columns[columns[1]]])
    digits = np.mean([bool(DIGIT.search(name)) for name in names[:1000]]) > 0.6
    meaning, remark = np.arange(len(names)), np.zeros(len(names), bool)
    for i, name in enumerate(names):
        if (
            name.isalnum()
            and not name.isalpha()
            and name != "0"
            and not unknown
            and "xx" not in name.lower()
        ):
            continue
        if name == "(blank)" or name.casefold() in NO_TAG or re.fullmatch(r"-\d+", name):
            meaning[i] = ABSENT
        elif name.casefold() in unknown or _ILLEGIBLE.search(name):
            meaning[i] = ILLEGIBLE
        elif _GONE.search(name) or (digits and not DIGIT.search(name)):
            meaning[i], remark[i] = ABSENT, True
    warn_of_variants(table, columns, [names[i] for i in np.flatnonzero(meaning >= 0).tolist()])
    table.report(
        "a remark in place of a tag number",
        np.flatnonzero(remark[number].reshape(2, -1).any(axis=0)).tolist(),
        lambda row: _id_and_tags(plan, row),
        "A remark counts as no tag. If the tag was present, list the remark in "
        f"{argument('unknown_ids')}.",
    )
    number = meaning[number].reshape(2, -1).T
    table.report(
        "a tag number that cannot be read",
        np.flatnonzero((number == ILLEGIBLE).any(axis=1)).tolist(),
        lambda row: _id_and_tags(plan, row),
        "Such a tag counts as present, but its number is not used to identify the animal.",
    )
    return TagNumbers(number, names)


def link(tags: TagNumbers, animal: Index, ids: list[str]) -> tuple[Index, list[str]]:
    """Give each row with no id to the animal that shares a tag number with it, or to a new one."""
    number, size = tags.number, len(tags.names)
    legible = np.where(number[:, 0] >= 0, number[:, 0], number[:, 1])
    rows = np.flatnonzero((animal == NOBODY) & (legible >= 0))
    pairs = number[rows][(number[rows] >= 0).all(axis=1)]
    components, component = connected_groups(pairs, size)

    owner = np.full(components, NOBODY)
    row, side = np.nonzero((animal != NOBODY)[:, None] & (number >= 0))
    owner[component[number[row, side]]] = animal[row]
    row_component = component[legible[rows]]
    new, first = np.unique(row_component[owner[row_component] == NOBODY], return_index=True)
    names = [tags.names[i] for i in legible[rows][owner[row_component] == NOBODY][first]]
    owner[new] = len(ids) + np.arange(len(new))
    linked = animal.copy()
    linked[rows] = owner[row_component]
    return linked, ids + names


def tag_histories(
    plan: Plan, tags: TagNumbers, animal: Index, when: CaptureTimes, permanent: Mask
) -> tuple[Sightings, TagSets]:
    """The tags that each animal had on arrival at each capture, and the tags put on it then.

    A tag is on its animal from its first sighting to its last, even if a row between omits it.
    """
    table, k = plan.table, len(when.timeline.names)
    caught = np.zeros((animal.max() + 1, k), bool)
    caught[animal, when.occasion] = True
    row, side = np.nonzero(tags.number != ABSENT)
    if not len(row):
        raise table.refusal(f"columns {table.titles(plan.columns('tag'))} hold no tag")
    side, tag = _tags_of(plan, tags, animal, when, row, side)
    _, one_row = np.unique(tag, return_index=True)
    owner, bit = animal[row[one_row]], _SIDES[side[one_row]]
    first, last = time_spans(tag, when.occasion[row], tag.max() + 1)
    _report_clashes(plan, row, tag, owner * 2 + side[one_row], when)

    # An animal with no permanent mark must have had a tag from its first capture, even if its first
    # rows show none.
    first_caught, first_tagged = caught.argmax(axis=1), np.full(len(caught), k)
    np.minimum.at(first_tagged, owner, first)
    original = (first == first_tagged[owner]) & ~permanent[owner]
    first = np.where(original, first_caught[owner], first)
    later = first > first_caught[owner]

    arrived, added, recorded = np.zeros((3, *caught.shape), np.int8)
    np.bitwise_or.at(added, (owner[later], first[later]), bit[later])
    np.bitwise_or.at(recorded, (animal[row], when.occasion[row]), _SIDES[side])
    for j in range(k):
        on = (first + later <= j) & (j <= last)
        np.bitwise_or.at(arrived[:, j], owner[on], bit[on])
    arrived *= caught

    def rows_where(cell: Mask) -> list[int]:
        return np.flatnonzero(cell[animal, when.occasion]).tolist()

    table.report(
        "a tag that is not recorded, and is seen later",
        rows_where(arrived & ~recorded > 0),
        lambda row: _id_and_tags(plan, row),
        "Such a tag was assumed to be present but overlooked.",
    )
    unexplained = caught & (arrived == 0) & ~permanent[:, None]
    table.report(
        "an animal known by its id alone",
        rows_where(unexplained),
        lambda row: _id_and_tags(plan, row),
        "jstl assumes that nobody checked such an animal's tags, or that it had one tag if the row "
        "is its first capture. If the id is a permanent mark and the animal had lost its tags, "
        f"give {_permanent_ids(plan)}. If another column shows which animals have a permanent "
        "mark, name that column instead.",
    )
    if later.any():
        table.note(
            f"{counted(later.sum(), 'new tag number')} on previously caught animals "
            f"{for_count(later.sum(), 'was', 'were')} read as re-tagging."
        )
    sightings = CAUGHT * caught + arrived + UNREAD * BOTH_TAGS * unexplained
    never_tagged = np.flatnonzero(unexplained[np.arange(len(caught)), first_caught])
    sightings[never_tagged, first_caught[never_tagged]] = CAUGHT + FIRST_TAG
    return sightings.astype(np.int8), added


def _permanent_ids(plan: Plan) -> str:
    """The argument that makes the ids permanent marks."""
    columns = plan.columns("animal")
    return argument("permanent_column", plan.table.name(columns[0]) if len(columns) == 1 else "all")


def _tags_of(
    plan: Plan, tags: TagNumbers, animal: Index, when: CaptureTimes, row: Index, side: Index
) -> tuple[Index, Index]:
    """For each cell that shows a tag, the side that the tag is really on, and the tag's index."""
    number, size = tags.number[row, side], len(tags.names) + 1
    legible = number >= 0
    owned = np.unique(animal[row[legible]] * size + number[legible]) % size
    shared = legible & (np.bincount(owned, minlength=size)[number] > 1)
    plan.table.report(
        "a tag number that is on two animals",
        np.unique(row[shared]).tolist(),
        lambda row: _id_and_tags(plan, row),
        "Rows with different ids were kept as separate animals.",
    )

    # A number belongs on the side where it is most often seen. Some animals carry the same number
    # on both sides.
    _, which = np.unique(
        animal[row] * size + np.where(legible, number, size - 1), return_inverse=True
    )
    twin = np.zeros(which.max() + 1, bool)
    twin[which[tags.number[row, 0] == tags.number[row, 1]]] = True
    earliest = np.empty(len(twin))
    by_time = np.argsort(-when.time[row], kind="stable")
    earliest[which[by_time]] = side[by_time]
    usual = np.bincount(which, side - 0.5) + (earliest - 0.5) / 2 > 0
    swapped = legible & ~twin[which] & (usual[which] != side)
    plan.table.report(
        "a tag number on the other side than in the animal's other rows",
        np.unique(row[swapped]).tolist(),
        lambda row: _id_and_tags(plan, row),
        "The left and right tags were assumed to be swapped by mistake, and were swapped back.",
    )
    # The other tag in the row is swapped too, unless it is known to be on its usual side.
    settled = legible & (np.bincount(which)[which] > 1) & ~swapped
    in_row = np.zeros(len(animal), np.int8)
    np.add.at(in_row, row, swapped.astype(np.int8) - settled)
    side = np.where(swapped | (~settled & (in_row[row] > 0)), 1 - side, side)

    place = animal[row] * 2 + side
    number = _nearest_legible(place, when.time[row], number)
    return side, np.unique(place * size + number % size, return_inverse=True)[1]


def _nearest_legible(place: Index, time: Index, number: Index) -> Index:
    """Replace an illegible number with the previous legible one on its side, or else the next."""
    number, order = number.copy(), np.lexsort([time, place])
    for cells_in_turn in (order, order[::-1]):
        legible = np.where(number[cells_in_turn] >= 0, np.arange(len(order)), 0)
        source = cells_in_turn[np.maximum.accumulate(legible)]
        fill = (number[cells_in_turn] < 0) & (place[source] == place[cells_in_turn])
        number[cells_in_turn[fill]] = number[source[fill]]
    return np.maximum(number, -1)


def _report_clashes(plan: Plan, row: Index, tag: Index, place: Index, when: CaptureTimes) -> None:
    """Report two numbers on one side of an animal at once. `place` is each tag's animal and side.

    Either a number was misrecorded, or two animals share a number.
    """
    first, last = time_spans(tag, when.time[row], tag.max() + 1)
    order = np.lexsort([first, place])
    before, after = order[:-1], order[1:]
    clash = (place[before] == place[after]) & (first[after] <= last[before])
    rows = np.unique(row[np.isin(tag, [before[clash], after[clash]])]).tolist()
    if not plan.columns("animal") and len(rows) > max(10, 0.2 * len(when.time)):
        raise plan.table.fault(
            rows[0],
            f"the tag numbers in this row ({_id_and_tags(plan, rows[0])}) and in many others are "
            "each paired with several numbers at the same time, so they cannot identify the "
            f"animals: give {argument('animal_column')}",
        )
    plan.table.report(
        "two numbers on one side at the same time",
        rows,
        lambda row: _id_and_tags(plan, row),
        "One number may be a recording error, or two animals may share a number. The rows were "
        "kept as one animal.",
    )


def _id_and_tags(plan: Plan, row: int) -> str:
    table = plan.table
    shown = [*plan.columns("animal"), *plan.columns("tag")]
    return ", ".join(f"{table.name(i)} {table.columns[i][row] or 'blank'}" for i in shown)
