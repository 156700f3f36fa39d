"""Evidence that one id stands for several animals, since ids start again in each year or site."""

from datetime import date
from typing import NamedTuple

import numpy as np

from jstl.data.date_cells import in_date_order
from jstl.data.layouts.conflicts import BLANK, Recorded, differing
from jstl.data.layouts.when import When
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.table import Table
from jstl.data.vocabulary import DATE_PARTS, LASTING, PLACES, plain
from jstl.numerics.arrays import Index
from jstl.wording import argument

_MOST_SITES = 50
_MANY = 0.2  # a share of the animals that are recorded twice or more


class Reuse(NamedTuple):
    message: str  # whole sentences, with the advice
    is_certain: bool


class _Division(NamedTuple):
    """A division of the rows within which ids may start again: by year, or by a column's values."""

    column: int
    part: Index  # (row)
    names: list[str]
    is_time: bool


def reuse_of_ids(
    plan: Plan, reading: Reading, columns: list[Recorded], animal: Index, when: When
) -> Reuse | None:
    table = plan.table
    divisions = _divisions(plan, columns, when) if len(plan.columns("animal")) == 1 else []
    restarting = [division for division in divisions if _starts_again(division, animal)]
    many = [own for own in columns if _has_many_conflicts(own, animal)]
    lasting = [own for own in many if is_lasting(table, own)]
    if lasting:
        # However ids are reused, they also seem to start again in each sex, so try that column
        # last.
        restarting.sort(key=lambda own: own.column == lasting[0].column)
        places = [own for own in divisions if is_place(table, own.column)]
        years = [own for own in divisions if own.is_time and _holds_several_visits(own, when)]
        settling = [own for own in restarting + places + years if _settles(own, lasting[0], animal)]
        evidence = (
            f"Column {table.title(lasting[0].column)} changes for {_share(lasting[0], animal)}, so "
            "one id may stand for several animals."
        )
        if not settling:
            return Reuse(
                f"{evidence} Check how the ids were given before you use any estimate.", False
            )
        is_certain = any(own is settling[0] for own in restarting)
        return Reuse(f"{evidence} {_advice(plan, reading, settling[0], animal, when)}", is_certain)
    if restarting:
        evidence = f"The ids seem to start again in each {_each(table, restarting[0])}."
        return Reuse(f"{evidence} {_advice(plan, reading, restarting[0], animal, when)}", False)
    for own in many:
        for division in divisions:
            if division.column == own.column and is_place(table, own.column):
                return Reuse(
                    f"Column {table.title(own.column)} changes for {_share(own, animal)}. Those "
                    "animals were assumed to have moved. "
                    f"{_advice(plan, reading, division, animal, when)}",
                    False,
                )
    return None


def is_lasting(table: Table, own: Recorded) -> bool:
    """Whether a column holds a trait that cannot change in an animal's life, such as its sex."""
    values = {name.casefold() for name in own.names[:10]}
    is_sex = {"m", "f"} <= values or {"male", "female"} <= values
    return is_sex or bool(LASTING.fullmatch(plain(table.heading(own.column))))


def is_place(table: Table, column: int) -> bool:
    return bool(PLACES.search(plain(table.heading(column))))


def _divisions(plan: Plan, columns: list[Recorded], when: When) -> list[_Division]:
    table = plan.table
    found = [
        _Division(
            own.column, own.value, own.names, DATE_PARTS.get(plain(table.heading(own.column))) == 0
        )
        for own in columns
        if own.differs.any() and len(own.names) <= _MOST_SITES
    ]
    if plan.columns("date"):
        days, place = np.unique(when.time, return_inverse=True)
        years, year = np.unique([date.fromordinal(day).year for day in days], return_inverse=True)
        column = in_date_order(table, plan.columns("date"))[0]
        return [*found, _Division(column, year[place], list(map(str, years)), True)]
    return [
        *found,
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


def _recorded_twice(own: Recorded, animal: Index) -> int:
    return int(np.sum(np.bincount(animal, own.value != BLANK) > 1))


def _has_many_conflicts(own: Recorded, animal: Index) -> bool:
    return 3 <= own.differs.sum() > _MANY * _recorded_twice(own, animal)


def _share(own: Recorded, animal: Index) -> str:
    return (
        f"{own.differs.sum():,} of the {_recorded_twice(own, animal):,} ids that are recorded "
        "more than once"
    )


def _apart(division: _Division, animal: Index) -> Index:
    """(row): the row's animal, if ids start again in each part of the division."""
    return np.unique(animal * (len(division.names) + 1) + division.part, return_inverse=True)[1]


def _holds_several_visits(division: _Division, when: When) -> bool:
    """Whether a part can hold recaptures. If none can, an absence of conflicts is no evidence."""
    return len(np.unique(when.time)) > len(np.unique(division.part))


def _settles(division: _Division, own: Recorded, animal: Index) -> bool:
    return bool(differing(own.value, _apart(division, animal)).sum() <= _MANY * own.differs.sum())


def _each(table: Table, division: _Division) -> str:
    return "year" if division.is_time else f"value of column {table.title(division.column)}"


def _advice(plan: Plan, reading: Reading, division: _Division, animal: Index, when: When) -> str:
    table, name = plan.table, plan.table.name(division.column)
    count = (
        f"If the ids start again in each {_each(table, division)}, there are "
        f"{_apart(division, animal).max() + 1:,} animals and not {animal.max() + 1:,}"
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
