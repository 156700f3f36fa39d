"""Numbers of animals by the Horvitz-Thompson estimator, with or without the correction.

Each history stands for 1 / P* animals, where P* is the probability of being caught at least once. A
recycled animal therefore seems to enter again, and the correction subtracts those false entrants.
docs/bias.md derives the correction and its variance.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from operator import add

import numpy as np

from jstl.model.design import Design
from jstl.model.entry import Blocks
from jstl.model.group import Combination, Linearised
from jstl.model.hmm.flows import Flows, Moments, products
from jstl.model.hmm.likelihood import Probabilities, unscarred_share
from jstl.numerics.arrays import Array, ratio
from jstl.numerics.dual import Dual


class Totals:
    """One group's sums over all its layouts. Each is computed when it is first used."""

    def __init__(
        self,
        parts: Callable[[], Iterator[Probabilities]],
        blocks: Blocks | None,
        removal: Array,
        scars: Array,
    ) -> None:
        self.parts, self.blocks, self.removal, self.scars = parts, blocks, removal, scars
        self._latest: Flows | None = None

    def flows(self) -> Iterator[Flows]:
        """Yield the `Flows` of each layout. A group with one layout reuses the same object."""
        for part in self.parts():
            if self._latest is None or self._latest.part is not part:
                self._latest = Flows(part, self.blocks, self.removal)
            yield self._latest

    def _summed(self, of_layout: Callable[[Flows], list[Dual]]) -> Dual:
        """Sum a list of numbers over the classes, the kinds and the layouts.

        With several layouts the second derivatives are dropped, which hardly affects a search.
        """
        each = (flows.total(of_layout(flows)) for flows in self.flows())
        total = next(each)
        for part in each:
            total = Dual(total.value + part.value, total.gradient + part.gradient)
        return total

    @cached_property
    def entrants(self) -> Dual:
        return self._summed(lambda flows: flows.entrants)

    @cached_property
    def abundance(self) -> Dual:
        return self._summed(lambda flows: flows.abundance(flows.entrants))

    @cached_property
    def recycled(self) -> Dual:
        """The expected recycled first captures (1, batch), summed over the occasions."""
        return self._summed(lambda flows: [reduce(add, flows.recycled)])

    @cached_property
    def recycled_by_occasion(self) -> Dual:
        return self._summed(lambda flows: flows.recycled)

    @cached_property
    def false_entrants(self) -> Dual:
        return self._summed(lambda flows: flows.false_entrants)

    @cached_property
    def false_abundance(self) -> Dual:
        return self._summed(lambda flows: flows.abundance(flows.false_entrants))

    @cached_property
    def tagging_deaths(self) -> Dual:
        return self._summed(Flows.tagging_deaths)

    @cached_property
    def moments(self) -> Moments:
        each = [flows.moments() for flows in self.flows()]
        return Moments._make(reduce(add, field) for field in zip(*each, strict=True))


class HorvitzThompson:
    """A `Population` from histories. With `corrected`, a recycled animal enters only once."""

    def __init__(self, totals: Totals, corrected: bool, design: Design) -> None:
        self.totals, self.corrected, self.design = totals, corrected, design
        self.scar_probability = design.scar_probability

    @cached_property
    def entrants(self) -> Dual:
        if not self.corrected:
            return self.totals.entrants
        return self.totals.entrants - self.totals.false_entrants * self._unscarred

    @cached_property
    def abundance(self) -> Dual:
        abundance, has_scars = self.totals.abundance, self.totals.scars.any()
        if self.corrected:
            abundance = abundance - self.totals.false_abundance * self._unscarred
        if "just_tagged" in self.design.rates["survival"].axes and (self.corrected or has_scars):
            known_as_recycled = 1.0 if self.corrected else 1 - self._unscarred
            abundance = abundance - self.totals.tagging_deaths * known_as_recycled
        return abundance

    @cached_property
    def _unscarred(self) -> Dual | float:
        """The proportion of the false entrants that the correction subtracts.

        Recycled animals that showed a scar are already left out of N.
        """
        return unscarred_share(self.totals.recycled, self.totals.scars, self.scar_probability)

    def apparent_entrants(self) -> Array:
        parts = []
        for flows in self.totals.flows():
            entrants = np.array([new.value for new in flows.entrants])
            parts.append(
                entrants.reshape(len(entrants), flows.layout.classes, -1, entrants.shape[-1])
            )
        return np.concatenate(parts, axis=2)

    def count_error(self, combination: Combination) -> tuple[Array, Array]:
        weights = np.concatenate(np.broadcast_arrays(*combination), axis=1)
        weighted = np.einsum("qnb,nmb->qmb", weights, self._covariance)
        variance = np.einsum("qmb,qmb->qb", weighted, weights)
        return variance, np.zeros((len(self.entrants.gradient), *variance.shape))

    def recycled(self) -> Linearised:
        recycled, variance = self.totals.recycled, self.totals.moments.recycled
        return Linearised(recycled.value, recycled.gradient, variance, 0 * recycled.gradient)

    @cached_property
    def _covariance(self) -> Array:
        """The covariance of the entrants and abundances if the parameters were known.

        The array is (number, number, batch), with the number axis of `Moments`.
        """
        totals, moments = self.totals, self.totals.moments
        apparent, covariance = _numbers(totals.entrants, totals.abundance), moments.unseen
        if totals.blocks:  # entry is profiled out, so the delta method would miss its error
            seen = totals.blocks.first.sum(axis=0)
            influence = totals.blocks.influence(ratio(moments.weights, seen))
            covariance = covariance + products(influence, totals.blocks.total)
            covariance = covariance - _outer(apparent, seen)
        if not self.corrected:
            return covariance
        # The number of animals is fixed, and the number of apparent entrants is not.
        covariance = covariance + _outer(apparent, totals.entrants.value.sum(axis=0))
        corrected = _numbers(self.entrants, self.abundance)
        covariance = covariance - _outer(corrected, self.entrants.value.sum(axis=0))
        covariance = covariance - (1 - (self.scar_probability or 0)) ** 2 * moments.reentry
        if totals.scars.any() and not self.scar_probability:
            # Each scar that is seen reduces the correction by the entrants behind one first
            # capture, so the variance of the number of scars adds to the error.
            subtracted = _numbers(totals.false_entrants, totals.false_abundance)
            covariance = covariance + products(
                ratio(subtracted, totals.recycled.value)[:, None], totals.scars
            )
        return covariance


def _numbers(entrants: Dual, abundance: Dual) -> Array:
    """Stack the entrants and the abundances along a number axis."""
    return np.concatenate([entrants.value, abundance.value])


def _outer(numbers: Array, divisor: Array) -> Array:
    """Return the outer product of `numbers` with itself, divided by `divisor`."""
    return numbers[:, None] * ratio(numbers, divisor)
