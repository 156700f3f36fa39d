"""Recognising a table with a row for each capture, and finding its ids, times and tags."""

from jstl.data import cells
from jstl.data.options import Reading
from jstl.data.plan import BY_NAME, Plan
from jstl.data.roles.histories import holds_histories, shows_histories
from jstl.data.roles.suggested_flags import animal_advice
from jstl.data.roles.times import date_columns, plan_time
from jstl.data.vocabulary import MISSING, NO_TAG, TAG_PRESENT, TAG_WORDS, plain, side_of
from jstl.wording import argument

_LARGE_SAMPLE = 20_000


def is_by_capture(plan: Plan, reading: Reading) -> bool:
    """Whether each row is one capture.

    A table with a row for each animal can have an id and a year too, but its ids do not repeat.
    """
    if plan.columns("occasion number") or plan.columns("date") or plan.columns("tag"):
        return True
    if plan.columns("previous id") and not holds_histories(plan):
        return True
    if plan.columns("history") or plan.columns("occasion") or plan.suited("history"):
        return False
    if not plan.suited("occasion") and not date_columns(plan):
        given = reading.animal_column or reading.occasion_order
        return bool(given) and not holds_histories(plan)
    if not plan.columns("animal"):
        return bool(_tag_columns(plan)) and not holds_histories(plan)
    ids = plan.cells("animal")
    repeats = 1 - len(set(ids)) / len(ids)
    if not holds_histories(plan):
        return True
    by_capture = repeats > 0.2 and not shows_histories(plan)
    if by_capture:
        plan.table.warn(
            "Each row was read as one capture because the ids repeat, although some columns look "
            f"like occasions. Give {argument('occasion_column')} if each row is a capture, or "
            f"{argument('occasion_columns')} if each row is a history."
        )
    return by_capture


def plan_captures(plan: Plan, reading: Reading) -> None:
    table = plan.table
    plan_time(plan, reading)
    _set_aside_row_numbers(plan, reading)
    if not plan.columns("tag"):
        tag_columns = [] if plan.suited("tags") else _tag_columns(plan)
        plan.give("tag", tag_columns, "by its name, as one of a pair")
        if tag_columns:
            table.note(
                f"Columns {table.titles(tag_columns)} were read as the two tags. "
                f"{argument('tag_columns')} chooses other columns."
            )
    if len(plan.columns("tag")) not in (0, 2):
        raise table.refusal(
            f"{argument('tag_columns')} needs two columns, one for the left tag and one for the "
            "right"
        )
    if not plan.columns("animal") and not plan.columns("tag"):
        raise table.refusal(
            f"no column says which animal was caught: give {animal_advice(plan)} for the column "
            f"of ids, or {argument('tag_columns')} if each of an animal's two tags has a column"
        )
    if plan.columns("previous id") and not plan.columns("animal"):
        raise table.refusal(f"{argument('previous_id_column')} needs {argument('animal_column')}")
    if not plan.columns("tag"):
        plan.give("tags seen", plan.suited("tags")[:1], BY_NAME)
    plan.give("caught", plan.suited("caught")[:1], BY_NAME)
    count = plan.columns("count") or plan.suited("count")
    if count and reading.count_columns != 0:
        raise table.refusal(
            "a table with a row for each capture cannot have counts of animals. If column "
            f"{table.title(count[0])} holds the number of tags seen, rename it tags. Otherwise "
            f"give {argument('count_columns', 0)}"
        )


def _set_aside_row_numbers(plan: Plan, reading: Reading) -> None:
    """Read the id column as row numbers if its values never repeat but the tag numbers do.

    A database gives every row a unique id, and then only the tags link an animal's rows.
    """
    table, column = plan.table, plan.column("animal")
    if (
        column is None
        or reading.animal_column
        or len(set(table.columns[column])) < len(table.lines)
    ):
        return
    as_animal = plan.parts.pop(column)
    tags = [table.columns[i] for i in plan.columns("tag") or _tag_columns(plan)]
    numbers = [cell for cell in (tags[0] if tags else ()) if cell.casefold() not in TAG_PRESENT]
    if len(set(numbers)) < 0.95 * len(numbers):
        plan.give("row names", [column], "its values never repeat, but the tag numbers do")
        table.note(
            f"Column {table.title(column)} was read as row numbers and not as animal ids, because "
            "its values never repeat."
        )
    else:
        plan.parts[column] = as_animal


def _tag_columns(plan: Plan) -> list[int]:
    """The left and right tag columns, if exactly one of each is named and filled like a tag."""
    table, sides = plan.table, (list[int](), list[int]())
    for column in plan.free:
        name = table.heading(column)
        side = side_of(name)
        if side is None:
            continue
        values = (
            {cell.casefold() for cell in table.columns[column][:_LARGE_SAMPLE]} - NO_TAG - MISSING
        )
        named = TAG_WORDS.search(name.casefold()) or plain(name) in ("l", "r", "left", "right")
        if named and (values <= {*TAG_PRESENT, "u"} or names_animals(plan, column)):
            sides[side].append(column)
    return [*sides[0], *sides[1]] if len(sides[0]) == len(sides[1]) == 1 else []


def names_animals(plan: Plan, column: int) -> bool:
    """Whether nearly every value in a column belongs to one animal, as a tag's number does."""
    values = plan.table.columns[column][:_LARGE_SAMPLE]
    distinct = {value for value in set(values) if value.casefold() not in NO_TAG}
    if not distinct or any("." in value and cells.is_number(value) for value in distinct):
        return False
    if not plan.columns("animal"):
        return True
    pairs = set(zip(values, plan.cells("animal"), strict=False))
    owned = [
        value for value, owner in pairs if value in distinct and owner.casefold() not in MISSING
    ]
    return len(owned) <= 1.25 * len(distinct)
