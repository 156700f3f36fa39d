"""Two checks of the model for the entry probabilities: Hausman's specification test, and AIC.

The Cormack-Jolly-Seber likelihood conditions on first capture, so its estimates of the rates are
valid whatever the entry probabilities are. The first check tests whether the full model's rates
differ from those estimates. The second compares the model's AIC with that of the default model for
entry. docs/trust.md describes both.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from jstl.data.occasion_covariates import OccasionCovariates
from jstl.inference.formula.default_entry import entry_for
from jstl.inference.formula.specification import data_sets, specify
from jstl.inference.rows import Row
from jstl.inference.solve.estimates import Estimates
from jstl.inference.solve.maximum import solve
from jstl.model.parameters import Entry
from jstl.numerics.arrays import Array

_LEVEL = 0.01
_LEAST_DEVIANCE = 1  # below it, no rate has moved by as much as one SE


@np.errstate(all="ignore")
def most_distorted_rate(fitted: Estimates) -> tuple[Row, Row] | None:
    """If the test rejects, the rate that differs most: its full and its conditional estimate."""
    solution, design = fitted.solution, fitted.solution.design
    # The mixing proportions at first capture change from one occasion to the next, so a mixture's
    # conditional likelihood is not a valid reference.
    if design.cjs or design.classes > 1 or solution.no_estimate[0] or not design.rates_size:
        return None
    if design.profiles_entry and _entry_is_above_zero(fitted):
        return None  # the two likelihoods then have the same maximum
    conditional = replace(
        design,
        rates={name: rate for name, rate in design.rates.items() if name != "entry"},
        group_of_kind=np.zeros_like(design.group_of_kind),
        cjs=True,
        subtracts_recycled=False,
    )
    of_rates = slice(conditional.size)
    cjs_fit = solve(
        conditional, data_sets(fitted.data, fitted.specification.kind), solution.x[of_rates]
    )
    loglik, _, hessian = cjs_fit.engine.at(solution.x[of_rates]).loglik
    deviance = 2 * (cjs_fit.loglik - loglik).item() / solution.c_hat
    if not deviance > _LEAST_DEVIANCE:
        return None
    if deviance < _critical_value(-hessian[..., 0], solution.covariance[of_rates, of_rates, 0]):
        return None
    pairs = zip(
        fitted.rates, (row for shown in fitted.shown for row in shown.rows(cjs_fit)), strict=True
    )
    return max(pairs, key=lambda pair: _distance(*pair))


@np.errstate(all="ignore")
def delta_aic_from_default(fitted: Estimates, by_occasion: OccasionCovariates | None) -> float:
    """This model's QAIC minus its QAIC with the default entry, or 0 if it includes that default."""
    data, model, solution = fitted.data, fitted.specification.model, fitted.solution
    if model.cjs or solution.no_estimate[0]:
        return 0.0
    default = entry_for(None, data, [model], by_occasion)
    if model.entry.is_free and _covers(model.entry, default):
        return 0.0
    specification = specify(data, replace(model, entry=default), by_occasion)
    default_fit = solve(specification.design, data_sets(data, specification.kind))
    extra_parameters = (default_fit.estimable - default_fit.design.groups) - (
        solution.estimable - solution.design.groups
    )
    return (
        2 * (default_fit.loglik - solution.loglik) / solution.c_hat - 2 * extra_parameters
    ).item()


def _covers(entry: Entry, other: Entry) -> bool:
    """Whether the free entry model `entry` has every factor and term of `other`."""
    terms, other_terms = (set((each.formula or "~ time").split(" + ")) for each in (entry, other))
    return set(other.factors) <= set(entry.factors) and other_terms <= terms


def _entry_is_above_zero(fitted: Estimates) -> bool:
    entrants = (
        group.entrants.value for group in fitted.solution.point.populations(corrected=False)
    )
    return all(group[1:].min() > 1e-5 * group.sum() for group in entrants)


def _critical_value(information: Array, covariance: Array) -> float:
    """The critical deviance, from the conditional information and the full fit's covariance.

    Under the null hypothesis, the deviance is a weighted sum of chi-squares. Each weight is the
    proportion of the variance in one direction that modelling the first captures removes. The
    critical value comes from Satterthwaite's approximation to that sum.
    """
    scale = np.sqrt(np.abs(np.diag(information)) + 1e-3)
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    known = values > 1e-4
    root = scale[:, None] * vectors[:, known] * np.sqrt(values[known])
    weights = np.clip(1 - np.linalg.eigvalsh(root.T @ covariance @ root), 1e-9, 1)
    mean, squares = weights.sum(), np.sum(weights**2)
    return float(squares / mean * chdtri(mean**2 / squares, _LEVEL))


def _distance(joint: Row, conditional: Row) -> float:
    se = np.fmax(np.fmax(joint.se, conditional.se), 1e-3)
    return float(np.nan_to_num(abs(joint.estimate - conditional.estimate) / se))
