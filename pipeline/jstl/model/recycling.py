"""How tagged animals lose their last tag and rejoin the untagged. docs/bias.md derives it all."""

from typing import NamedTuple, TypeVar

import numpy as np

from jstl.model.arrays import Array, ratio, scan
from jstl.model.calculus import Smooth, recur
from jstl.model.counts import Counts
from jstl.model.likelihood import Point
from jstl.model.rates import Rates

Number = TypeVar("Number", Array, Smooth)


def stripped(phi: Number, lam: Number, one: Number, two: Number) -> Number:
    """L: of animals with one and two tags, those that live through an interval and lose all."""
    loss = 1 - lam
    return phi * loss * (one + loss * two)


def carriers(
    rates: Rates, one: Smooth | Array, two: Smooth | Array, unseen: bool = False
) -> tuple[Smooth, Smooth]:
    """M1 and M2 (interval, batch): the living with one and two tags as each interval starts.

    `one` and `two` (interval, batch) join them then. With `unseen`, a recapture takes an animal
    out. Tags last at the rate φλ and pairs of tags at φλ², and M1 is the tags not in a pair.
    """
    phi, p, lam = rates
    lasts = phi * lam * (1 - p[1:]) if unseen else phi * lam
    pairs = recur(two, (lasts * lam)[:-1], len(two))
    tags = recur(one + 2 * two, lasts[:-1], len(two))  # type: ignore[operator]
    return tags - 2 * pairs, pairs


def false_entrants(rates: Rates, counts: Counts) -> Smooth:
    """(occasion, batch): the animals that arrive with no tag left, and so pass for entrants."""
    one, two = (counts.first - counts.removed)[:, :-1]
    return stripped(rates.survival, rates.retention, *carriers(rates, one, two)).delayed()


class Rebirth(NamedTuple):
    """How one history is tied to the later histories of its animal."""

    expected: Array  # Z (tags, quantity, interval, batch): the worth that a release brings back
    with_score: Array  # c (parameter, quantity, batch): its covariance with the score


def rebirth(point: Point, counts: Counts, worth: Array) -> Rebirth:
    """`worth` (quantity, occasion, batch) is what one more entrant adds to each quantity."""
    phi, p, lam = point.rates
    worth = worth[:, 1:]

    def until_lost(keep: Array) -> Array:
        lasts = np.broadcast_to(phi.value * keep, worth.shape[1:])
        return scan(phi.value * (1 - keep) * worth, lasts[:-1], backward=True)

    z_one = until_lost(lam.value)
    z_two = 2 * z_one - until_lost(lam.value**2)

    # A release ends in a recapture, after which the animal is worth Z again ...
    released = counts.released[:, :-1]
    one, two = carriers(point.rates, released[0], released[1], unseen=True)
    caught = phi * lam * p[1:]
    back_one, back_two = caught * (one + 2 * (1 - lam) * two), caught * lam * two
    with_score = np.einsum("ptb,ntb->pnb", back_one.slope[:, :-1], z_one[:, 1:])
    with_score += np.einsum("ptb,ntb->pnb", back_two.slope[:, :-1], z_two[:, 1:])

    # ... or it adds the slope of ln χ to the score, and some of those animals come back bare.
    scores = [
        Smooth(np.zeros_like(number), chi.slope * ratio(number, np.maximum(chi.value, 1e-300)))
        for number, chi in zip(released, point.never_again, strict=True)
    ]
    bare = stripped(phi, lam, *carriers(point.rates, scores[0], scores[1], unseen=True))
    with_score += np.einsum("ptb,ntb->pnb", bare.slope, worth)
    return Rebirth(np.stack([z_one, z_two]), with_score)
