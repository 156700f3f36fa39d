"""Structural non-identifiability: the parameters that a model confounds, whatever the Hessian says.

Confounded parameters give the likelihood a flat ridge. The constraint that entry probabilities
cannot be negative can give such a ridge a slight slope, and so can the curvature of the logit link.
The search then ends at one point, as if the parameters were identifiable. So the known kinds of
confounding are found from the design matrices instead.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jstl.model.data_sets import Summary
from jstl.model.design import Cells, Design, RateDesign, possible_cells
from jstl.model.parameters import RATES
from jstl.numerics.arrays import Array, Index, Mask, combinations, distinct_rows


class Ridge(NamedTuple):
    directions: Array  # (direction, parameter)
    data_sets: Mask  # (batch): the data sets whose likelihood is flat in those directions
    counted: bool = True  # whether each direction is one parameter fewer for the AIC


def ridges(design: Design, summary: Summary) -> Iterator[Ridge]:
    everyone = np.ones(len(summary.has_marked_pairs), bool)
    if not design.scar_probability:  # counted scars separate tag loss from death
        yield from _death_or_tag_loss(design, summary)
        yield from _dependence_without_marks(design, summary)
    for name in ("survival", "capture"):
        yield Ridge(_only_of_untagged(design, name), everyone)
    yield Ridge(_last_survival_and_capture(design), everyone)
    yield from _never_recaptured(design, summary)


def null_directions(matrix: Array) -> Array:
    """An orthonormal basis (direction, column) of the null space of the matrix."""
    spread, directions = np.linalg.eigh(matrix.T @ matrix)
    return directions[:, spread <= 1e-10 * spread.max(initial=1e-300)].T


def _death_or_tag_loss(design: Design, summary: Summary) -> Iterator[Ridge]:
    """With single tags, only the product φλ of survival and retention is identifiable.

    Animals with a double tag or a permanent mark separate the two rates, both for themselves and
    for other animals that share either rate with them.
    """
    survival, retention = design.rates["survival"], design.rates["retention"]
    if not len(survival.place) or not len(retention.place):
        return
    shown = _any_by_profile(retention, summary.shows_tag_loss)
    if "time" not in retention.axes:
        shown = np.any(shown, axis=1, keepdims=True)
    for pattern, data_sets in _patterns(shown):
        lookup = retention.lookup if "time" in retention.axes else retention.lookup[:, None]
        rows = np.unique(lookup[pattern])
        of_retention = null_directions(retention.matrix[rows[rows >= 0]])
        if not len(of_retention):
            continue
        cells = _interval_cells(design, survival, retention)
        survival_rows, retention_rows = _distinct_pairs(survival.rows(cells), retention.rows(cells))
        changes = (
            design.matrix("survival", survival_rows),
            design.matrix("retention", retention_rows),
        )
        candidates = np.vstack([_units(design, survival), of_retention @ _units(design, retention)])
        directions = null_directions(np.add(*changes) @ candidates.T) @ candidates
        yield Ridge(directions, data_sets)
        for rate, change in zip((survival, retention), changes, strict=True):
            if np.all(np.linalg.norm(change @ directions.T, axis=1) > 1e-8):
                # If no value of a rate is identifiable, none of its coefficients is either.
                yield Ridge(_units(design, rate), data_sets, counted=False)


def _only_of_untagged(design: Design, name: str) -> Array:
    """A rate that applies only to animals that were never caught is confounded with free entry.

    The capture probability at the first occasion is the usual case. If the rate differs among a
    group's animals, the covariates of those that were caught hold a little information. The Hessian
    and the profile likelihood are then left to measure it.
    """
    rate, nothing = design.rates[name], np.zeros((0, design.size))
    separating_axes = {"time", "caught_before"} if name == "capture" else {"just_tagged"}
    if design.cjs or not design.free_entry or "mixture" in rate.axes:
        return nothing
    if not separating_axes & set(rate.axes):
        return nothing
    kinds = np.arange(len(design.group_of_kind))
    first_rows = rate.rows({"kind": kinds, "time": 0}) + 0 * kinds
    if len(combinations(design.group_of_kind, first_rows)[0]) > design.groups:
        return nothing

    cells = possible_cells(name, sorted({"time", "age", *rate.axes}), design.occasions, cjs=True)
    if name == "capture":  # one occasion after its first capture, an animal was caught before
        is_tagged = (cells["age"] > 1) | (cells.get("caught_before", 1) == 1)
    else:
        is_tagged = (cells["age"] > 0) | (cells["just_tagged"] == 1)
    examples = np.unique(rate.profile, return_index=True)[1][:, None]
    rows = rate.rows(
        {axis: values[is_tagged] for axis, values in cells.items()} | {"kind": examples}
    )
    return null_directions(rate.matrix[np.unique(rows)]) @ _units(design, rate)


def _last_survival_and_capture(design: Design) -> Array:
    """If the last survival and capture are both free, only their product is identifiable."""
    survival, capture = design.rates["survival"], design.rates["capture"]
    if not all(rate.on_log_scale and "time" in rate.axes for rate in (survival, capture)):
        return np.zeros((0, design.size))
    only_last = [
        np.delete(_units(design, rate), rate.rows_where(times=slice(-1)), axis=0)
        for rate in (survival, capture)
    ]
    cells = _interval_cells(design, survival, capture)
    last = cells["time"] == design.occasions - 2
    at_its_end = {**cells, "time": cells["time"] + 1, "age": cells.get("age", 0) + 1}
    survival_rows, capture_rows = _distinct_pairs(
        survival.rows(cells)[..., last], capture.rows(at_its_end)[..., last]
    )
    change = survival.lengths[-1] * design.matrix("survival", survival_rows) + design.matrix(
        "capture", capture_rows
    )
    candidates = np.vstack(only_last)
    return null_directions(change @ candidates.T) @ candidates


def _never_recaptured(design: Design, summary: Summary) -> Iterator[Ridge]:
    """If no animal of some kind was recaptured, a 0 in any rate unique to that kind explains it.

    If survival or retention is the only such rate, it is really at that bound. A capture
    probability cannot be 0, because the animals were caught once, so it is not identifiable.
    """
    varying = [design.rates[name] for name in RATES if len(design.rates[name].lookup) > 1]
    for recaptured, data_sets in _patterns(summary.recaptures > 0) if varying else ():
        unique_to_them = {}
        for rate in varying:
            rows = rate.rows_where(np.unique(rate.profile[recaptured]))
            directions = null_directions(rate.matrix[rows])
            if len(directions):
                unique_to_them[rate.name] = directions @ _units(design, rate)
        if len(unique_to_them) > 1 or "capture" in unique_to_them:
            yield Ridge(np.vstack(list(unique_to_them.values())), data_sets)


def _dependence_without_marks(design: Design, summary: Summary) -> Iterator[Ridge]:
    """Without a permanent mark, an animal that loses both its tags at once looks dead."""
    if not len(design.rates["dependence"].place):
        return
    unmarked, has_pairs = ~summary.has_marked_pairs, summary.shows_tag_loss.any(axis=(0, 1))
    yield Ridge(_units(design, design.rates["dependence"]), unmarked, counted=False)
    for name in ("survival", "retention"):
        yield Ridge(_units(design, design.rates[name]), unmarked & has_pairs, counted=False)


def _units(design: Design, rate: RateDesign) -> Array:
    """(direction, parameter): one for each of the rate's parameters."""
    return np.eye(design.size)[rate.place]


