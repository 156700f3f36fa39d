"""The groups and covariates of the animals in a table of captures."""

import numpy as np
from numpy.typing import NDArray

from jstl.data.layouts.conflicts import Recorded, conflict, of_each_animal, recorded, remedy
from jstl.data.layouts.reused_ids import is_lasting, is_place, reuse_of_ids
from jstl.data.layouts.traits import covariate_name
from jstl.data.layouts.when import When
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.plurals import counted
from jstl.data.roles.planner import plan_covariates
from jstl.numerics.arrays import Index
from jstl.wording import argument


def covariates_of_animals(
    plan: Plan, reading: Reading, animal: Index, ids: list[str], when: When
) -> dict[str, NDArray[np.object_]]:
    """Each animal's covariates. This finishes the plan, since it needs the rows to be linked."""
    table = plan.table
    candidates = sorted([*plan.free, *plan.columns("group"), *plan.columns("covariate")])
    columns = {column: recorded(table, column, animal) for column in candidates}
    changing = [own for own in columns.values() if own.differs.any()]
    reuse = reuse_of_ids(plan, reading, changing, animal, when)
    if reuse and reuse.is_certain and reading.conflicts == "refuse":
        raise table.refusal(
            f"{reuse.message} If you are sure that each id is one animal, give "
            f"{argument('conflicts', 'first')}"
        )
    if reuse:
        table.note(reuse.message.partition(". ")[0] + ".")  # notes come before any estimate
        table.warn(reuse.message)

    plan_covariates(plan, reading, [own.column for own in changing])
    for own in changing:
        said = conflict(table, own, animal, ids)
        if reading.conflicts != "refuse":
            _report_settled(plan, own, said, reading.conflicts)
            continue
        refusal = (
            f"column {said}. "
            f"{reuse.message + ' If each id is one animal, ' if reuse else ''}{remedy()}"
        )
        if own.column in plan.columns("group"):
            raise table.refusal(refusal)
        table.sheet.conflicts[covariate_name(table, own.column)] = refusal
        if not reuse and (is_lasting(table, own) or is_place(table, own.column)):
            table.warn(f"Column {said}. The column was not used. {remedy()}.")
    return {
        covariate_name(table, i): of_each_animal(
            table, columns[i], animal, when.time, reading.conflicts
        )
        for i in [*plan.columns("covariate"), *plan.columns("group")]
    }


def _report_settled(plan: Plan, own: Recorded, said: str, rule: str) -> None:
    table = plan.table
    if own.column in plan.columns("group") or is_lasting(table, own) or is_place(table, own.column):
        table.note(f"Column {said}. Each animal was given its {rule} value.")
    else:
        table.note(
            f"Column {table.title(own.column)} differs between the captures of "
            f"{counted(own.differs.sum(), 'animal')}. Each animal was given its {rule} value."
        )
