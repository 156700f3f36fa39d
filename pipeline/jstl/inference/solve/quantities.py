"""Rates and numbers of animals from a batch of fits, with standard errors by the delta method."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from jstl.inference.solve.maximum import ESTIMABLE, Maximum, Solution, loose_directions
from jstl.model.design import RateDesign
from jstl.model.group import Combination, Linearised, combined, linearised
from jstl.model.parameters import RATE_TABLE
from jstl.model.wald import Estimate, Z, log_interval, logit_interval, unseen_interval
from jstl.numerics.arrays import Array, Mask
from jstl.numerics.inverse import quadratic_form


class RateEstimates(NamedTuple):
    numbers: Estimate  # each (row, batch). A rate at a bound has no SE and no interval.
    at_bound: Mask  # (row, batch)
    gradient: Array  # (parameter of this rate, row, batch)


@np.errstate(all="ignore")
def rate_estimates(maximum: Maximum, rate: RateDesign, rows: Array) -> RateEstimates:
    """The rate per unit of time, at `rows` (row, parameter) of its design matrix or any others."""
    block = np.ix_(rate.place, rate.place)
    coefficients, slopes = rate.coefficients(maximum.x)
    link, of_link = np.einsum("rp,pb->rb", rows, coefficients), rows.T[..., None] * slopes[:, None]
    direction = np.broadcast_to(rows.T[..., None], of_link.shape)
    flat = quadratic_form(maximum.null_space[block], direction, direction)
    unknown = maximum.no_estimate | (flat > ESTIMABLE**2)
    if rate.on_log_scale:
        at_bound = np.einsum("rp,pb->rb", np.abs(rows), maximum.at_bound[rate.place]) > 0
    else:
        at_bound = rate.beyond_limits(link)
    at_bound &= ~unknown
    se = np.sqrt(maximum.c_hat * quadratic_form(maximum.covariance[block], of_link, of_link))
    se[at_bound | unknown], link[unknown] = np.nan, np.nan
    if not RATE_TABLE[rate.name].is_probability:
        link[at_bound] = np.nan  # it runs off to infinity
        return RateEstimates(Estimate(link, se, link - Z * se, link + Z * se), at_bound, of_link)

    at_one = link > np.mean(rate.link_limits)
    value, complement = np.where(at_bound, [at_one, ~at_one], 1 / (1 + np.exp([-link, link])))
    if rate.on_log_scale:  # such a rate can move off its bound of 1, so it keeps a gradient there
        complement = 1 / (1 + np.exp(link))
    numbers = logit_interval(value, se * value * complement)
    return RateEstimates(numbers, at_bound, np.nan_to_num(of_link * value * complement))


@np.errstate(all="ignore")
def coefficient_estimates(
    maximum: Maximum, rate: RateDesign, basis: Array, aliased: Array
) -> tuple[Array, Array, Mask]:
    """(coefficient, batch) on the link scale: the estimates, their SEs, and which are at a bound.

    `basis` and `aliased` are as in `Terms`. An estimate is NaN if it is unidentified or infinite.
    """
    block = np.ix_(rate.place, rate.place)
    values, slopes = rate.coefficients(maximum.x)
    basis = basis * (np.abs(basis) > 1e-9 * np.abs(basis).max(axis=1, keepdims=True, initial=0))
    length = np.sum(basis**2, axis=1, keepdims=True)
    gradient = basis.T[..., None] * slopes[:, None]
    direction = np.broadcast_to(basis.T[..., None], gradient.shape)
    unknown = (
        quadratic_form(maximum.null_space[block], direction, direction) > ESTIMABLE**2 * length
    )
    unknown |= maximum.no_estimate | np.any(np.abs(aliased) > 1e-8, axis=0)[:, None]

    runs_off = np.einsum("cp,pb->cb", basis**2, maximum.at_bound[rate.place])
    beyond = rate.beyond_limits(rate.matrix @ values).any(axis=0) & (not rate.on_log_scale)
    for data_set in np.flatnonzero(beyond):
        loose = loose_directions(rate, values[:, data_set])
        runs_off[:, data_set] = np.sum((basis @ loose.T) ** 2, axis=1)
    at_bound = (runs_off > 1e-12 * length) & ~unknown

    value = np.einsum("cp,pb->cb", basis, values)
    se = np.sqrt(maximum.c_hat * quadratic_form(maximum.covariance[block], gradient, gradient))
    value[unknown | at_bound] = se[unknown | at_bound] = np.nan
    return value, se, at_bound


class Sizes(NamedTuple):
    superpopulation: Estimate  # each (batch)
    abundance: Estimate  # each (occasion, batch)


@np.errstate(all="ignore")
def linearised_sizes(solution: Solution, groups: Sequence[int], corrected: bool) -> Linearised:
    return _linearised(solution, groups, corrected, Combination.of_sizes(solution.design.occasions))


def _linearised(
    solution: Solution, groups: Sequence[int], corrected: bool, combination: Combination
) -> Linearised:
    populations = solution.point.populations(corrected)
    return solution.point.added((g, linearised(populations[g], combination)) for g in groups)


def _combined(
    solution: Solution, groups: Sequence[int], corrected: bool, combination: Combination
) -> tuple[Array, Array]:
    """The sums and their gradient, without the extra terms that their SEs would need."""
    point, value, gradient = solution.point, np.zeros(1), np.zeros(1)
    for group in groups:
        group_value, group_gradient = combined(point.populations(corrected)[group], combination)
        value, gradient = value + group_value, gradient + point.widened(group, group_gradient)
    return value, gradient


def sizes(solution: Solution, groups: Sequence[int], corrected: bool) -> Sizes:
    """The superpopulation and abundance of one group, or of several together."""
    value, se = standard_errors(solution, linearised_sizes(solution, groups, corrected))
    # Histories can outnumber animals, so their number is no floor for a corrected N.
    seen = solution.summary.entered[list(groups)].sum(axis=(0, 1)) * (not corrected)
    return Sizes(unseen_interval(value[0], se[0], seen), log_interval(value[1:], se[1:]))


@np.errstate(all="ignore")
def size_values(solution: Solution, groups: Sequence[int], corrected: bool) -> Array:
    """The estimates (N and then each occasion, batch) that `sizes` gives, without their SEs."""
    combination = Combination.of_sizes(solution.design.occasions)
    value, gradient = _combined(solution, groups, corrected, combination)
    return np.where(solution.leaves_open(value, gradient), np.nan, value)


@np.errstate(all="ignore")
def entry_values(solution: Solution, groups: Sequence[int], corrected: bool) -> Array:
    """The entry probabilities b (occasion, batch). A negative one becomes 0, and they sum to 1."""
    entrants, gradient = _entrants(solution, groups, corrected)
    size, of_size = entrants.sum(axis=0, keepdims=True), gradient.sum(axis=1, keepdims=True)
    signed = entrants / size
    unknown = solution.leaves_open(signed, (gradient - signed * of_size) / size)
    unknown |= solution.leaves_open(size, of_size)
    share = np.maximum(entrants, 0)
    return np.where(unknown, np.nan, share / share.sum(axis=0))


def _entrants(solution: Solution, groups: Sequence[int], corrected: bool) -> tuple[Array, Array]:
    point = solution.point
    by_group = [point.populations(corrected)[group].entrants for group in groups]
    gradients = (
        point.widened(g, entrants.gradient) for g, entrants in zip(groups, by_group, strict=True)
    )
    return reduce(np.add, (entrants.value for entrants in by_group)), reduce(np.add, gradients)


@np.errstate(all="ignore")
def entry(solution: Solution, groups: Sequence[int], corrected: bool) -> Estimate:
    """The entry probabilities with their SEs. One that is 0 or 1 has no SE."""
    entrants, _ = _entrants(solution, groups, corrected)
    size, each = entrants.sum(axis=0), np.eye(len(entrants))[..., None]
    change = Combination((each - entrants[:, None] / size) / size, 0 * each)
    value = entry_values(solution, groups, corrected)
    value[value < 1e-9] = 0
    se = _standard_error(solution, _linearised(solution, groups, corrected, change), value)
    return logit_interval(value, np.where((value > 0) & (value < 1), se, np.nan))


def _turnover(solution: Solution, corrected: bool) -> tuple[Array, Combination]:
    """Births and then growth (2 x interval, batch) of all groups, and their linearisation."""
    groups = range(solution.design.groups)
    entrants, _ = _entrants(solution, groups, corrected)
    abundance = size_values(solution, groups, corrected)[1:]
    growth = np.where(abundance[:-1] > 0, abundance[1:] / abundance[:-1], np.nan)
    # Where an abundance is unidentified, so are the births that lead to it or from it.
    births = np.where(np.isnan(abundance[:-1] + abundance[1:]), np.nan, entrants[1:])
    births[np.abs(births) < 1e-9 * entrants.sum(axis=0)] = 0

    each = np.eye(len(entrants))[..., None]
    of_growth = np.nan_to_num((each[1:] - growth[:, None] * each[:-1]) / abundance[:-1, None])
    of_births, nothing = np.broadcast_to(each[1:], of_growth.shape), np.zeros_like(of_growth)
    change = Combination(np.vstack([of_births, nothing]), np.vstack([nothing, of_growth]))
    return np.vstack([births, growth]), change


@np.errstate(all="ignore")
def births_and_growth_values(solution: Solution, corrected: bool) -> Array:
    """B[j] = N b[j + 1] for each interval, and then N[j + 1] / N[j]: (2 x interval, batch)."""
    return _turnover(solution, corrected)[0]


@np.errstate(all="ignore")
def births_and_growth(solution: Solution, corrected: bool) -> tuple[Estimate, Estimate]:
    """Births and population growth, with their SEs and Wald intervals.

    Births can be near 0, so their interval is symmetric and not on the log scale. Only corrected
    births can be negative.
    """
    value, change = _turnover(solution, corrected)
    error = _linearised(solution, range(solution.design.groups), corrected, change)
    se = np.where(value == 0, np.nan, _standard_error(solution, error, np.minimum(value, 1)))
    (births, growth), (births_se, growth_se) = np.split(value, 2), np.split(se, 2)
    lower = np.maximum(births - Z * births_se, np.minimum(births, 0))
    upper = np.maximum(births + Z * births_se, 0)
    return Estimate(births, births_se, lower, upper), log_interval(growth, growth_se)


@np.errstate(all="ignore")
def recycled(solution: Solution) -> tuple[Array, Array]:
    """The number (1, batch) of histories that began on a recycled animal, and its SE."""
    each = (population.recycled() for population in solution.point.populations(corrected=False))
    return standard_errors(solution, solution.point.added(enumerate(each)))


@np.errstate(all="ignore")
def standard_errors(maximum: Maximum, linearised: Linearised) -> tuple[Array, Array]:
    """Estimates and their SEs, which are NaN for what is unidentified."""
    value = linearised.value
    value = np.where(maximum.leaves_open(value, linearised.gradient), np.nan, value)
    return value, _standard_error(maximum, linearised, value)


def _standard_error(maximum: Maximum, change: Linearised, value: Array) -> Array:
    """The SE of `value`, from its linearisation `change`. A variance of 0 or less gives NaN."""
    _, gradient, from_counts, with_score = change
    variance = from_counts + quadratic_form(maximum.covariance, gradient, gradient + 2 * with_score)
    return (
        np.sqrt(np.where(variance > 1e-12 * np.abs(value), variance, np.nan)) * maximum.c_hat**0.5
    )
