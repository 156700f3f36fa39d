"""Finding the column or columns of the histories, in a table with a row for each history."""

import re
from collections.abc import Sequence

from jstl.data.malformed_histories import refuse_malformed_histories
from jstl.data.options import Reading
from jstl.data.plan import BY_NAME, Plan
from jstl.data.roles.occasion_columns import longest_run, plan_occasions
from jstl.data.roles.suggested_flags import identity_advice, likely_animal, likely_time, time_advice
from jstl.data.tabulate import naming_advice
from jstl.data.vocabulary import BLANKS, is_history, plain
from jstl.wording import argument, together

_SAMPLE = 1000  # the rows that decide a column's role; every row is checked when it is read


def plan_histories(plan: Plan, reading: Reading) -> None:
    table = plan.table
    if plan.columns("history") and plan.columns("occasion"):
        raise table.refusal(
            f"give {argument('history_column')} or {argument('occasion_columns')}, not both"
        )
    if table.sheet.all_occasions and not plan.columns("occasion"):
        plan.give("occasion", plan.free, "each column of an array is an occasion")
    if not plan.columns("history") and not plan.columns("occasion"):
        _find_histories(plan, reading)
    for column in plan.columns("history"):  # before any question about the counts
        refuse_malformed_histories(table, column)
    if plan.columns("history") and reading.released_column is None:
        released = [i for i in plan.suited("released") if _mostly_histories(table.columns[i])]
        plan.give("released", released[:1], BY_NAME)
    elif plan.columns("released") and not plan.columns("history"):
        raise table.refusal(f"{argument('released_column')} needs a column of whole histories")


def holds_histories(plan: Plan) -> bool:
    return bool(_by_content(plan)) or len(longest_run(plan)) > 2


def shows_histories(plan: Plan) -> bool:
    """Whether the column names, as well as the cells, show that the table holds histories."""
    names = [plan.table.heading(column) for column in longest_run(plan)]
    numbered = sum(bool(re.search(r"\d", name)) for name in names)
    return numbered > 2 or any("hist" in plain(plan.table.heading(i)) for i in _by_content(plan))


def _find_histories(plan: Plan, reading: Reading) -> None:
    table = plan.table
    named = plan.only_suited("history", "history_column")
    named = named or [i for i in plan.free if table.heading(i).upper() == "H:"]  # U-CARE's
    if named:
        plan.give("history", named, BY_NAME)
        return
    columns = _by_content(plan) or _malformed_histories(plan)
    if columns:
        plan.give("history", columns[:1], "it holds histories")
        if table.header:
            table.note(
                f"Column {table.title(columns[0])} was read as the histories. "
                f"{argument('history_column')} chooses another column."
            )
        return
    if not _looks_like_captures(plan):
        plan_occasions(plan, reading)
    if plan.columns("occasion"):
        return
    if likely_time(plan) is not None and likely_animal(plan) is None:
        raise table.refusal(
            "no column holds histories such as 1101, and no column looks like the animals' ids. If "
            f"each row is one capture, name the column of ids with {argument('animal_column')}"
        )
    if likely_time(plan) is not None:
        is_named = plan.suited("occasion") or plan.suited("date")  # and so found without a flag
        advice = [identity_advice(plan)] if is_named else [identity_advice(plan), time_advice(plan)]
        raise table.refusal(
            "no column holds histories such as 1101. If each row is one capture, give "
            + together(*advice)
        )
    if len(table.columns) > 2 or 0 not in plan.free:
        raise table.refusal(f"no column holds histories such as 1101. {naming_advice()}")
    plan.give("history", [0], "it comes first")


def _looks_like_captures(plan: Plan) -> bool:
    """Whether columns that look like occasions are really covariates in a table of captures.

    The signs are that ids repeat, and that many rows would be animals that were never caught.
    """
    table, run, animal = plan.table, longest_run(plan), likely_animal(plan)
    if not run or animal is None or likely_time(plan) is None or shows_histories(plan):
        return False
    rows = zip(*(table.columns[column] for column in run), strict=True)
    never_caught = sum(BLANKS.issuperset(set(row) - {"0"}) for row in rows)
    repeats = len(table.lines) - len(set(table.columns[animal]))
    return min(never_caught, repeats) > 0.1 * len(table.lines)


def _by_content(plan: Plan) -> list[int]:
    columns = [i for i in plan.free if _mostly_histories(plan.table.columns[i])]
    return sorted(columns, key=lambda i: i in plan.suited("released"))


def _mostly_histories(cells: Sequence[str]) -> bool:
    sample = cells[:_SAMPLE]
    histories = [cell for cell in sample if is_history(cell) or cell == "1"]
    longer = sum(len(cell) > 2 for cell in histories)
    return 2 * len(histories) > len(sample) and longer > 0.2 * len(histories)


def _malformed_histories(plan: Plan) -> list[int]:
    """Columns of histories that contain states or other letters, so that the error can say so."""
    columns = []
    for column in plan.free:
        sample = plan.table.columns[column][:_SAMPLE]
        alike = len(set(map(len, sample))) == 1 and re.fullmatch(r"[\dA-Za-z.]{3,}", sample[0])
        # Unlike ids with leading zeros, histories have zeros in nearly every position.
        places = list(zip(*sample, strict=True)) if alike else []
        varied = places and all(1 < len(set(place)) <= 5 for place in places[1:])
        has_zeros = sum("0" in place for place in places) >= len(places) - 1
        named = "hist" in plain(plan.table.heading(column))
        is_marks = plan.table.sheet.terminated and column == 0
        if alike and (named or is_marks or (varied and has_zeros and len(longest_run(plan)) < 3)):
            columns.append(column)
    return columns
