"""The entry probabilities, profiled out of the likelihood by the pool-adjacent-violators algorithm.

Write U[j] for the untagged animals present at occasion j. The number of entrants cannot be
negative, so U[j+1] >= U[j] (1 - p) φ, and nothing else ties the U together. Left free, U[j] = u[j]
/ p for u[j] first captures. Where that breaks the inequality, the best fit has no entrants, and the
occasions on both sides are pooled into one block that shares its first captures. This is a weighted
isotonic regression.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jstl.numerics.arrays import Array, Index, Mask, batch_indices, ratio, recurrence, take
from jstl.numerics.dual import Derivatives, Dual, dual_recurrence, log_sum


@dataclass(frozen=True)
class Blocks:
    """The pooled blocks: runs of occasions in which animals enter only at the first occasion."""

    first: Array  # u (occasion, batch): the first captures
    pooled: Mask  # (interval, batch): whether no animal enters in this interval
    ahead: Array  # (occasion, batch): first captures from here to the end of the block
    total: Array  # (occasion, batch): `ahead` where a block starts, 0 elsewhere
    capture: Dual
    unseen: Dual  # (interval, batch): (1 - p) φ, from `missed_and_survives`

    @cached_property
    def catchable(self) -> Dual:
        """The probability (occasion, batch) that an untagged animal is caught within its block."""
        return dual_recurrence(
            self.capture, self.unseen * self.pooled, len(self.first), backward=True
        )

    def terms(self) -> list[tuple[Array, Dual]]:
        """Return the (count, probability) terms for the timing of first captures within blocks."""
        shared = np.zeros(self.first.shape, bool)  # a block of one says nothing of the rates
        shared[:-1] |= self.pooled
        shared[1:] |= self.pooled
        return [
            (self.first * shared, self.capture),
            (self.ahead[1:] * self.pooled, self.unseen),
            (-self.total * shared, self.catchable),
        ]

    def take(self, rows: Index, capture: Dual, unseen: Dual) -> "Blocks":
        """Select some data sets of the batch. The rates are those of the selected data sets."""
        first, pooled, ahead, total = take(rows, self.first, self.pooled, self.ahead, self.total)
        return Blocks(first, pooled, ahead, total, capture, unseen)

    def between(self) -> Array:
        """Return the multinomial log-likelihood (batch) of first captures among the blocks."""
        share = ratio(self.total, self.first.sum(axis=0))
        return np.einsum("tb,tb->b", self.total, np.log(share + (share == 0)))

    def entrants(self) -> Dual:
        """Return N b (occasion, batch), the animals that are first present at each occasion."""
        k = len(self.first)
        untagged = dual_recurrence(self.total / self.catchable, self.unseen * self.pooled, k)
        return untagged - (untagged[:-1] * self.unseen).delayed()

    def loglik(self) -> Derivatives:
        """Return the log-likelihood of the first captures, both within and between blocks."""
        within = log_sum(self.terms())
        return within._replace(value=within.value + self.between())

    def influence(self, weights: Array) -> Array:
        """Differentiate sum(weights * entrants) with respect to each block's total.

        `weights` and the result are (..., occasion, batch).
        """
        net = weights.copy()
        net[..., :-1, :] -= self.unseen.value * weights[..., 1:, :]
        carry = self.unseen.value * self.pooled
        return recurrence(net, carry, backward=True) / self.catchable.value


def missed_and_survives(survival: Dual, capture: Dual) -> Dual:
    """Return (1 - p) φ (interval, batch), the probability of being missed and then surviving."""
    return (1 - capture[:-1]) * survival


def pool(first: Array, capture: Dual, unseen: Dual, slack: float = 0.0) -> Blocks:
    """Find the blocks that maximise the likelihood at given rates, by pooling adjacent violators.

    `first` (occasion, batch) holds the first captures, and `unseen` (interval, batch) is (1 - p) φ.
    A violation of less than about `slack` standard errors is ignored.
    """
    p = np.broadcast_to(capture.value, first.shape)
    # At p = 1 the blocks must be those of p just below 1, or the gradient there would be wrong.
    stay = np.maximum(unseen.value, 1e-100)
    untagged = first / p
    least = stay * (1 - slack / np.sqrt(1 + first.sum(axis=0))) if slack else stay
    pooled: Mask = untagged[1:] < least * untagged[:-1]
    ahead, total = first.copy(), first.copy()

    rows = batch_indices(pooled.any(axis=0))
    while len(rows):
        u, p_now, stay_now, least_now, joined = take(rows, first, p, stay, least, pooled)
        carry = stay_now * joined
        ahead[:, rows] = sums = recurrence(u, joined, backward=True)
        sums[1:] *= ~joined
        total[:, rows] = sums
        untagged = recurrence(sums / recurrence(p_now, carry, backward=True), carry)
        violated = (untagged[1:] < least_now * untagged[:-1]) & ~joined
        pooled[:, rows] = joined | violated
        rows = rows[batch_indices(violated.any(axis=0))]
    return Blocks(first, pooled, ahead, total, capture, unseen)
