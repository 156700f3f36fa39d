"""A long table, with a row for each capture: animal, occasion and the tags seen."""

import numpy as np

from jstl.errors import InputError
from jstl.histories import cells
from jstl.histories.count_columns import group_column, groups_in, note_unused
from jstl.histories.digits import AS_COUNT, AS_PAIR, Seen, checked
from jstl.histories.options import Reading
from jstl.histories.records import Animals
from jstl.histories.table import Table
from jstl.histories.tagsets import BOTH_TAGS
from jstl.model.animals import FIRST_TAG
from jstl.model.arrays import Index, Mask
from jstl.model.factors import MOST_OCCASIONS


def read_captures(
    table: Table, animal_column: int, occasion_column: int, reading: Reading
) -> tuple[Index, Seen, Animals]:
    """Each animal's first line, its history, and its group."""
    roles = {role: table.playing(role) for role in ("tags", "removed", "count")}
    if (count := roles.pop("count")) is not None and reading.count_columns not in (0, "0"):
        raise InputError(
            f"{table.sheet.name}: a table of captures cannot have counts of animals. If column "
            f"{table.title(count)} holds the tags seen, name it tags; else give --count-columns 0"
        )
    names = cells.convert(table, animal_column, lambda cell: cell or None, "an animal's name")
    _, first_row, animal = np.unique(names, return_index=True, return_inverse=True)
    occasion, k = _occasions(table, occasion_column, reading)
    seen = _tags_seen(table, roles["tags"])

    def refuse(wrong: Mask, cause: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise table.fault(row, f"animal {str(names[row])!r} {cause}")

    refuse(seen == 0, "has no tag, so only a permanent mark could tell it: see `jstl case-study`")
    tagsets = np.zeros((len(first_row), k), np.int8)
    tagsets[animal, occasion] = seen
    refuse(tagsets[animal, occasion] != seen, "is listed again at this occasion, with other tags")
    if repeats := len(seen) - np.count_nonzero(tagsets):
        table.sheet.notes.append(f"Counted {repeats:,} repeated capture(s) in an occasion once.")

    number = np.ones(len(first_row), np.int64)
    if roles["removed"] is not None:
        removed = cells.yes_no(table, roles["removed"])
        last = k - 1 - (tagsets[:, ::-1] > 0).argmax(axis=1)
        refuse(removed & (occasion != last[animal]), "is removed here, but caught again later")
        number[animal[removed]] = -1

    used = (animal_column, occasion_column, *roles.values())
    spare = [i for i, name in enumerate(table.header or ()) if name and i not in used]
    grouping = table.named(name) if (name := reading.group_column) else group_column(table, spare)
    group, groups = groups_in(table, grouping)
    changes = group != group[first_row][animal]
    if changes.any() and not reading.group_column and grouping != table.playing("group"):
        table.sheet.notes.pop()  # it only looked like groups
        group, groups = groups_in(table, grouping := None)
    else:
        refuse(changes, "changes group")
    note_unused(table, [i for i in spare if i != grouping])

    tags = 2 if (seen == BOTH_TAGS).any() else reading.tags or 1
    animals = Animals(np.arange(len(number)), number, group[first_row], groups)
    return np.array(table.lines)[first_row], checked(table, Seen(tagsets, tags), reading), animals


def _tags_seen(table: Table, column: int | None) -> Index:
    if column is None:
        table.sheet.notes.append("No column is named tags, so these are read as single marks.")
        return np.full(len(table.lines), FIRST_TAG)
    meaning = AS_PAIR if {"01", "10", "11"} & set(table.columns[column]) else AS_COUNT
    return cells.convert(table, column, meaning.get, "the tags seen: 1 or 2, or else 10, 01 or 11")


def _occasions(table: Table, column: int, reading: Reading) -> tuple[Index, int]:
    """Each row's occasion from 0, and the number of occasions."""
    given = cells.convert(table, column, cells.whole, "an occasion's number or a year")
    distinct, rank = np.unique(given, return_inverse=True)
    first, last, k = int(distinct[0]), int(distinct[-1]), reading.occasions
    if k and k != len(distinct):
        first = 1 if 1 <= first <= last <= k else first
        if last - first >= k:
            raise InputError(f"{table.sheet.name}: {first} to {last} are more than {k} occasions")
        return given - first, k
    if len(distinct) > MOST_OCCASIONS:
        raise InputError(
            f"{table.sheet.name} has {len(distinct):,} occasions; the limit is {MOST_OCCASIONS}"
        )
    if last - first >= len(distinct) and reading.intervals is None:
        raise InputError(
            f"{table.sheet.name}: some occasions between {first} and {last} have no capture. If "
            f"there was no sampling then, give --intervals {','.join(map(str, np.diff(distinct)))}"
            f"; if nothing was caught, give --occasions {last - first + 1}"
        )
    if first != 1:
        table.sheet.notes.append(f"Occasion 1 is the file's {first}.")
    return rank, len(distinct)
