"""Profile-likelihood intervals, in batches. docs/trust.md defines them.

Each function gives (end, interval), where interval i is for the data set `sets[i]` of the fit.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jstl.inference.maximum import Solution
from jstl.model.design import NEAR_ZERO, Design, RateDesign
from jstl.model.engine import Engine, Point
from jstl.model.group import Combination, Linearised, linearised
from jstl.model.intervals import FARTHEST, Z
from jstl.model.parameters import RATE_TABLE, RATES
from jstl.model.start import starting_values, with_rates
from jstl.numerics.arrays import Array, Index, Mask, batch_indices
from jstl.numerics.dual import Derivatives, weighted_sum
from jstl.numerics.inverse import quadratic_form
from jstl.numerics.newton import maximise
from jstl.numerics.profile import ProfilePoint, profile_ends

_LOWEST_START = -12.0  # from a rate of 0, a search on the log scale could not climb back
_INSIDE_LIMITS = 5.0  # nor could one from a logit that is nearer than this to its limit
_STEPS_FOR_AN_ERROR = 4  # that cost as much as the variance of a size
_FEW_RECAPTURES = 50
_FARTHEST_WITH_CLASSES = np.log(20)  # a class that is that well hidden can hide any number
_ON_A_KINK = 0.05  # SEs. A size's error jumps where a pooling begins, so there we do not pool
_ANCHOR = 1e-3  # the stiffness of a weak spring, along the directions that the data leave open
_MOST_STEPS = 40  # where a pooling of entry begins, a size has a kink that Newton's method circles


class Allowance:
    """Seconds that may still be spent. They are estimated, so the clock changes no result."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds = seconds

    def spend(self, engine: Engine, batch: int) -> None:
        self.seconds -= engine.overhead + batch * engine.seconds

    def is_left(self) -> bool:
        return self.seconds > 0


class _Target(NamedTuple):
    """What is profiled. The functions take a point and the intervals that its batch is for."""

    quantity: Callable[[Point, Array, Index], Derivatives]  # also given the parameters
    error: Callable[[Point, Index], Array] | None  # see numerics/profile.py
    estimate: Array  # (interval), like the rest; NaN where there is none
    se: Array
    lowest: Array  # beyond these, an interval has no end
    highest: Array
    scale: Array  # multiplies the deviance that an end lies at


