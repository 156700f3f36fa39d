"""The parametric bootstrap: simulate from a fit, refit, and take percentile intervals."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jstl.data.histories import Histories
from jstl.inference.formula.specification import data_sets
from jstl.inference.intervals.fitted_truth import FittedTruth, resampled
from jstl.inference.rows import Row
from jstl.inference.solve.estimates import Estimates, Settings
from jstl.inference.solve.maximum import Solution, solve
from jstl.inference.solve.quantities import (
    births_and_growth_values,
    entry_values,
    rate_estimates,
    size_values,
)
from jstl.model.engine import counts_are_sufficient
from jstl.model.parameters import RATES
from jstl.numerics.arrays import Array, Index

# The default numbers of refits, for the fast count likelihood and for the hidden Markov model.
_MANY_REFITS, _FEWER_REFITS = 1000, 200


class Refits(NamedTuple):
    data: Histories  # of all the data sets, stacked
    data_set: Index
    solution: Solution


def refits(fitted: Estimates, settings: Settings, recycling: bool = False) -> Iterator[Refits]:
    """Each batch of simulated data sets, with its fits."""
    data, design = fitted.data, fitted.solution.design
    scars = int(data.animals @ data.recycled) * (not design.cjs)
    scar_share = min(scars / fitted.recycled[0], 1) if fitted.recycled[0] > 0 else float(scars > 0)
    scar_share, recycling_probability = (
        design.scar_probability or scar_share,
        float(recycling or _always_recycles(fitted)),
    )
    if design.cjs and design.scar_probability:
        # The recycled animals that showed no scar are among the first captures, which are kept.
        scar_share, recycling_probability = 1.0, design.scar_probability
    truth = FittedTruth(fitted, recycling_probability)
    needs_histories = not data_sets(data).is_ordinary[0]
    is_fast = counts_are_sufficient(design) and not needs_histories
    replicates = settings.bootstrap or (_MANY_REFITS if is_fast else _FEWER_REFITS)
    rng, batch_size = np.random.default_rng(settings.seed), fitted.solution.engine.largest_batch
    for drawn, kind, data_set, batch in resampled(truth, replicates, batch_size, scar_share, rng):
        solution = solve(
            design, data_sets(drawn, kind, data_set, batch), as_histories=needs_histories
        )
        yield Refits(drawn, data_set, solution)


def _always_recycles(fitted: Estimates) -> bool:
    """Whether the fitted model includes recycled animals, so that they must be simulated."""
    design = fitted.solution.design
    has_scars = bool(fitted.data.recycled.any()) and not design.cjs
    return has_scars or design.subtracts_recycled or bool(design.scar_probability)


def bootstrap_intervals(
    tables: Mapping[str, list[Row]], fitted: Estimates, settings: Settings
) -> dict[str, list[Row]]:
    """The same rows, with percentile intervals."""
    # Without scars, the corrected sizes need a truth in which animals are recycled.
    corrected = {"corrected", "derived"} if "corrected" in tables else set()
    simulate_twice = bool(corrected) and not _always_recycles(fitted)
    drawn: dict[str, list[Array]] = {name: [] for name in tables}
    for recycling in [False, True] if simulate_twice else [False]:
        names = [name for name in tables if not simulate_twice or (name in corrected) == recycling]
        for _, _, solution in refits(fitted, settings, recycling):
            for name in names:
                drawn[name].append(_estimates_of(name, name in corrected, fitted, solution))
    entered = fitted.solution.summary.entered.sum(axis=(1, 2))
    seen = {
        group: entered[members].sum() for group, members in fitted.specification.members.items()
    }
    return {
        name: _with_percentiles(
            rows, np.hstack(drawn[name]), settings.c_hat, seen if name == "sizes" else {}
        )
        for name, rows in tables.items()
    }


def _estimates_of(table: str, corrected: bool, fitted: Estimates, solution: Solution) -> Array:
    """The refits' estimates (row, refit) for one table of the fit."""
    rows = [np.zeros((0, len(solution.loglik)))]
    if table == "rates":
        rows += [
            rate_estimates(solution, rate, matrix).numbers.estimate
            for rate, matrix, _ in fitted.shown
        ]
    elif fitted.sizes and table == "derived":
        rows.append(births_and_growth_values(solution, corrected))
    elif fitted.sizes:
        members = list(fitted.specification.members.values())
        sizes = [size_values(solution, groups, corrected) for groups in members]
        rows += [size[:1] for size in sizes] + [size[1:] for size in sizes]
        rows += [entry_values(solution, groups, corrected) for groups in members[1:] or members]
    return np.vstack(rows)


def _with_percentiles(
    rows: Sequence[Row], drawn: Array, c_hat: float, seen: Mapping[str | None, float]
) -> list[Row]:
    """The rows with percentile intervals. A refit with no estimate counts as beyond both limits.

    `seen` holds the number of animals seen in each group, below which the limit for N cannot be.
    """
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
