"""Maximum likelihood for a batch of data sets, and an honest status for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from operator import add

import numpy as np

from jstl.model.arrays import Array, Index, Mask, members, take
from jstl.model.calculus import Surface
from jstl.model.counts import Counts
from jstl.model.information import Inverse, invert, quadratic
from jstl.model.intervals import Estimate, logit_interval
from jstl.model.likelihood import Likelihood, Point
from jstl.model.newton import maximise
from jstl.model.rates import LOG_ZERO, Layout, Model
from jstl.model.start import starting_values


class Status(IntEnum):
    ok = 0
    boundary = 1
    unidentified = 2
    failed = 3


_NEAR_ZERO = LOG_ZERO + np.log(100)
# The largest change in ln(quantity), along a flat direction, of a quantity that the data fix.
_STEADY = 3e-4


@dataclass(frozen=True)
class Fit:
    """Fits of one model. Slopes and covariances are in the log rates."""

    layout: Layout
    groups: Sequence[Counts]
    likelihoods: Sequence[Likelihood]
    points: Sequence[Point]  # one for each group
    x: Array  # (parameter, batch)
    loglik: Array  # (batch)
    status: Index  # (batch)
    covariance: Array  # (parameter, parameter, batch)
    flat: Array  # (parameter, parameter, batch): the directions that the data leave open
    lost: Index  # (batch): how many those are
    void: Mask  # (batch): nothing is estimated

    @property
    def at_bound(self) -> Mask:
        """(parameter, batch)."""
        return _at_bound(self.x)

    def unfixed(self, value: Array, slope: Array) -> Mask:
        """(quantity, batch): whether the data leave a quantity open, given its slope."""
        if not self.lost.any():
            return np.broadcast_to(self.void, value.shape)
        return self.void | (quadratic(self.flat, slope, slope) > (_STEADY * value) ** 2 + 1e-18)

    def rates(self) -> Estimate:
        """Each (parameter, batch). A rate at a bound has no SE and no interval."""
        spans = self.layout.spans[:, None]
        unfixed = self.void | (np.einsum("ppb->pb", self.flat) > _STEADY**2)
        value = np.where(unfixed, np.nan, np.exp(self.x / spans) * (self.x > _NEAR_ZERO))
        se = value / spans * np.sqrt(np.einsum("ppb->pb", self.covariance))
        return logit_interval(value, np.where(self.at_bound, np.nan, se))


@np.errstate(all="ignore")  # a trial step may land where a history is impossible
def fit(groups: Sequence[Counts], model: Model = Model()) -> Fit:
    """Fit `model` to each data set in a batch. Each group has its own entry and size."""
    layout = Layout(model, groups[0].occasions, len(groups))
    likelihoods = [Likelihood.of(counts, layout) for counts in groups]
    everyone = reduce(add, groups)
    start = starting_values(everyone, layout)
    x, converged = climb(likelihoods, start, np.full_like(start, LOG_ZERO), np.zeros_like(start))

    # The search can end on the very edge of a flat region: at a bound that does not push back,
    # or at a pooling of entry that is only just needed. Neither may pass for information.
    points = [one.at(x[own], 1e-6) for one, own in zip(likelihoods, layout.index, strict=True)]
    loglik, gradient, hessian = _total(points, layout)
    converged &= np.isfinite(loglik + hessian.sum(axis=(0, 1)))
    hessian[..., ~converged] = 0
    covariance, flat, lost = _uncertainty(x, gradient, -hessian)

    # With single tags only, death and tag loss look alike. Entry can still tilt that ridge,
    # through b >= 0, but that is no evidence about the tags.
    survival, retention = layout.direction("survival"), layout.direction("retention")
    if survival.any() and retention.any():
        confounded = ~everyone.released[1, :-1].any(axis=0)
        flat += np.outer(survival - retention, survival - retention)[..., None] * confounded
        lost = np.maximum(lost, confounded)

    no_recapture = ~everyone.arrivals.any(axis=(0, 1)) & bool(layout.labels)
    status = np.select(
        [~converged, no_recapture | (lost > 0), _at_bound(x).any(axis=0)],
        [Status.failed, Status.unidentified, Status.boundary],
        Status.ok,
    )
    lost = np.where(no_recapture, len(x), lost)
    loglik = np.where(converged, loglik, np.nan)
    void = no_recapture | ~converged
    return Fit(layout, groups, likelihoods, points, x, loglik, status, covariance, flat, lost, void)


def climb(
    likelihoods: Sequence[Likelihood],
    start: Array,
    lower: Array,
    upper: Array,
    no_gain: float = 1e-12,
) -> tuple[Array, Mask]:
    """Maximise the groups' joint likelihood within bounds on the log rates."""

    def objective(x: Array, rows: Index) -> Surface:
        whole = len(rows) == start.shape[-1] and rows[0] != rows[-1]
        return joint([one if whole else one.take(rows) for one in likelihoods], x)

    # Beyond constant rates, flat ridges can be curved, and those show only very near the top.
    short_step = 1e-3 if len(start) <= 3 else 1e-6
    return maximise(objective, start, lower, upper, short_step, no_gain)


def joint(likelihoods: Sequence[Likelihood], x: Array) -> Surface:
    """The log-likelihood of all groups together at the log rates x (parameter, batch)."""
    layout = likelihoods[0].layout
    points = [one.at(x[own]) for one, own in zip(likelihoods, layout.index, strict=True)]
    return _total(points, layout)


def _total(points: Sequence[Point], layout: Layout) -> Surface:
    if len(points) == 1:
        return points[0].loglik
    size, batch = len(layout.labels), len(points[0].loglik.value)
    total = Surface(np.zeros(batch), np.zeros((size, batch)), np.zeros((size, size, batch)))
    for point, own in zip(points, layout.index, strict=True):
        total.value[:] += point.loglik.value
        total.gradient[own] += point.loglik.gradient
        total.hessian[np.ix_(own, own)] += point.loglik.hessian
    return total


def _uncertainty(x: Array, gradient: Array, information: Array) -> Inverse:
    """The covariance of the log rates, and the directions that the data leave open."""
    diagonal = np.arange(len(x))
    curvature = np.abs(information[diagonal, diagonal])
    pressed = (x == 0) & (gradient > 1e-5 * np.sqrt(curvature + 1))
    above_zero = x > _NEAR_ZERO
    inverse = invert(information, above_zero & ~pressed, least=1e-5)

    # A rate pressed against 1 is identified, but not known exactly, and treating it so would give
    # far too narrow intervals for all else. The likelihood falls away from the bound by its slope
    # as well as by its curvature, and the squared slope is the information in that.
    if len(rows := members(pressed.any(axis=0))):
        information, slope, free = take(rows, information, gradient * pressed, above_zero)
        information[diagonal, diagonal] += slope**2
        inverse.matrix[..., rows] = invert(information, free, least=1e-5).matrix
    return inverse


def _at_bound(x: Array) -> Mask:
    return (x <= _NEAR_ZERO) | (x > -1e-10)
