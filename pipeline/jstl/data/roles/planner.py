"""Giving each column a role: first the columns that the user named, and then the others."""

from collections.abc import Collection

from jstl.data.options import Reading
from jstl.data.plan import BY_NAME, Plan, Role
from jstl.data.roles import captures, counts, covariates, groups_and_marks, histories
from jstl.data.table import Table
from jstl.data.vocabulary import MISSING, YES_NO
from jstl.wording import argument

_MOST_STRAY_ANSWERS = 5  # a column with more values besides yes and no holds codes
_OPTIONS: dict[str, Role] = {
    "history_column": "history",
    "occasion_columns": "occasion",
    "count_columns": "count",
    "group_column": "group",
    "animal_column": "animal",
    "previous_id_column": "previous id",
    "occasion_column": "occasion number",
    "date_column": "date",
    "tag_columns": "tag",
    "removed_column": "removed",
    "permanent_column": "permanent",
    "released_column": "released",
    "recycled_column": "recycled",
}


def make_plan(table: Table, reading: Reading) -> Plan:
    """Make the plan. A table of captures gets groups and covariates once its rows are linked."""
    plan = Plan(table)
    _assign_named_columns(plan, reading)
    if table.header and not table.header[0] and 0 in plan.free:
        plan.give("row names", [0], "it has no name, like the row names that R writes")
    if reading.animal_column is None and not plan.id_is_permanent:
        plan.give("animal", plan.suited("animal")[:1], BY_NAME)

    plan.by_capture = captures.is_by_capture(plan, reading)
    if plan.by_capture:
        captures.plan_captures(plan, reading)
    elif plan.id_is_permanent:
        raise table.refusal(
            f"{argument('permanent_column')} needs a column of 1 for yes and 0 for no, unless each "
            "row is a capture"
        )
    else:
        histories.plan_histories(plan, reading)
    groups_and_marks.plan_marks(plan, reading)
    if not plan.by_capture:
        counts.plan_counts(plan, reading)
        plan_covariates(plan, reading)
    return plan


def plan_covariates(plan: Plan, reading: Reading, changing: Collection[int] = ()) -> None:
    """Finish the plan. `changing` lists the columns that differ between an animal's captures."""
    groups_and_marks.plan_groups(plan, reading, changing)
    covariates.plan_remaining_columns(
        plan, reading, changing if reading.conflicts == "refuse" else ()
    )


def _assign_named_columns(plan: Plan, reading: Reading) -> None:
    table = plan.table
    for option, role in _OPTIONS.items():
        given = getattr(reading, option)
        no_column = given in ("none", ("none",)) or (option, given) == ("permanent_column", "all")
        if isinstance(given, str | tuple) and not no_column:
            columns = [table.named(given)] if isinstance(given, str) else table.all_named(given)
            if role == "animal":  # a site may be the group, and part of an animal's id too
                columns = [column for column in columns if column != plan.column("group")]
            if role == "permanent" and _holds_the_ids(plan, columns[0]):
                plan.id_is_permanent = True
                role, columns = "animal", [] if plan.columns("animal") else columns
            plan.give(role, columns, f"by {argument(option)}")


def _holds_the_ids(plan: Plan, column: int) -> bool:
    """Whether the column of permanent marks holds their codes, and not yes or no."""
    if plan.columns("animal"):
        return plan.columns("animal") == [column]
    distinct = {cell.casefold() for cell in plan.table.columns[column]}
    return len(distinct - YES_NO.keys() - MISSING) > _MOST_STRAY_ANSWERS
