"""Evidence that one id stands for several animals, since ids start again in each year or site."""

from datetime import date
from typing import NamedTuple

import numpy as np

from jstl.data.date_cells import in_date_order
from jstl.data.layouts.capture_times import CaptureTimes
from jstl.data.layouts.conflicts import BLANK, ColumnValues, differing
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.table import Table
from jstl.data.vocabulary import DATE_PARTS, FIXED_TRAITS, PLACES, plain
from jstl.numerics.arrays import Index
from jstl.wording import argument

_MOST_SITES = 50
_LARGE_SHARE = 0.2  # a share of the animals that are recorded twice or more


class IdReuse(NamedTuple):
    message: str  # whole sentences, with the advice
    is_certain: bool


class _Division(NamedTuple):
    """A division of the rows within which ids may start again: by year, or by a column's values."""

    column: int
    part: Index  # (row)
    names: list[str]
    is_time: bool


def reuse_of_ids(
    plan: Plan, reading: Reading, columns: list[ColumnValues], animal: Index, when: CaptureTimes
) -> IdReuse | None:
    table = plan.table
    divisions = _divisions(plan, columns, when) if len(plan.columns("animal")) == 1 else []
    restarting = [division for division in divisions if _starts_again(division, animal)]
    conflicting = [recorded for recorded in columns if _has_many_conflicts(recorded, animal)]
    fixed_traits = [recorded for recorded in conflicting if is_fixed_trait(table, recorded)]
    if fixed_traits:
        # However ids are reused, they also seem to start again in each sex, so try that column
        # last.
        restarting.sort(key=lambda division: division.column == fixed_traits[0].column)
        places = [division for division in divisions if is_place(table, division.column)]
        years = [
            division
            for division in divisions
            if division.is_time and _holds_several_visits(division, when)
        ]
        explanations = [
            division
            for division in restarting + places + years
            if _removes_conflicts(division, fixed_traits[0], animal)
        ]
        evidence = (
            f"Column {table.title(fixed_traits[0].column)} changes for "
            f"{_conflict_count(fixed_traits[0], animal)}, so one id may stand for several animals."
        )
        if not explanations:
            return IdReuse(
                f"{evidence} Check how the ids were given before you use any estimate.", False
            )
        is_certain = any(division is explanations[0] for division in restarting)
        return IdReuse(
            f"{evidence} {_advice(plan, reading, explanations[0], animal, when)}", is_certain
        )
    if restarting:
        evidence = f"The ids seem to start again in each {_part_name(table, restarting[0])}."
        return IdReuse(f"{evidence} {_advice(plan, reading, restarting[0], animal, when)}", False)
    for recorded in conflicting:
        for division in divisions:
            if division.column == recorded.column and is_place(table, recorded.column):
                return IdReuse(
                    f"Column {table.title(recorded.column)} changes for "
                    f"{_conflict_count(recorded, animal)}. Those animals were assumed to have "
                    f"moved. {_advice(plan, reading, division, animal, when)}",
                    False,
                )
    return None


def is_fixed_trait(table: Table, recorded: ColumnValues) -> bool:
    """Whether a column holds a trait that cannot change in an animal's life, such as its sex."""
    values = {name.casefold() for name in recorded.names[:10]}
    is_sex = {"m", "f"} <= values or {"male", "female"} <= values
    return is_sex or bool(FIXED_TRAITS.fullmatch(plain(table.heading(recorded.column))))


def is_place(table: Table, column: int) -> bool:
    return bool(PLACES.search(plain(table.heading(column))))


def _divisions(plan: Plan, columns: list[ColumnValues], when: CaptureTimes) -> list[_Division]:
    table = plan.table
    by_column = [
        _Division(
            recorded.column,
            recorded.value,
            recorded.names,
            DATE_PARTS.get(plain(table.heading(recorded.column))) == 0,
        )
        for recorded in columns
        if recorded.differs.any() and len(recorded.names) <= _MOST_SITES
    ]
    if plan.columns("date"):
        days, place = np.unique(when.time, return_inverse=True)
        years, year = np.unique([date.fromordinal(day).year for day in days], return_inverse=True)
        column = in_date_order(table, plan.columns("date"))[0]
        return [*by_column, _Division(column, year[place], list(map(str, years)), True)]
    return [
        *by_column,
        _Division(plan.columns("occasion number")[0], when.occasion, when.timeline.names, True),
    ]


def _starts_again(division: _Division, animal: Index) -> bool:
    """Whether every part of the division uses nearly all the ids from the lowest to its highest.

    Animals are numbered in the order of their sorted ids.
    """
    is_there = np.zeros((len(division.names) + 1, animal.max() + 1), bool)
    is_there[division.part, animal] = True
    is_there = is_there[:BLANK][is_there[:BLANK].any(axis=1)]
    number, highest = is_there.sum(axis=1), is_there.shape[1] - is_there[:, ::-1].argmax(axis=1)
    return len(is_there) > 1 and bool(np.all((number > 3) & (number >= 0.97 * highest)))


def _recorded_twice(recorded: ColumnValues, animal: Index) -> int:
    return int(np.sum(np.bincount(animal, recorded.value != BLANK) > 1))


def _has_many_conflicts(recorded: ColumnValues, animal: Index) -> bool:
    return 3 <= recorded.differs.sum() > _LARGE_SHARE * _recorded_twice(recorded, animal)


def _conflict_count(recorded: ColumnValues, animal: Index) -> str:
    return (
        f"{recorded.differs.sum():,} of the {_recorded_twice(recorded, animal):,} ids that are "
        "recorded more than once"
    )


def _separate_animals(division: _Division, animal: Index) -> Index:
    """(row): the row's animal, if ids start again in each part of the division."""
    return np.unique(animal * (len(division.names) + 1) + division.part, return_inverse=True)[1]


def _holds_several_visits(division: _Division, when: CaptureTimes) -> bool:
    """Whether a part can hold recaptures. If none can, an absence of conflicts is no evidence."""
    return len(np.unique(when.time)) > len(np.unique(division.part))


def _removes_conflicts(division: _Division, recorded: ColumnValues, animal: Index) -> bool:
    return bool(
        differing(recorded.value, _separate_animals(division, animal)).sum()
        <= _LARGE_SHARE * recorded.differs.sum()
    )


def _part_name(table: Table, division: _Division) -> str:
    return "year" if division.is_time else f"value of column {table.title(division.column)}"


def _advice(
    plan: Plan, reading: Reading, division: _Division, animal: Index, when: CaptureTimes
) -> str:
    table, name = plan.table, plan.table.name(division.column)
    count = (
        f"If the ids start again in each {_part_name(table, division)}, there are "
        f"{_separate_animals(division, animal).max() + 1:,} animals and not {animal.max() + 1:,}"
    )
    if not division.is_time:
        both = argument("animal_column", [name, table.name(plan.columns("animal")[0])])
        return f"{count}, and {both} keeps them apart."
    if not _holds_several_visits(division, when):
        return f"{count}, and none can be followed from one occasion to the next."
    unpooled = f" and leave out {argument('per')}" * (reading.per == "year")
    return (
        f"{count}, and none can be followed from one year to the next. Fit each year separately: "
        f"for example, give {argument('where', f'{name}={division.names[0]}')}{unpooled} to fit "
        "the first year."
    )
