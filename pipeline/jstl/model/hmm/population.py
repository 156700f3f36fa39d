"""Numbers of animals by the Horvitz-Thompson estimator, plain and corrected for recycling.

Each history stands for 1 / P* animals. An animal that is tagged again therefore seems to enter
again, and the correction subtracts those false entrants. docs/bias.md derives both, with their
variances.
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
    """A group's sums over all its layouts. Each is worked out when it is first asked for."""

    def __init__(
        self,
        parts: Callable[[], Iterator[Probabilities]],
        blocks: Blocks | None,
        removal: Array,
        scars: Array,
    ) -> None:
        self.parts, self.blocks, self.removal, self.scars = parts, blocks, removal, scars
        self._lone: Flows | None = None

    def flows(self) -> Iterator[Flows]:
        for part in self.parts():
            if self._lone is None or self._lone.part is not part:
                self._lone = Flows(part, self.blocks, self.removal)
            yield self._lone

    def _summed(self, of_layout: Callable[[Flows], list[Dual]]) -> Dual:
        """With several layouts it keeps no second derivatives, which then hardly steer a search."""
        each = (own.total(of_layout(own)) for own in self.flows())
        total = next(each)
        for part in each:
            total = Dual(total.value + part.value, total.gradient + part.gradient)
        return total

    @cached_property
    def entrants(self) -> Dual:
        return self._summed(lambda own: own.entrants)

    @cached_property
    def abundance(self) -> Dual:
        return self._summed(lambda own: own.abundance(own.entrants))

    @cached_property
    def recycled(self) -> Dual:
        """(1, batch), over all the occasions."""
        return self._summed(lambda own: [reduce(add, own.recycled)])

    @cached_property
    def recycled_by_occasion(self) -> Dual:
        return self._summed(lambda own: own.recycled)

    @cached_property
    def false_entrants(self) -> Dual:
        return self._summed(lambda own: own.false_entrants)

    @cached_property
    def false_abundance(self) -> Dual:
        return self._summed(lambda own: own.abundance(own.false_entrants))

    @cached_property
    def harmed_again(self) -> Dual:
        return self._summed(Flows.harmed_again)

    @cached_property
    def moments(self) -> Moments:
        each = [own.moments() for own in self.flows()]
        return Moments._make(reduce(add, field) for field in zip(*each, strict=True))


class HorvitzThompson:
    """A `Population`."""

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
            abundance = abundance - self.totals.harmed_again * known_as_recycled
        return abundance

    @cached_property
    def _unscarred(self) -> Dual | float:
        """Those with a scar are left out of N already, so only the others' share is taken off."""
        return unscarred_share(self.totals.recycled, self.totals.scars, self.scar_probability)

    def apparent_entrants(self) -> Array:
        parts = []
        for own in self.totals.flows():
            entrants = np.array([new.value for new in own.entrants])
            parts.append(
                entrants.reshape(len(entrants), own.layout.classes, -1, entrants.shape[-1])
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
        """(number, number, batch): of the entrants and abundances, if the parameters were known."""
        totals, moments = self.totals, self.totals.moments
        apparent, covariance = _numbers(totals.entrants, totals.abundance), moments.unseen
        if totals.blocks:  # entry is no parameter, so its error counts here
            seen = totals.blocks.first.sum(axis=0)
            influence = totals.blocks.influence(ratio(moments.weights, seen))
            covariance = covariance + products(influence, totals.blocks.total)
            covariance = covariance - _outer(apparent, seen)
        if not self.corrected:
            return covariance
        # What is fixed is the number of animals, and not the number of apparent entrants.
        covariance = covariance + _outer(apparent, totals.entrants.value.sum(axis=0))
        true = _numbers(self.entrants, self.abundance)
        covariance = covariance - _outer(true, self.entrants.value.sum(axis=0))
        covariance = covariance - (1 - (self.scar_probability or 0)) ** 2 * moments.false
        if totals.scars.any() and not self.scar_probability:
            # Each scar then spares the correction the entrants behind one first capture.
            false = _numbers(totals.false_entrants, totals.false_abundance)
            covariance = covariance + products(
                ratio(false, totals.recycled.value)[:, None], totals.scars
            )
        return covariance


def _numbers(entrants: Dual, abundance: Dual) -> Array:
    return np.concatenate([entrants.value, abundance.value])


def _outer(numbers: Array, divisor: Array) -> Array:
    return numbers[:, None] * ratio(numbers, divisor)
