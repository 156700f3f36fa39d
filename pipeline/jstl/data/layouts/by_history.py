"""Reading a table with a row for each history or each animal."""

from collections import Counter
from dataclasses import replace

import numpy as np

from jstl.data import cells
from jstl.data.layouts.animal_ids import is_placeholder
from jstl.data.layouts.history_column import from_strings
from jstl.data.layouts.occasion_columns import from_columns
from jstl.data.layouts.parsed_table import AnimalCounts, ParsedHistories, ParsedTable
from jstl.data.layouts.permanent_marks import shows_permanent_mark
from jstl.data.layouts.yes_no_columns import covariate_name, removals, yes_or_no
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.tagsets import absent, at_first_capture, lost_so_far, present
from jstl.numerics.arrays import Mask
from jstl.plurals import counted
from jstl.wording import argument


def read_by_history(plan: Plan, reading: Reading) -> ParsedTable:
    table, column = plan.table, plan.column("history")
    seen = from_columns(plan, reading) if column is None else from_strings(table, column, reading)
    if plan.columns("released"):
        seen = _with_releases(plan, seen, reading)
    _warn_of_repeated_animals(plan)
    kept = [*plan.columns("animal"), *plan.columns("group"), *plan.columns("covariate")]
    animals = find_animals(
        plan, removals(plan, reading, np.any(lost_so_far(seen.sightings), axis=1))
    )
    return ParsedTable(
        seen,
        animals,
        np.array(table.lines),
        permanent=shows_permanent_mark(plan, reading) | (reading.permanent_column == "all"),
        recycled=yes_or_no(plan, "recycled"),
        covariates={covariate_name(table, i): np.array(table.columns[i], object) for i in kept},
    )


def find_animals(plan: Plan, removed: Mask) -> AnimalCounts:
    """The count and the group of each row. With no column of counts, each row is one animal."""
    table, counts, size = plan.table, plan.columns("count"), len(plan.table.lines)
    matrix = np.array([cells.counts(table, i) for i in counts] or [np.ones(size, np.int64)])
    matrix = np.where(removed, -np.abs(matrix), matrix)
    row, flags = np.tile(np.arange(size), len(matrix)), plan.columns("group flag")
    group, names = np.zeros(len(row), np.intp), []
    if len(counts) > 1 and not plan.columns("group"):
        group = np.arange(len(counts)).repeat(size)
        names = [table.heading(i) or f"{n}" for n, i in enumerate(counts, 1)]
    elif flags:
        group = np.argmax([cells.counts(table, i) for i in flags], axis=0)
        names = [f"{n + 1}" for n in range(len(flags))]
    elif plan.columns("group"):
        group, names = cells.labels(plan.cells("group"), plan.levels("group"))
        group = group[row]
    nobody = np.flatnonzero(~matrix.any(axis=0))
    if len(nobody):
        where = table.sheet.listed([table.lines[i] for i in nobody[:6]])
        table.note(
            f"{counted(len(nobody), 'row was', 'rows were')} left out for having a count of 0 "
            f"({where})."
        )
    return AnimalCounts(row, matrix.ravel(), group, names)


def _with_releases(plan: Plan, seen: ParsedHistories, reading: Reading) -> ParsedHistories:
    table, column = plan.table, plan.columns("released")[0]
    released = from_strings(table, column, replace(reading, tags=seen.tags)).sightings
    if released.shape != seen.sightings.shape:
        raise table.refusal(
            f"column {table.title(column)} does not have the same number of occasions as the "
            "histories"
        )
    first = at_first_capture(released)
    arrived = np.where(first, released, seen.sightings)  # a first capture has the tags at release
    taken_off = present(arrived) & absent(released)
    wrong = np.any(((arrived > 0) != (released > 0)) | (taken_off > 0), axis=1)
    if wrong.any():
        raise table.fault(
            int(wrong.argmax()),
            f"column {table.title(column)} gives the tags at release, so it must show the same "
            "captures as the history, and every tag that was seen at those captures",
        )
    return seen._replace(sightings=arrived, added=present(released) & absent(arrived))


def _warn_of_repeated_animals(plan: Plan) -> None:
    table, columns = plan.table, plan.columns("animal")
    if not columns:
        return
    names = list(zip(*(table.columns[i] for i in columns), strict=True))
    times = Counter(names)
    table.report(
        "an id that stands in several rows",
        [i for i, name in enumerate(names) if times[name] > 1 and not is_placeholder(name[0])],
        lambda row: " ".join(names[row]),
        f"Each row was read as a separate animal.{_if_ids_start_again(plan, names)}",
    )


def _if_ids_start_again(plan: Plan, names: list[tuple[str, ...]]) -> str:
    table = plan.table
    for column in (
        plan.columns("group") + plan.columns("covariate") if len(set(names)) < len(names) else ()
    ):
        if len(set(zip(names, table.columns[column], strict=True))) == len(names):
            both = [table.name(i) for i in (column, *plan.columns("animal"))]
            return (
                f" If the ids start again in each value of column {table.title(column)}, give "
                f"{argument('animal_column', both)} to confirm that."
            )
    return ""
