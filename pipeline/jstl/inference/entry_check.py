"""Whether the model of entry bends the rates, or fits badly. docs/trust.md has both checks.

The likelihood conditional on first capture knows nothing of entry, so its rates hold whatever entry
is. The first check compares the two sets of rates, as in Hausman's specification test.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from jstl.data.occasion_covariates import OccasionCovariates
from jstl.inference.default_entry import entry_for
from jstl.inference.estimates import Estimates
from jstl.inference.maximum import solve
from jstl.inference.rows import Row
from jstl.inference.specification import data_sets, specify
from jstl.model.parameters import Entry
from jstl.numerics.arrays import Array

_LEVEL = 0.01
_LEAST_DEVIANCE = 1  # below it, no rate has moved by as much as one SE


@np.errstate(all="ignore")
def most_bent_rate(found: Estimates) -> tuple[Row, Row] | None:
    """If the rates are bent, the worst: as it was fitted, and conditional on first capture."""
    solution, design = found.solution, found.solution.design
    # The class shares at first capture change from one occasion to the next, so a mixture's
    # conditional likelihood would be no standard.
    if design.cjs or design.classes > 1 or solution.no_estimate[0] or not design.rates_size:
        return None
    if design.profiles_entry and _entry_is_above_zero(found):
        return None  # the two likelihoods then have the same maximum
    conditional = replace(
        design,
        rates={name: rate for name, rate in design.rates.items() if name != "entry"},
        group_of_kind=np.zeros_like(design.group_of_kind),
        cjs=True,
        subtracts_recycled=False,
    )
    own = slice(conditional.size)
    other = solve(conditional, data_sets(found.data, found.specification.kind), solution.x[own])
    loglik, _, hessian = other.engine.at(solution.x[own]).loglik
    deviance = 2 * (other.loglik - loglik).item() / solution.c_hat
    if not deviance > _LEAST_DEVIANCE:
        return None
    if deviance < _critical_value(-hessian[..., 0], solution.covariance[own, own, 0]):
        return None
    pairs = zip(
        found.rates, (row for shown in found.shown for row in shown.rows(other)), strict=True
    )
    return max(pairs, key=lambda pair: _distance(*pair))


@np.errstate(all="ignore")
def lead_of_the_default(found: Estimates, by_occasion: OccasionCovariates | None) -> float:
    """By how much the default model of entry has the lower QAIC. It is 0 if it is the same."""
    data, model, solution = found.data, found.specification.model, found.solution
    if model.cjs or solution.no_estimate[0]:
        return 0.0
    default = entry_for(None, data, [model], by_occasion)
    if model.entry.is_free and _covers(model.entry, default):
        return 0.0
    specification = specify(data, replace(model, entry=default), by_occasion)
    other = solve(specification.design, data_sets(data, specification.kind))
    more = (other.estimable - other.design.groups) - (solution.estimable - solution.design.groups)
    return (2 * (other.loglik - solution.loglik) / solution.c_hat - 2 * more).item()


def _covers(entry: Entry, other: Entry) -> bool:
    """Whether this free entry has all that the other has, as a comparison's default does."""
    terms, other_terms = (set((own.formula or "~ time").split(" + ")) for own in (entry, other))
    return set(other.factors) <= set(entry.factors) and other_terms <= terms


def _entry_is_above_zero(found: Estimates) -> bool:
    entrants = (own.entrants.value for own in found.solution.point.populations(corrected=False))
    return all(own[1:].min() > 1e-5 * own.sum() for own in entrants)


def _critical_value(information: Array, covariance: Array) -> float:
    """For the deviance, given the conditional information and the full fit's covariance.

    The deviance is a sum of chi-squares. Each is weighted by the share of the variance, in one
    direction, that the first captures remove. This is Satterthwaite's approximation to that sum.
    """
    scale = np.sqrt(np.abs(np.diag(information)) + 1e-3)
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    known = values > 1e-4
    root = scale[:, None] * vectors[:, known] * np.sqrt(values[known])
    shares = np.clip(1 - np.linalg.eigvalsh(root.T @ covariance @ root), 1e-9, 1)
    mean, squares = shares.sum(), np.sum(shares**2)
    return float(squares / mean * chdtri(mean**2 / squares, _LEVEL))


def _distance(fitted: Row, conditional: Row) -> float:
    se = np.fmax(np.fmax(fitted.se, conditional.se), 1e-3)
    return float(np.nan_to_num(abs(fitted.estimate - conditional.estimate) / se))
