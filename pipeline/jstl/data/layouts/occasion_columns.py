"""Reading histories from a column for each occasion, or for each tag at each occasion."""

from collections import Counter

import numpy as np

from jstl.data.cells import shown
from jstl.data.layouts.history_column import from_bits
from jstl.data.layouts.occasion_order import order_of_columns
from jstl.data.layouts.parsed_table import ParsedHistories
from jstl.data.options import Reading
from jstl.data.plan import Plan
from jstl.data.roles.covariates import may_be_occasions
from jstl.data.roles.occasion_columns import occasion_columns_option
from jstl.data.table import Table
from jstl.data.tagsets import AS_COUNT, AS_ONE_SIGN, AS_PAIR, AS_SIGNS, Sightings
from jstl.data.timeline import Timeline
from jstl.data.vocabulary import BLANKS
from jstl.wording import argument, together


def from_columns(plan: Plan, reading: Reading) -> ParsedHistories:
    table, columns = plan.table, plan.columns("occasion")
    cell_counts: Counter[str] = Counter()
    for column in columns:
        cell_counts.update(table.columns[column])
    meaning = _coding(plan, cell_counts, reading)
    blanks = dict.fromkeys(BLANKS, 0) if reading.blank_is_missed else {}
    sightings = np.stack([_column(table, i, blanks | meaning) for i in columns], axis=1)
    _refuse_a_missing_occasion(plan, sightings, reading)

    if meaning is AS_COUNT and "2" not in cell_counts:
        dated = order_of_columns(table, columns, reading, quietly=True)[1].unit
        seen = from_bits(table, (sightings > 0).astype(np.int8), reading, _tags(plan, dated))
    else:
        signs = meaning in (AS_SIGNS, AS_ONE_SIGN)
        seen = ParsedHistories(sightings, 1 if meaning is AS_ONE_SIGN else 2, shows_no_tag=signs)
    each = len(columns) // seen.sightings.shape[1]
    occasion, timeline = order_of_columns(table, columns[::each], reading)
    merged = np.zeros((len(sightings), len(timeline.names)), np.int8)
    for column, place in enumerate(occasion):
        merged[:, place] |= seen.sightings[:, column]
    _warn_if_unsampled(plan, merged, timeline, np.repeat(occasion, each), reading)
    return seen._replace(sightings=merged, timeline=timeline)


def _tags(plan: Plan, unit_of_time: str) -> int | None:
    """The number of columns for each occasion, if the names show it. Distinct dates mean one."""
    return 2 if plan.paired else 1 if unit_of_time else None


def _coding(plan: Plan, cell_counts: Counter[str], reading: Reading) -> dict[str, int]:
    table = plan.table
    if any(cell_counts[cell] for cell in AS_SIGNS if cell != "0" and "+" in cell):
        return AS_SIGNS
    if cell_counts["+"]:
        return AS_ONE_SIGN
    # One mistyped cell must not turn single marks into pairs of tags.
    if 10 * sum(cell_counts[cell] for cell in ("00", "01", "10", "11")) > cell_counts["1"]:
        return AS_PAIR
    if cell_counts["2"] and reading.tags != 2 and not table.sheet.all_occasions:
        no_zero = "" if cell_counts["0"] else " No cell holds 0, so the 2 probably means not seen."
        column = next(i for i in plan.columns("occasion") if "2" in table.columns[i])
        raise table.fault(
            table.columns[column].index("2"),
            f"column {table.title(column)} holds a 2. It may be a state, a count of sightings, a "
            "loss on capture "
            'or "not seen". '
            "In any of those cases, recode the cells as 1 for caught and 0 for not "
            f"caught.{no_zero} Give {argument('tags', 2)} only if the 2 is the number of tags "
            "seen. If some of the columns are not occasions, name the occasions with "
            f"{argument('occasion_columns')}",
        )
    return AS_COUNT


def _column(table: Table, column: int, meaning: dict[str, int]) -> Sightings:
    cells = table.columns[column]
    for cell in dict.fromkeys(cells):
        if cell not in meaning:
            remedy = "Every occasion needs such a code, and missed occasions cannot be used"
            if cell in BLANKS:
                remedy += f". If a blank means not caught, give {argument('blank_is_missed', True)}"
            raise table.fault(
                cells.index(cell),
                f"column {table.title(column)} holds {shown(cell)}, but it needs a code for the "
                f"tags seen, such as 0 or 1. {remedy}",
            )
    return np.array([meaning[cell] for cell in cells], np.int8)


def _refuse_a_missing_occasion(plan: Plan, sightings: Sightings, reading: Reading) -> None:
    """Refuse if the animals with no capture all have a sighting in one of the covariates."""
    table, never = plan.table, np.flatnonzero(~sightings.any(axis=1))
    if not len(never) or reading.occasion_columns is not None:
        return
    for column in may_be_occasions(plan, plan.columns("covariate")):
        if all(table.columns[column][row] not in {"0", "00", *BLANKS} for row in never.tolist()):
            choice = occasion_columns_option(table, sorted([*plan.columns("occasion"), column]))
            raise table.fault(
                never[0],
                f"this animal has no capture unless column {table.title(column)} is an occasion. "
                f"Give {choice} if it is an occasion, or "
                f"{occasion_columns_option(table, plan.columns('occasion'))} if it is not",
            )


def _warn_if_unsampled(
    plan: Plan, sightings: Sightings, timeline: Timeline, occasion: np.ndarray, reading: Reading
) -> None:
    """Warn of occasions with no capture. `occasion` gives the occasion of each column."""
    table, sampled = plan.table, np.array(sightings.any(axis=0))
    if sampled.all() or sampled.sum() < 2 or reading.occasion_columns is not None:
        return
    columns = np.array(plan.columns("occasion"))
    empty, rest = columns[~sampled[occasion]].tolist(), columns[sampled[occasion]]
    advice = occasion_columns_option(
        table, rest[np.argsort(occasion[sampled[occasion]], kind="stable")].tolist()
    )
    lengths = reading.intervals or timeline.intervals or [1] * (len(sampled) - 1)
    if len(lengths) != len(sampled) - 1:
        return  # `Histories` refuses the wrong number of intervals
    gaps = np.diff(np.cumsum([0, *lengths])[sampled])
    if len(set(gaps)) > 1 and (reading.intervals or not timeline.unit):
        advice = together(advice, argument("intervals", [float(f"{gap:g}") for gap in gaps]))
    table.warn(
        f"No animal was caught in {table.mention(empty)}. If there was no sampling then, give "
        f"{advice} to use only the sampled occasions."
    )
