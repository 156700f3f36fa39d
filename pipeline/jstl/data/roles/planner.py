"""Giving each column a role: first the columns that the user named, and then the others."""

from collections.abc import Collection

from jstl.data.options import Reading
from jstl.data.plan import BY_NAME, Plan, Role
from jstl.data.roles import captures, counts, covariates, groups_and_marks, histories
from jstl.data.table import Table
from jstl.data.vocabulary import holds_codes
from jstl.wording import argument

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
            if role == "permanent" and _holds_the_ids(plan, columns[0], reading):
                plan.id_is_permanent = True
                role, columns = "animal", [] if plan.columns("animal") else columns
            plan.give(role, columns, f"by {argument(option)}")


def _holds_the_ids(plan: Plan, column: int, reading: Reading) -> bool:
    """Whether the codes of the permanent marks are the ids, because no other column is."""
    if plan.columns("animal"):
        return plan.columns("animal") == [column]
    has_other_ids = reading.animal_column or set(plan.suited("animal")) - {column}
    return not has_other_ids and holds_codes(plan.table.columns[column])
