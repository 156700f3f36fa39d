"""How the animals of one layout enter, live on and are recycled.

A list here is by occasion, and each of its members has the rows (class, kind). The members are dual
numbers for the estimates, and plain arrays for the effect of one more animal on those estimates.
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

Form = Callable[[Dual], Any]  # makes a rate the same sort of number as the animals are

_AS_ARRAY: Form = attrgetter("value")


def _as_dual(rate: Dual) -> Dual:
    return rate


class Moments(NamedTuple):
    """Sums over the histories, from which the variances follow.

    The *numbers* are the entrants at each occasion, and then the abundance at each.
    """

    unseen: Array  # (number, number, batch): products of what each stands for, times 1 - P*
    false: Array  # (number, number, batch): products of what each is expected to add again
    recycled: Array  # (1, batch): the variance of the number recycled
    weights: Array  # (number, occasion, batch): what one more entrant would add


def products(values: Array, weights: Array) -> Array:
    """(number, number, batch): a weighted sum over the rows of `values` (number, row, batch)."""
    return np.einsum("qrb,srb->qsb", values * weights, values)


class Flows:
    def __init__(self, part: Probabilities, blocks: Blocks | None, removal: Array) -> None:
        """`removal` (occasion, batch) is the share of the catch that was lost on capture."""
        self.part, self.layout, self.blocks, self.removal = part, part.layout, blocks, removal
        self.rows = self.layout.classes * len(self.layout.kinds)

    @cached_property
    def entrants(self) -> list[Dual]:
        """Each history that showed no scar stands for 1 / P* animals."""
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
        starts = self.rows * np.arange(len(self.removal))
        return [self.part.recycled[start : start + self.rows] for start in starts]

    @cached_property
    def false_entrants(self) -> list[Dual]:
        return self._entrants_behind(self.recycled)

    def _entrants_behind(self, first_captures: Sequence[Any], form: Form = _as_dual) -> list[Any]:
        """The entrants that a fit infers from these first captures."""
        if not self.layout.design.free_entry:
            animals = reduce(add, first_captures) / form(reduce(add, self.part.first_captures))
            return [animals * form(share) for share in self.part.entry]
        survival, capture = (list(map(form, rates)) for rates in self.part.untagged_rates)
        untagged = [caught / p for caught, p in zip(first_captures, capture, strict=True)]
        remain = [
            (present - caught) * phi
            for present, caught, phi in zip(untagged, first_captures, survival, strict=False)
        ]
        return [untagged[0], *(now - old for now, old in zip(untagged[1:], remain, strict=True))]

    def total(self, numbers: Sequence[Dual]) -> Dual:
        """(number, batch): each summed over classes and kinds."""
        if self.rows > 1:
            everyone = Sums.by(np.zeros(self.rows, np.intp), 1)
            numbers = [number.through(everyone) for number in numbers]
        return concatenated(numbers)

    def abundance(self, entrants: Sequence[Any], form: Form = _as_dual) -> list[Any]:
        """The entrants that are present at each occasion, with or without their tags."""
        if not self.layout.follows_cohorts:
            return self._with_untagged_rates(entrants, self.removal, form)
        never_caught = self._with_untagged_rates(entrants, np.ones_like(self.removal), form)
        present, (_, capture) = list(never_caught), self.part.untagged_rates
        for first, p in enumerate(capture[:-1]):
            cohort = self._cohort(first, never_caught[first] * form(p), form)
            for j, alive in enumerate(cohort, first + 1):
                present[j] = present[j] + alive
        return present

    def harmed_again(self) -> list[Dual]:
        """The animals that would be present, had they not died of being tagged a second time."""
        survival, _ = self.part.untagged_rates
        deaths = [self.recycled[0]]  # which is 0
        for j, unharmed in enumerate(survival):
            just_tagged = self.part.survival.through(self.layout.cohort_rates["cohort"][j][j])
            deaths.append(self.recycled[j] * (1 - self.removal[j]) * (unharmed - just_tagged))
        return self._with_untagged_rates(deaths, self.removal, _as_dual)

    def _with_untagged_rates(self, entrants: Sequence[Any], leave: Array, form: Form) -> list[Any]:
        """The entrants that remain, if the share `leave` (occasion, batch) of each catch goes."""
        survival, capture = (list(map(form, rates)) for rates in self.part.untagged_rates)
        present = [entrants[0]]
        for new, phi, p, share in zip(entrants[1:], survival, capture, leave, strict=False):
            stay = 1 - p * share if leave.any() else 1.0
            present.append(present[-1] * stay * phi + new)
        return present

    def _cohort(self, first: int, tagged: Any, form: Form) -> list[Any]:
        """Of the animals first caught at that occasion, those present at each later one."""
        part, rows = self.part, self.layout.cohort_rates
        alive, caught, later = tagged, tagged, []
        for j in range(first, len(self.removal) - 1):
            phi = form(part.survival.through(rows["cohort"][first][j]))
            if self.layout.follows_captures:
                if j > first:
                    after_capture = form(part.capture.through(rows["caught before"][first][j]))
                    after_miss = form(part.capture.through(rows["missed before"][first][j]))
                    caught = caught * after_capture + (alive - caught) * after_miss
                alive = alive - caught * self.removal[j]
                caught = caught * (1 - self.removal[j]) * phi
            alive = alive * phi
            later.append(alive)
        return later

    def moments(self) -> Moments:
        layout, tallies, (k, batch) = self.layout, self.part.tallies, self.removal.shape
        # One animal at each occasion in turn, by (its occasion, row, batch).
        one = list(np.broadcast_to(np.eye(k)[..., None, None], (k, k, self.rows, batch)))
        of_entrant = self._numbers(one)
        entrants = np.array([own.value for own in self.entrants])
        by_row = np.einsum("qjrb,jrb->qrb", of_entrant, entrants)
        by_kind = by_row.reshape(2 * k, layout.classes, -1, batch).sum(axis=1)
        missed = 1 - ratio(tallies.entered, by_kind[:k].sum(axis=0))  # 1 - P*

        def expected_again(of_capture: Array) -> Array:
            """(..., life, batch): what the animal adds by being caught again with no tag."""
            later = of_capture.reshape(len(of_capture), -1, batch)[:, layout.later_arrival]
            by_life = layout.ending_of_life(
                layout.by_ending(later * self.part.caught_tagless.value)
            )
            by_class = by_life * self.part.given_life.value
            return by_class.reshape(len(later), layout.classes, -1, batch).sum(axis=1)

        false = expected_again(self._numbers(self._entrants_behind(one, _AS_ARRAY)))
        (recycled,) = expected_again(reduce(add, one)[None])
        return Moments(
            unseen=products(by_kind, ratio(missed * (tallies.entered > 0), tallies.entered)),
            false=products(false, tallies.lives),
            recycled=np.einsum("lb,lb->b", recycled * (1 - recycled), tallies.lives)[None],
            weights=np.einsum(
                "qjrb,rb->qjb", of_entrant[:, :, : len(layout.kinds)], tallies.entered
            ),
        )

    def _numbers(self, entrants: Sequence[Array]) -> Array:
        return np.array([*entrants, *self.abundance(entrants, _AS_ARRAY)])
