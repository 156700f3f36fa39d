"""The expected numbers of tagged animals that lose their last tag and rejoin the untagged animals.

The correction subtracts these false entrants. The recursions and the symbols (M1, M2, L, Z and c)
are those of docs/bias.md.
"""

from typing import NamedTuple

import numpy as np

from jstl.model.counts.likelihood import Evaluation, Rates
from jstl.model.m_array import Counts
from jstl.numerics.arrays import Array, ratio, recurrence
from jstl.numerics.dual import Dual, dual_recurrence


def carriers(
    rates: Rates, one: Dual | Array, two: Dual | Array, unseen: bool = False
) -> tuple[Dual, Dual]:
    """Return M1 and M2 (interval, batch), the animals alive with one tag and with two.

    Both are counted at the start of each interval, when the animals `one` and `two`
    (interval, batch) join them. With `unseen`, an animal is counted only until it is recaptured.

    A tag stays on a living animal with probability φλ, and a pair of tags with probability φλκ. M1
    is the number of tags that are not in a pair.
    """
    phi, p, tags = rates
    lasts = phi * tags.stays
    if unseen:
        lasts = lasts * (1 - p[1:])
    pairs = dual_recurrence(two, (lasts * tags.partner_stays)[:-1], len(two))
    all_tags = dual_recurrence(one + 2 * two, lasts[:-1], len(two))
    return all_tags - 2 * pairs, pairs


def false_entrants(rates: Rates, counts: Counts) -> Dual:
    """Return L (occasion, batch), the animals that have just lost their last tag.

    An uncorrected fit mistakes these animals for entrants.
    """
    one, two = (counts.first - counts.removed)[:, :-1]
    return rates.tags.last_tag_lost(rates.survival, *carriers(rates, one, two)).delayed()


def recycled_captures(evaluation: Evaluation, counts: Counts) -> Dual:
    """Return r (occasion, batch), the expected first captures that are of recycled animals."""
    lost = false_entrants(evaluation.rates, counts)
    return dual_recurrence(lost, evaluation.blocks.unseen, len(lost)) * evaluation.rates.capture


class Reentry(NamedTuple):
    """The terms of the variance that link a history to the later histories of the same animal."""

    # Z (tags, quantity, interval, batch): what a released animal is expected to add to each
    # quantity by losing its tags and seeming to enter again.
    expected: Array
    # c (parameter, quantity, batch): the covariance of the score with what such animals really add.
    with_score: Array


def reentry(evaluation: Evaluation, counts: Counts, weights: Array) -> Reentry:
    """Compute Z and c by recursions over the occasions.

    `weights` (quantity, occasion, batch) is what one more entrant adds to each quantity.
    """
    rates = evaluation.rates
    phi, p, tags = rates
    weights = weights[:, 1:]

    def until_lost(stays: Array) -> Array:
        lasts = np.broadcast_to(phi.value * stays, weights.shape[1:])
        return recurrence(phi.value * (1 - stays) * weights, lasts[:-1], backward=True)

    z_one = until_lost(tags.stays.value)
    z_two = 2 * z_one - until_lost(tags.both_stay.value)

    # A release may end in a recapture, after which the animal is again expected to add Z.
    released = counts.released[:, :-1]
    one, two = carriers(rates, released[0], released[1], unseen=True)
    tag_seen = phi * tags.stays * p[1:]
    recaught_one = tag_seen * tags.lone_tags(one, two)
    recaught_two = tag_seen * tags.partner_stays * two
    with_score = np.einsum("ptb,ntb->pnb", recaught_one.gradient[:, :-1], z_one[:, 1:])
    with_score += np.einsum("ptb,ntb->pnb", recaught_two.gradient[:, :-1], z_two[:, 1:])

    # Otherwise the release adds the gradient of ln χ to the score, and some of the animals that are
    # never recognised again live on with no tag.
    score_one, score_two = (
        Dual(np.zeros_like(number), chi.gradient * ratio(number, np.maximum(chi.value, 1e-300)))
        for number, chi in zip(released, evaluation.never_again, strict=True)
    )
    tagless = tags.last_tag_lost(phi, *carriers(rates, score_one, score_two, unseen=True))
    with_score += np.einsum("ptb,ntb->pnb", tagless.gradient, weights)
    return Reentry(np.stack([z_one, z_two]), with_score)