@np.errstate(all="ignore")
def rate_intervals(
    solution: Solution,
    sets: Index,
    rates: Sequence[RateDesign],
    rows: Sequence[Array],
    allowance: Allowance,
) -> Array:
    """Of identified rates, each a row of its design matrix or, on the link scale, any row."""
    directions = np.zeros((len(solution.x), len(sets)))
    for direction, rate, row in zip(directions.T, rates, rows, strict=True):
        direction[rate.place] = row

    def link(point: Point, x: Array, own: Index) -> Derivatives:
        flat = np.zeros((len(x), len(x), len(own)))
        return Derivatives((directions[:, own] * x).sum(axis=0), directions[:, own], flat)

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
    """`sizes` are 0 for N and j for N[j], of the groups that are `members` (group, interval)."""
    every_size = Combination.of_sizes(solution.design.occasions)

    def chosen(group: int, own: Index) -> Combination:
        """One quantity, which for each of these intervals is its size in this group."""
        weights = (part[sizes[own], :, 0].T * members[group, own] for part in every_size)
        return Combination(*(part[None] for part in weights))

    def log_size(point: Point, x: Array, own: Index) -> Derivatives:
        parts = []
        for group, population in enumerate(point.populations(corrected)):
            (of_entrants,), (of_abundance,) = chosen(group, own)
            terms = [(of_entrants, population.entrants)]
            if of_abundance.any():
                terms.append((of_abundance, population.abundance))
            parts.append(weighted_sum(terms))
        value, gradient, hessian = point.total(parts)
        slope = gradient / value
        return Derivatives(np.log(value), slope, hessian / value - slope * slope[:, None])

    def linearised_size(point: Point, own: Index) -> Linearised:
        populations = enumerate(point.populations(corrected))
        return point.added((g, linearised(one, chosen(g, own))) for g, one in populations)

    def relative_error(point: Point, own: Index) -> Array:
        value, _, from_counts, _ = linearised_size(point, own)
        return np.sqrt(np.maximum(from_counts[0], 0)) / value[0]

    top = solution.engine.take(sets).at(solution.x[:, sets])
    value, gradient, from_counts, with_score = linearised_size(top, np.arange(len(sets)))
    covariance = solution.covariance[..., sets]
    apart = (from_counts + quadratic_form(covariance, gradient, gradient))[0]
    variance = apart + 2 * quadratic_form(covariance, gradient, with_score)[0]
    # The count's error in a corrected size covaries with the score, which the profile knows
    # nothing of. So the deviance is scaled to agree with the SE in large samples.
    scale = np.where(variance > 1e-12 * np.abs(value[0]), variance / apart, 1).clip(0.25, 4)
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
    """Both ends, in one batch. Those that are known to be `endless` are not sought."""
    interval = np.tile(np.arange(len(sets)), 2)
    data, side = sets[interval], np.repeat([-1, 1], len(sets))
    limit = np.concatenate([target.lowest, target.highest])
    root = Z * np.sqrt(solution.c_hat * target.scale[interval])
    estimate = np.where(endless.ravel(), np.nan, target.estimate[interval])

    design, inside = solution.design, _off_the_bounds(solution.design, solution.x)
    tolerance = 1e-4 if design.linked_rates else 1e-7  # a logit only creeps towards its bound
    # The error of a size varies along a flat ridge, so rounding must not decide where on it we are.
    anchors = _ANCHOR * solution.null_space[..., sets] * bool(target.error)

    def pull(start: Array, aim: Array, slack: Array, ends: Index) -> ProfilePoint:
        own = interval[ends]

        def objective(x: Array, rows: Index) -> Derivatives:
            allowance.spend(solution.engine, len(rows))
            point = solution.engine.take(sets[own[rows]]).at(x)
            free, drawn = point.loglik, target.quantity(point, x, own[rows])
            stiffness = slack[rows] ** -2
            tension = stiffness * (aim[rows] - drawn.value)
            anchor, moved = anchors[..., own[rows]], x - inside[:, sets[own[rows]]]
            back = (anchor * moved).sum(axis=1)
            return Derivatives(
                free.value - tension**2 / stiffness / 2 - (back * moved).sum(axis=0) / 2,
                free.gradient + tension * drawn.gradient - back,
                free.hessian
                - anchor
                + tension * drawn.hessian
                - stiffness * drawn.gradient * drawn.gradient[:, None],
            )

        box = design.box(len(own))
        start = np.where(design.is_log_rate[:, None], np.maximum(start, _LOWEST_START), start)
        x, _ = maximise(objective, start, *box, 1e-2, tolerance, _MOST_STEPS)
        allowance.spend(solution.engine, len(own) * (_STEPS_FOR_AN_ERROR if target.error else 1))
        point = solution.engine.take(sets[own]).at(x, _ON_A_KINK)
        spread = target.error(point, own) if target.error else np.zeros(len(own))
        return ProfilePoint(x, point.loglik.value, target.quantity(point, x, own).value, spread)

    def search(ends: Index, always_from: Array | None = None) -> Array:
        def pull_own(start: Array, aim: Array, slack: Array, rows: Index) -> ProfilePoint:
            start = start if always_from is None else always_from[:, data[ends[rows]]]
            return pull(start, aim, slack, ends[rows])

        top = ProfilePoint(
            inside[:, data[ends]],
            solution.loglik[data[ends]],
            estimate[ends],
            np.zeros(len(ends)),
        )
        return profile_ends(
            pull_own, top, target.se[interval[ends]], limit[ends], root[ends], allowance.is_left
        )

    found = np.where(endless.ravel(), side * np.inf, search(np.arange(len(interval))))
    for start, suspect in _other_starts(solution):
        # Is there a higher peak just beyond the end?
        ends = batch_indices(suspect[data] & np.isfinite(found))
        if len(ends) and not allowance.is_left():
            found[ends] = np.nan
        elif len(ends):
            aim = found[ends] + 0.02 * side[ends]
            there = pull(start[:, data[ends]], aim, np.full(len(ends), 0.02), ends)
            higher = 2 * (solution.loglik[data[ends]] - there.loglik) < root[ends] ** 2 - 0.01
            farther = side[ends] * (there.quantity - found[ends]) > 1e-6
            ends = ends[batch_indices(higher & farther)]
        if len(ends) and np.isfinite(found[ends]).all():
            again = side[ends] * search(ends, start)
            found[ends] = side[ends] * np.maximum(side[ends] * found[ends], again)
    return found.reshape(2, -1)


def _off_the_bounds(design: Design, x: Array) -> Array:
    """A start from which a logit that has run off can come back."""
    x = x.copy()
    for rate in design.linked_rates:
        links = rate.matrix @ x[rate.place]
        inside = np.add(rate.link_limits, [_INSIDE_LIMITS, -_INSIDE_LIMITS])
        for row in np.flatnonzero(np.any(links != links.clip(*inside), axis=0)):
            x[rate.place, row] = np.linalg.lstsq(rate.matrix, links[:, row].clip(*inside))[0]
    return x


def _other_starts(solution: Solution) -> list[tuple[Array, Mask]]:
    """Starts near other peaks, each with the data sets that may have one there."""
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

    # Few recaptures may be put down to death or to tag loss. These starts keep the probability
    # that a tag is seen at the next occasion, which the data fix best.
    back, few = (
        sum(map(mean_log_rate, rates)),
        solution.summary.recaptures.sum(axis=0) < _FEW_RECAPTURES,
    )
    return [
        (with_rates(design, x, dict(zip(RATES, np.outer(shares, back), strict=True))), few)
        for shares in ([0.65, 0.25, 0.1], [0.02, 0.6, 0.38])
    ]
