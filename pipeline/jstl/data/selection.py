"""Selecting rows with `where`, such as those of one species, one site or a range of years."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from jstl.data import cells
from jstl.data.date_cells import dates_in
from jstl.data.dates import date_readings, is_date
from jstl.data.delimited import clean_cell
from jstl.data.options import Condition, Reading
from jstl.data.plan import Plan
from jstl.data.table import Table
from jstl.data.thousands import plain_numbers
from jstl.data.vocabulary import MISSING, TIME_NAMES, plain
from jstl.errors import choices
from jstl.numerics.arrays import Mask
from jstl.plurals import counted
from jstl.wording import argument

_YEARS = re.compile(r"(\d{4})-(\d{4})")


class Selection(NamedTuple):
    whole: Table
    passes: list[Mask]  # for each condition, the rows that meet it
    kept: Table


def selected(table: Table, reading: Reading) -> Selection:
    passes = [_passes(table, condition, reading) for condition in reading.where]
    if not passes:
        return Selection(table, passes, table)
    rows = np.flatnonzero(np.all(passes, axis=0))
    conditions = " and ".join(map(str, reading.where))
    if not len(rows):
        raise table.refusal(f"no row has {conditions}")
    table.note(
        f"The condition {conditions} keeps {len(rows):,} of {counted(len(table.lines), 'row')}."
    )
    return Selection(table, passes, table.only(rows.tolist()))


def report_cut_histories(selection: Selection, plan: Plan, reading: Reading) -> None:
    """Report a condition that keeps only some of an animal's captures, unless it is on time."""
    table, owners = selection.whole, plan.columns("animal") or plan.columns("tag")[:1]
    if not selection.passes or not plan.by_capture:
        return
    animal, ids = cells.identities(table.joined(owners))
    is_kept = np.bincount(animal, np.all(selection.passes, axis=0)) > 0
    is_kept &= [name != "(blank)" and name.casefold() not in MISSING for name in ids]
    failures = np.sum(np.logical_not(selection.passes), axis=0)
    for condition, passes in zip(reading.where, selection.passes, strict=True):
        column = table.named(condition.column)
        rows = np.flatnonzero(~passes & (failures == 1) & is_kept[animal])
        if not len(rows) or _is_time(plan, column):
            continue
        lines = table.sheet.listed([table.lines[row] for row in rows[:6]])
        message = (
            f"The condition {condition} leaves out "
            f"{counted(len(rows), 'row whose id is', 'rows whose ids are')} also in the kept rows "
            f"({lines}). If those are the same animals, they count as not caught in the rows that "
            "were left out."
        )
        place, distinct = cells.factorised(table.columns[column])
        if not (cells.is_unknown(distinct)[place] & np.isin(animal, animal[rows])).any():
            table.note(message)
            continue
        if any(":" in value for value in condition.values):
            remedy = (
                "save all the histories with `jstl read --out clean.csv`, and apply this condition "
                "to that file"
            )
        else:
            remedy = (
                f"use {argument('group_column', table.name(column))} and {argument('group')} in "
                "place of this condition"
            )
        table.warn(
            f"{message} Column {table.title(column)} has no value in some rows of those animals. "
            f"To select whole animals by that column, {remedy}."
        )


def at_all_times(selection: Selection, plan: Plan, reading: Reading) -> Table:
    """The rows that would be kept without the conditions on dates and occasions."""
    whole = selection.whole
    passes = [
        passes
        for condition, passes in zip(reading.where, selection.passes, strict=True)
        if not _is_time(plan, whole.named(condition.column))
    ]
    return whole.only(np.flatnonzero(np.all(passes, axis=0)).tolist()) if passes else whole


def _is_time(plan: Plan, column: int) -> bool:
    times = plan.columns("date") + plan.columns("occasion number")
    return column in times or plain(plan.table.heading(column)) in TIME_NAMES


def _passes(table: Table, condition: Condition, reading: Reading) -> Mask:
    column = table.named(condition.column)
    place, distinct = cells.factorised(table.columns[column])
    texts = np.array([cells.folded(cell) for cell in distinct], object)
    whole = ",".join(condition.values)  # a cell may hold a comma
    values = [whole] if (texts == cells.folded(whole)).any() else condition.values
    if len(values) > 1 and ":" in whole and any("," in x and cells.is_number(x) for x in distinct):
        raise table.refusal(
            f"the numbers in column {table.title(column)} have commas, but in {condition} a comma "
            "separates two values. Give one range, and write its ends as in 1240 or 4.5"
        )
    matches = np.zeros(len(distinct), bool)
    for value in values:
        equal = texts == cells.folded(clean_cell(value))
        matching = (
            equal
            if equal.any()
            else _matching_cells(table, column, distinct, value.strip(), reading)
        )
        if not matching.any():
            known = sorted(filter(None, distinct))
            offer = choices(value, known[:30]) + ", ..." * (len(known) > 30)
            absence = f"has {value!r} in column {table.title(column)}: {offer}"
            if len(values) == 1 and condition.is_equal:
                raise table.refusal(f"no row {absence}")
            table.warn(f"No row {absence}")
        matches |= matching
    return matches[place] == condition.is_equal


def _matching_cells(
    table: Table, column: int, distinct: Sequence[str], value: str, reading: Reading
) -> Mask:
    """The cells that match a value with no exact match: "blank", a range, a number or a date."""
    if value.casefold() in ("blank", "na", ""):
        return cells.is_unknown(distinct)
    years = _YEARS.fullmatch(value)
    low, colon, high = (years[1], ":", years[2]) if years else value.partition(":")
    ends = (low.strip(), high.strip()) if colon else (value, value)
    if any(map(is_date, distinct[:200])):
        first, last = _day(ends[0], date.min, "01-01"), _day(ends[1], date.max, "12-31")
        if first and last:
            only_years = all(len(end) in (0, 4) for end in ends)
            days = (
                [max(filter(None, date_readings(cell)), default=None) for cell in distinct]
                if only_years
                else dates_in(table, [column], distinct, reading)
            )
            return np.array([day is not None and first <= day <= last for day in days])
    plain_form = plain_numbers(distinct)
    numbers = np.array([cells.number(plain_form.get(cell, cell)) for cell in distinct])
    if not colon:
        return numbers == cells.number(value)
    least, most = (
        cells.number(end) if end else x for end, x in zip(ends, (-np.inf, np.inf), strict=True)
    )
    is_known = ~cells.is_unknown(distinct)
    matching = is_known & (least <= numbers) & (numbers <= most)
    words = np.flatnonzero(is_known & np.isnan(numbers))
    if matching.any() and len(words):
        table.warn(
            f"Column {table.title(column)} holds {cells.shown(distinct[words[0]])}, which is not a "
            f"number, so such rows count as outside the range {value}."
        )
    return matching


def _day(end: str, if_open: date, within_a_year: str) -> date | None:
    """The date at one end of a range, which is given as a year, an ISO date or nothing."""
    if not end:
        return if_open
    day_first, month_first = date_readings(f"{end}-{within_a_year}" if len(end) == 4 else end)
    return day_first if day_first == month_first else None
