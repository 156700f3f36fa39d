"""A long table, with a row for each capture: animal, occasion and the tags seen."""

from collections.abc import Sequence

import numpy as np

from jstl.data import cells
from jstl.data.layouts.digits import AS_COUNT, AS_PAIR, checked
from jstl.data.layouts.found import Animals, Seen
from jstl.data.layouts.group_column import find_groups
from jstl.data.options import Reading
from jstl.data.table import Table
from jstl.errors import InputError
from jstl.model.factors import MOST_OCCASIONS
from jstl.model.tags import BOTH_TAGS, FIRST_TAG
from jstl.numerics.arrays import Index, Mask
from jstl.wording import argument

_NO_NAME = ("", "NA", "N/A", "NAN", "NULL", "?", "-")


def read_captures(table: Table, reading: Reading) -> tuple[Index, Seen, Animals]:
    """Each animal's first line, its history, and its group."""
    animal_column = table.playing("animal", reading.animal_column)
    occasion_column = table.playing("occasion", reading.occasion_column)
    if animal_column is None or occasion_column is None:
        raise InputError(
            f"{table.sheet.name}: give both {argument('animal_column')} and "
            f"{argument('occasion_column')}"
        )
    roles = {role: table.playing(role) for role in ("tags", "removed", "caught")}
    count = table.playing("count")
    if count is not None and reading.count_columns != 0:
        raise InputError(
            f"{table.sheet.name}: a table of captures cannot have counts of animals. If column "
            f"{table.title(count)} holds the tags seen, name it tags; else give "
            f"{argument('count_columns', 0)}"
        )
    used = (animal_column, occasion_column, *roles.values())
    spare = [i for i, name in enumerate(table.header or ()) if name and i not in used]
    occasion, k = _occasions(table, occasion_column, reading)
    if roles["caught"] is not None:
        caught = cells.yes_no(table, roles["caught"])
        if not caught.any():
            raise InputError(f"{table.sheet.name} holds no capture")
        table.note(
            f"Column {table.title(roles['caught'])} marks {(~caught).sum():,} rows as misses."
        )
        table, occasion = table.only(np.flatnonzero(caught).tolist()), occasion[caught]
    names = table.columns[animal_column]
    first_row, animal = _animals(table, animal_column)
    if roles["caught"] is None and len(names) == k * len(first_row):
        _refuse_unread_misses(table, spare)
    seen = _tags_seen(table, roles["tags"])

    def refuse(wrong: Mask, cause: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise table.fault(row, f"animal {names[row]!r} {cause}")

    refuse(
        seen == 0,
        "has no tag. If it was not caught, leave the row out or add a 0/1 column named caught; "
        "if a permanent mark identified it, see `jstl case-study`",
    )
    tagsets = np.zeros((len(first_row), k), np.int8)
    tagsets[animal, occasion] = seen
    refuse(tagsets[animal, occasion] != seen, "is listed again at this occasion, with other tags")
    repeats = len(seen) - np.count_nonzero(tagsets)
    if repeats:
        table.note(f"Counted {repeats:,} repeated capture(s) in an occasion once.")

    number = np.ones(len(first_row), np.int64)
    if roles["removed"] is not None:
        removed = cells.yes_no(table, roles["removed"])
        last = k - 1 - (tagsets[:, ::-1] > 0).argmax(axis=1)
        refuse(removed & (occasion != last[animal]), "is removed here, but caught again later")
        number[animal[removed]] = -1

    def changes(column: Sequence[str]) -> Mask:
        label, _ = cells.labels(column)
        return label != label[first_row][animal]

    steady = [i for i in spare if not changes(table.columns[i]).any()]
    grouping, group, groups = find_groups(table, steady, reading)
    if grouping is not None:
        refuse(changes(table.columns[grouping]), "changes group")
    table.note_unused([i for i in spare if i != grouping])

    tags = 2 if (seen == BOTH_TAGS).any() else reading.tags or 1
    animals = Animals(np.arange(len(number)), number, group[first_row], groups)
    return np.array(table.lines)[first_row], checked(table, Seen(tagsets, tags), reading), animals


def _animals(table: Table, column: int) -> tuple[Index, Index]:
    """Each animal's first row, and each row's animal."""
    cells.convert(
        table, column, lambda name: name.upper() not in _NO_NAME or None, "an animal's name"
    )
    animal, names = cells.labels(table.columns[column])
    merged = len(set(table.columns[column])) - len(names)
    if merged:
        table.note(f"Took {merged:,} name(s) for the same animal as another, but for letter case.")
    return np.unique(animal, return_index=True)[1], animal


def _refuse_unread_misses(table: Table, spare: list[int]) -> None:
    for column in spare:
        if set(table.columns[column]) == {"0", "1"}:
            raise InputError(
                f"{table.sheet.name} lists every animal at every occasion. If column "
                f"{table.title(column)} says whether it was caught, name that column caught"
            )


def _tags_seen(table: Table, column: int | None) -> Index:
    if column is None:
        table.note("No column is named tags, so these are read as single marks.")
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
            f"there was no sampling then, give {argument('intervals', np.diff(distinct).tolist())}"
            f"; if nothing was caught, give {argument('occasions', last - first + 1)}"
        )
    if first != 1:
        table.note(f"Occasion 1 is the file's {first}.")
    return rank, len(distinct)
