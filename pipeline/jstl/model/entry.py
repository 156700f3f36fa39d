"""Entry, profiled out of the likelihood.

Write U[j] for the untagged animals present at occasion j. Entrants cannot be negative, so
U[j+1] >= U[j] (1 - p) φ, and nothing else ties the U together. Left free, U[j] = u[j] / p for
u[j] first captures. Where that breaks the inequality, the best fit has no entrants, and the
occasions on both sides are pooled into one block that shares its first captures. This is a
weighted isotonic regression, solved by pooling adjacent violators.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jstl.numerics.arrays import Array, Index, Mask, batch_indices, ratio, recurrence, take
from jstl.numerics.dual import Derivatives, Dual, dual_recurrence, log_sum


@dataclass(frozen=True)
class Blocks:
    """Runs of occasions with no entrants after the first."""

    first: Array  # (occasion, batch): u
    pooled: Mask  # (interval, batch): no animal enters in this interval
    ahead: Array  # (occasion, batch): first captures from here to the end of the block
    total: Array  # (occasion, batch): `ahead` where a block starts, 0 elsewhere
    capture: Dual
    unseen: Dual  # (interval, batch): (1 - p) φ, the chance to be missed and to live on

    @cached_property
    def catchable(self) -> Dual:
        """(occasion, batch): an untagged animal's chance to be caught before its block ends."""
        return dual_recurrence(
            self.capture, self.unseen * self.pooled, len(self.first), backward=True
        )

    def terms(self) -> list[tuple[Array, Dual]]:
        """The (count, chance) terms for when, within its block, each first capture came."""
        shared = np.zeros(self.first.shape, bool)  # a block of one says nothing of the rates
        shared[:-1] |= self.pooled
        shared[1:] |= self.pooled
        return [
            (self.first * shared, self.capture),
            (self.ahead[1:] * self.pooled, self.unseen),
            (-self.total * shared, self.catchable),
        ]

    def take(self, rows: Index, capture: Dual, unseen: Dual) -> "Blocks":
        """Some of the data sets, given their own rates."""
        first, pooled, ahead, total = take(rows, self.first, self.pooled, self.ahead, self.total)
        return Blocks(first, pooled, ahead, total, capture, unseen)

    def between(self) -> Array:
        """(batch): the log-likelihood of which block each first capture fell in."""
        share = ratio(self.total, self.first.sum(axis=0))
        return np.einsum("tb,tb->b", self.total, np.log(share + (share == 0)))

    def entrants(self) -> Dual:
        """(occasion, batch): the animals first present at each occasion, N b."""
        k = len(self.first)
        untagged = dual_recurrence(self.total / self.catchable, self.unseen * self.pooled, k)
        return untagged - (untagged[:-1] * self.unseen).delayed()

    def loglik(self) -> Derivatives:
        """That of all the first captures."""
        within = log_sum(self.terms())
        return within._replace(value=within.value + self.between())

    def influence(self, weights: Array) -> Array:
        """How sum(weights * entrants) moves with each block's total: (..., occasion, batch)."""
        net = weights.copy()
        net[..., :-1, :] -= self.unseen.value * weights[..., 1:, :]
        carry = self.unseen.value * self.pooled
        return recurrence(net, carry, backward=True) / self.catchable.value


def pool(first: Array, capture: Dual, unseen: Dual, slack: float = 0.0) -> Blocks:
    """The best blocks for given rates. A violation below about `slack` SEs is let pass."""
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
        broken = (untagged[1:] < least_now * untagged[:-1]) & ~joined
        pooled[:, rows] = joined | broken
        rows = rows[batch_indices(broken.any(axis=0))]
    return Blocks(first, pooled, ahead, total, capture, unseen)
