"""Tag histories from permanently marked animals, whose tags were counted at each sighting.

A permanent mark shows when an animal lost its last tag, so these data give both analyses: R, of
every tag history (recycled animals included), and R', of only each animal's first history.
"""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jstl.data.histories import Histories, Source
from jstl.data.layouts.by_history import find_animals
from jstl.data.layouts.history_column import from_strings
from jstl.data.layouts.yes_no_columns import yes_or_no
from jstl.data.options import Reading
from jstl.data.plan import BY_NAME, Plan
from jstl.data.roles.counts import named_counts
from jstl.data.selection import selected
from jstl.data.sources import load
from jstl.data.table import Table
from jstl.data.tabulate import tabulate
from jstl.data.tagsets import from_tagsets
from jstl.errors import InputError
from jstl.model.tag_loss import BOTH_TAGS, FIRST_TAG
from jstl.numerics.arrays import Mask
from jstl.plurals import counted
from jstl.wording import argument

_UNKNOWN = -1


def read_permanent(
    path: Path,
    sightings: str,
    tag_counts: str,
    window: tuple[int, int] | None,
    reading: Reading,
) -> tuple[Histories, Histories]:
    """The histories for R and for R', over the occasions in `window`, which count from 1.

    The notes of their source list every repair that was made to the tag counts.
    """
    table = selected(tabulate(load(path, reading), [sightings, tag_counts]), reading).kept
    notes = table.sheet.notes
    columns = table.named(sightings), table.named(tag_counts)
    # The tag counts give the number of occasions even if a spreadsheet has dropped leading zeros.
    k = max(len(cell.replace(" ", "")) for column in columns for cell in set(table.columns[column]))
    seen = from_strings(table, columns[0], Reading(tags=1, occasions=k)).sightings > 0
    counts = _read_counts(table, columns[1], k)
    plan = Plan(table)
    plan.give("history", columns[:1], f"by {argument('sightings')}")
    plan.give("tags seen", columns[1:], f"by {argument('tag_counts')}")
    plan.give("animal", plan.suited("animal")[:1], BY_NAME)
    plan.give("removed", plan.suited("removed")[:1], BY_NAME)
    _refuse_repeated_animals(plan)
    named_counts(plan)
    number = find_animals(plan, yes_or_no(plan, "removed")).number
    unused = [i for i in plan.free if i not in [table.named(test.column) for test in reading.where]]
    if unused:
        table.note(f"The analysis does not use {table.mention(unused)}.")

    first, last = window or (1, seen.shape[1])
    if not 1 <= first < last <= seen.shape[1]:
        given = argument("occasions", f"{first}-{last}")
        raise InputError(
            f"{given}: choose two or more of the occasions of {path}, which are 1-{seen.shape[1]}"
        )
    earlier, within = seen[:, : first - 1].any(axis=1), seen[:, first - 1 : last].any(axis=1)
    for left_out, reason in (
        (earlier, f"first seen before occasion {first}"),
        (~earlier & ~within, f"not seen in occasions {first}-{last}"),
    ):
        if left_out.any():
            animals = counted(np.abs(number[left_out]).sum(), "animal")
            notes.append(f"The analysis leaves out {animals} {reason}.")
    kept = within & ~earlier & (number != 0)
    if not kept.any():
        raise InputError(f"{path}: no animal was first seen in occasions {first}-{last}")
    number = np.where(seen[:, last:].any(axis=1), np.abs(number), number)[kept]  # removed later
    seen, counts = seen[kept, first - 1 :], counts[kept, first - 1 :]
    counts = _repair(seen, counts, notes)[:, : last - first + 1]
    seen = seen[:, : last - first + 1]

    # An animal that is seen with no tag starts a second history. The data cannot say whether it
    # would have lost its new tag, so it is assumed to keep that one tag.
    tagless = seen & (counts == 0)
    first_tags = np.array([0, FIRST_TAG, BOTH_TAGS], np.int8)[counts]
    recycled = tagless.any(axis=1)
    new_tags = (tagless[recycled] * FIRST_TAG).astype(np.int8)
    first_number = np.where(recycled, np.abs(number), number)  # a removal ends the last history

    def histories(tagsets: NDArray[np.int8], number: NDArray[np.int64]) -> Histories:
        source = Source(str(path), notes=notes)
        return Histories.of(source, from_tagsets(tagsets), np.abs(number), removed=number < 0)

    every = histories(
        np.concatenate([first_tags, new_tags]), np.concatenate([first_number, number[recycled]])
    )
    return every, histories(first_tags, first_number)


def _refuse_repeated_animals(plan: Plan) -> None:
    table, column = plan.table, plan.column("animal")
    if column is not None:
        rows: dict[str, int] = {}
        for row, name in enumerate(table.columns[column]):
            if name and rows.setdefault(name, row) != row:
                raise table.fault(row, f"animal {name!r} is listed again: give each animal one row")


def _read_counts(table: Table, column: int, occasions: int) -> NDArray[np.int8]:
    cells = [cell.replace(" ", "") for cell in table.columns[column]]
    for row, cell in enumerate(cells):
        if len(cell) != occasions or not re.fullmatch(r"[012Uu.?-]+", cell):
            raise table.fault(
                row,
                f"column {table.title(column)} holds {cell[:60]!r}, but it needs a tag count (2, "
                f"1, 0, or U for unknown) for each of the {occasions} occasions",
            )
    digits = (np.frombuffer("".join(cells).encode(), np.int8) - ord("0")).reshape(-1, occasions)
    return np.where((digits >= 0) & (digits <= 2), digits, _UNKNOWN).astype(np.int8)


def _repair(seen: Mask, given: NDArray[np.int8], notes: list[str]) -> NDArray[np.int8]:
    """Make the tag counts known at each sighting, never rising, and 0 where there is none."""
    known = np.where(seen, given, _UNKNOWN)
    counts = np.maximum.accumulate(known[:, ::-1], axis=1)[:, ::-1]  # the largest from here on
    unknown = seen & (known == _UNKNOWN)
    open_ended = unknown & (counts <= 0)  # having no tag later does not show the count here
    was_tagless = np.logical_or.accumulate(seen & ~unknown & (counts == 0), axis=1)
    counts = np.where(open_ended, ~was_tagless, counts) * seen
    untagged = seen & (seen.cumsum(axis=1) == 1) & (counts == 0)
    repairs = [
        (~seen & (given != _UNKNOWN), "tag count", "ignored, because the animal was not seen then"),
        (seen & ~unknown & (counts > known), "tag count", "raised to match a larger later count"),
        (unknown & ~open_ended, "unknown count", "set to the largest later count"),
        (open_ended & ~was_tagless, "unknown count", "set to 1, because no tag was seen later"),
        (open_ended & was_tagless, "unknown count", "set to 0, because every tag was already lost"),
        (untagged, "animal", "first seen with no tag, and assumed to get one tag then"),
    ]
    notes += [
        f"Repair: {counted(where.sum(), f'{noun} was', f'{noun}s were')} {action}."
        for where, noun, action in repairs
    ]
    return (counts + untagged).astype(np.int8)
