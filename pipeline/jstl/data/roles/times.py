"""Which columns of a table of captures say when an animal was caught."""

import re

from jstl.data.dates import date_readings, is_date
from jstl.data.options import Reading
from jstl.data.plan import BY_NAME, Plan
from jstl.data.roles.suggested_flags import time_advice
from jstl.data.vocabulary import DATE_PARTS, MISSING, WITHIN_A_YEAR, plain
from jstl.plurals import counted
from jstl.wording import argument, together

_SAMPLE = 200


def plan_time(plan: Plan, reading: Reading) -> None:
    table = plan.table
    if plan.columns("occasion number") and plan.columns("date"):
        raise table.refusal(
            f"give {argument('occasion_column')} or {argument('date_column')}, not both"
        )
    if len(plan.columns("date")) > 3:
        raise table.refusal(f"{argument('date_column')} takes at most a year, a month and a day")
    if not plan.columns("occasion number") and not plan.columns("date"):
        _find_time_columns(plan, reading)
    columns = plan.columns("occasion number") or plan.columns("date")
    if not columns:
        raise table.refusal(f"no column says when an animal was caught: give {time_advice(plan)}")
    if len(columns) == 1:
        _correct_role_by_cells(plan, columns[0], reading)
    if reading.occasion_order and plan.columns("date"):
        raise table.refusal(
            "dates already give the order of the occasions, so leave out "
            f"{argument('occasion_order')}"
        )


def date_columns(plan: Plan) -> list[int]:
    """The columns named "date", or else those with "date" in a name that may mean a capture."""
    table = plan.table
    return plan.suited("date") or [
        i
        for i in plan.free
        if "date" in plain(table.heading(i))
        and not re.search("birth|hatch|death|enter|entry|update", plain(table.heading(i)))
        and any(map(is_date, table.columns[i][:_SAMPLE]))
    ]


def _find_time_columns(plan: Plan, reading: Reading) -> None:
    table, dates, parts = plan.table, date_columns(plan), _date_parts(plan)
    numbers = plan.suited("occasion")
    agreeing = [i for i in numbers if dates and _can_number_occasions(plan, i, dates[0])]
    if dates and (reading.per or not agreeing):
        if len(dates) > 1:
            raise plan.undecided(dates, "date of capture", "date_column")
        plan.give("date", dates, BY_NAME)
        return
    numbers = agreeing if len(agreeing) == 1 else numbers
    needs_dates = reading.per not in (None, "year") or reading.season_start
    if parts and (needs_dates or (numbers == parts[:1] and len(set(table.columns[parts[0]])) == 1)):
        plan.give("date", parts, BY_NAME)
        table.note(f"Columns {table.titles(parts)} were read together as the date.")
        return
    if len(numbers) > 1:
        _refuse_numbers_that_start_again(plan, numbers)
        raise plan.undecided(numbers, "occasion", "occasion_column")
    plan.give("occasion number", numbers, BY_NAME)
    if numbers and _is_year(plan, numbers[0]) and not reading.per:
        _warn_of_finer_occasions(plan, numbers[0], parts)


def _correct_role_by_cells(plan: Plan, column: int, reading: Reading) -> None:
    """Correct the role by the cells: an "occasion" may hold dates, and a "date" seasons."""
    sample = [cell for cell in plan.table.columns[column][: 10 * _SAMPLE] if cell not in MISSING]
    role, evidence = plan.parts[column]
    has_dates = any(
        any(date_readings(cell, serial=role == "date")) for cell in dict.fromkeys(sample)
    )
    few_values = len(set(sample)) <= 100 and not any(
        re.search(r"\d[-/.]\d+[-/.]\d", x) for x in sample
    )
    if role != "date" and has_dates and not reading.occasion_order:
        del plan.parts[column]
        plan.give("date", [column], f"{evidence}, and it holds dates")
    elif role == "date" and sample and not has_dates and few_values:
        del plan.parts[column]
        plan.give("occasion number", [column], f"{evidence}, but it holds no complete dates")


def _is_year(plan: Plan, column: int) -> bool:
    return DATE_PARTS.get(plain(plan.table.heading(column))) == 0


def _date_parts(plan: Plan) -> list[int]:
    """The columns of the year, the month and any day, or none without a year and a month."""
    named = {DATE_PARTS.get(plain(plan.table.heading(column))): column for column in plan.free}
    return [named[part] for part in range(3) if part in named] if {0, 1} <= named.keys() else []


def _count_combinations(plan: Plan, *columns: int) -> int:
    """How many combinations of values these columns hold, without blanks."""
    rows = set(zip(*(plan.table.columns[column] for column in columns), strict=True))
    return sum(MISSING.isdisjoint(map(str.casefold, row)) for row in rows)


def _refuse_numbers_that_start_again(plan: Plan, numbers: list[int]) -> None:
    """Refuse if either column alone would merge occasions, as with sessions 1 and 2 each year."""
    table, pair = plan.table, sorted(numbers[:2], key=lambda column: not _is_year(plan, column))
    if len(numbers) == 2 and _count_combinations(plan, *pair) > max(
        _count_combinations(plan, column) for column in pair
    ):
        raise table.refusal(
            f"columns {table.title(pair[0])} and {table.title(pair[1])} could each be the "
            "occasion. Give "
            f"{argument('occasion_column', [table.name(column) for column in pair])} if each pair "
            "of their values is an occasion, or "
            f"{argument('occasion_column', table.name(pair[0]))} to pool the values of "
            f"{table.title(pair[1])}"
        )


def _warn_of_finer_occasions(plan: Plan, year: int, parts: list[int]) -> None:
    table = plan.table
    seasons = [i for i in plan.free if plain(table.heading(i)) in WITHIN_A_YEAR]
    for column in [*parts[1:2], *seasons]:
        if (count := _count_combinations(plan, year, column)) > _count_combinations(plan, year):
            finer = argument("occasion_column", [table.name(year), table.name(column)])
            if column in parts:
                dates = argument("date_column", [table.name(part) for part in parts])
                finer = together(dates, argument("per", "month"))
            table.warn(
                f"Each year was read as one occasion, though column {table.title(column)} divides "
                f"the {counted(_count_combinations(plan, year), 'year')} into {count} periods. "
                f"Give {finer} if those periods are the occasions, or "
                f"{argument('occasion_column', table.name(year))} if the years are."
            )
            return


def _can_number_occasions(plan: Plan, column: int, dates: int) -> bool:
    """Whether a column can number the occasions, which a time of day or a sample's id cannot."""
    table = plan.table
    if plain(table.heading(column)) not in ("time", "sample"):
        return True
    pairs = set(zip(table.columns[dates], table.columns[column], strict=True))
    return len(pairs) == len(set(table.columns[dates])) and not any(
        ":" in cell for _, cell in pairs
    )
