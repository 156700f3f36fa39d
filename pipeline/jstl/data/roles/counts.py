"""Deciding which columns beside the histories are counts of animals.

A wrong guess would give a plausible but wrong fit, so doubtful cases are refused.
"""

from collections.abc import Sequence

import numpy as np

from jstl.data import cells
from jstl.data.options import Reading
from jstl.data.plan import BY_NAME, Plan
from jstl.data.table import Table
from jstl.data.vocabulary import plain
from jstl.errors import InputError
from jstl.plurals import counted
from jstl.wording import argument

_FEW_VALUES = 20  # a column with more is a measurement, and not a class of animals
_ENOUGH_ROWS = 10  # with fewer rows, repeated values are no evidence


def plan_counts(plan: Plan, reading: Reading) -> None:
    table = plan.table
    given = table.sheet.count_columns if reading.count_columns is None else reading.count_columns
    last = max(plan.columns("history") + plan.columns("occasion"))
    after = [i for i in _spare_columns(plan) if i > last]
    if isinstance(given, int):
        _first_numeric_columns(
            plan, given, [*after, *(i for i in _spare_columns(plan) if i < last)]
        )
    elif given is None:
        if table.header:
            named_counts(plan)
        else:
            _by_pattern(plan, after)
        if not plan.columns("count"):
            _refuse_unread_counts(plan)
    if plan.columns("count"):
        table.note(f"The counts of animals were read from {table.mention(plan.columns('count'))}.")


def _spare_columns(plan: Plan) -> list[int]:
    factors = [i for i in plan.free if plan.table.heading(i) in plan.table.sheet.levels]
    return [i for i in plan.free if i not in plan.suited("group")[:1] + factors]


def _first_numeric_columns(plan: Plan, given: int, candidates: list[int]) -> None:
    numbers = [i for i in candidates if any(map(cells.is_number, set(plan.table.columns[i])))]
    if given > len(numbers):
        raise InputError(
            f"{argument('count_columns', given)}: {plan.table.sheet.name} has "
            f"{counted(len(numbers), 'column')} of numbers that could be counts"
        )
    plan.give("count", numbers[:given], f"by {argument('count_columns')}")


def named_counts(plan: Plan) -> None:
    """Find the counts by name. Refuse a column that looks like animal numbers or row totals."""
    table = plan.table
    headed = [i for i in plan.free if table.heading(i).upper().startswith("S:")]  # U-CARE's
    columns = headed or plan.only_suited("count", "count_columns")
    plan.give("count", columns, BY_NAME)
    if headed or not columns:
        return
    values = cells.counts(table, columns[0])
    vague = plain(table.heading(columns[0])) in ("n", "number", "frequency")
    if np.abs(values).max() <= 1:
        return
    if len(values) > 3 and (_is_serial(values) or (values == _times_caught(plan)).all()):
        raise _doubtful_count(table, columns[0])
    if (vague and plan.columns("animal")) or _numbers_the_animals(plan, columns[0]):
        raise _doubtful_count(table, columns[0])


