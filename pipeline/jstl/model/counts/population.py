"""Jolly-Seber estimates of entry and abundance from counts, with or without the correction.

The variance of an estimate has two parts. The delta method, in `inference/solve/quantities.py`,
gives the part that is due to the rates. This module gives the part that is due to the counts of
first captures. "The correction" in docs/bias.md has the formula.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from jstl.model.counts.likelihood import Evaluation
from jstl.model.counts.recycling import false_entrants, recycled_captures, reentry
from jstl.model.group import Combination, Linearised, linearised
from jstl.model.m_array import Counts
from jstl.numerics.arrays import Array, ratio, recurrence
from jstl.numerics.dual import Dual, dual_recurrence


class CountPopulation:
    """A `Population` from counts. With `corrected`, a recycled animal enters only once."""

    def __init__(self, evaluation: Evaluation, counts: Counts, corrected: bool) -> None:
        self.evaluation, self.counts, self.corrected = evaluation, counts, corrected
        self.entrants = evaluation.blocks.entrants()
        if corrected:
            self.entrants -= false_entrants(evaluation.rates, counts)
        self.size = self.entrants.value.sum(axis=0, keepdims=True)

    @cached_property
    def stays(self) -> Dual:
        """The probability (interval, batch) of neither being lost on capture nor dying."""
        phi, p, _ = self.evaluation.rates
        if not self.counts.removed.any():
            return phi
        removal = ratio(self.counts.removed.sum(axis=0), self.counts.caught.sum(axis=0))
        return (1 - p[:-1] * removal[:-1]) * phi

    @cached_property
    def abundance(self) -> Dual:
        return dual_recurrence(self.entrants, self.stays, self.counts.occasions)

    def apparent_entrants(self) -> Array:
        return self.evaluation.blocks.entrants().value[:, None, None]

    def count_error(self, combination: Combination) -> tuple[Array, Array]:
        blocks, counts, weights = self.evaluation.blocks, self.counts, self._weights(combination)
        # Take the variance for Poisson first captures. N is fixed, so then subtract the part that
        # is due to a Poisson N.
        variance = np.einsum("ntb,tb->nb", blocks.influence(weights) ** 2, blocks.total)
        variance -= ratio(np.einsum("ntb,tb->nb", weights, self.entrants.value) ** 2, self.size)
        if not self.corrected:
            return variance, np.zeros((len(self.entrants.gradient), *variance.shape))
        z, with_score = reentry(self.evaluation, counts, weights)
        for expected, tagged in zip(z, counts.first - counts.removed, strict=True):
            variance -= np.einsum("ntb,tb->nb", expected**2, tagged[:-1])
        return variance, with_score

    def _weights(self, combination: Combination) -> Array:
        """Return what one more entrant adds to each quantity (quantity, occasion, batch)."""
        shape = len(combination.abundance), *self.entrants.value.shape
        of_abundance = np.broadcast_to(combination.abundance, shape)
        return combination.entrants + recurrence(of_abundance, self.stays.value, backward=True)

    def recycled(self) -> Linearised:
        rates, blocks, counts = self.evaluation.rates, self.evaluation.blocks, self.counts
        captures = recycled_captures(self.evaluation, counts)
        capture = np.broadcast_to(rates.capture.value, captures.value.shape)
        ever_caught = recurrence(capture, blocks.unseen.value, backward=True)
        z, with_score = reentry(self.evaluation, counts, ever_caught[None])
        variance = np.einsum("gntb,gtb->nb", z * (1 - z), (counts.first - counts.removed)[:, :-1])
        gradient = captures.gradient.sum(axis=1, keepdims=True)
        value = captures.value.sum(axis=0, keepdims=True)
        return Linearised(value, gradient, variance, -with_score)

    def with_random_recycling(self, returns: Array, true_size: float) -> Linearised:
        """Return the uncorrected N and N[j], with their true sampling variance.

        That variance exceeds the square of the reported SE, because the number of recycled animals
        is random too. `returns` (quantity, occasion, batch) is like the result of `_weights`, but
        counts an entrant again each time that it is recycled.
        """
        combination = Combination.of_sizes(self.counts.occasions)
        sizes = linearised(self, combination)
        z, with_score = reentry(self.evaluation, self.counts, returns)
        direct = self.evaluation.blocks.influence(self._weights(combination))[:, :-1]
        covariance = np.einsum("gntb,gtb,ntb->nb", z, self.counts.first[:, :-1], direct)
        # The number of animals is fixed, and the number of apparent entrants is not.
        variance = (
            sizes.from_counts + 2 * covariance + sizes.value**2 * (1 / self.size - 1 / true_size)
        )
        return sizes._replace(from_counts=variance, with_score=with_score)
