"""Superpopulation, abundance and entry from a fit, plain or corrected for recycling."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from jstl.model.arrays import Array, ratio, scan
from jstl.model.calculus import Smooth, recur
from jstl.model.fit import Fit
from jstl.model.information import quadratic
from jstl.model.intervals import Estimate, log_interval, logit_interval, unseen_interval
from jstl.model.recycling import false_entrants, rebirth


class Linear(NamedTuple):
    """Estimates (quantity, batch) and what their variance needs. Groups add, field by field."""

    value: Array
    slope: Array  # (parameter, quantity, batch)
    from_counts: Array  # the variance there would be if the rates were known
    with_score: Array  # (parameter, quantity, batch): how that error covaries with the score


class Population(NamedTuple):
    superpopulation: Estimate  # each (batch)
    abundance: Estimate  # each (occasion, batch)


class Group:
    """One group of a fit. With `corrected`, the animals that lost their tags enter only once."""

    @np.errstate(all="ignore")
    def __init__(self, fit: Fit, group: int = 0, *, corrected: bool = False) -> None:
        self.fit, self.corrected = fit, corrected
        self.point, self.counts = fit.points[group], fit.groups[group]
        self.own = fit.layout.index[group]
        self.entrants = self.point.blocks.entrants()
        if corrected:
            self.entrants -= false_entrants(self.point.rates, self.counts)
        self.size = self.entrants.value.sum(axis=0, keepdims=True)
        self.size_slope = self.entrants.slope.sum(axis=1, keepdims=True)

    @cached_property
    def stays(self) -> Smooth:
        """(interval, batch): the chance of neither being removed at a capture nor dying."""
        phi, p, _ = self.point.rates
        if not self.counts.removed.any():
            return phi
        removal = ratio(self.counts.removed.sum(axis=0), self.counts.caught.sum(axis=0))
        return (1 - p[:-1] * removal[:-1]) * phi

    @np.errstate(all="ignore")
    def sizes(self) -> Linear:
        """N, then N[j] for each occasion."""
        abundance = recur(self.entrants, self.stays, self.counts.occasions)
        value = np.concatenate([self.size, abundance.value])
        slope = np.concatenate([self.size_slope, abundance.slope], axis=1)
        return self._linear(value, slope, self.worth())

    def worth(self) -> Array:
        """(quantity, occasion, batch): what one more entrant adds to each of the `sizes`."""
        k, batch = self.entrants.value.shape
        worth = np.ones((k + 1, k, batch))
        itself = np.broadcast_to(np.eye(k)[..., None], (k, k, batch))
        worth[1:] = scan(itself, self.stays.value, backward=True)
        return worth

    @np.errstate(all="ignore")
    def entry(self) -> Array:
        """b (occasion, batch). A negative share is shown as 0, and the rest still sum to 1."""
        share = np.maximum(self.entrants.value, 0)
        signed, slope = self._shares()
        unfixed = self.fit.unfixed(signed, self._among_all(slope))
        return np.where(unfixed, np.nan, share / share.sum(axis=0))

    @np.errstate(all="ignore")
    def entry_with_se(self) -> Estimate:
        """`entry`, with no SE where a share is 0 or 1."""
        share, slope = self._shares()
        worth = (np.eye(len(share))[..., None] - share[:, None]) / self.size
        _, se = standard_errors(self.fit, self._linear(share, slope, worth))
        value = self.entry()
        value[value < 1e-9] = 0
        return logit_interval(value, np.where((value > 0) & (value < 1), se, np.nan))

    @np.errstate(all="ignore")
    def recycled(self) -> Array:
        """(batch): how many histories began on an animal that had been tagged before."""
        lost = false_entrants(self.point.rates, self.counts)
        bare = recur(lost, self.point.blocks.unseen, len(lost)) * self.point.rates.capture
        unfixed = self.fit.unfixed(
            bare.value.sum(axis=0)[None], self._among_all(bare.slope.sum(axis=1)[:, None])
        )
        return np.where(unfixed[0], np.nan, bare.value.sum(axis=0))

    def _shares(self) -> tuple[Array, Array]:
        share = self.entrants.value / self.size
        return share, (self.entrants.slope - share * self.size_slope) / self.size

    def _linear(self, value: Array, slope: Array, worth: Array) -> Linear:
        blocks, counts = self.point.blocks, self.counts
        # The variance for Poisson first captures, less the part due to a Poisson N: N is fixed.
        variance = np.einsum("ntb,tb->nb", blocks.influence(worth) ** 2, blocks.total)
        variance -= ratio(np.einsum("ntb,tb->nb", worth, self.entrants.value) ** 2, self.size)
        slope = self._among_all(slope)
        if not self.corrected:
            return Linear(value, slope, variance, np.zeros_like(slope))
        z, with_score = rebirth(self.point, counts, worth)
        for expected, tagged in zip(z, counts.first - counts.removed, strict=True):
            variance -= np.einsum("ntb,tb->nb", expected**2, tagged[:-1])
        return Linear(value, slope, variance, self._among_all(with_score))

    def _among_all(self, slope: Array) -> Array:
        """From a slope in this group's parameters to one in all the fit's."""
        if len(slope) == len(self.fit.x):
            return slope
        wide = np.zeros((len(self.fit.x), *slope.shape[1:]))
        wide[self.own] = slope
        return wide


@np.errstate(all="ignore")
def standard_errors(fit: Fit, linear: Linear) -> tuple[Array, Array]:
    """Estimates and SEs by the delta method. A variance that is not above 0 gives no SE."""
    value, slope, from_counts, with_score = linear
    variance = from_counts + quadratic(fit.covariance, slope, slope + 2 * with_score)
    unfixed = fit.unfixed(value, slope)
    se = np.sqrt(np.where(unfixed | (variance <= 1e-12 * np.abs(value)), np.nan, variance))
    return np.where(unfixed, np.nan, value), se


def population(groups: Sequence[Group]) -> Population:
    """The superpopulation and abundance of one group, or of several together."""
    fields = zip(*(group.sizes() for group in groups), strict=True)
    total = Linear(*(reduce(np.add, parts) for parts in fields))
    value, se = standard_errors(groups[0].fit, total)
    # Histories can outnumber animals, so their number is no floor for a corrected N.
    seen = np.sum([group.counts.observed * (not group.corrected) for group in groups], axis=0)
    return Population(unseen_interval(value[0], se[0], seen), log_interval(value[1:], se[1:]))
