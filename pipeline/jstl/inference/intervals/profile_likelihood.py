"""Profile-likelihood confidence intervals, computed in batches. docs/trust.md defines them.

Each function returns an array (lower or upper limit, interval), in which interval i belongs to the
data set `sets[i]`. numerics/profile.py describes the search, which uses a quadratic penalty (a
"spring") to pull the quantity towards a target.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jstl.inference.solve.maximum import Solution
from jstl.model.design import NEAR_ZERO, Design, RateDesign
from jstl.model.engine import Engine, Point
from jstl.model.group import Combination, Linearised, linearised
from jstl.model.parameters import RATE_TABLE, RATES
from jstl.model.start import starting_values, with_rates
from jstl.model.wald import FARTHEST, Z
from jstl.numerics.arrays import Array, Index, Mask, batch_indices
from jstl.numerics.dual import Derivatives, weighted_sum
from jstl.numerics.inverse import quadratic_form
from jstl.numerics.newton import maximise
from jstl.numerics.profile import ProfilePoint, profile_ends

_LOWEST_START = -12.0  # for a log rate, since a search could not climb back from a rate of 0
_INSIDE_LIMITS = 5.0  # a logit starts at least this far inside its limits, for the same reason
_STEPS_FOR_AN_ERROR = 4  # the variance of a size costs about this many likelihood evaluations
_FEW_RECAPTURES = 50
_FARTHEST_WITH_CLASSES = np.log(20)  # a class that is rarely caught can hide any number of animals
# The error of a size jumps where the entry of two occasions begins to be pooled. Within this many
# SEs of that point, the occasions are not pooled.
_ON_A_KINK = 0.05
_ANCHOR = 1e-3  # the stiffness of a weak spring along the directions that are not identifiable
_MOST_STEPS = 40  # Newton's method can circle for ever at the kink where a pooling begins


class Allowance:
    """A time budget in seconds. Costs are estimated, not timed, so results are reproducible."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds = seconds

    def spend(self, engine: Engine, batch: int) -> None:
        self.seconds -= engine.overhead + batch * engine.seconds

    def is_left(self) -> bool:
        return self.seconds > 0


class _Target(NamedTuple):
    """The quantity to profile. Its functions take a point and the intervals in its batch."""

    quantity: Callable[[Point, Array, Index], Derivatives]  # also given the parameters
    error: Callable[[Point, Index], Array] | None  # see numerics/profile.py
    estimate: Array  # (interval), like the rest; NaN where there is none
    se: Array
    lowest: Array  # an interval that reaches `lowest` or `highest` is unbounded
    highest: Array
    scale: Array  # multiplies the critical deviance


@np.errstate(all="ignore")
def rate_intervals(
    solution: Solution,
    sets: Index,
    rates: Sequence[RateDesign],
    rows: Sequence[Array],
    allowance: Allowance,
) -> Array:
    """Intervals for identifiable rates.

    Each rate is given by a row of its design matrix or, if it is fitted on the link scale, by any
    row.
    """
    directions = np.zeros((len(solution.x), len(sets)))
    for direction, rate, row in zip(directions.T, rates, rows, strict=True):
        direction[rate.place] = row

    def link(point: Point, x: Array, intervals: Index) -> Derivatives:
        flat = np.zeros((len(x), len(x), len(intervals)))
        return Derivatives(
            (directions[:, intervals] * x).sum(axis=0), directions[:, intervals], flat
        )

    estimate = (directions * solution.x[:, sets]).sum(axis=0)
    covariance = solution.covariance[..., sets]
    se = np.sqrt(quadratic_form(covariance, directions[:, None], directions[:, None])[0])
    is_log = np.array([rate.on_log_scale for rate in rates])
    lowest, highest = np.transpose(
        [(NEAR_ZERO, 1) if r.on_log_scale else r.link_limits for r in rates]
    )
    beyond = ~is_log & np.array([estimate <= lowest, estimate >= highest])
    estimate = np.where(is_log, estimate, np.clip(estimate, lowest, highest))
    limits = np.minimum(lowest, estimate - 1e-9), np.maximum(highest, estimate + 1e-9)
    ends = _ends(
        solution,
        sets,
        _Target(link, None, estimate, se, *limits, np.ones(len(sets))),
        beyond,
        allowance,
    )

    ends[is_log & (ends <= NEAR_ZERO)] = -np.inf
    spans = [
        1 if rate.spans is None else row @ rate.spans for rate, row in zip(rates, rows, strict=True)
    ]
    is_probability = [RATE_TABLE[rate.name].is_probability for rate in rates]
    return np.select(
        [is_log, is_probability], [np.exp(ends / np.array(spans)), 1 / (1 + np.exp(-ends))], ends
    )


