"""How tagged animals lose their last tag and rejoin the untagged. docs/bias.md derives it all."""

from typing import NamedTuple

import numpy as np

from jstl.model.counts.likelihood import Evaluation, Rates
from jstl.model.m_array import Counts
from jstl.numerics.arrays import Array, ratio, recurrence
from jstl.numerics.dual import Dual, dual_recurrence


def carriers(
    rates: Rates, one: Dual | Array, two: Dual | Array, unseen: bool = False
) -> tuple[Dual, Dual]:
    """M1 and M2 (interval, batch): the living with one and two tags as each interval starts.

    `one` and `two` (interval, batch) join them then. With `unseen`, a recapture takes an animal
    out. Tags last at the rate φλ and pairs of tags at φλκ, and M1 is the tags not in a pair.
    """
    phi, p, tags = rates
    lasts = phi * tags.stays
    if unseen:
        lasts = lasts * (1 - p[1:])
    pairs = dual_recurrence(two, (lasts * tags.partner_stays)[:-1], len(two))
    all_tags = dual_recurrence(one + 2 * two, lasts[:-1], len(two))
    return all_tags - 2 * pairs, pairs


def false_entrants(rates: Rates, counts: Counts) -> Dual:
    """(occasion, batch): the animals that arrive with no tag left, and so pass for entrants."""
    one, two = (counts.first - counts.removed)[:, :-1]
    return rates.tags.last_tag_lost(rates.survival, *carriers(rates, one, two)).delayed()


def recycled_captures(evaluation: Evaluation, counts: Counts) -> Dual:
    """r (occasion, batch): the false entrants that are caught then for the first time."""
    lost = false_entrants(evaluation.rates, counts)
    return dual_recurrence(lost, evaluation.blocks.unseen, len(lost)) * evaluation.rates.capture


class Reentry(NamedTuple):
    """How one history is tied to the later histories of its animal."""

    expected: Array  # Z (tags, quantity, interval, batch): the weight that a release brings back
    with_score: Array  # c (parameter, quantity, batch): its covariance with the score


def reentry(evaluation: Evaluation, counts: Counts, weights: Array) -> Reentry:
    """`weights` (quantity, occasion, batch) is what one more entrant adds to each quantity."""
    rates = evaluation.rates
    phi, p, tags = rates
    weights = weights[:, 1:]

    def until_lost(stays: Array) -> Array:
        lasts = np.broadcast_to(phi.value * stays, weights.shape[1:])
        return recurrence(phi.value * (1 - stays) * weights, lasts[:-1], backward=True)

    z_one = until_lost(tags.stays.value)
    z_two = 2 * z_one - until_lost(tags.both_stay.value)

    # A release ends in a recapture, after which the animal is expected to bring Z again ...
    released = counts.released[:, :-1]
    one, two = carriers(rates, released[0], released[1], unseen=True)
    tag_seen = phi * tags.stays * p[1:]
    back_one = tag_seen * tags.lone_tags(one, two)
    back_two = tag_seen * tags.partner_stays * two
    with_score = np.einsum("ptb,ntb->pnb", back_one.gradient[:, :-1], z_one[:, 1:])
    with_score += np.einsum("ptb,ntb->pnb", back_two.gradient[:, :-1], z_two[:, 1:])

    # ... or it adds the gradient of ln χ to the score, and some of those animals come back bare.
    score_one, score_two = (
        Dual(np.zeros_like(number), chi.gradient * ratio(number, np.maximum(chi.value, 1e-300)))
        for number, chi in zip(released, evaluation.never_again, strict=True)
    )
    bare = tags.last_tag_lost(phi, *carriers(rates, score_one, score_two, unseen=True))
    with_score += np.einsum("ptb,ntb->pnb", bare.gradient, weights)
    return Reentry(np.stack([z_one, z_two]), with_score)
