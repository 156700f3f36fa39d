"""Which column, or which columns, hold the histories in a table that has a row for each."""

import re
from collections.abc import Sequence

from jstl.data.dates import is_date
from jstl.data.options import Reading
from jstl.data.plan import BY_NAME, Plan
from jstl.data.roles.occasion_columns import longest_run, plan_occasions
from jstl.data.tabulate import naming_advice
from jstl.data.vocabulary import is_history, plain
from jstl.wording import argument

_SAMPLE = 1000  # rows that suggest what a column is; reading it checks them all


def plan_histories(plan: Plan, reading: Reading) -> None:
    table = plan.table
    if plan.columns("history") and plan.columns("occasion"):
        raise table.refusal(
            f"give {argument('history_column')} or {argument('occasion_columns')}, not both"
        )
    if table.sheet.all_occasions and not plan.columns("occasion"):
        plan.give("occasion", plan.free, "an array has a column for each")
    if not plan.columns("history") and not plan.columns("occasion"):
        _find(plan, reading)
    if plan.columns("history") and reading.released_column is None:
        released = [i for i in plan.suited("released") if _mostly_histories(table.columns[i])]
        plan.give("released", released[:1], BY_NAME)
    elif plan.columns("released") and not plan.columns("history"):
        raise table.refusal(f"{argument('released_column')} needs a column of whole histories")


def holds_histories(plan: Plan) -> bool:
    return bool(_by_content(plan)) or len(longest_run(plan)) > 2


def shows_histories(plan: Plan) -> bool:
    """By their names as well as their cells."""
    names = [plan.table.heading(column) for column in longest_run(plan)]
    numbered = sum(bool(re.search(r"\d", name)) for name in names)
    return numbered > 2 or any("hist" in plain(plan.table.heading(i)) for i in _by_content(plan))


def _find(plan: Plan, reading: Reading) -> None:
    table = plan.table
    named = plan.only_suited("history", "history_column")
    named = named or [i for i in plan.free if table.heading(i).upper() == "H:"]  # U-CARE's
    if named:
        plan.give("history", named, BY_NAME)
        return
    found = _by_content(plan) or _spoilt_histories(plan)
    if found:
        plan.give("history", found[:1], "it holds histories")
        if table.header:
            table.note(
                f"Took column {table.title(found[0])} for the histories "
                f"({argument('history_column')})."
            )
        return
    plan_occasions(plan, reading)
    if plan.columns("occasion"):
        return
    dates = [i for i in plan.free if is_date(table.columns[i][0])]
    if dates:
        animal = plan.column("animal")
        whose = argument("animal_column", *([] if animal is None else [table.name(animal)]))
        raise table.refusal(
            f"no column holds histories, and column {table.title(dates[0])} holds dates. If each "
            f"row is one capture, give {whose} and "
            f"{argument('occasion_column', table.name(dates[0]))}"
        )
    if len(table.columns) > 2 or 0 not in plan.free:
        raise table.refusal(f"no column holds histories such as 1101. {naming_advice()}")
    plan.give("history", [0], "it comes first")


def _by_content(plan: Plan) -> list[int]:
    found = [i for i in plan.free if _mostly_histories(plan.table.columns[i])]
    return sorted(found, key=lambda i: i in plan.suited("released"))


def _mostly_histories(cells: Sequence[str]) -> bool:
    sample = cells[:_SAMPLE]
    found = [cell for cell in sample if is_history(cell) or cell == "1"]
    longer = sum(len(cell) > 2 for cell in found)
    return 2 * len(found) > len(sample) and longer > 0.2 * len(found)


def _spoilt_histories(plan: Plan) -> list[int]:
    """Histories with states or other letters in them, so that reading them names the cause."""
    found = []
    for column in plan.free:
        sample = plan.table.columns[column][:_SAMPLE]
        alike = len(set(map(len, sample))) == 1 and re.fullmatch(r"[\dA-Za-z.]{3,}", sample[0])
        # Unlike ids with leading zeros, histories have a 0 now here and now there.
        places = list(zip(*sample, strict=True)) if alike else []
        varied = places and all(1 < len(set(place)) <= 5 for place in places[1:])
        has_zeros = sum("0" in place for place in places) >= len(places) - 1
        named = "hist" in plain(plan.table.heading(column))
        if alike and (named or (varied and has_zeros and len(longest_run(plan)) < 3)):
            found.append(column)
    return found
