"""Reading a table with a row for each capture, which gives the animal, the time and the tags."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from jstl.data import cells
from jstl.data.bad_rows import list_as_left_out
from jstl.data.layouts.animal_ids import NOBODY, animals_by_id
from jstl.data.layouts.capture_covariates import covariates_of_animals
from jstl.data.layouts.capture_times import CaptureTimes, when_caught
from jstl.data.layouts.parsed_table import AnimalCounts, ParsedHistories, ParsedTable
from jstl.data.layouts.permanent_marks import permanently_marked, shows_permanent_mark
from jstl.data.layouts.previous_ids import with_replaced_ids
from jstl.data.layouts.tag_numbers import link, read_numbers, tag_histories
from jstl.data.layouts.yes_no_columns import covariate_name, removals, yes_or_no
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.selection import Selection
from jstl.data.tagsets import (
    AS_COUNT,
    AS_ONE_SIGN,
    AS_PAIR,
    AS_SIGNS,
    CAUGHT,
    UNREAD,
    absent,
    lost_so_far,
    present,
)
from jstl.data.vocabulary import TAG_PRESENT, YES_NO
from jstl.model.tag_loss import FIRST_TAG, SECOND_TAG
from jstl.numerics.arrays import Index, Mask
from jstl.plurals import counted
from jstl.wording import argument

_TAG_CODES = {word: int(there) for word, there in TAG_PRESENT.items()} | {"u": UNREAD}


def read_by_capture(plan: Plan, reading: Reading, selection: Selection) -> ParsedTable:
    plan, when = when_caught(plan, reading)
    plan, when = _without_misses(plan, when)
    animal, ids = animals_by_id(plan, reading, when.occasion)
    animal, ids = with_replaced_ids(plan, reading, selection, animal, ids, when.time)
    numbers, has_id = None, animal != NOBODY
    if _has_tag_numbers(plan):
        numbers = read_numbers(plan, {name.casefold() for name in reading.unknown_ids})
        animal, ids = link(numbers, animal, ids)
    known = np.flatnonzero(animal != NOBODY)
    if len(known) < len(animal):
        _report_unidentified(plan, np.flatnonzero(animal == NOBODY), len(known), reading)
        plan, when = _only(plan, when, known)
        animal, has_id, numbers = animal[known], has_id[known], numbers and numbers.only(known)

    table = plan.table
    _, first_row = np.unique(animal, return_index=True)
    _refuse_unread_misses(plan, animal, when)
    permanent = permanently_marked(plan, reading, animal, has_id, when.occasion)
    if numbers:
        sightings, added = tag_histories(plan, numbers, animal, when, permanent)
        seen = ParsedHistories(sightings, 2, when.timeline, added, shows_no_tag=True)
    else:
        seen = _tags_seen(plan, reading, animal, ids, when, permanent)
    repeats = len(animal) - np.count_nonzero(seen.sightings)
    if repeats:
        table.note(
            "An animal counts once in each occasion, so "
            f"{counted(repeats, 'repeated capture was', 'repeated captures were')} merged."
        )

    covariates = covariates_of_animals(plan, reading, animal, ids, when)
    group, groups = np.zeros(len(ids), np.intp), list[str]()
    for column in plan.columns("group"):
        labels = covariates[covariate_name(table, column)].tolist()
        group, groups = cells.labels(labels, plan.levels("group"))
    number = np.where(_removed(plan, reading, seen, animal, ids, when), -1, 1)
    return ParsedTable(
        seen,
        AnimalCounts(np.arange(len(ids)), number, group, groups),
        np.array(table.lines)[first_row],
        permanent,
        recycled=np.bincount(animal, yes_or_no(plan, "recycled")) > 0,
        covariates={"id": np.array(ids, object), **covariates},
    )


def _only(plan: Plan, when: CaptureTimes, rows: Index) -> tuple[Plan, CaptureTimes]:
    return plan.only(rows), CaptureTimes(when.occasion[rows], when.time[rows], when.timeline)


def _without_misses(plan: Plan, when: CaptureTimes) -> tuple[Plan, CaptureTimes]:
    column = plan.column("caught")
    if column is None:
        return plan, when
    caught = cells.yes_no(plan.table, column)
    if not caught.any():
        raise plan.table.refusal(
            f"no row is a capture, according to column {plan.table.title(column)}"
        )
    plan.table.note(
        f"Column {plan.table.title(column)} marks {counted((~caught).sum(), 'row')} as not caught."
    )
    return _only(plan, when, np.flatnonzero(caught))


def _has_tag_numbers(plan: Plan) -> bool:
    """Whether the tag columns hold tag numbers, and not just yes or no for each tag."""
    columns = [plan.table.columns[i] for i in plan.columns("tag")]
    return any(cell.casefold() not in _TAG_CODES for column in columns for cell in set(column))


def _report_unidentified(plan: Plan, rows: Index, left: int, reading: Reading) -> None:
    table = plan.table
    if not left:
        raise table.refusal("no row has an id or a tag number that names an animal")
    if not plan.columns("tag"):
        list_as_left_out(table, rows.tolist(), "no usable id", is_doubtful=not reading.unknown_ids)
        return
    action = "Such rows were left out."
    if reading.permanent_column == "all" or shows_permanent_mark(plan, reading)[rows].any():
        action += (
            " They include animals with a permanent mark that had lost both tags, so tag loss will "
            "be underestimated. Name the column of the marks' codes with "
            f"{argument('animal_column')}."
        )
    table.report("no id and no tag number that can be read", rows.tolist(), table.text, action)


def _refuse_unread_misses(plan: Plan, animal: Index, when: CaptureTimes) -> None:
    table, k = plan.table, len(when.timeline.names)
    first = np.full(animal.max() + 1, k)
    np.minimum.at(first, animal, when.occasion)
    if plan.columns("caught") or len(animal) != np.sum(k - first):
        return
    for column in plan.free + plan.columns("group"):
        answers = {cell: YES_NO.get(cell.casefold()) for cell in sorted(set(table.columns[column]))}
        if set(answers.values()) == {True, False}:
            captures = f"{table.name(column)}={','.join(cell for cell in answers if answers[cell])}"
            raise table.refusal(
                "every animal is listed at every occasion from its first, so some rows may not "
                f"be captures. If column {table.title(column)} says whether the animal was "
                f"caught, give {argument('where', captures)} or name that column caught"
            )


def _tags_seen(
    plan: Plan, reading: Reading, animal: Index, ids: list[str], when: CaptureTimes, permanent: Mask
) -> ParsedHistories:
    """The sightings from a count of tags, a yes or no for each tag, or else as single marks."""
    table, column = plan.table, plan.column("tags seen")
    if plan.columns("tag"):
        left, right = (
            cells.convert(table, i, lambda cell: _TAG_CODES[cell.casefold()], "")
            for i in plan.columns("tag")
        )
        codes = CAUGHT + FIRST_TAG * left + SECOND_TAG * right
    elif column is not None:
        codes = _codes(plan, column)
    else:
        table.note("No column holds tags, so the animals were read as having single marks.")
        codes = np.full(len(animal), CAUGHT + FIRST_TAG)
    _refuse(
        plan,
        (codes == CAUGHT) & ~permanent[animal],
        lambda row: (
            f"animal {ids[animal[row]]!r} has no tag. If a permanent mark identified it, give "
            f"{argument('permanent_column', 'all')} or name the column that says which animals "
            "have a permanent mark. If the animal was not caught, leave such rows "
            f"out{_where_advice(plan, column, row)}"
        ),
    )
    sightings = np.zeros((len(ids), len(when.timeline.names)), np.int8)
    if plan.columns("date") or reading.impossible == "repair":
        # A tag may be lost during an occasion, so count every tag that was seen in it.
        np.bitwise_or.at(sightings, (animal, when.occasion), codes.astype(np.int8))
        sightings &= ~(UNREAD * present(sightings))
    else:
        sightings[animal, when.occasion] = codes
        _refuse(
            plan,
            sightings[animal, when.occasion] != codes,
            lambda row: (
                f"animal {ids[animal[row]]!r} is listed again at this occasion, with different "
                f"tags. {argument('impossible', 'repair')} counts every tag that was seen during "
                "an occasion"
            ),
        )
    added = np.zeros_like(sightings)
    for released in plan.columns("released"):
        new = present(_codes(plan, released)) & absent(codes)
        np.bitwise_or.at(added, (animal, when.occasion), new.astype(np.int8))
    two = np.any((sightings | added) & (SECOND_TAG | UNREAD * SECOND_TAG))
    has_tags = column is not None or bool(plan.columns("tag"))
    return ParsedHistories(
        sightings, 2 if two else reading.tags or 1, when.timeline, added, has_tags
    )


def _where_advice(plan: Plan, column: int | None, row: int) -> str:
    if column is None:
        return ""
    condition = f"{plan.table.name(column)}!={plan.table.columns[column][row]}"
    return f" with {argument('where', condition)}"


def _codes(plan: Plan, column: int) -> NDArray[np.int8]:
    distinct = set(plan.table.columns[column])
    meaning = AS_PAIR if distinct & {"01", "10", "11"} else AS_COUNT
    if any("+" in cell for cell in distinct):
        meaning = AS_SIGNS if max(map(len, distinct)) == 2 else AS_ONE_SIGN
    expected = "the tags seen: a count (1 or 2), digits (10, 01 or 11), or signs such as +-"
    return cells.convert(plan.table, column, meaning.get, expected) | CAUGHT


def _removed(
    plan: Plan,
    reading: Reading,
    seen: ParsedHistories,
    animal: Index,
    ids: list[str],
    when: CaptureTimes,
) -> Mask:
    """(animal): whether the animal was lost on capture."""
    removed = removals(plan, reading, lost_so_far(seen.sightings)[animal, when.occasion] > 0)
    last = np.zeros(len(ids), np.intp)
    np.maximum.at(last, animal, when.occasion)
    _refuse(
        plan,
        removed & (when.occasion != last[animal]),
        lambda row: (
            f"animal {ids[animal[row]]!r} is marked as lost on capture here, but is caught again "
            f"later. If column {plan.table.titles(plan.columns('removed'))} means something else, "
            f"give {argument('removed_column', 'none')}"
        ),
    )
    return np.bincount(animal, removed) > 0


def _refuse(plan: Plan, wrong: Mask, cause: Callable[[int], str]) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise plan.table.fault(row, cause(row))
