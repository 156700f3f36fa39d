"""Finding the columns of an animal's group, permanent mark, scar and loss on capture."""

import re
from collections.abc import Collection, Sequence

from jstl.data import cells
from jstl.data.dates import is_date
from jstl.data.options import Reading
from jstl.data.plan import BY_NAME, Plan
from jstl.data.vocabulary import SIGN_HISTORY, plain
from jstl.wording import argument

_MOST_LABELS = 50


def plan_marks(plan: Plan, reading: Reading) -> None:
    table = plan.table
    if reading.removed_column is None:
        censored = [i for i in plan.free if table.heading(i).upper() == "RC:"]  # U-CARE's
        plan.give("removed", (censored or plan.suited("removed"))[:1], BY_NAME)
    if reading.recycled_column is None and table.sheet.stated.get("scars"):
        plan.give("recycled", plan.suited("recycled"), BY_NAME)
    if reading.permanent_column is None and _can_show_no_tag(plan):
        plan.give("permanent", plan.suited("permanent")[:1], BY_NAME)


def plan_groups(plan: Plan, reading: Reading, changing: Collection[int]) -> None:
    """Find the groups. A wrong guess is harmless, since a fit pools groups by default."""
    table = plan.table
    if plan.columns("group") or plan.columns("group flag") or len(plan.columns("count")) > 1:
        return
    if reading.group_column == "none":
        return
    if plan.suited("group"):
        plan.give("group", plan.suited("group")[:1], BY_NAME)
        return
    steady = [i for i in plan.free if i not in changing]
    settled = steady if reading.conflicts == "refuse" else plan.free
    likely = [i for i in settled if plain(table.heading(i)) == "sex"]
    evidence = BY_NAME if likely else "it is the only column with a few labels"
    likely = likely or [i for i in steady if _holds_a_few_words(table.columns[i])]
    if len(likely) == 1:
        plan.give("group", likely, evidence)
        table.note(
            f"Column {table.title(likely[0])} was read as the groups. {argument('group_column')} "
            "chooses another column."
        )


def _can_show_no_tag(plan: Plan) -> bool:
    """Whether the coding can show an animal that was caught with no tag, which digits cannot."""
    table = plan.table
    if plan.by_capture:
        return bool(plan.columns("tag") or plan.columns("tags seen"))
    if plan.columns("history"):
        return any(map(SIGN_HISTORY.fullmatch, set(plan.cells("history"))))
    return any("+" in cell for i in plan.columns("occasion") for cell in set(table.columns[i]))


def _holds_a_few_words(column: Sequence[str]) -> bool:
    values = set(column) - {"", "NA"}
    if not 1 < len(values) < _MOST_LABELS:
        return False
    if len(values) > 3 and 2 * len(values) > len(column) - column.count("") - column.count("NA"):
        return not any(re.search(r"\d", value) for value in values)  # else they are ids
    return not any(cells.is_number(value) or is_date(value) for value in values)
