"""The parametric bootstrap: simulating from a fit, and fitting its model again in batches."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jstl.data.histories import Histories
from jstl.inference.estimates import Estimates, Settings
from jstl.inference.fitted_truth import FittedTruth, resampled
from jstl.inference.maximum import Solution, solve
from jstl.inference.quantities import (
    births_and_growth_values,
    entry_values,
    rate_estimates,
    size_values,
)
from jstl.inference.rows import Row
from jstl.inference.specification import data_sets
from jstl.model.engine import counts_are_sufficient
from jstl.model.parameters import RATES
from jstl.numerics.arrays import Array, Index

_MANY_REFITS, _FEWER_REFITS = 1000, 200  # by default: where counts are sufficient, and elsewhere


class Refits(NamedTuple):
    data: Histories  # of all the data sets, stacked
    data_set: Index
    solution: Solution


def refits(found: Estimates, settings: Settings, recycling: bool = False) -> Iterator[Refits]:
    """Each batch of simulated data sets, with its fits."""
    data, design = found.data, found.solution.design
    scars = int(data.animals @ data.recycled) * (not design.cjs)
    scar_share = min(scars / found.recycled[0], 1) if found.recycled[0] > 0 else float(scars > 0)
    scar_share, returning = (
        design.scar_probability or scar_share,
        float(recycling or _always_recycles(found)),
    )
    if design.cjs and design.scar_probability:
        # The recycled animals that showed no scar are among the first captures, which are kept.
        scar_share, returning = 1.0, design.scar_probability
    truth = FittedTruth(found, returning)
    unusual = not data_sets(data).is_ordinary[0]
    quick = counts_are_sufficient(design) and not unusual
    replicates = settings.bootstrap or (_MANY_REFITS if quick else _FEWER_REFITS)
    rng, together = np.random.default_rng(settings.seed), found.solution.engine.largest_batch
    for drawn, kind, data_set, batch in resampled(truth, replicates, together, scar_share, rng):
        solution = solve(design, data_sets(drawn, kind, data_set, batch), as_histories=unusual)
        yield Refits(drawn, data_set, solution)


def _always_recycles(found: Estimates) -> bool:
    """Whether the fit itself knows of recycled animals, so that they must be simulated."""
    design = found.solution.design
    has_scars = bool(found.data.recycled.any()) and not design.cjs
    return has_scars or design.subtracts_recycled or bool(design.scar_probability)


def bootstrap_intervals(
    tables: Mapping[str, list[Row]], found: Estimates, settings: Settings
) -> dict[str, list[Row]]:
    """The same rows, with percentile intervals."""
    # Without scars, the corrected sizes need a truth in which animals are recycled.
    corrected = {"corrected", "derived"} if "corrected" in tables else set()
    apart = bool(corrected) and not _always_recycles(found)
    drawn: dict[str, list[Array]] = {name: [] for name in tables}
    for recycling in [False, True] if apart else [False]:
        names = [name for name in tables if not apart or (name in corrected) == recycling]
        for _, _, solution in refits(found, settings, recycling):
            for name in names:
                drawn[name].append(_estimates_of(name, name in corrected, found, solution))
    entered = found.solution.summary.entered.sum(axis=(1, 2))
    seen = {group: entered[own].sum() for group, own in found.specification.members.items()}
    return {
        name: _with_percentiles(
            rows, np.hstack(drawn[name]), settings.c_hat, seen if name == "sizes" else {}
        )
        for name, rows in tables.items()
    }


def _estimates_of(table: str, corrected: bool, found: Estimates, solution: Solution) -> Array:
    """(row, refit)."""
    rows = [np.zeros((0, len(solution.loglik)))]
    if table == "rates":
        rows += [
            rate_estimates(solution, rate, own).numbers.estimate for rate, own, _ in found.shown
        ]
    elif found.sizes and table == "derived":
        rows.append(births_and_growth_values(solution, corrected))
    elif found.sizes:
        members = list(found.specification.members.values())
        sizes = [size_values(solution, own, corrected) for own in members]
        rows += [own[:1] for own in sizes] + [own[1:] for own in sizes]
        rows += [entry_values(solution, own, corrected) for own in members[1:] or members]
    return np.vstack(rows)


def _with_percentiles(
    rows: Sequence[Row], drawn: Array, c_hat: float, seen: Mapping[str | None, float]
) -> list[Row]:
    """A refit that has no estimate counts as beyond both ends. `seen` holds any floors for N."""
    bootstrapped = []
    for row, values in zip(rows, drawn, strict=True):
        if row.note:
            bootstrapped.append(row)
            continue
        ends = np.array([_percentile(values), -_percentile(-values)])
        ends = row.estimate + c_hat**0.5 * (ends - row.estimate)
        least = -math.inf if row.name == "dependence" or row.estimate < 0 else 0
        least = seen.get(row.group, least) if row.name == "superpopulation" else least
        most = 1 if row.name in (*RATES, "share", "entry") else math.inf
        lower, upper = np.clip(ends, least, most)
        bootstrapped.append(row.with_interval(lower, upper, "bootstrap"))
    return bootstrapped


def _percentile(values: Array) -> float:
    """The 2.5% point."""
    place = max(round(0.025 * (len(values) + 1)), 1) - 1
    return float(np.sort(np.where(np.isnan(values), -np.inf, values))[place])