def _by_pattern(plan: Plan, after: list[int]) -> None:
    """In a table with no header, find the counts and any 0/1 columns that give the group."""
    table, evidence = plan.table, "it holds numbers and follows the history"
    whole = []
    for column in after:
        if not cells.is_whole(table.columns[column]):
            break
        whole.append(column)
    if not whole:
        if after and any(map(cells.is_number, set(table.columns[after[0]]))):
            plan.give("count", after[:1], evidence)  # reading it will report the faulty cell
        return
    groups = table.sheet.stated.get("groups", 0)
    if 1 <= groups <= len(whole):
        plan.give("count", whole[:groups], f"a comment says groups={groups}")
        return

    matrix = np.array([cells.counts(table, i) for i in whole])
    if len(whole) == 1:
        two_codes = not table.sheet.terminated and set(matrix[0]) in ({0, 1}, {1, 2})
        could_be_sex = two_codes and (_repeats(plan, after) or not matrix.all())
        if could_be_sex or _numbers_the_animals(plan, whole[0]):
            raise _doubtful_count(table, whole[0])
    flags = matrix[1:]
    if len(flags) > 1 and matrix[0].all() and (flags >= 0).all() and (flags.sum(axis=0) == 1).all():
        table.note(
            "The history is followed by a count and then by a 0/1 column for each group. If that "
            f"is wrong, {argument('count_columns')} says how many columns are counts."
        )
        plan.give("count", whole[:1], evidence)
        plan.give("group flag", whole[1:], "exactly one of these columns is 1 in each row")
        return
    # Every row counts at least one animal, so the counts reach at least as far as any row's first
    # non-zero value. If histories repeat, then each row is one animal, which can be in only one
    # group.
    needed = int((matrix != 0).argmax(axis=0).max()) + 1
    in_several = np.mean((matrix != 0).sum(axis=0) > 1) > 0.5
    if matrix[needed:].any() or (in_several and _repeats(plan, []) > 0.2):
        raise table.refusal(
            f"the {len(whole)} columns of whole numbers after the history could be counts for "
            f"groups, or covariates. Give {argument('count_columns', needed)} if the counts of "
            f"animals are in the first {counted(needed, 'column')}, or else give the true number "
            "of count columns"
        )
    plan.give("count", whole, evidence)
    if len(table.lines) >= _ENOUGH_ROWS and matrix[-1].min() > 5 * max(
        1, matrix[:-1].min(initial=0)
    ):
        table.warn(
            f"Column {whole[-1] + 1} was read as counts of animals, but its values are never "
            f"small, so it may be a measurement. {argument('count_columns')} says how many "
            "columns are counts."
        )


def _refuse_unread_counts(plan: Plan) -> None:
    """Refuse if rows hardly repeat and a spare column could be a count.

    When each row is one animal, many rows have the same history.
    """
    table = plan.table
    classes = [i for i in plan.free if len(set(table.columns[i])) <= _FEW_VALUES]
    classes += plan.columns("group") + plan.columns("permanent") + plan.columns("recycled")
    for suspect in _spare_columns(plan):
        column = table.columns[suspect]
        if plain(table.heading(suspect)) in ("sex", "age", "year") or not cells.is_whole(column):
            continue
        serial = len(column) > 2 and _is_serial([*map(cells.whole, column)])
        if serial or set(column) <= {"0", "1"}:
            continue
        signs = [cell.startswith("-") for cell in column]
        if _repeats(plan, [i for i in classes if i != suspect], signs) < 0.1:
            raise _doubtful_count(table, suspect)


def _repeats(plan: Plan, columns: list[int], *more: Sequence[object]) -> float:
    """The share of rows that repeat an earlier row's history and its cells in `columns`."""
    key = [
        plan.table.columns[i] for i in plan.columns("history") + plan.columns("occasion") + columns
    ]
    return 1 - len(set(zip(*key, *more, strict=True))) / len(plan.table.lines)


def _numbers_the_animals(plan: Plan, column: int) -> bool:
    """Whether nearly all of a column's values differ, in rows that otherwise often repeat."""
    values = plan.table.columns[column]
    classes = [
        i
        for i, other in enumerate(plan.table.columns)
        if i != column and len(set(other)) <= min(_FEW_VALUES, len(other) // 3)
    ]
    distinct = len(set(values)) > 0.95 * len(values) >= 0.95 * _ENOUGH_ROWS
    return distinct and _repeats(plan, classes) > 0.1


def _times_caught(plan: Plan) -> np.ndarray:
    table = plan.table
    if plan.columns("history"):
        split = (cell.replace(",", " ").split() for cell in plan.cells("history"))
        rows: list[Sequence[str]] = [parts if len(parts) > 1 else "".join(parts) for parts in split]
    else:
        rows = list(zip(*(table.columns[i] for i in plan.columns("occasion")), strict=True))
    return np.array([sum(cell not in ("0", "00", "") for cell in row) for row in rows])


def _is_serial(values: Sequence[int | None] | np.ndarray) -> bool:
    return any(list(values) == list(range(start, start + len(values))) for start in (0, 1))


def _doubtful_count(table: Table, column: int) -> InputError:
    given = argument("count_columns", table.heading(column) if table.header else 1)
    return table.refusal(
        f"column {table.title(column)} may or may not be a count of animals. Give {given} if it "
        f"is, or {argument('count_columns', 0)} if each row is one animal"
    )
