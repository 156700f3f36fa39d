"""Guessing the id and time columns of an unclear table, so that a message can suggest flags."""

import re
from collections.abc import Sequence

from jstl.data import cells
from jstl.data.dates import is_date, month_number
from jstl.data.occasion_words import SEASON
from jstl.data.plan import Plan
from jstl.data.vocabulary import MISSING, TAG_WORDS, TIME_NAMES, YEAR, plain, side_of
from jstl.wording import argument

_SAMPLE = 2000
_PIT_TAG = re.compile(r"\d{3}\.?\d{12}")  # the code of a passive integrated transponder


def likely_time(plan: Plan) -> int | None:
    """The column that is most like the date or the occasion of each row."""
    table, scores = plan.table, {}
    for column in plan.free:
        sample = table.columns[column][:_SAMPLE]
        dated = _share(sample, [cell for cell in set(sample) if _is_time(cell)])
        name = plain(table.heading(column))
        named = name in TIME_NAMES or bool(SEASON.fullmatch(name))
        if len(set(sample)) > 1 and (named or dated > 0.5):
            scores[column] = round(dated, 1) + named
    return max(scores, key=scores.__getitem__, default=None)


def likely_animal(plan: Plan) -> int | None:
    """The column that is most like an id: it is filled in, and has many values that repeat."""
    if plan.columns("animal"):
        return plan.column("animal")
    table, time, scores = plan.table, likely_time(plan), {}
    for column in plan.free:
        values = [cell for cell in table.columns[column] if cell.casefold() not in MISSING]
        distinct, name = set(values), table.heading(column).casefold()
        measures = [cell for cell in values[:200] if is_date(cell) or _has_decimals(cell)]
        is_measure = len(measures) > 0.2 * len(values[:200])
        named = bool(TAG_WORDS.search(name)) or name.endswith("id") or name in ("pit", "chip")
        is_filled = 2 * len(values) > len(table.lines)
        if column != time and is_filled and not is_measure and len(distinct) > 2 - named:
            scores[column] = len(distinct) < len(values), named, len(distinct)
    return max(scores, key=scores.__getitem__, default=None)


def animal_advice(plan: Plan) -> str:
    column = likely_animal(plan)
    if column is None:
        return argument("animal_column")
    return argument("animal_column", plan.table.name(column))


def identity_advice(plan: Plan) -> str:
    """The two tag columns, if the likeliest id is one of a left and a right, or else that id."""
    sided = sorted(
        (side, column)
        for column in plan.free
        if (side := side_of(plan.table.heading(column))) is not None
    )
    columns = [column for _, column in sided]
    if [side for side, _ in sided] == [0, 1] and likely_animal(plan) in columns:
        return argument("tag_columns", [plan.table.name(column) for column in columns])
    return animal_advice(plan)


def time_advice(plan: Plan) -> str:
    table, column = plan.table, likely_time(plan)
    if column is None:
        return f"{argument('occasion_column')} or {argument('date_column')}"
    is_dated = any(map(is_date, table.columns[column][:_SAMPLE]))
    return argument("date_column" if is_dated else "occasion_column", table.name(column))


def _is_time(cell: str) -> bool:
    year = YEAR.search(cell)
    return is_date(cell) or bool(month_number(cell)) or bool(year and cell.endswith(year[0]))


def _has_decimals(cell: str) -> bool:
    return cells.is_number(cell) and cells.whole(cell) is None and not _PIT_TAG.fullmatch(cell)


def _share(sample: Sequence[str], values: list[str]) -> float:
    return sum(map(set(values).__contains__, sample)) / len(sample)