def _interval_cells(design: Design, *rates: RateDesign) -> Cells:
    """The cells (kind, combination of the other axes) that distinguish these rates' values."""
    axes = sorted({"time"}.union(*(rate.axes for rate in rates)))
    kinds, _ = combinations(*(rate.profile for rate in rates))
    return possible_cells("survival", axes, design.occasions, design.cjs) | {"kind": kinds[:, None]}


def _distinct_pairs(left: Index, right: Index) -> tuple[Index, Index]:
    left, right = (rows.ravel() for rows in np.broadcast_arrays(left, right))
    first, _ = combinations(left, right)
    return left[first], right[first]


def _any_by_profile(rate: RateDesign, by_kind: Mask) -> Mask:
    order = np.argsort(rate.profile, kind="stable")
    starts = np.searchsorted(rate.profile[order], np.arange(len(rate.lookup)))
    return np.logical_or.reduceat(by_kind[order], starts, axis=0)


def _patterns(masks: Mask) -> Iterator[tuple[Mask, Mask]]:
    """Each distinct mask (..., batch) that is not all true, and the data sets that have it."""
    if masks.all():
        return
    first, place = distinct_rows(masks.reshape(-1, masks.shape[-1]).T)
    for number, example in enumerate(first):
        if not masks[..., example].all():
            yield masks[..., example], place == number
