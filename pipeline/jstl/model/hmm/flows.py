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
        survival, capture = (list(map(form, rates)) for rates in self.part.untagged_rates)
        # `others` are the animals that have the rates of one that was never caught.
        others = [entrants[0]]
        for new, phi, p, v in zip(entrants[1:], survival, capture, self.removal, strict=False):
            leave = p if self.layout.follows_cohorts else p * v if self.removal.any() else 0.0
            others.append(others[-1] * (1 - leave) * phi + new)
        present = list(others)
        for first in range(len(survival)) if self.layout.follows_cohorts else ():
            cohort = self._cohort(first, others[first] * capture[first], form)
            for j, alive in enumerate(cohort, first + 1):
                present[j] = present[j] + alive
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
