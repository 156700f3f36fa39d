"""The choice among Wald, profile-likelihood and bootstrap confidence intervals.

By default a fit gets Wald intervals, unless an estimate is near a bound or the log-likelihood is
far from quadratic. It then gets profile intervals, as many as a time budget allows. docs/trust.md
gives the rule and its coverage.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jstl.inference.intervals.bootstrap import bootstrap_intervals
from jstl.inference.intervals.profile_likelihood import Allowance, rate_intervals, size_intervals
from jstl.inference.rows import DERIVED, Row
from jstl.inference.solve.estimates import Estimates, Settings
from jstl.inference.solve.quantities import linearised_sizes
from jstl.model.design import RateDesign
from jstl.model.wald import LEAST_MARGIN, Z, near_a_bound
from jstl.notices import Notice
from jstl.numerics.arrays import Array
from jstl.plurals import counted
from jstl.wording import argument

_DEFAULT_PROFILE_SECONDS = 5  # the time budget, unless the user asked for profile intervals
_STEPS_FOR_AN_INTERVAL = 50  # roughly how many evaluations of the likelihood one interval takes
_LARGE_DATA_SECONDS = 0.05  # if one evaluation takes longer, the check for a quadratic is skipped
_MUCH_FARTHER = 3  # the ratio of a profile limit's distance to the Wald limit's, on the log scale
_FAR_FROM_QUADRATIC = math.log(1.5)  # see `_departures_from_quadratic`


class Intervals(NamedTuple):
    fitted: Estimates
    method: str
    warnings: list[Notice]


class RowPosition(NamedTuple):
    """Where a row is among the tables of a fit's estimates."""

    table: str  # rates, sizes, corrected or derived
    number: int


@np.errstate(all="ignore")
def with_intervals(fitted: Estimates, settings: Settings) -> Intervals:
    """The estimates with their final confidence intervals, and any warnings about those.

    A rate at a bound has no SE, so it gets a profile interval whichever method was asked for.
    """
    names = ["rates", "sizes", *["corrected"] * settings.correct, "derived"]
    tables = {name: list(map(_as_wald, getattr(fitted, name))) for name in names}
    departures = _departures_from_quadratic(fitted)
    wald_problem = _why_wald_fails(fitted, departures)
    method = settings.confidence or ("profile" if wald_problem else "wald")
    if method == "bootstrap" and any(not row.note for row in fitted.rates + fitted.sizes):
        tables = bootstrap_intervals(tables, fitted, settings)

    priority = {
        RowPosition(name, number): _priority(row, departures, fitted.data.occasions)
        for name, rows in tables.items()
        for number, row in enumerate(rows)
        if (method == "profile" or row.note == "boundary") and _can_be_profiled(fitted, row, number)
    }
    allowance = Allowance(
        math.inf if settings.confidence == "profile" else _DEFAULT_PROFILE_SECONDS
    )
    left_out = len(priority)
    for (name, number), (lower, upper) in _profile_intervals(fitted, priority, allowance):
        if lower <= upper:
            tables[name][number] = tables[name][number].with_interval(lower, upper, "profile")
        left_out -= lower <= upper or allowance.is_left()

    understated = _understated_se_warnings(fitted, tables)
    methods = {row.interval for rows in tables.values() for row in rows}
    method = method if method in methods else "wald"
    fitted = replace(
        fitted,
        rates=tables["rates"],
        sizes=tables["sizes"],
        corrected=tables.get("corrected", fitted.corrected),
        derived=tables["derived"],
    )
    return Intervals(
        fitted, method, _warnings(settings, method, wald_problem, int(left_out)) + understated
    )


def _understated_se_warnings(fitted: Estimates, tables: dict[str, list[Row]]) -> list[Notice]:
    """Warn of abundances whose profile intervals are much wider than their SEs imply.

    That happens when the maximum is at the end of a nearly flat ridge. The Wald intervals of the
    neighbouring entry probabilities, births and growth are then removed from `tables`, in place.
    """
    labels, intervals = set(), set()
    for name in tables.keys() & {"sizes", "corrected"}:
        rows, neighbours = tables[name], set()
        for wald, row in zip(getattr(fitted, name), rows, strict=True):
            if row.name == "abundance" and row.occasion and _reaches_much_farther(row, wald):
                labels.add(row.label_with(fitted.data.occasion_names))
                neighbours |= {(row.group, row.occasion), (row.group, row.occasion + 1)}
                intervals |= {row.occasion - 1, row.occasion} if row.group is None else set()
        for number, row in enumerate(rows):
            if row.name == "entry" and (row.group, row.occasion) in neighbours:
                rows[number] = row.without_interval()
    tables["derived"] = [
        row.without_interval() if row.occasion in intervals else row for row in tables["derived"]
    ]
    if not labels:
        return []
    return [
        Notice(
            "understated_se",
            f"The standard error understates the uncertainty of {', '.join(sorted(labels))}, so "
            "rely on the profile-likelihood interval. For the same reason, the entry "
            "probabilities, births and growth just before and after are given no confidence "
            "interval.",
        )
    ]