@np.errstate(all="ignore")
def size_intervals(
    solution: Solution,
    sets: Index,
    sizes: Index,
    members: Mask,
    corrected: bool,
    allowance: Allowance,
) -> Array:
    """Intervals for the total size of the groups in `members` (group, interval).

    `sizes` is 0 for the superpopulation size N, and j for the abundance at occasion j.
    """
    every_size = Combination.of_sizes(solution.design.occasions)

    def chosen(group: int, intervals: Index) -> Combination:
        """The combination that picks out each interval's size in this group."""
        weights = (
            part[sizes[intervals], :, 0].T * members[group, intervals] for part in every_size
        )
        return Combination(*(part[None] for part in weights))

    def log_size(point: Point, x: Array, intervals: Index) -> Derivatives:
        parts = []
        for group, population in enumerate(point.populations(corrected)):
            (of_entrants,), (of_abundance,) = chosen(group, intervals)
            terms = [(of_entrants, population.entrants)]
            if of_abundance.any():
                terms.append((of_abundance, population.abundance))
            parts.append(weighted_sum(terms))
        value, gradient, hessian = point.total(parts)
        slope = gradient / value
        return Derivatives(np.log(value), slope, hessian / value - slope * slope[:, None])

    def linearised_size(point: Point, intervals: Index) -> Linearised:
        populations = enumerate(point.populations(corrected))
        return point.added(
            (g, linearised(population, chosen(g, intervals))) for g, population in populations
        )

    def relative_error(point: Point, intervals: Index) -> Array:
        value, _, from_counts, _ = linearised_size(point, intervals)
        return np.sqrt(np.maximum(from_counts[0], 0)) / value[0]

    at_maximum = solution.engine.take(sets).at(solution.x[:, sets])
    value, gradient, from_counts, with_score = linearised_size(at_maximum, np.arange(len(sets)))
    covariance = solution.covariance[..., sets]
    without_covariance = (from_counts + quadratic_form(covariance, gradient, gradient))[0]
    variance = without_covariance + 2 * quadratic_form(covariance, gradient, with_score)[0]
    # In a corrected size, the sampling error of the counts covaries with the score, which the
    # profile ignores. So the deviance is scaled to agree with the SE in large samples.
    scale = np.where(variance > 1e-12 * np.abs(value[0]), variance / without_covariance, 1).clip(
        0.25, 4
    )
    known = ~solution.of_data_sets(sets).leaves_open(value, gradient)[0] & (value[0] > 0)
    estimate = np.log(np.where(known, value[0], np.nan))
    se = np.sqrt(variance * solution.c_hat) / value[0]
    farthest = FARTHEST if solution.design.classes == 1 else _FARTHEST_WITH_CLASSES
    limits = estimate - farthest, estimate + farthest
    target = _Target(log_size, relative_error, estimate, se, *limits, scale)
    ends = np.exp(_ends(solution, sets, target, np.zeros((2, len(sets)), bool), allowance))

    seen = np.sum(solution.summary.entered.sum(axis=1)[:, sets] * members, axis=0)
    floor = seen * (sizes == 0) * (not corrected)
    no_recapture = (solution.no_estimate & np.isfinite(solution.loglik))[sets]
    return np.where(no_recapture, [floor, floor + np.inf], np.maximum(ends, floor))


