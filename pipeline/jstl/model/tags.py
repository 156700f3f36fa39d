"""How tags fall off. Likelihoods, simulators, the forecast and the correction all ask here.

The rest of the model is written in λ and κ, and so holds however an animal's two tags are tied
together. That they fall off independently, so that κ = λ, is known to this file alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from jstl.numerics.arrays import Array
from jstl.numerics.dual import Dual

# An animal's tags are a set: the sum of these. In binary it reads as it does in a history.
FIRST_TAG, SECOND_TAG = 2, 1
BOTH_TAGS = FIRST_TAG + SECOND_TAG

Number = TypeVar("Number", Array, Dual)


@dataclass(frozen=True)
class TagLoss(Generic[Number]):
    """The fates of a living animal's tags over one span of time."""

    stays: Number  # λ: the chance that a given tag stays on

    @property
    def partner_stays(self) -> Number:
        """κ: the chance that the other tag stays, given that one does."""
        return self.stays

    @property
    def partner_falls(self) -> Number:
        """The chance that the other tag falls, given that one does."""
        return self.falls

    @property
    def falls(self) -> Number:
        return 1 - self.stays

    @property
    def both_stay(self) -> Number:
        return self.stays * self.partner_stays

    @property
    def both_fall(self) -> Number:
        return self.falls * self.partner_falls

    def over(self: TagLoss[Array], intervals: NDArray[np.intp] | int) -> TagLoss[Array]:
        """The same over several such spans."""
        return TagLoss(self.stays**intervals)

    def lone_tags(self, one: Number, two: Number) -> Number:
        """Of animals with one tag and with two: the tags that will be alone if they stay."""
        return one + 2 * (1 - self.partner_stays) * two

    def last_tag_lost(self, survival: Number, one: Number, two: Number) -> Number:
        """L: of animals with one tag and with two, those that live on and are left with none."""
        return survival * self.falls * (one + self.partner_falls * two)

    def draw(self: TagLoss[Array], animals: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """(animal): the set of tags that would stay on an animal that had both."""
        first = rng.random(animals) < self.stays
        second = rng.random(animals) < self.stays
        return FIRST_TAG * first + SECOND_TAG * second


def retention_terms(
    interval: TagLoss[Dual], gap: TagLoss[Dual], carried: Array, paired: Array, shed: Array
) -> list[tuple[Array, Dual]]:
    """The tags' part in the chance of all recaptures, as (count, chance) terms.

    An animal that is seen again has `carried` a tag through each interval of the gap, at λ each.
    If it had two, they stayed `paired` through each, at κ, or one was `shed` somewhere in the gap.
    """
    return [(carried + paired, interval.stays), (shed, 1 - gap.partner_stays)]