def _reaches_much_farther(row: Row, wald: Row) -> bool:
    ends = np.array([[row.lower, row.upper], [wald.lower, wald.upper]])
    ratios = np.divide(*np.log(ends / row.estimate))
    return bool(np.any(np.isfinite(ratios) & (ratios > _MUCH_FARTHER)))


def _as_wald(row: Row) -> Row:
    return row if math.isnan(row.lower) else row._replace(interval="wald")


def _departures_from_quadratic(fitted: Estimates) -> dict[int | None, float]:
    """How far the log-likelihood is from quadratic, for N (key None) and for each abundance.

    Each limit of a Wald interval implies a step in the parameters. If the log-likelihood is
    quadratic, the deviance after that step is z². The departure is |ln(sqrt(deviance) / z)| at the
    worse of the two limits.
    """
    solution = fitted.solution
    if (
        solution.design.cjs
        or solution.no_estimate[0]
        or solution.engine.seconds > _LARGE_DATA_SECONDS
    ):
        return {}
    value, gradient, _, _ = linearised_sizes(solution, range(solution.design.groups), False)
    known = np.flatnonzero(~solution.leaves_open(value, gradient)[:, 0])
    steps = solution.covariance[..., 0] @ gradient[:, known, 0]
    lengths = np.sqrt(np.sum(steps * gradient[:, known, 0], axis=0))
    known, steps = known[lengths > 0], Z * steps[:, lengths > 0] / lengths[lengths > 0]
    x = np.clip(solution.x + np.hstack([-steps, steps]), *solution.design.box(2 * len(known)))
    logliks = [np.zeros(0)]
    for batch in _batches(x.shape[1], solution.engine.largest_batch):
        repeated = solution.engine.take(np.zeros(x[:, batch].shape[1], np.intp))
        logliks.append(repeated.at(x[:, batch]).loglik.value)
    ratios = np.sqrt(2 * (solution.loglik - np.concatenate(logliks))) / Z
    worst = np.nan_to_num(np.abs(np.log(ratios)), nan=np.inf).reshape(2, -1).max(axis=0)
    return {
        int(size) or None: float(departure) for size, departure in zip(known, worst, strict=True)
    }


def _why_wald_fails(fitted: Estimates, departures: dict[int | None, float]) -> str:
    """The reason that Wald intervals are unreliable for this fit, or "" if there is none."""
    design, rates = (
        fitted.solution.design,
        [row for row in fitted.rates if row.name != "dependence"],
    )
    entry = [row for row in fitted.sizes if row.name == "entry"]
    names = fitted.data.occasion_names
    for row in rates:
        if row.note == "boundary":
            return f"{row.label_with(names)} is at a bound"
        if row.name == "share" and row.note:
            return "the two mixture classes cannot be told apart"
        # Near a bound the inverse logit is flat, which hides how other estimates move with the
        # rate.
        if row.note == "unidentified" and not design.rates[row.name].on_log_scale:
            return f"{row.label_with(names)} is not identifiable"
    for row in rates + entry:
        if row.estimate in (0, 1):
            return f"{row.label_with(names)} is at a bound"
        if near_a_bound(row.estimate, row.se):
            label = row.label_with(names)
            return f"{label} is within {LEAST_MARGIN} standard errors of {round(row.estimate)}"
    if max(departures.values(), default=0) > _FAR_FROM_QUADRATIC:
        return "the log-likelihood is far from quadratic"
    return ""


def _priority(row: Row, departures: dict[int | None, float], occasions: int) -> tuple[int, float]:
    """A sort key: N comes first, then the estimates whose Wald intervals are missing or worst."""
    if row.name == "superpopulation":
        return 0, 0
    if row.name == "abundance":
        # The first and last abundances can lie on a ridge that the local curvature does not show.
        departure = math.inf if row.occasion in (1, occasions) else departures.get(row.occasion, 0)
        return 2 if departure > _FAR_FROM_QUADRATIC else 5, -departure
    return 1 if row.note == "boundary" else 3 if near_a_bound(row.estimate, row.se) else 4, 0


