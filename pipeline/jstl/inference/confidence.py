"""Which kind of interval each estimate gets. docs/trust.md has the evidence for the rule."""

import math
from dataclasses import replace
from typing import NamedTuple

from jstl.data.histories import Histories
from jstl.inference.bootstrap import bootstrapped, refits
from jstl.inference.estimates import Estimates, Row, with_interval
from jstl.inference.profiles import Place, can_be_profiled, profile_intervals, seconds_for_each
from jstl.inference.settings import Settings
from jstl.model.intervals import LEAST_MARGIN, near_a_bound
from jstl.model.maximum import Maximum
from jstl.model.rates import RATES, Model
from jstl.wording import argument

_UNASKED_SECONDS = 5  # for profiles that the user did not ask for


class Intervals(NamedTuple):
    found: Estimates
    method: str
    warnings: list[str]


def with_intervals(
    data: Histories, model: Model, found: Estimates, settings: Settings
) -> Intervals:
    """A rate at a bound has no SE, and so gets the profile whatever the method."""
    tables = {name: list(map(_as_wald, getattr(found, name))) for name in ("rates", "sizes")}
    tables["corrected"] = list(map(_as_wald, found.corrected if settings.correct else []))
    doubt = _doubt(found.rates)
    method = settings.confidence or ("profile" if doubt else "wald")
    if method == "bootstrap" and any(not row.note for row in found.rates + found.sizes):
        tables = _bootstrapped(tables, data, model, found, settings)

    wanted = [
        Place(name, number)
        for name, rows in tables.items()
        for number, row in enumerate(rows)
        if can_be_profiled(found, row) and (method == "profile" or row.note == "boundary")
    ]
    wanted.sort(key=lambda place: _urgency(tables[place.table][place.number]))
    most = len(wanted)
    if settings.confidence != "profile":
        most = int(_UNASKED_SECONDS / max(seconds_for_each(found), 1e-6))
        if isinstance(found.engine, Maximum):
            most = max(most, sum(_urgency(tables[name][i]) < 2 for name, i in wanted))
    groups = data.groups if model.entry_by_group else []
    for (name, number), (lower, upper) in profile_intervals(found, wanted[:most], groups):
        if not math.isnan(lower + upper) or lower < upper:
            tables[name][number] = with_interval(tables[name][number], lower, upper, "profile")

    methods = {row.interval for rows in tables.values() for row in rows}
    method = method if method in methods else "wald"
    found = replace(
        found,
        rates=tables["rates"],
        sizes=tables["sizes"],
        corrected=tables["corrected"] or found.corrected,
    )
    return Intervals(found, method, _warnings(settings, method, doubt, len(wanted[most:])))


def _as_wald(row: Row) -> Row:
    return row if math.isnan(row.lower) else row._replace(interval="wald")


def _doubt(rates: list[Row]) -> str:
    """Why Wald's intervals would fail, if they would."""
    rates = [row for row in rates if row.name in (*RATES, "share")]
    for row in rates:
        if row.note == "boundary":
            return f"{row.label} is at a bound"
    for row in rates:
        if near_a_bound(row.estimate, row.se):
            return f"{row.label} is within {LEAST_MARGIN} SEs of {round(row.estimate)}"
    return ""


def _urgency(row: Row) -> int:
    if row.name in ("superpopulation", "abundance"):
        return 0 if row.name == "superpopulation" else 4
    return 1 if row.note == "boundary" else 2 if near_a_bound(row.estimate, row.se) else 3


def _bootstrapped(
    tables: dict[str, list[Row]],
    data: Histories,
    model: Model,
    found: Estimates,
    settings: Settings,
) -> dict[str, list[Row]]:
    drawn = [(one.values, one.corrected) for one in refits(data, model, found, settings)]
    plain = [values for values, _ in drawn]
    corrected = [values for _, values in drawn]
    if settings.correct and not data.recycled.any():
        corrected = [one.corrected for one in refits(data, model, found, settings, recycling=True)]
    return {
        name: bootstrapped(rows, corrected if name == "corrected" else plain, settings.c_hat)
        for name, rows in tables.items()
    }


def _warnings(settings: Settings, method: str, doubt: str, left_out: int) -> list[str]:
    ask, found = argument("confidence", "profile"), []
    if doubt and method == "profile" and not settings.confidence:
        found.append(
            f"Wald's intervals are unreliable here, since {doubt}. So the profile likelihood is "
            "used, where the table says so."
        )
    elif doubt and method != "profile":
        kind = "Wald's" if method == "wald" else "The bootstrap's"
        found.append(f"{kind} intervals are unreliable here, since {doubt}. {ask} is safer.")
    if left_out:
        found.append(
            f"{left_out:,} more profile interval(s) would be slow to find. {ask} finds all."
        )
    return found
