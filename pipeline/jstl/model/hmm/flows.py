"""The recursions for the entrants, the abundance and the recycled animals of one layout.

Entrants are Horvitz-Thompson estimates, and abundance projects them forward with the fitted
survival. "Numbers of animals" in docs/model.md has the formulas.

A list in this module runs over the occasions, and each member has a row for every (class, kind).
The members are dual numbers when they are estimates. They are plain arrays when they give the
effect of one more animal on those estimates, which the variances need.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from operator import add, attrgetter
from typing import Any, NamedTuple

import numpy as np

from jstl.model.entry import Blocks
from jstl.model.hmm.likelihood import Probabilities
from jstl.numerics.arrays import Array, ratio
from jstl.numerics.dual import Dual, concatenated
from jstl.numerics.sparse import Sums

Convert = Callable[[Dual], Any]  # gives a rate the same type as the numbers of animals

_AS_ARRAY: Convert = attrgetter("value")


def _as_dual(rate: Dual) -> Dual:
    return rate


class Moments(NamedTuple):
    """Sums over the histories, from which the variances of the estimates follow.

    A *number* axis has the entrants at each occasion, and then the abundance at each occasion.
    """

    # (number, number, batch): the Horvitz-Thompson covariance, which is the sum of the products of
    # what each history stands for, times 1 - P*.
    unseen: Array
    # (number, number, batch): the sum of the products of W, which is what each history's animal is
    # expected to add again by being recycled.
    reentry: Array
    recycled: Array  # (1, batch): the variance of the number recycled
    weights: Array  # (number, occasion, batch): what one more entrant would add


def products(values: Array, weights: Array) -> Array:
    """Return the weighted cross-products of `values` (number, row, batch), summed over rows.

    The result is (number, number, batch).
    """
    return np.einsum("qrb,srb->qsb", values * weights, values)


class Flows:
    """The numbers of animals of the kinds in one layout, at given parameters."""

    def __init__(self, part: Probabilities, blocks: Blocks | None, removal: Array) -> None:
        """`removal` (occasion, batch) is the proportion of each catch that was lost on capture."""
        self.part, self.layout, self.blocks, self.removal = part, part.layout, blocks, removal
        self.rows = self.layout.classes * len(self.layout.kinds)

    @cached_property
    def entrants(self) -> list[Dual]:
        """The apparent entrants. Each history that showed no scar stands for 1 / P* animals."""
        part, seen = self.part, self.part.tallies.entered
        if self.blocks:
            everyone, share = self.blocks.entrants(), ratio(seen, self.blocks.first.sum(axis=0))
            return [everyone[j : j + 1] * share for j in range(len(everyone))]
        animals = seen / part.ever_caught
        if self.layout.classes > 1:
            animals = concatenated([animals * share for share in part.class_shares])
        return [animals * share for share in part.entry]

    @cached_property
    def recycled(self) -> list[Dual]:
        """r, the expected first captures that are of recycled animals."""
        starts = self.rows * np.arange(len(self.removal))
        return [self.part.recycled[start : start + self.rows] for start in starts]

    @cached_property
    def false_entrants(self) -> list[Dual]:
        """The apparent entrants that are really recycled animals."""
        return self._entrants_behind(self.recycled)

    def _entrants_behind(
        self, first_captures: Sequence[Any], convert: Convert = _as_dual
    ) -> list[Any]:
        """Return the entrants that a fit would infer from these first captures."""
        if not self.layout.design.free_entry:
            animals = reduce(add, first_captures) / convert(reduce(add, self.part.first_captures))
            return [animals * convert(share) for share in self.part.entry]
        survival, capture = (list(map(convert, rates)) for rates in self.part.untagged_rates)
        untagged = [caught / p for caught, p in zip(first_captures, capture, strict=True)]
        remain = [
            (present - caught) * phi
            for present, caught, phi in zip(untagged, first_captures, survival, strict=False)
        ]
        return [untagged[0], *(now - old for now, old in zip(untagged[1:], remain, strict=True))]

    def total(self, numbers: Sequence[Dual]) -> Dual:
        """Sum each member of the list over classes and kinds, into an array (member, batch)."""
        if self.rows > 1:
            everyone = Sums.by(np.zeros(self.rows, np.intp), 1)
            numbers = [number.through(everyone) for number in numbers]
        return concatenated(numbers)

    def abundance(self, entrants: Sequence[Any], convert: Convert = _as_dual) -> list[Any]:
        """Return how many of these entrants are present at each occasion, with or without tags."""
        if not self.layout.follows_cohorts:
            return self._with_untagged_rates(entrants, self.removal, convert)
        never_caught = self._with_untagged_rates(entrants, np.ones_like(self.removal), convert)
        present, (_, capture) = list(never_caught), self.part.untagged_rates
        for first, p in enumerate(capture[:-1]):
            cohort = self._cohort(first, never_caught[first] * convert(p), convert)
            for j, alive in enumerate(cohort, first + 1):
                present[j] = present[j] + alive
        return present

    def tagging_deaths(self) -> list[Dual]:
        """Return the recycled animals that would be present but died of a second tagging."""
        survival, _ = self.part.untagged_rates
        deaths = [self.recycled[0]]  # no animal is recycled at the first occasion, so this is 0
        for j, unharmed in enumerate(survival):
            just_tagged = self.part.survival.through(self.layout.cohort_rates["cohort"][j][j])
            deaths.append(self.recycled[j] * (1 - self.removal[j]) * (unharmed - just_tagged))
        return self._with_untagged_rates(deaths, self.removal, _as_dual)

    def _with_untagged_rates(
        self, entrants: Sequence[Any], leave: Array, convert: Convert
    ) -> list[Any]:
        """Project the entrants forward with the rates of animals that were never caught.

        The proportion `leave` (occasion, batch) of each catch is taken out.
        """
        survival, capture = (list(map(convert, rates)) for rates in self.part.untagged_rates)
        present = [entrants[0]]
        for new, phi, p, share in zip(entrants[1:], survival, capture, leave, strict=False):
            stay = 1 - p * share if leave.any() else 1.0
            present.append(present[-1] * stay * phi + new)
        return present

    def _cohort(self, first: int, tagged: Any, convert: Convert) -> list[Any]:
        """Project the animals `tagged` at occasion `first` forward to each later occasion."""
        part, rows = self.part, self.layout.cohort_rates
        alive, caught, later = tagged, tagged, []
        for j in range(first, len(self.removal) - 1):
            phi = convert(part.survival.through(rows["cohort"][first][j]))
            if self.layout.follows_captures:
                if j > first:
                    after_capture = convert(part.capture.through(rows["caught before"][first][j]))
                    after_miss = convert(part.capture.through(rows["missed before"][first][j]))
                    caught = caught * after_capture + (alive - caught) * after_miss
                alive = alive - caught * self.removal[j]
                caught = caught * (1 - self.removal[j]) * phi
            alive = alive * phi
            later.append(alive)
        return later

    def moments(self) -> Moments:
        """Compute the sums that the variances need, by following one entrant from each occasion."""
        layout, tallies, (k, batch) = self.layout, self.part.tallies, self.removal.shape
        # `unit` has one animal at each occasion in turn. Each member is (the animal's occasion,
        # row, batch).
        unit = list(np.broadcast_to(np.eye(k)[..., None, None], (k, k, self.rows, batch)))
        of_entrant = self._numbers(unit)
        entrants = np.array([new.value for new in self.entrants])
        by_row = np.einsum("qjrb,jrb->qrb", of_entrant, entrants)
        by_kind = by_row.reshape(2 * k, layout.classes, -1, batch).sum(axis=1)
        missed = 1 - ratio(tallies.entered, by_kind[:k].sum(axis=0))  # 1 - P*

        def expected_again(of_capture: Array) -> Array:
            """Return what an animal is expected to add by a tagless capture (..., life, batch)."""
            later = of_capture.reshape(len(of_capture), -1, batch)[:, layout.later_arrival]
            by_life = layout.ending_of_life(
                layout.by_ending(later * self.part.caught_tagless.value)
            )
            by_class = by_life * self.part.posterior_weight.value
            return by_class.reshape(len(later), layout.classes, -1, batch).sum(axis=1)

        reentry = expected_again(self._numbers(self._entrants_behind(unit, _AS_ARRAY)))
        (recycled,) = expected_again(reduce(add, unit)[None])
        return Moments(
            unseen=products(by_kind, ratio(missed * (tallies.entered > 0), tallies.entered)),
            reentry=products(reentry, tallies.lives),
            recycled=np.einsum("lb,lb->b", recycled * (1 - recycled), tallies.lives)[None],
            weights=np.einsum(
                "qjrb,rb->qjb", of_entrant[:, :, : len(layout.kinds)], tallies.entered
            ),
        )

    def _numbers(self, entrants: Sequence[Array]) -> Array:
        """Stack the entrants and the abundances that they give, along a number axis."""
        return np.array([*entrants, *self.abundance(entrants, _AS_ARRAY)])
