"""Maximum likelihood by the history engine, and what the data leave open."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from jstl.model.history_engine.forward import Rates, chances
from jstl.model.history_engine.inputs import Batch, Inputs
from jstl.numerics.arrays import Array, Mask
from jstl.numerics.inverse import invert
from jstl.numerics.quasi_newton import Problem, approach
from jstl.numerics.tape import STEP, gradient, steps

SATURATED = 11.0  # a link beyond this is a rate at its bound

_FARTHEST = 60.0  # for a coefficient
_STEERING = 3000  # histories that are enough for a Hessian that only steers the search
_MOST_ROWS = 5000
_ESTIMABLE = 1e-3  # the largest change, along a flat direction, in the log of what the data fix
_USUAL_RATES = {"survival": 0.7, "capture": 0.5, "retention": 0.8}
# Mixtures have several peaks. Each start is the two classes' shifts in the link, and that of the
# second class's share.
_CLASS_STARTS = [((-1, 1), 0), ((-3, 1), 2), ((-0.5, 3), -2), ((-3, 2), 0)]


class Likelihood:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.places = inputs, inputs.places
        self.batches = list(inputs.batches())
        self.passes = 0  # over the histories so far: a measure of work that no clock affects
        histories = len(inputs.observed.animals)
        self.every = math.ceil(histories / _STEERING)
        self.sample = self.batches if self.every == 1 else list(inputs.batches(self.every))
        # Only the shares of the entry weights matter, so a penalty holds each group's sum.
        self.sums = np.zeros((inputs.groups, inputs.size))
        self.sums[:, self.places["entry"]] = np.eye(inputs.groups).repeat(inputs.occasions, axis=1)
        self.stiffness = inputs.observed.animals.sum() / inputs.occasions**2

    @property
    def box(self) -> tuple[Array, Array]:
        lower = np.full(self.inputs.size, -_FARTHEST)
        lower[self.places["entry"]] = 0
        return lower, np.full(self.inputs.size, max(_FARTHEST, 2.0 * self.inputs.occasions))

    def each(self, x: Array) -> Array:
        """(history): the log of its chance."""
        logs = np.empty(len(self.inputs.observed.animals))
        for batch in self.batches:
            logs[batch.histories] = _evaluated(batch, x)[0]
        return logs

    def gradient(self, x: Array) -> tuple[float, Array]:
        self.passes += 1
        excess = self.sums @ x - self.inputs.occasions
        value, total = -self.stiffness * excess @ excess / 2, -self.stiffness * excess @ self.sums
        for batch in self.batches:
            logs, own = _evaluated(batch, x)
            value, total = value + logs @ batch.inputs.observed.animals, total + own
        return float(value), total

    def hessian(self, x: Array, batches: list[Batch]) -> tuple[Array, Array]:
        """The Hessian, and the sum over animals of the score times itself."""
        self.passes += len(x)
        hessian, products = np.zeros((2, len(x), len(x)))
        entry = self.places["entry"]  # which with one class has no bearing on the recaptures
        others = np.arange(len(x) - len(entry))
        for batch in batches:
            scores = np.empty((len(x), len(batch.histories)))
            for parameters, recaptures in ((others, True), (entry, self.inputs.classes > 1)):
                for own, stepped in steps(x, parameters, len(batch.histories)):
                    logs, slopes = _evaluated(batch, stepped, recaptures=recaptures)
                    hessian[own] += slopes.imag / STEP
                    scores[own] = logs.imag / STEP
            products += scores * batch.inputs.observed.animals @ scores.T
        scale = self.inputs.observed.animals.sum() / sum(
            b.inputs.observed.animals.sum() for b in batches
        )
        penalty = self.stiffness * self.sums.T @ self.sums
        return scale * (hessian + hessian.T) / 2 - penalty, scale * products + penalty

    def problem(self) -> Problem:
        return Problem(self.gradient, lambda x: self.hessian(x, self.sample)[0], *self.box)


@dataclass(frozen=True)
class HistoryMaximum:
    x: Array
    loglik: float  # NaN if the search gave up
    covariance: Array
    null_space: Array  # (direction, parameter): those in which the data leave x open
    inner: Array  # if x ends a nearly flat ridge, a point further along it; or else x
    c_hat: float = 1.0  # by which every variance is multiplied

    def unidentified(self, value: Array, gradient: Array) -> Mask:
        """(quantity), from its gradient (quantity, parameter)."""
        change = np.linalg.norm(gradient @ self.null_space.T, axis=1)
        return np.isnan(self.loglik) | (change > _ESTIMABLE * np.abs(value) + 1e-9)

    def slides(self, change: Array, se: Array) -> Mask:
        """(quantity), from its change between x and the inner point."""
        return np.abs(change) > np.fmax(se / 2, 0.005)


@np.errstate(all="ignore")  # a trial step may land where a history is impossible
def maximise_histories(likelihood: Likelihood, start: Array | None = None) -> HistoryMaximum:
    problem = likelihood.problem()
    starts = list(starting_values(likelihood.inputs)) if start is None else [start]
    peaks = [approach(problem, x)[0] if len(x) else x for x in starts]
    x = peaks[0]
    if len(peaks) > 1:
        heights = np.nan_to_num([likelihood.gradient(x)[0] for x in peaks], nan=-np.inf)
        x = peaks[int(np.argmax(heights > heights.max() - 1e-5))]

    for _ in range(4):  # the exact Hessian says whether that is the top
        loglik, slope = likelihood.gradient(x)
        hessian, products = likelihood.hessian(x, likelihood.batches)
        if not np.isfinite(hessian).all():
            break
        inside = (x > problem.lower) | (slope > 1e-4)
        inverse = invert(-hessian[..., None], inside[:, None], least=1e-5)
        covariance = inverse.matrix[..., 0]
        if slope @ covariance @ slope < 1e-4:
            flat = _flat_directions(likelihood.inputs, inverse.null_space[..., 0], products)
            return HistoryMaximum(x, loglik, covariance, flat, x)
        x = approach(problem, x)[0]
    return HistoryMaximum(x, math.nan, np.zeros((len(x), len(x))), np.zeros((0, len(x))), x)


def inside_range(matrix: Array, coefficients: Array) -> Array:
    """The rows of a design matrix whose rates are not at a bound, thinned if they are many."""
    inside = matrix[np.abs(matrix @ coefficients) <= SATURATED]
    return inside[:: 1 + len(inside) // _MOST_ROWS]


def starting_values(inputs: Inputs) -> Iterator[Array]:
    places, seen, k = inputs.places, inputs.observed, inputs.occasions
    x = np.zeros(inputs.size)
    if inputs.groups:
        new = np.bincount(seen.group * k + seen.first, seen.animals, inputs.groups * k).reshape(
            -1, k
        )
        new = new + 0.05 * new.mean(axis=1, keepdims=True)
        x[places["entry"]] = (new / new.mean(axis=1, keepdims=True)).ravel()
    rows = {rate: inputs.predictors[rate].rows.get(rate, ()) for rate in ("survival", "capture")}
    mixed = [rate for rate in rows if len(rows[rate]) > 1]
    signs = [(1, 1), (1, -1)] if len(mixed) == 2 else [(1, 1)]
    for (shifts, share), sign in product(_CLASS_STARTS if mixed else [((0, 0), 0)], signs):
        for rate, usual in _USUAL_RATES.items():
            predictor = inputs.predictors[rate]
            per_unit = usual ** (1 if rate == "capture" else 1 / inputs.intervals.mean())
            link = np.full(len(predictor.matrix), math.log(per_unit / (1 - per_unit)))
            for hidden_class, shift in enumerate(shifts if rate in mixed else ()):
                own = np.unique(
                    np.concatenate(
                        [r[..., hidden_class, :, :].ravel() for r in predictor.rows.values()]
                    )
                )
                link[own] += shift * sign[mixed.index(rate)]
            x[places[rate]] = np.linalg.lstsq(predictor.matrix, link, rcond=None)[0]
        x[places["mixture"]] = share
        yield x.copy()


def _evaluated(batch: Batch, x: Any, *, recaptures: bool = True) -> tuple[Any, Any]:
    rates = Rates(batch, x)
    logs = chances(rates, recaptures=recaptures).log
    return logs.value, gradient(logs, batch.inputs.observed.animals, rates.parameters)


def _flat_directions(inputs: Inputs, by_curvature: Array, products: Array) -> Array:
    """Those with no curvature, and those in which no history's chance changes at all.

    The second test lets entry go below 0, and so finds a ridge that is tilted only by that bound.
    """
    seen, free = inputs.observed, np.ones(inputs.size, bool)
    if inputs.groups:
        cells = (seen.group * inputs.occasions + seen.first)[~seen.recycled]
        free[inputs.places["entry"]] = np.bincount(cells, minlength=len(inputs.places["entry"])) > 0
    by_scores = invert(products[..., None], free[:, None], least=1e-5).null_space[..., 0]
    # The curvature's directions are only as exact as the search, so they count if they are new.
    values, vectors = np.linalg.eigh(by_scores)
    exact = vectors[:, values > 1e-8].T
    rest = np.eye(inputs.size) - exact.T @ exact
    values, vectors = np.linalg.eigh(rest @ by_curvature @ rest)
    return np.vstack([exact, vectors[:, values > 1e-2].T])
