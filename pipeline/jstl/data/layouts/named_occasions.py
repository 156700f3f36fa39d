"""The occasions of a table of captures that names them in words, in a stated or evident order."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from jstl.data import cells
from jstl.data.occasion_words import Evident, evident_times, uneven_gaps
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.table import Table
from jstl.data.timeline import Timeline
from jstl.errors import InputError, choices
from jstl.model.factors import MOST_OCCASIONS
from jstl.numerics.arrays import Index
from jstl.wording import argument


def by_name(plan: Plan, reading: Reading) -> tuple[Index, Timeline]:
    """Each row's occasion, and the occasions. Words give their order, and no intervals."""
    table, columns = plan.table, plan.columns("occasion number")
    place, written = cells.factorised(table.joined(columns))
    same, names = cells.identities([_tidy(cell) for cell in written])
    named, title = same[place], table.titles(columns)
    if reading.per:
        raise table.refusal(f"column {title} holds no dates, so leave out {argument('per')}")
    if len(names) > MOST_OCCASIONS:
        raise table.refusal(
            f"column {title} names {len(names):,} occasions, and a fit may have {MOST_OCCASIONS}"
        )
    evident = evident_times(names)
    if reading.occasion_order:
        order = [_tidy(name) for name in reading.occasion_order]
    elif evident:
        order = [names[i] for i in np.argsort(evident.times)]
        table.note(f"Took the occasions in the order {', '.join(order)}.")
    else:
        raise _no_evident_order(plan, named, names)

    known = [cells.folded(name) for name in order]
    if len(set(known)) < len(known):
        raise InputError(f"{argument('occasion_order', order)} names an occasion twice")
    for i, name in enumerate(names):
        if cells.folded(name) not in known:
            raise table.fault(
                int(np.argmax(named == i)),
                f"the occasion {name!r} is not in {argument('occasion_order')}: "
                f"{choices(name, order)}. Add it there, or leave its rows out with "
                + argument("where", f"{table.name(columns[-1])}!={name}"),
            )
    occasion = np.array([known.index(cells.folded(name)) for name in names])
    if len(names) < len(order):
        empty = [name for j, name in enumerate(order) if j not in occasion]
        table.warn(f"No row has the occasion {', '.join(empty)}, so nothing was caught then.")
    elif evident and reading.intervals is None:
        _warn_if_uneven(table, evident, occasion)
    if not reading.occasion_order and _has_spring_and_autumn(names):
        table.warn(
            "Spring was taken to come before autumn in each year, as in the northern hemisphere. "
            f"{argument('occasion_order', order)} confirms that, and another list overrules it."
        )
    return occasion[named], Timeline(order)


def _warn_if_uneven(table: Table, evident: Evident, occasion: Index) -> None:
    gaps = uneven_gaps(evident)
    if gaps and np.array_equal(np.argsort(occasion), np.argsort(evident.times)):
        table.warn(
            "The occasions were taken as evenly spaced, but their names are not. "
            f"{argument('intervals', gaps)} gives rates per {evident.unit}, and "
            f"{argument('intervals', [1] * len(gaps))} confirms even spacing."
        )


def _tidy(name: str) -> str:
    """Without commas, so that it can stand in a list."""
    return " ".join(name.replace(",", " ").split())


def _has_spring_and_autumn(names: list[str]) -> bool:
    text = " ".join(names).casefold()
    return sum(season in text for season in ("spring", "summer", "fall", "autumn")) > 1


def _no_evident_order(plan: Plan, named: Index, names: list[str]) -> InputError:
    """It offers the order in which each animal's rows stand, and else that of the whole file."""
    table, sorter = plan.table, TopologicalSorter[int](dict.fromkeys(range(len(names)), ()))
    owners = plan.columns("animal") or plan.columns("tag")
    animal = cells.factorised(table.joined(owners))[0] if owners else np.zeros_like(named)
    rows = np.argsort(animal, kind="stable").tolist()
    for before, after in {
        (named[i], named[j]) for i, j in pairwise(rows) if animal[i] == animal[j]
    }:
        if before != after:
            sorter.add(int(after), int(before))
    try:
        order = [names[i] for i in sorter.static_order()]
    except CycleError:
        order = names
    return table.fault(
        0,
        f"column {table.titles(plan.columns('occasion number'))} names the occasions in words such "
        f"as {names[0]!r}, which do not show their order in time. Check this order, which is only "
        f"that of the rows, and give {argument('occasion_order', order)}",
    )
