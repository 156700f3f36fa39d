"""Joining the ids of an animal whose tag was replaced, by a column that gives its previous id."""

import re

import numpy as np

from jstl.data import cells
from jstl.data.layouts.animal_ids import NOBODY, connected_groups, is_placeholder, time_spans
from jstl.data.options import Reading
from jstl.data.plan import Assignment, Plan
from jstl.data.selection import Selection, at_all_times
from jstl.data.table import Table
from jstl.numerics.arrays import Index
from jstl.plurals import counted
from jstl.wording import argument

_OF_A_REPLACEMENT = re.compile(r"old|prev|former|orig|replac|new|retag|reband|rering")


def with_replaced_ids(
    plan: Plan, reading: Reading, selection: Selection, animal: Index, ids: list[str], time: Index
) -> tuple[Index, list[str]]:
    """Each row's animal and the animals' ids, once each old id is joined to its replacement."""
    column = plan.column("previous id")
    if column is None or not ids:
        _warn_of_unused_links(plan, reading, animal, ids, time)
        return animal, ids
    table = plan.table
    owners = table.all_named(reading.animal_column or ()) or plan.columns("animal")
    # A row that is left out for its date still shows that two ids are one animal.
    joined = _animals_of(ids, at_all_times(selection, plan, reading), owners, column)
    count = joined.max() + 1
    rows, previous = _links(plan, column, animal, ids)
    absent = np.sum(previous == NOBODY)
    table.note(
        f"Column {table.title(column)} joins {counted(len(ids) - count, 'id')} to other ids of "
        "the same animal."
        + f" In {counted(absent, 'row')} it names an id with no capture."
        * bool(absent)
    )
    if reading.where:
        apart = count - 1 - _animals_of(ids, selection.whole, owners, column).max()
        if apart:
            table.warn(
                f"The rows that {argument('where')} leaves out would join "
                f"{counted(apart, 'more id')} to other ids. Without those rows, such ids were "
                "read as separate animals. If an id means the same animal in the rows that were "
                f"left out, write the earlier id in column {table.title(column)} of a kept row "
                "too."
            )
    first, last = time_spans(animal, time, len(ids))
    order = np.lexsort([first, joined])
    before, after = order[:-1], order[1:]
    at_once = (joined[before] == joined[after]) & (first[after] < last[before])
    table.report(
        "an id that was in use at the same time as the one that it replaces",
        rows[np.isin(joined[animal[rows]], joined[after[at_once]])].tolist(),
        table.text,
        "The old and new ids were read as one animal. If a tag was reused on another animal, "
        "give that animal a different id.",
    )
    earliest = order[np.unique(joined[order], return_index=True)[1]]
    return np.where(animal == NOBODY, NOBODY, joined[animal]), [ids[i] for i in earliest]


def _animals_of(ids: list[str], table: Table, owners: list[int], column: int) -> Index:
    """(id): the id's animal. A chain of replacements may run through ids that are not in `ids`."""
    names = list(ids)
    for *site, new, old in set(zip(*(table.columns[i] for i in [*owners, column]), strict=True)):
        if _is_id(old) and not is_placeholder(new):
            names += [", ".join([*site, new]), ", ".join([*site, old])]
    node, distinct = cells.identities(names)
    pairs = node[len(ids) :].reshape(-1, 2)
    _, component = connected_groups(pairs, len(distinct))
    return np.unique(component[node[: len(ids)]], return_inverse=True)[1]


def _is_id(cell: str) -> bool:
    return not is_placeholder(cell) and cell != "0"


def _links(plan: Plan, column: int, animal: Index, ids: list[str]) -> tuple[Index, Index]:
    """The rows in which this column names another id, and that id's animal, or NOBODY."""
    table = plan.table
    place, distinct = cells.factorised(table.columns[column])
    is_id = np.array([_is_id(cell) for cell in distinct])
    rows = np.flatnonzero(is_id[place] & (animal != NOBODY))
    number = {cells.folded(name): i for i, name in enumerate(ids)}
    previous = []
    for row in rows.tolist():
        site, comma, _ = ids[animal[row]].rpartition(", ")  # if an id is in several columns
        name = site + comma + distinct[place[row]]
        previous.append(number.get(cells.folded(name), NOBODY))
    is_other = np.array(previous, np.intp) != animal[rows]
    return rows[is_other], np.array(previous, np.intp)[is_other]


def _warn_of_unused_links(
    plan: Plan, reading: Reading, animal: Index, ids: list[str], time: Index
) -> None:
    """Warn of a column that seems to hold previous ids, but was not named as such.

    A replaced id goes out of use when the new one begins, unlike the id of a mother or a mate.
    """
    table = plan.table
    for column in plan.free if plan.columns("animal") and ids else ():
        is_named = bool(_OF_A_REPLACEMENT.search(table.heading(column).casefold()))
        is_sparse = cells.is_missing(table.columns[column][:2000]).mean() > 0.5
        if not is_named and not is_sparse:
            continue
        rows, other = _links(plan, column, animal, ids)
        known = other != NOBODY
        if known.sum() <= 0.3 * len(rows) or 2 * len(set(other[known])) < len(
            set(animal[rows[known]])
        ):
            continue
        first, last = time_spans(animal, time, len(ids))
        current, other = animal[rows[known]], other[known]
        in_turn = np.mean((last[other] <= first[current]) | (last[current] <= first[other]))
        if reading.previous_id_column is None and (is_named or in_turn > 0.9):
            plan.parts[column] = Assignment("unused", "it holds ids")
            table.warn(
                f"Column {table.title(column)} holds ids, as in {table.sheet.unit} "
                f"{table.lines[rows[known][0]]}, but each id was read as a separate animal. If "
                "the column records replaced tags, give "
                f"{argument('previous_id_column', table.name(column))} to join each animal's old "
                f"and new ids. If it does not, give {argument('previous_id_column', 'none')} to "
                "say so."
            )
        elif not all(cell.isdecimal() for cell in set(table.columns[column]) if cell):
            plan.give("covariate", [column], "it holds ids")
