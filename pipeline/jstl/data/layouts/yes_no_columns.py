"""Reading the yes-or-no columns: losses on capture, permanent marks and scars."""

import numpy as np

from jstl.data import cells
from jstl.data.options import Reading
from jstl.data.plan import Assignment, Plan, Role
from jstl.data.table import Table
from jstl.data.vocabulary import LOSSES, RELEASES, is_a_loss, plain
from jstl.numerics.arrays import Mask
from jstl.wording import argument


def covariate_name(table: Table, column: int) -> str:
    return table.heading(column) or f"column{column + 1}"


def yes_or_no(plan: Plan, role: Role) -> Mask:
    """(row): the answers in the column with this role, or all False if there is no such column."""
    column = plan.column(role)
    if column is None:
        return np.zeros(len(plan.table.lines), bool)
    return cells.yes_no(plan.table, column)


def removals(plan: Plan, reading: Reading, lost_a_tag: Mask) -> Mask:
    """(row): whether the animal was lost on capture. A column named "lost" may mean a tag."""
    table, column = plan.table, plan.column("removed")
    if column is None:
        return np.zeros(len(table.lines), bool)
    if table.heading(column).upper() == "RC:":
        return cells.counts(table, column) != 0
    expected = f"1 for yes or 0 for no, or one of these fates: {', '.join(LOSSES + RELEASES)}"
    removed = cells.convert(table, column, is_a_loss, expected)
    if not removed.any():
        return removed
    title, confirm = table.title(column), argument("removed_column", table.name(column))
    if reading.removed_column or plain(table.heading(column)) != "lost":
        table.note(f"Column {title} was read as losses on capture.")
    elif removed.sum() >= 5 and lost_a_tag[removed].all() and not lost_a_tag.all():
        plan.parts[column] = Assignment("unused", "it marks only animals that lost a tag")
        table.warn(
            f"Column {title} marks only animals that lost a tag, so it was not read as losses on "
            f"capture. Give {confirm} if it does mark losses on capture, or "
            f"{argument('removed_column', 'none')} if it does not."
        )
        return np.zeros_like(removed)
    else:
        table.warn(
            f"Column {title} was read as animals lost on capture. Give {confirm} to confirm that. "
            f"If the column means that a tag was lost, give {argument('removed_column', 'none')} "
            "instead."
        )
    return removed
