"""Which kind of interval each estimate gets. docs/trust.md has the evidence for the rule."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jstl.inference.bootstrap import bootstrap_intervals
from jstl.inference.estimates import Estimates, Settings
from jstl.inference.profile_likelihood import Allowance, rate_intervals, size_intervals
from jstl.inference.quantities import linearised_sizes
from jstl.inference.rows import DERIVED, Row
from jstl.model.design import RateDesign
from jstl.model.intervals import LEAST_MARGIN, Z, near_a_bound
from jstl.numerics.arrays import Array
from jstl.wording import argument

_UNASKED_SECONDS = 5  # for profiles that the user did not ask for
_STEPS_FOR_AN_INTERVAL = 50
_LARGE_DATA_SECONDS = 0.05  # for one step; beyond it, checking the log-likelihood's shape is slow
_MUCH_FARTHER = 3  # the end of a profile interval than that of Wald's, on the log scale
_FAR_FROM_QUADRATIC = math.log(1.5)  # in the root of the deviance, at the end of Wald's interval


class Intervals(NamedTuple):
    found: Estimates
    method: str
    warnings: list[str]


class Place(NamedTuple):
    """Of a row among a fit's estimates."""

    table: str  # rates, sizes, corrected or derived
    number: int


@np.errstate(all="ignore")
def with_intervals(found: Estimates, settings: Settings) -> Intervals:
    """A rate at a bound has no SE, so it gets the profile interval in any case."""
    names = ["rates", "sizes", *["corrected"] * settings.correct, "derived"]
    tables = {name: list(map(_as_wald, getattr(found, name))) for name in names}
    departures = _departures_from_quadratic(found)
    doubt = _doubt(found, departures)
    method = settings.confidence or ("profile" if doubt else "wald")
    if method == "bootstrap" and any(not row.note for row in found.rates + found.sizes):
        tables = bootstrap_intervals(tables, found, settings)

    urgency = {
        Place(name, number): _urgency(row, departures, found.data.occasions)
        for name, rows in tables.items()
        for number, row in enumerate(rows)
        if (method == "profile" or row.note == "boundary") and _can_be_profiled(found, row, number)
    }
    allowance = Allowance(math.inf if settings.confidence == "profile" else _UNASKED_SECONDS)
    left_out = len(urgency)
    for (name, number), (lower, upper) in _profile_intervals(found, urgency, allowance):
        if lower <= upper:
            tables[name][number] = tables[name][number].with_interval(lower, upper, "profile")
        left_out -= lower <= upper or allowance.is_left()

    understated = _understated(found, tables)
    methods = {row.interval for rows in tables.values() for row in rows}
    method = method if method in methods else "wald"
    found = replace(
        found,
        rates=tables["rates"],
        sizes=tables["sizes"],
        corrected=tables.get("corrected", found.corrected),
        derived=tables["derived"],
    )
    return Intervals(found, method, _warnings(settings, method, doubt, int(left_out)) + understated)


def _understated(found: Estimates, tables: dict[str, list[Row]]) -> list[str]:
    """Warn of abundances whose SEs the profile belies, and blank Wald's intervals beside them.

    That happens where the maximum is at the end of a nearly flat ridge.
    """
    labels, intervals = set(), set()
    for name in tables.keys() & {"sizes", "corrected"}:
        rows, beside = tables[name], set()
        for wald, row in zip(getattr(found, name), rows, strict=True):
            if row.name == "abundance" and row.occasion and _reaches_much_farther(row, wald):
                labels.add(row.label)
                beside |= {(row.group, row.occasion), (row.group, row.occasion + 1)}
                intervals |= {row.occasion - 1, row.occasion} if row.group is None else set()
        for number, row in enumerate(rows):
            if row.name == "entry" and (row.group, row.occasion) in beside:
                rows[number] = row.without_interval()
    tables["derived"] = [
        row.without_interval() if row.occasion in intervals else row for row in tables["derived"]
    ]
    if not labels:
        return []
    return [
        f"The standard error understates the uncertainty of {', '.join(sorted(labels))}, so rely "
        "on the profile-likelihood interval. For the same reason, the entry probabilities, births "
        "and growth just before and after are given no confidence interval."
    ]


def _reaches_much_farther(row: Row, wald: Row) -> bool:
    ends = np.array([[row.lower, row.upper], [wald.lower, wald.upper]])
    ratios = np.divide(*np.log(ends / row.estimate))
    return bool(np.any(np.isfinite(ratios) & (ratios > _MUCH_FARTHER)))


def _as_wald(row: Row) -> Row:
    return row if math.isnan(row.lower) else row._replace(interval="wald")


def _departures_from_quadratic(found: Estimates) -> dict[int | None, float]:
    """For N, under None, and for abundance at each occasion: how far Wald's approximation is out.

    Each end of Wald's interval implies a step in the parameters. If the log-likelihood is
    quadratic, the deviance there is z². This is the log of the larger ratio of their roots.
    """
    solution = found.solution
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
    heights = [np.zeros(0)]
    for own in _batches(x.shape[1], solution.engine.largest_batch):
        repeated = solution.engine.take(np.zeros(x[:, own].shape[1], np.intp))
        heights.append(repeated.at(x[:, own]).loglik.value)
    ratios = np.sqrt(2 * (solution.loglik - np.concatenate(heights))) / Z
    worst = np.nan_to_num(np.abs(np.log(ratios)), nan=np.inf).reshape(2, -1).max(axis=0)
    return {int(size) or None: float(own) for size, own in zip(known, worst, strict=True)}