def _ends(
    solution: Solution, sets: Index, target: _Target, endless: Mask, allowance: Allowance
) -> Array:
    """Both limits of each interval, in one batch. Limits known to be `endless` are not sought."""
    interval = np.tile(np.arange(len(sets)), 2)
    data, side = sets[interval], np.repeat([-1, 1], len(sets))
    limit = np.concatenate([target.lowest, target.highest])
    root = Z * np.sqrt(solution.c_hat * target.scale[interval])
    estimate = np.where(endless.ravel(), np.nan, target.estimate[interval])

    design, inside = solution.design, _off_the_bounds(solution.design, solution.x)
    tolerance = 1e-4 if design.linked_rates else 1e-7  # a logit only creeps towards its bound
    # The error of a size varies along a flat ridge, so a weak spring fixes the position on the
    # ridge. Otherwise rounding would decide it.
    anchors = _ANCHOR * solution.null_space[..., sets] * bool(target.error)

    def pull(start: Array, aim: Array, slack: Array, ends: Index) -> ProfilePoint:
        intervals = interval[ends]

        def objective(x: Array, rows: Index) -> Derivatives:
            allowance.spend(solution.engine, len(rows))
            point = solution.engine.take(sets[intervals[rows]]).at(x)
            free, drawn = point.loglik, target.quantity(point, x, intervals[rows])
            stiffness = slack[rows] ** -2
            tension = stiffness * (aim[rows] - drawn.value)
            anchor, moved = anchors[..., intervals[rows]], x - inside[:, sets[intervals[rows]]]
            back = (anchor * moved).sum(axis=1)
            return Derivatives(
                free.value - tension**2 / stiffness / 2 - (back * moved).sum(axis=0) / 2,
                free.gradient + tension * drawn.gradient - back,
                free.hessian
                - anchor
                + tension * drawn.hessian
                - stiffness * drawn.gradient * drawn.gradient[:, None],
            )

        box = design.box(len(intervals))
        start = np.where(design.is_log_rate[:, None], np.maximum(start, _LOWEST_START), start)
        x, _ = maximise(objective, start, *box, 1e-2, tolerance, _MOST_STEPS)
        allowance.spend(
            solution.engine, len(intervals) * (_STEPS_FOR_AN_ERROR if target.error else 1)
        )
        point = solution.engine.take(sets[intervals]).at(x, _ON_A_KINK)
        spread = target.error(point, intervals) if target.error else np.zeros(len(intervals))
        return ProfilePoint(
            x, point.loglik.value, target.quantity(point, x, intervals).value, spread
        )

    def search(ends: Index, always_from: Array | None = None) -> Array:
        def pull_rows(start: Array, aim: Array, slack: Array, rows: Index) -> ProfilePoint:
            start = start if always_from is None else always_from[:, data[ends[rows]]]
            return pull(start, aim, slack, ends[rows])

        top = ProfilePoint(
            inside[:, data[ends]],
            solution.loglik[data[ends]],
            estimate[ends],
            np.zeros(len(ends)),
        )
        return profile_ends(
            pull_rows, top, target.se[interval[ends]], limit[ends], root[ends], allowance.is_left
        )

    limits = np.where(endless.ravel(), side * np.inf, search(np.arange(len(interval))))
    for start, suspect in _other_starts(solution):
        # Is there a higher peak just beyond the end?
        ends = batch_indices(suspect[data] & np.isfinite(limits))
        if len(ends) and not allowance.is_left():
            limits[ends] = np.nan
        elif len(ends):
            aim = limits[ends] + 0.02 * side[ends]
            there = pull(start[:, data[ends]], aim, np.full(len(ends), 0.02), ends)
            higher = 2 * (solution.loglik[data[ends]] - there.loglik) < root[ends] ** 2 - 0.01
            farther = side[ends] * (there.quantity - limits[ends]) > 1e-6
            ends = ends[batch_indices(higher & farther)]
        if len(ends) and np.isfinite(limits[ends]).all():
            again = side[ends] * search(ends, start)
            limits[ends] = side[ends] * np.maximum(side[ends] * limits[ends], again)
    return limits.reshape(2, -1)


def _off_the_bounds(design: Design, x: Array) -> Array:
    """Starting values from which a logit that has run off towards infinity can come back."""
    x = x.copy()
    for rate in design.linked_rates:
        links = rate.matrix @ x[rate.place]
        inside = np.add(rate.link_limits, [_INSIDE_LIMITS, -_INSIDE_LIMITS])
        for row in np.flatnonzero(np.any(links != links.clip(*inside), axis=0)):
            x[rate.place, row] = np.linalg.lstsq(rate.matrix, links[:, row].clip(*inside))[0]
    return x


def _other_starts(solution: Solution) -> list[tuple[Array, Mask]]:
    """Starting values near other local maxima, each with the data sets that may have one there."""
    design, x = solution.design, solution.x
    if design.classes > 1:
        everyone = np.ones(x.shape[-1], bool)
        return [(start, everyone) for start in starting_values(design, solution.summary)[1:3]]
    rates = [design.rates[name] for name in RATES]
    if not all(len(rate.place) for rate in rates):
        return []

    def mean_log_rate(rate: RateDesign) -> Array:
        if rate.on_log_scale:
            return x[rate.place].mean(axis=0)
        link = np.einsum("p,pb->b", rate.matrix.mean(axis=0), x[rate.place])
        return -np.logaddexp(0, -link) * rate.lengths.mean()

    # A lack of recaptures may be due to death or to tag loss. These starts keep the probability
    # that a tag is seen at the next occasion, which is what the data estimate best.
    log_return_rate, has_few_recaptures = (
        sum(map(mean_log_rate, rates)),
        solution.summary.recaptures.sum(axis=0) < _FEW_RECAPTURES,
    )
    return [
        (
            with_rates(design, x, dict(zip(RATES, np.outer(shares, log_return_rate), strict=True))),
            has_few_recaptures,
        )
        for shares in ([0.65, 0.25, 0.1], [0.02, 0.6, 0.38])
    ]