def _can_be_profiled(fitted: Estimates, row: Row, number: int) -> bool:
    if row.name == "superpopulation" and fitted.solution.no_estimate[0]:
        return True  # with no recapture, the interval still shows that N has no upper limit
    if row.name in ("entry", *DERIVED) or row.note == "unidentified":
        return False
    if row.name in ("superpopulation", "abundance"):
        return True
    rate, design_row = _design_rows(fitted)[number]
    return not rate.on_log_scale or np.count_nonzero(design_row) == design_row.sum() == 1


def _design_rows(fitted: Estimates) -> list[tuple[RateDesign, Array]]:
    return [(rate, row) for rate, matrix, _ in fitted.shown for row in matrix]


def _profile_intervals(
    fitted: Estimates, priority: Mapping[RowPosition, tuple[int, float]], allowance: Allowance
) -> Iterator[tuple[RowPosition, Array]]:
    """Profile intervals in order of priority, in batches from one table, while time remains."""
    engine, waiting = fitted.solution.engine, sorted(priority, key=priority.__getitem__)
    ends_of = {name: _size_profiler(fitted, name == "corrected") for name in ("sizes", "corrected")}
    ends_of["rates"] = _rate_profiler(fitted)
    while waiting:
        affordable = allowance.seconds / (_STEPS_FOR_AN_INTERVAL * engine.seconds)
        if affordable < 1:
            return
        # When time is short, a batch holds only estimates of equal priority.
        first = waiting[0]
        is_short = affordable < 4 * len(waiting) or fitted.solution.design.classes > 1
        batch = [
            place
            for place in waiting
            if place.table == first.table
            and (priority[place][0] == priority[first][0] or not is_short)
        ][: int(min(affordable, max(1, engine.largest_batch // 2)))]
        ends = ends_of[first.table]([place.number for place in batch], allowance)
        yield from zip(batch, ends.T, strict=True)
        waiting = [place for place in waiting if place not in batch]


def _rate_profiler(fitted: Estimates) -> Callable[[list[int], Allowance], Array]:
    design_rows = _design_rows(fitted)

    def ends(numbers: list[int], allowance: Allowance) -> Array:
        keys = [
            (design_rows[number][0].name, design_rows[number][1].tobytes()) for number in numbers
        ]
        distinct = dict(zip(keys, numbers, strict=True))  # many rows may show one rate
        rates, rows = zip(*(design_rows[number] for number in distinct.values()), strict=True)
        limits = rate_intervals(
            fitted.solution, np.zeros(len(rows), np.intp), rates, rows, allowance
        )
        return limits[:, list(map(list(distinct).index, keys))]

    return ends


def _size_profiler(fitted: Estimates, corrected: bool) -> Callable[[list[int], Allowance], Array]:
    groups, members_of = range(fitted.solution.design.groups), fitted.specification.members

    def ends(numbers: list[int], allowance: Allowance) -> Array:
        rows = [fitted.sizes[number] for number in numbers]
        members = np.transpose([np.isin(groups, members_of[row.group]) for row in rows])
        sizes = np.array([row.occasion or 0 for row in rows])
        return size_intervals(fitted.solution, 0 * sizes, sizes, members, corrected, allowance)

    return ends


def _batches(size: int, batch_size: int) -> list[slice]:
    return [slice(start, start + batch_size) for start in range(0, size, batch_size)]


def _warnings(settings: Settings, method: str, wald_problem: str, left_out: int) -> list[Notice]:
    profile_argument, warnings = argument("confidence", "profile"), []
    if wald_problem and method == "profile" and not settings.confidence:
        warnings.append(
            Notice(
                "profile_chosen",
                f"Wald confidence intervals are unreliable here, because {wald_problem}. The "
                "estimates that are marked as profile have profile-likelihood intervals instead. "
                "The others, which include entry, births and growth, keep their Wald intervals.",
            )
        )
    elif wald_problem and method != "profile":
        kind = "Wald" if method == "wald" else "Bootstrap"
        warnings.append(
            Notice(
                "unreliable_intervals",
                f"{kind} confidence intervals are unreliable here, because {wald_problem}. "
                f"Profile-likelihood intervals are safer: use {profile_argument}.",
            )
        )
    if left_out:
        warnings.append(
            Notice(
                "profiles_left_out",
                f"To save time, jstl left out {counted(left_out, 'more profile interval')}. Use "
                f"{profile_argument} to compute them all.",
            )
        )
    return warnings
