"""Reading any source into checked histories. This module runs the steps in order."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.data.bad_rows import without_totals
from jstl.data.histories import Histories, Source
from jstl.data.impossible import without_impossible
from jstl.data.layouts.by_capture import read_by_capture
from jstl.data.layouts.by_history import read_by_history
from jstl.data.layouts.parsed_table import ParsedTable
from jstl.data.layouts.permanent_marks import refuse_shared_codes
from jstl.data.layouts.yes_no_columns import covariate_name
from jstl.data.options import Reading, checked_intervals
from jstl.data.plan import Plan
from jstl.data.roles.planner import make_plan
from jstl.data.selection import report_cut_histories, selected
from jstl.data.sources import load
from jstl.data.table import Table
from jstl.data.tabulate import tabulate
from jstl.data.thousands import without_thousands
from jstl.data.timeline import Timeline
from jstl.data.vocabulary import is_id_or_factor
from jstl.errors import InputError
from jstl.model.factors import MOST_OCCASIONS
from jstl.plurals import counted
from jstl.wording import argument


def read(source: Any, reading: Reading) -> Histories:
    if isinstance(source, Histories):
        return _already_read(source, reading)
    selection = selected(tabulate(load(source, reading), reading.column_names), reading)
    table = without_totals(selection.kept, reading)
    plan = make_plan(table, reading)
    report_cut_histories(selection, plan, reading)
    refuse_shared_codes(plan, reading)
    parsed = (
        read_by_capture(plan, reading, selection)
        if plan.by_capture
        else read_by_history(plan, reading)
    )
    _check_against_options(plan, parsed, reading)
    covariates = {
        name: _covariate(selection.whole, name, x) for name, x in parsed.covariates.items()
    }
    histories = _histories(plan, parsed._replace(covariates=covariates), reading)
    return without_impossible(histories, table.sheet, reading.impossible)


def _already_read(data: Histories, reading: Reading) -> Histories:
    given = [name for name, value in vars(reading).items() if value != getattr(Reading(), name)]
    for name in set(given) - {"intervals"}:
        raise InputError(
            f"{argument(name)} is for reading a file, and these histories have already been read: "
            "give it to jstl.read"
        )
    return replace(data, intervals=reading.intervals, unit="") if given else data


def _check_against_options(plan: Plan, parsed: ParsedTable, reading: Reading) -> None:
    table, k = plan.table, parsed.seen.sightings.shape[1]
    if not 2 <= k <= MOST_OCCASIONS:
        remedy = f": leave out {argument('per')}, or pool by a shorter period" * bool(
            reading.per and k < 2
        )
        raise table.refusal(
            f"a fit needs 2 to {MOST_OCCASIONS} occasions, but the data have {k:,}{remedy}"
        )
    for name in ("occasion_order", "previous_id_column"):
        if getattr(reading, name) not in (None, "none") and not plan.by_capture:
            raise table.refusal(f"{argument(name)} is only for a table with a row for each capture")
    if reading.occasions not in (None, k):
        raise table.refusal(
            f"the data have {k} occasions, which does not match "
            f"{argument('occasions', reading.occasions)}"
        )
    if reading.tags not in (None, parsed.seen.tags):
        raise table.refusal(
            f"the data show at most {counted(parsed.seen.tags, 'tag')} on each animal, so leave "
            f"out {argument('tags', reading.tags)}"
        )
    if reading.per and plan.columns("history"):
        raise table.refusal(f"{argument('per')} needs dates, and a column of histories has none")
    if parsed.permanent.any() and not parsed.seen.shows_no_tag:
        raise table.refusal(
            f"{argument('permanent_column')} needs a coding that can show an animal with no tag: "
            "signs such as ++,0,+-,--, or a row for each capture with its tags"
        )
    if not parsed.animals.number.any():
        raise InputError(f"{table.sheet.name} holds no animal")


def _histories(plan: Plan, parsed: ParsedTable, reading: Reading) -> Histories:
    table, sheet, seen = plan.table, plan.table.sheet, parsed.seen
    counted = parsed.animals.number != 0
    row, number = parsed.animals.row[counted], parsed.animals.number[counted]
    numbered = Timeline([f"{j + 1}" for j in range(seen.sightings.shape[1])])
    timeline = _with_given_intervals(table, seen.timeline or numbered, reading)
    columns = [
        {"name": table.heading(i) or f"{i + 1}", **part._asdict()}
        for i, part in sorted(plan.parts.items())
    ]
    return Histories(
        source=Source(
            sheet.name,
            sheet.unit,
            columns,
            sheet.other_rows,
            sheet.notes,
            sheet.warnings,
            sheet.problems,
            sheet.conflicts,
            timeline.visits,
        ),
        sightings=seen.sightings[row],
        added=(np.zeros_like(seen.sightings) if seen.added is None else seen.added)[row],
        animals=np.abs(number),
        removed=number < 0,
        permanent=parsed.permanent[row],
        recycled=parsed.recycled[row],
        group=parsed.animals.group[counted],
        lines=parsed.lines[row],
        cells={name: text[row] for name, text in parsed.covariates.items()},
        levels={name: levels for name, levels in sheet.levels.items() if name in parsed.covariates},
        groups=parsed.animals.groups,
        tags=seen.tags,
        occasion_names=timeline.names,
        intervals=timeline.intervals,
        unit=timeline.unit,
    )


def _covariate(whole: Table, name: str, cells: NDArray[np.object_]) -> NDArray[np.object_]:
    """A covariate's cells with plain numbers. `whole` is the table with all its rows."""
    columns = [x for i, x in enumerate(whole.columns) if covariate_name(whole, i) == name]
    if not columns or is_id_or_factor(name, whole.sheet.levels):
        return cells
    return np.array(without_thousands(whole, name, cells.tolist(), set(columns[0])), object)


def _with_given_intervals(table: Table, timeline: Timeline, reading: Reading) -> Timeline:
    given = reading.intervals
    if given is None and table.sheet.stated_intervals:
        given = checked_intervals("intervals", table.sheet.stated_intervals.split())
        table.note(
            f"The intervals that are stated in the data were used. {argument('intervals')} "
            "overrides them."
        )
    if given is None:
        return timeline
    from_dates = timeline.intervals or (1.0,) * (len(timeline.names) - 1)
    if timeline.unit and len(given) == len(from_dates) and len(set(given)) > 1:
        ratios = np.divide(given, from_dates)
        if ratios.max() > 1.5 * ratios.min():
            table.warn(
                f"{argument('intervals')} was used, but the dates in the file are "
                f"{', '.join(f'{gap:g}' for gap in from_dates)} apart. Leave that option out to "
                "use the intervals between the dates."
            )
    return timeline._replace(intervals=given, unit="")
