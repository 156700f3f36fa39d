"""What the structure of a model leaves open, whatever the curvature of its likelihood says.

Entry cannot be negative, and that can tilt a ridge that is otherwise flat. So can the bend of the
logit link. The search then ends as if the rates were known, but such a tilt is no evidence.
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
    data_sets: Mask  # (batch): those that leave them open
    counted: bool = True  # whether each direction is one parameter fewer for the AIC


def ridges(design: Design, summary: Summary) -> Iterator[Ridge]:
    everyone = np.ones(len(summary.has_marked_pairs), bool)
    if not design.scar_probability:  # the number of scars shows the tag loss that looks like death
        yield from _death_or_tag_loss(design, summary)
        yield from _dependence_without_marks(design, summary)
    for name in ("survival", "capture"):
        yield Ridge(_only_of_untagged(design, name), everyone)
    yield Ridge(_last_survival_and_capture(design), everyone)
    yield from _never_recaptured(design, summary)


def null_directions(matrix: Array) -> Array:
    """(direction, column): an orthonormal basis of the changes that move none of its rows."""
    spread, directions = np.linalg.eigh(matrix.T @ matrix)
    return directions[:, spread <= 1e-10 * spread.max(initial=1e-300)].T


def _death_or_tag_loss(design: Design, summary: Summary) -> Iterator[Ridge]:
    """With single tags, only φλ is seen.

    A double tag or a permanent mark separates the two wherever either rate is shared with it.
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
        ours, theirs = _distinct_pairs(survival.rows(cells), retention.rows(cells))
        changes = design.matrix("survival", ours), design.matrix("retention", theirs)
        candidates = np.vstack([_units(design, survival), of_retention @ _units(design, retention)])
        directions = null_directions(np.add(*changes) @ candidates.T) @ candidates
        yield Ridge(directions, data_sets)
        for rate, change in zip((survival, retention), changes, strict=True):
            if np.all(np.linalg.norm(change @ directions.T, axis=1) > 1e-8):
                # Where no value of a rate is known, nor is any slope in its logit.
                yield Ridge(_units(design, rate), data_sets, counted=False)


def _only_of_untagged(design: Design, name: str) -> Array:
    """A rate that only animals that were never caught have is confounded with free entry.

    The capture probability of the first occasion is the usual case. If the rate differs among a
    group's animals, who is caught says a little, and the curvature and the profile likelihood are
    left to show how little.
    """
    rate, nothing = design.rates[name], np.zeros((0, design.size))
    has_own_rates = {"time", "caught_before"} if name == "capture" else {"just_tagged"}
    if design.cjs or not design.free_entry or "mixture" in rate.axes:
        return nothing
    if not has_own_rates & set(rate.axes):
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
    rows = rate.rows({axis: own[is_tagged] for axis, own in cells.items()} | {"kind": examples})
    return null_directions(rate.matrix[np.unique(rows)]) @ _units(design, rate)


def _last_survival_and_capture(design: Design) -> Array:
    """If both are free in the last interval, only their product is seen."""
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
    ours, theirs = _distinct_pairs(
        survival.rows(cells)[..., last], capture.rows(at_its_end)[..., last]
    )
    change = survival.lengths[-1] * design.matrix("survival", ours) + design.matrix(
        "capture", theirs
    )
    candidates = np.vstack(only_last)
    return null_directions(change @ candidates.T) @ candidates


def _never_recaptured(design: Design, summary: Summary) -> Iterator[Ridge]:
    """Any one of some animals' own rates, at 0, explains why none of them came back.

    A lone survival or retention is then really at that bound. A capture probability of 0 is not,
    since the animals were caught once.
    """
    varying = [design.rates[name] for name in RATES if len(design.rates[name].lookup) > 1]
    for recaptured, data_sets in _patterns(summary.recaptures > 0) if varying else ():
        own = {}
        for rate in varying:
            rows = rate.rows_where(np.unique(rate.profile[recaptured]))
            directions = null_directions(rate.matrix[rows])
            if len(directions):
                own[rate.name] = directions @ _units(design, rate)
        if len(own) > 1 or "capture" in own:
            yield Ridge(np.vstack(list(own.values())), data_sets)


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
    """All that tell these rates' values apart, as (kind, combination of the other axes)."""
    axes = sorted({"time"}.union(*(rate.axes for rate in rates)))
    kinds, _ = combinations(*(rate.profile for rate in rates))
    return possible_cells("survival", axes, design.occasions, design.cjs) | {"kind": kinds[:, None]}


def _distinct_pairs(ours: Index, theirs: Index) -> tuple[Index, Index]:
    ours, theirs = (rows.ravel() for rows in np.broadcast_arrays(ours, theirs))
    first, _ = combinations(ours, theirs)
    return ours[first], theirs[first]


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