def _doubt(found: Estimates, departures: dict[int | None, float]) -> str:
    """Why Wald's intervals would fail, if they would."""
    design, rates = found.solution.design, [row for row in found.rates if row.name != "dependence"]
    entry = [row for row in found.sizes if row.name == "entry"]
    for row in rates:
        if row.note == "boundary":
            return f"{row.label} is at a bound"
        if row.name == "share" and row.note:
            return "the two mixture classes cannot be told apart"
        # Near a bound a logit is flat, and hides how the other estimates would move with it.
        if row.note == "unidentified" and not design.rates[row.name].on_log_scale:
            return f"{row.label} is not identifiable"
    for row in rates + entry:
        if row.estimate in (0, 1):
            return f"{row.label} is at a bound"
        if near_a_bound(row.estimate, row.se):
            return f"{row.label} is within {LEAST_MARGIN} standard errors of {round(row.estimate)}"
    if max(departures.values(), default=0) > _FAR_FROM_QUADRATIC:
        return "the log-likelihood is far from quadratic"
    return ""


def _urgency(row: Row, departures: dict[int | None, float], occasions: int) -> tuple[int, float]:
    """N comes first, and then the estimates whose Wald intervals are missing or worst."""
    if row.name == "superpopulation":
        return 0, 0
    if row.name == "abundance":
        # The first and the last can lie on a ridge that the curvature at its end does not show.
        departure = math.inf if row.occasion in (1, occasions) else departures.get(row.occasion, 0)
        return 2 if departure > _FAR_FROM_QUADRATIC else 5, -departure
    return 1 if row.note == "boundary" else 3 if near_a_bound(row.estimate, row.se) else 4, 0


def _can_be_profiled(found: Estimates, row: Row, number: int) -> bool:
    if row.name == "superpopulation" and found.solution.no_estimate[0]:
        return True  # with no recapture, its interval can say that there is no upper end
    if row.name in ("entry", *DERIVED) or row.note == "unidentified":
        return False
    if row.name in ("superpopulation", "abundance"):
        return True
    rate, own = _design_rows(found)[number]
    return not rate.on_log_scale or np.count_nonzero(own) == own.sum() == 1


def _design_rows(found: Estimates) -> list[tuple[RateDesign, Array]]:
    return [(rate, row) for rate, matrix, _ in found.shown for row in matrix]


def _profile_intervals(
    found: Estimates, urgency: Mapping[Place, tuple[int, float]], allowance: Allowance
) -> Iterator[tuple[Place, Array]]:
    """In batches from one table each, the most urgent first, while the allowance lasts."""
    engine, waiting = found.solution.engine, sorted(urgency, key=urgency.__getitem__)
    ends_of = {name: _of_sizes(found, name == "corrected") for name in ("sizes", "corrected")}
    ends_of["rates"] = _of_rates(found)
    while waiting:
        affordable = allowance.seconds / (_STEPS_FOR_AN_INTERVAL * engine.seconds)
        if affordable < 1:
            return
        # Where time is short, a batch holds only what is equally urgent.
        first = waiting[0]
        is_short = affordable < 4 * len(waiting) or found.solution.design.classes > 1
        batch = [
            place
            for place in waiting
            if place.table == first.table
            and (urgency[place][0] == urgency[first][0] or not is_short)
        ][: int(min(affordable, max(1, engine.largest_batch // 2)))]
        ends = ends_of[first.table]([place.number for place in batch], allowance)
        yield from zip(batch, ends.T, strict=True)
        waiting = [place for place in waiting if place not in batch]


def _of_rates(found: Estimates) -> Callable[[list[int], Allowance], Array]:
    every = _design_rows(found)

    def ends(numbers: list[int], allowance: Allowance) -> Array:
        keys = [(every[number][0].name, every[number][1].tobytes()) for number in numbers]
        distinct = dict(zip(keys, numbers, strict=True))  # many rows may show one rate
        rates, rows = zip(*(every[number] for number in distinct.values()), strict=True)
        sought = rate_intervals(
            found.solution, np.zeros(len(rows), np.intp), rates, rows, allowance
        )
        return sought[:, list(map(list(distinct).index, keys))]

    return ends


def _of_sizes(found: Estimates, corrected: bool) -> Callable[[list[int], Allowance], Array]:
    groups, members_of = range(found.solution.design.groups), found.specification.members

    def ends(numbers: list[int], allowance: Allowance) -> Array:
        rows = [found.sizes[number] for number in numbers]
        members = np.transpose([np.isin(groups, members_of[row.group]) for row in rows])
        sizes = np.array([row.occasion or 0 for row in rows])
        return size_intervals(found.solution, 0 * sizes, sizes, members, corrected, allowance)

    return ends


def _batches(size: int, together: int) -> list[slice]:
    return [slice(start, start + together) for start in range(0, size, together)]


def _warnings(settings: Settings, method: str, doubt: str, left_out: int) -> list[str]:
    ask, found = argument("confidence", "profile"), []
    if doubt and method == "profile" and not settings.confidence:
        found.append(
            f"Wald confidence intervals are unreliable here, because {doubt}. So the profile "
            "likelihood is used instead, for the estimates that are marked as profile."
        )
    elif doubt and method != "profile":
        kind = "Wald" if method == "wald" else "Bootstrap"
        found.append(
            f"{kind} confidence intervals are unreliable here, because {doubt}. Profile-likelihood "
            f"intervals are safer: use {ask}."
        )
    if left_out:
        found.append(
            f"To save time, jstl left out {left_out:,} more profile interval(s). Use {ask} to "
            "compute them all."
        )
    return found
