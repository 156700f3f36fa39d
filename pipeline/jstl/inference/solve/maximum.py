"""Maximum likelihood for a batch of data sets, by a bounded Newton method.

Each data set gets a covariance matrix from the observed information, the directions in which its
likelihood is flat, and a status.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any

import numpy as np

from jstl.inference.solve.identifiability import null_directions, ridges
from jstl.model.data_sets import DataSets, Summary
from jstl.model.design import NEAR_ZERO, Design, RateDesign
from jstl.model.engine import Engine, Point, counts_are_sufficient, engine_for
from jstl.model.m_array import Counts
from jstl.model.parameters import RATES
from jstl.model.start import starting_values, with_rates
from jstl.numerics.arrays import Array, Index, Mask, batch_indices, take
from jstl.numerics.dual import Derivatives
from jstl.numerics.inverse import Inverse, invert, quadratic_form
from jstl.numerics.newton import maximise


class Status(IntEnum):
    ok = 0
    boundary = 1
    unidentified = 2
    failed = 3


# A quantity is estimable if its log changes by less than this along the flat directions.
ESTIMABLE = 3e-4
# N has run away if the SE of its log is above this. A single recapture gives an SE of about 1.
_RUN_AWAY = 3


@dataclass(frozen=True)
class Maximum:
    """One design fitted to a batch of data sets, as plain arrays."""

    design: Design
    x: Array  # (parameter, batch)
    loglik: Array  # (batch)
    status: Index  # (batch)
    covariance: Array  # (parameter, parameter, batch)
    null_space: Array  # (parameter, parameter, batch): the sum of v v' over flat directions v
    unbounded: Array  # `null_space` plus the directions in which a capture probability goes to 0
    nullity: Index  # (batch): how many of the parameters AIC does not count
    has_run_away: Mask  # (batch): whether that is why N is not identifiable
    no_estimate: Mask  # (batch): nothing is estimated
    c_hat: float  # by which every variance is multiplied

    @property
    def at_bound(self) -> Mask:
        """(parameter, batch): log rates at 0 or 1."""
        return _at_bound(self.design, self.x)

    @property
    def estimable(self) -> Index:
        """(batch): the number of parameters that AIC counts."""
        return self.design.parameter_count - self.nullity

    def of_data_sets(self, rows: Any) -> Maximum:
        arrays = {each.name: getattr(self, each.name) for each in fields(Maximum)}
        taken = {name: array[..., rows] for name, array in arrays.items() if np.ndim(array)}
        return Maximum(**arrays | taken)

    def leaves_open(self, value: Array, gradient: Array) -> Mask:
        """(quantity, batch): whether a number of animals with this gradient is not identifiable."""
        return self.no_estimate | _moves(self.unbounded, value, gradient)


@dataclass(frozen=True)
class Solution(Maximum):
    """A maximum together with its engine, for work that evaluates the likelihood again."""

    engine: Engine
    summary: Summary
    point: Point


@np.errstate(all="ignore")  # a trial step may land where a history is impossible
def solve(
    design: Design,
    data: DataSets | Sequence[Counts],
    start: Array | None = None,
    c_hat: float = 1.0,
    as_histories: bool = False,
) -> Solution:
    """Fit each data set in a batch. Give `start` (parameter, batch) only if it is near the top."""
    engine, summary = engine_for(design, data, as_histories)
    x, converged = _highest_peak(
        engine, starting_values(design, summary) if start is None else [start]
    )

    if design.classes == 1:
        _try_from_the_middle(engine, x, converged)

    # The search can end on the very edge of a flat region: at a bound where the gradient is 0, or
    # where entry only just needs pooling. The slack stops either from counting as information.
    point = engine.at(x, slack=1e-6)
    loglik, gradient, hessian = point.loglik
    converged &= np.isfinite(loglik + hessian.sum(axis=(0, 1)))
    gradient[:, ~converged], hessian[..., ~converged] = 0, 0
    covariance, null_space, nullity = _uncertainty(design, x, gradient, -hessian)
    runs_off, unbounded = _set_bounds_apart(design, x, null_space, nullity)
    confounded = _add_ridges(design, summary, null_space, nullity)

    unbounded += null_space
    collapsed = _add_collapsed_classes(design, x, null_space)

    aliased = any(rate.aliased for rate in design.rates.values())
    no_recapture = ~summary.pooled.recaptured & bool(design.rates_size)
    unidentified = no_recapture | (nullity > 0) | collapsed | aliased
    if "entry" in design.rates and design.free_entry:
        # The entry formula is not identifiable where no animal enters, which alone does no harm.
        of_rates = np.einsum("ppb->b", null_space[: design.rates_size, : design.rates_size])
        unidentified = no_recapture | aliased | (unidentified & (of_rates > ESTIMABLE**2))
    if (unbounded.any(axis=(0, 1)) & ~unidentified).any() and not design.cjs:
        for group, population in enumerate(point.populations(corrected=False)):
            size, of_size = population.entrants.value, population.entrants.gradient
            of_size = point.widened(group, of_size.sum(axis=1, keepdims=True))
            unidentified |= _moves(unbounded, size.sum(axis=0), of_size)[0]
    has_run_away = _add_run_away(design, point, covariance, unbounded) & ~no_recapture & converged
    unidentified |= has_run_away
    # A mixture that has collapsed still pays for every parameter that its structure could identify.
    nullity = np.where(collapsed, confounded, nullity)
    status = np.select(
        [~converged, unidentified, runs_off | _at_bound(design, x).any(axis=0)],
        [Status.failed, Status.unidentified, Status.boundary],
        Status.ok,
    )
    return Solution(
        design=design,
        x=x,
        loglik=np.where(converged, loglik, np.nan),
        status=status,
        covariance=covariance,
        null_space=null_space,
        unbounded=unbounded,
        nullity=np.where(no_recapture, design.size - design.entry_places.size, nullity),
        has_run_away=has_run_away,
        no_estimate=no_recapture | ~converged,
        c_hat=c_hat,
        engine=engine,
        summary=summary,
        point=point,
    )


def loose_directions(rate: RateDesign, coefficients: Array) -> Array:
    """The directions (direction, parameter) that move only rates at a bound, to infinity."""
    beyond = rate.beyond_limits(rate.matrix @ coefficients)
    return null_directions(rate.matrix[~beyond]) if beyond.any() else np.zeros((0, len(rate.place)))


def _highest_peak(engine: Engine, starts: list[Array]) -> tuple[Array, Mask]:
    """The highest maximum from several starts, run as one batch. A tie goes to the first start."""
    if len(starts) == 1:
        return _maximised(engine, starts[0])
    batch, peaks = starts[0].shape[-1], []
    starts_per_batch = max(1, engine.largest_batch // batch)
    for first in range(0, len(starts), starts_per_batch):
        some_starts = starts[first : first + starts_per_batch]
        repeated = engine.take(np.tile(np.arange(batch), len(some_starts)))
        x, converged = _maximised(repeated, np.hstack(some_starts))
        height = np.where(
            converged, np.nan_to_num(repeated.at(x).loglik.value, nan=-np.inf), -np.inf
        )
        peaks.append((x, height))
    x, height = (np.concatenate(field, axis=-1) for field in zip(*peaks, strict=True))
    heights = height.reshape(len(starts), batch)
    best = np.argmax(heights >= heights.max(axis=0) - 1e-5, axis=0) * batch + np.arange(batch)
    return x[:, best], np.isfinite(height[best])


def _try_from_the_middle(engine: Engine, x: Array, converged: Mask) -> None:
    """Refit from central values if a logit ran off to infinity, since it may have missed a peak.

    `x` and `converged` are changed in place.
    """
    design, doubtful = engine.design, np.zeros(len(converged), bool)
    for rate in design.linked_rates:
        has_run_off = rate.beyond_limits(rate.matrix @ x[rate.place]).any(axis=0)
        doubtful |= ~converged | (has_run_off & (rate.name != "entry"))
    rows = batch_indices(doubtful)
    if not len(rows):
        return
    subset, middle = engine.take(rows), np.full(len(rows), np.log(0.6))
    start = with_rates(design, x[:, rows], dict.fromkeys(RATES, middle))
    for rate in design.linked_rates:
        start[rate.place] *= rate.name not in ("dependence", "entry")
    refitted, reached = _maximised(subset, start)
    before = np.where(converged[rows], subset.at(x[:, rows]).loglik.value, -np.inf)
    higher = reached & (subset.at(refitted).loglik.value > before + 1e-5)
    x[:, rows[higher]], converged[rows[higher]] = refitted[:, higher], True


def _maximised(engine: Engine, start: Array) -> tuple[Array, Mask]:
    def objective(x: Array, rows: Index) -> Derivatives:
        whole = len(rows) == start.shape[-1] and (rows[0] != rows[-1] or len(rows) == 1)
        return (engine if whole else engine.take(rows)).at(x).loglik

    # Unless the rates are constant, a flat ridge can be curved, and shows only very near the top.
    short_step, tolerance = 1e-3 if len(start) <= 3 else 1e-6, 1e-12
    if engine.design.linked_rates:  # a logit on its way to a bound never gets there
        short_step, tolerance = 1e-4, 1e-8
    return maximise(objective, start, *engine.design.box(start.shape[-1]), short_step, tolerance)


def _uncertainty(design: Design, x: Array, gradient: Array, information: Array) -> Inverse:
    """The covariance of the parameters, and the directions in which the likelihood is flat."""
    diagonal = np.arange(len(x))
    pushes = 1e-5 * np.sqrt(np.abs(information[diagonal, diagonal]) + 1)
    is_log_rate, entry = design.is_log_rate[:, None], design.entry_places
    pressed = is_log_rate & (x == 0) & (gradient > pushes)
    above_zero = ~is_log_rate | (x > NEAR_ZERO)
    above_zero[entry] = (x[entry] > 0) | (gradient[entry] > -pushes[entry])
    inverse = invert(information, above_zero & ~pressed, least=1e-5)

    # A rate held at its bound of 1 is identifiable, but it is not known exactly. Treating it as
    # known would make all the other intervals far too narrow. The likelihood falls away from the
    # bound through its slope as well as its curvature, so the squared slope is added to the
    # information. The same goes for an entry weight at 0, which may be the end of a nearly flat
    # ridge.
    held = pressed.copy()
    held[entry] = ~above_zero[entry]
    rows = batch_indices(held.any(axis=0))
    if len(rows):
        information, slope, free = take(rows, information, gradient * held, above_zero | held)
        information[diagonal, diagonal] += slope**2
        inverse.matrix[..., rows] = invert(information, free, least=1e-5).matrix
    return inverse


def _set_bounds_apart(
    design: Design, x: Array, null_space: Array, nullity: Index
) -> tuple[Mask, Array]:
    """Remove from the null space the coefficients that run to infinity, which are at a bound.

    This returns the data sets that have such a coefficient, and the directions in which a capture
    probability runs to a bound.
    """
    runs_off, unbounded = np.zeros(len(nullity), bool), np.zeros_like(null_space)
    is_set_apart, capture = runs_off.copy(), design.rates["capture"]
    if capture.on_log_scale:
        unbounded[capture.place, capture.place] = x[capture.place] <= NEAR_ZERO
    for rate in design.linked_rates:
        block = np.ix_(rate.place, rate.place)
        for data_set in np.flatnonzero(rate.beyond_limits(rate.matrix @ x[rate.place]).any(axis=0)):
            loose = loose_directions(rate, x[rate.place, data_set])
            kept = np.eye(len(x))
            kept[block] -= loose.T @ loose
            null_space[..., data_set] = kept @ null_space[..., data_set] @ kept
            is_set_apart[data_set] |= bool(len(loose))
            runs_off[data_set] |= bool(len(loose)) and rate.name != "entry"  # entry may be 0
            if rate is capture:
                unbounded[..., data_set][block] = loose.T @ loose
    if is_set_apart.any():
        nullity[is_set_apart] = _rank(null_space[..., is_set_apart])
    return runs_off, unbounded


def _add_ridges(design: Design, summary: Summary, null_space: Array, nullity: Index) -> Index:
    """Add to the null space, in place, the directions that the model's structure confounds.

    The result (batch) is their number, which is needed only for a mixture.
    """
    structural = np.zeros_like(null_space) if design.classes > 1 else None
    present = [r for r in ridges(design, summary) if len(r.directions) and r.data_sets.any()]
    for counted in (True, False):
        widened = np.zeros(len(nullity), bool)
        for directions, data_sets, _ in (ridge for ridge in present if ridge.counted == counted):
            units = directions / np.linalg.norm(directions, axis=1, keepdims=True)
            null_space[..., data_sets] += (units.T @ units)[..., None]
            widened |= data_sets
            if counted and structural is not None:
                structural[..., data_sets] += (units.T @ units)[..., None]
        if widened.any():
            # The curvature may have shown the same ridge, to within the error of the search.
            least: Any = _rank(null_space[..., widened]) if counted else 1
            nullity[widened] = np.maximum(nullity[widened], least)
    return nullity if structural is None else _rank(structural)


def _add_run_away(design: Design, point: Point, covariance: Array, unbounded: Array) -> Mask:
    """Find the data sets whose N has run away, and add its direction to `unbounded` in place.

    That needs animals that can be nearly uncatchable while others are not, so the count engine's
    designs are left alone.
    """
    has_run_away = np.zeros(covariance.shape[-1], bool)
    if design.cjs or counts_are_sufficient(design):
        return has_run_away
    for group, population in enumerate(point.populations(corrected=False)):
        size = population.entrants.value.sum(axis=0)
        of_log = (
            point.widened(group, population.entrants.gradient.sum(axis=1, keepdims=True)) / size
        )
        is_open = _moves(unbounded, np.ones(1), of_log)[0]
        is_wild = ~is_open & (quadratic_form(covariance, of_log, of_log)[0] > _RUN_AWAY**2)
        for data_set in np.flatnonzero(is_wild):
            direction = covariance[..., data_set] @ of_log[:, 0, data_set]
            unbounded[..., data_set] += np.outer(direction, direction) / (direction @ direction)
        has_run_away |= is_wild
    return has_run_away


def _add_collapsed_classes(design: Design, x: Array, null_space: Array) -> Mask:
    """If a mixture collapses to one class, the other class's rates are not identifiable.

    The numbers of animals remain identifiable. The result says which data sets have collapsed.
    """
    if design.classes == 1:
        return np.zeros(x.shape[-1], bool)
    share = design.rates["share"]
    (place,) = share.place
    collapsed = (null_space[place, place] > ESTIMABLE**2) | share.beyond_limits(x[place])
    for rate in design.rates.values():
        for rows in rate.rows_by_class() if "mixture" in rate.axes else ():
            directions = null_directions(rate.matrix[rows]) @ np.eye(len(x))[rate.place]
            null_space[..., collapsed] += (directions.T @ directions)[..., None]
    shares = design.rates.keys() & {"share", "scarred_share"}
    for (parameter,) in (design.rates[name].place for name in shares):
        null_space[parameter, parameter, collapsed] += 1
    return collapsed


def _rank(matrices: Array) -> Index:
    return np.linalg.matrix_rank(np.moveaxis(matrices, -1, 0), tol=1e-4, hermitian=True)


def _moves(directions: Array, value: Array, gradient: Array) -> Mask:
    if not directions.any():
        return np.zeros(gradient.shape[1:], bool)
    return quadratic_form(directions, gradient, gradient) > (ESTIMABLE * value) ** 2 + 1e-18


def _at_bound(design: Design, x: Array) -> Mask:
    return design.is_log_rate[:, None] & ((x <= NEAR_ZERO) | (x > -1e-10))
