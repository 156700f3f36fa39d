"""Ordering the occasions of a table of captures that names them in words."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from jstl.data import cells
from jstl.data.occasion_words import ImpliedTimes, implied_times, uneven_gaps
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.table import Table
from jstl.data.timeline import Timeline
from jstl.errors import InputError, choices
from jstl.model.factors import MOST_OCCASIONS
from jstl.numerics.arrays import Index
from jstl.plurals import for_count
from jstl.wording import argument

_RARE = 0.1  # of the usual number of rows


def by_name(plan: Plan, reading: Reading) -> tuple[Index, Timeline]:
    """Each row's occasion, and the timeline. Words give the order, but never the intervals."""
    table, columns = plan.table, plan.columns("occasion number")
    place, written = cells.factorised(table.joined(columns))
    same, names = cells.identities([_tidy(cell) for cell in written])
    named = same[place]
    source = f"the occasions in {table.mention(columns)}"
    if reading.per:
        raise table.refusal(f"{source} are not dates, so leave out {argument('per')}")
    if len(names) > MOST_OCCASIONS:
        raise table.refusal(
            f"{source} have {len(names):,} different names, but a fit can have at most "
            f"{MOST_OCCASIONS} occasions"
        )
    implied = implied_times(names)
    is_ranked = len(columns) == 1 and table.heading(columns[0]) in table.sheet.ordered
    if reading.occasion_order:
        order = [_tidy(name) for name in reading.occasion_order]
    elif is_ranked:
        order = cells.in_order(names, list(map(_tidy, plan.levels("occasion number") or ())))
    elif implied:
        order = [names[i] for i in np.argsort(implied.times)]
        table.note(f"The occasions were put in the order {', '.join(order)}.")
    else:
        _refuse_a_misspelling(plan, named, names)
        raise _unknown_order(plan, named, names)

    known = [cells.folded(name) for name in order]
    if len(set(known)) < len(known):
        raise InputError(f"{argument('occasion_order', order)} names an occasion twice")
    for i, name in enumerate(names):
        if cells.folded(name) not in known:
            raise table.fault(
                int(np.argmax(named == i)),
                f"the occasion {name!r} is not in {argument('occasion_order')}: "
                f"{choices(name, order)} (or add it to that list). Its rows can be left out with "
                + argument("where", f"{table.name(columns[-1])}!={name}"),
            )
    occasion = np.array([known.index(cells.folded(name)) for name in names])
    if len(names) < len(order):
        empty = [name for j, name in enumerate(order) if j not in occasion]
        table.warn(
            f"No row has the {for_count(len(empty), 'occasion', 'occasions')} {', '.join(empty)}, "
            "so no animal counts as caught then."
        )
    elif implied and reading.intervals is None:
        _warn_if_uneven(table, implied, occasion)
    if not reading.occasion_order and not is_ranked and _has_several_seasons(names):
        table.warn(
            "Spring was assumed to come before autumn in each year, as in the northern "
            f"hemisphere. Give {argument('occasion_order', order)} to confirm that, or list the "
            "occasions in another order."
        )
    return occasion[named], Timeline(order)


def _warn_if_uneven(table: Table, implied: ImpliedTimes, occasion: Index) -> None:
    gaps = uneven_gaps(implied)
    if gaps and np.array_equal(np.argsort(occasion), np.argsort(implied.times)):
        table.warn(
            "The occasions were assumed to be evenly spaced, but their names suggest otherwise. "
            f"Give {argument('intervals', gaps)} for rates per {implied.unit}, or "
            f"{argument('intervals', [1] * len(gaps))} to confirm even spacing."
        )


def _tidy(name: str) -> str:
    """The name without commas, so that it can be given in a comma-separated list."""
    return " ".join(name.replace(",", " ").split())


def _has_several_seasons(names: list[str]) -> bool:
    text = " ".join(names).casefold()
    return sum(season in text for season in ("spring", "summer", "fall", "autumn")) > 1


def _refuse_a_misspelling(plan: Plan, named: Index, names: list[str]) -> None:
    """Refuse a rare name if the other names show their order without it."""
    table, columns = plan.table, plan.columns("occasion number")
    rows = np.bincount(named)
    is_rare = rows <= _RARE * np.median(rows)
    others = [name for name, rare in zip(names, is_rare, strict=True) if not rare]
    if is_rare.any() and implied_times(others):
        row = int(is_rare[named].argmax())
        condition = f"{table.name(columns[-1])}!={table.columns[columns[-1]][row]}"
        raise table.fault(
            row,
            f"the occasion {names[named[row]]!r} has very few captures, and its name is unlike "
            f"the others ({choices(names[named[row]], others)}). Correct the name, or give "
            f"{argument('where', condition)} to leave its rows out. If the name is right, give "
            f"{argument('occasion_order')} with every occasion from first to last",
        )


def _unknown_order(plan: Plan, named: Index, names: list[str]) -> InputError:
    """The error for names with no clear order. It suggests the rows' order if all animals agree."""
    table, sorter = plan.table, TopologicalSorter[int](dict.fromkeys(range(len(names)), ()))
    owners = plan.columns("animal") or plan.columns("tag")
    animal = cells.factorised(table.joined(owners))[0] if owners else np.zeros_like(named)
    rows = np.argsort(animal, kind="stable").tolist()
    for before, after in {
        (named[i], named[j]) for i, j in pairwise(rows) if animal[i] == animal[j]
    }:
        if before != after:
            sorter.add(int(after), int(before))
    cause = (
        f"the occasions in {table.mention(plan.columns('occasion number'))} are words such as "
        f"{names[0]!r}, which do not show their order in time"
    )
    try:
        order = [names[i] for i in sorter.static_order()]
    except CycleError:
        return table.fault(
            0,
            f"{cause}, and the rows are in no order either. The occasions are "
            f"{', '.join(sorted(names))}. List them from first to last, with commas, in "
            f"{argument('occasion_order')}",
        )
    return table.fault(
        0,
        f"{cause}. The rows suggest the following order. Check it, and then give "
        + argument("occasion_order", order),
    )
