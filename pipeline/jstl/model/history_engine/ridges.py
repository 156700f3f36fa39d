"""A maximum on a bound may be only the end of a nearly flat ridge, which its SEs do not show.

A covariate with little effect tilts such a ridge, as under capture ~ time + mass. So the fit is
pulled off its bounds, at a known small cost, to see what else moves.
"""

import math
from dataclasses import replace

import numpy as np

from jstl.model.history_engine.maximum import SATURATED, HistoryMaximum, Likelihood, inside_range
from jstl.numerics.arrays import Array, Index
from jstl.numerics.quasi_newton import Problem, approach

_PULL = 0.5  # about the log-likelihood given up for each bound, which is what one SE costs
_LEAST_ENTRY = 1e-6  # of a weight whose mean is 1


@np.errstate(all="ignore")
def with_inner_point(likelihood: Likelihood, maximum: HistoryMaximum) -> HistoryMaximum:
    inner = off_the_bounds(likelihood, maximum)
    if inner is maximum.x:
        return maximum
    cost = max(maximum.loglik - likelihood.gradient(inner)[0], 0)

    # The links inside their range, and the entries. Only a ridge moves one by so many SEs.
    each, entry = np.eye(len(inner)), likelihood.places["entry"]
    watched = [each[entry[maximum.x[entry] > _LEAST_ENTRY]]]
    for place, matrix in _matrices(likelihood):
        watched.append(inside_range(matrix, maximum.x[place]) @ each[place])
    rows = np.vstack(watched)
    rows = rows[~maximum.unidentified(np.ones(len(rows)), rows)]
    se = np.sqrt(np.einsum("rp,rp->r", rows @ maximum.covariance, rows))
    on_ridge = np.any(np.abs(rows @ (inner - maximum.x)) > (2 + math.sqrt(2 * cost)) * se)
    return replace(maximum, inner=inner) if on_ridge else maximum


@np.errstate(all="ignore")
def off_the_bounds(likelihood: Likelihood, maximum: HistoryMaximum) -> Array:
    """A point near the maximum with no rate or entry at a bound. It may be the maximum itself."""
    entry, matrices = likelihood.places["entry"], _matrices(likelihood)
    start, plain = maximum.x.copy(), likelihood.problem()
    farthest = max((np.abs(matrix @ start[place]).max() for place, matrix in matrices), default=0)
    if math.isnan(maximum.loglik) or (
        farthest <= SATURATED and np.all(start[entry] > _LEAST_ENTRY)
    ):
        return maximum.x

    def pull(x: Array) -> tuple[float, Array, Array]:
        """The logs of each entry, rate and 1 - rate, with their gradient and Hessian."""
        value, slope, hessian = np.log(x[entry]).sum(), np.zeros(len(x)), np.zeros((len(x), len(x)))
        slope[entry], hessian[entry, entry] = 1 / x[entry], -1 / x[entry] ** 2
        for place, matrix in matrices:
            link, weight = matrix @ x[place], len(place) / len(matrix)
            rate = 1 / (1 + np.exp(-link))
            value += weight * (link - 2 * np.logaddexp(0, link)).sum()
            slope[place] = weight * (1 - 2 * rate) @ matrix
            hessian[np.ix_(place, place)] = -2 * weight * (matrix.T * rate * (1 - rate)) @ matrix
        return _PULL * value, _PULL * slope, _PULL * hessian

    def gradient(x: Array) -> tuple[float, Array]:
        (loglik, score), (value, slope, _) = plain.gradient(x), pull(x)
        return loglik + value, score + slope

    lower = plain.lower.copy()
    lower[entry], start[entry] = _LEAST_ENTRY, np.maximum(start[entry], 0.02)
    pulled = Problem(gradient, lambda x: plain.hessian(x) + pull(x)[2], lower, plain.upper)
    return approach(pulled, start, tolerance=1e-3)[0]


def _matrices(likelihood: Likelihood) -> list[tuple[Index, Array]]:
    """The place and the design matrix of each rate that is estimated."""
    return [
        (likelihood.places[rate], likelihood.inputs.predictors[rate].matrix)
        for rate in ("survival", "capture", "retention")
        if len(likelihood.places[rate])
    ]
