"""The groups and covariates of the animals in a table of captures."""

import numpy as np
from numpy.typing import NDArray

from jstl.data.layouts.capture_times import CaptureTimes
from jstl.data.layouts.conflicts import (
    ColumnValues,
    conflict,
    recorded,
    remedy,
    value_of_each_animal,
)
from jstl.data.layouts.reused_ids import is_fixed_trait, is_place, reuse_of_ids
from jstl.data.layouts.yes_no_columns import covariate_name
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.roles.planner import plan_covariates
from jstl.numerics.arrays import Index
from jstl.plurals import counted
from jstl.wording import argument


def covariates_of_animals(
    plan: Plan, reading: Reading, animal: Index, ids: list[str], when: CaptureTimes
) -> dict[str, NDArray[np.object_]]:
    """Each animal's covariates. This finishes the plan, since it needs the rows to be linked."""
    table = plan.table
    candidates = sorted([*plan.free, *plan.columns("group"), *plan.columns("covariate")])
    columns = {column: recorded(table, column, animal) for column in candidates}
    changing = [values for values in columns.values() if values.differs.any()]
    reuse = reuse_of_ids(plan, reading, changing, animal, when)
    if reuse and reuse.is_certain and reading.conflicts == "refuse":
        raise table.refusal(
            f"{reuse.message} If you are sure that each id is one animal, give "
            f"{argument('conflicts', 'first')}"
        )
    if reuse:
        table.note(reuse.message.partition(". ")[0] + ".")  # notes come before any estimate
        table.warn(reuse.message)

    plan_covariates(plan, reading, [values.column for values in changing])
    for values in changing:
        description = conflict(table, values, animal, ids)
        if reading.conflicts != "refuse":
            _report_settled(plan, values, description, reading.conflicts)
            continue
        refusal = (
            f"column {description}. "
            f"{reuse.message + ' If each id is one animal, ' if reuse else ''}{remedy()}"
        )
        if values.column in plan.columns("group"):
            raise table.refusal(refusal)
        table.sheet.conflicts[covariate_name(table, values.column)] = refusal
        if not reuse and (is_fixed_trait(table, values) or is_place(table, values.column)):
            table.warn(f"Column {description}. The column was not used. {remedy()}.")
    return {
        covariate_name(table, i): value_of_each_animal(
            table, columns[i], animal, when.time, reading.conflicts
        )
        for i in [*plan.columns("covariate"), *plan.columns("group")]
    }


def _report_settled(plan: Plan, values: ColumnValues, description: str, rule: str) -> None:
    table = plan.table
    if (
        values.column in plan.columns("group")
        or is_fixed_trait(table, values)
        or is_place(table, values.column)
    ):
        table.note(f"Column {description}. Each animal was given its {rule} value.")
    else:
        table.note(
            f"Column {table.title(values.column)} differs between the captures of "
            f"{counted(values.differs.sum(), 'animal')}. Each animal was given its {rule} value."
        )
