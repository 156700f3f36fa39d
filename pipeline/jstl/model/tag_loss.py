"""The model of tag loss: two Bernoulli fates that are linked by an odds ratio.

The likelihoods, the simulators, the forecast and the correction all take tag loss from here.

`dependence` is the log of the odds ratio ω between the fates of an animal's two tags. So 0 means
independence, and the tag retention probability λ is always the marginal probability for one tag.
The rest of the model is written in terms of λ and the conditional probability κ, or of the
transitions in states.py, so it holds however the two tags are linked.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from jstl.numerics.arrays import Array
from jstl.numerics.dual import Dual

# A set of tags is a bit mask, the sum of these values. In binary it reads as it does in a history.
FIRST_TAG, SECOND_TAG = 2, 1
BOTH_TAGS = FIRST_TAG + SECOND_TAG

Number = TypeVar("Number", Array, Dual)


def second_given_first(first: Any, second: Any, odds_ratio: Any) -> Any:
    """Return the probability that the second tag has a fate, given that the first tag has it.

    `first` and `second` are the marginal probabilities of that fate. The joint probability that has
    this odds ratio is the root of a quadratic: it is β in docs/model.md.
    """
    excess = odds_ratio - 1
    discordant, gap = first * (1 - second) + second * (1 - first), first - second
    root = (1 + excess * (2 * discordant + excess * gap * gap)) ** 0.5
    # A quadratic's root has two forms. Take the one that does not subtract nearly equal numbers.
    lead = 1 + excess * (first + second)
    negative = 1.0 * ((lead.value if isinstance(lead, Dual) else lead) < 0)
    numerator = 2 * odds_ratio * second * (1 - negative) + (lead - root) * negative
    return numerator / ((lead + root) * (1 - negative) + 2 * excess * first * negative)


@dataclass(frozen=True)
class TagLoss(Generic[Number]):
    """The fates over one interval of a living animal's two tags, which have the same retention."""

    stays: Number  # λ: the probability that a given tag is retained
    dependence: Any = 0.0

    @cached_property
    def partner_stays(self) -> Number:
        """κ, the probability that one tag is retained, given that the other is."""
        return self._given_its_partner(self.stays)

    @property
    def partner_falls(self) -> Number:
        """The probability that one tag is lost, given that the other is."""
        return self._given_its_partner(self.falls)

    @property
    def _odds_ratio(self) -> Any:
        """ω. A single value is a Python float, which defers to a dual number in arithmetic."""
        return np.exp(self.dependence) if np.ndim(self.dependence) else math.exp(self.dependence)

    def _given_its_partner(self, fate: Number) -> Number:
        if not np.count_nonzero(self.dependence):
            return fate
        return second_given_first(fate, fate, self._odds_ratio)

    @property
    def falls(self) -> Number:
        return 1 - self.stays

    @property
    def both_stay(self) -> Number:
        return self.stays * self.partner_stays

    def over(
        self: TagLoss[Array], intervals: NDArray[np.intp] | int, product: Any = np.power
    ) -> tuple[Array, Array, Array]:
        """Return λ, κ and the probability of losing both tags, over several intervals together."""
        stays, partner_stays = (product(x, intervals) for x in (self.stays, self.partner_stays))
        return stays, partner_stays, (1 - stays) ** 2 + stays * (partner_stays - stays)

    def lone_tags(self, one: Number, two: Number) -> Number:
        """Return the expected number of tags that will have no partner if they are retained.

        `one` and `two` are the numbers of animals with one tag and with two.
        """
        return one + 2 * (1 - self.partner_stays) * two

    def last_tag_lost(self, survival: Number, one: Number, two: Number) -> Number:
        """Return L, the expected number of animals that survive and lose their last tag.

        `one` and `two` are the numbers of animals with one tag and with two.
        """
        return survival * self.falls * (one + self.partner_falls * two)

    def draw(self: TagLoss[Array], animals: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """Draw the set of tags (animal) that each animal would retain if it had both."""
        first = rng.random(animals) < self.stays
        if_first_falls = 1 - self.partner_falls if self.dependence else self.stays
        second = rng.random(animals) < np.where(first, self.partner_stays, if_first_falls)
        return FIRST_TAG * first + SECOND_TAG * second


def retention_terms(
    tags: TagLoss[Dual],
    gaps: Array,
    stays_over_gap: Dual,
    carried: Array,
    paired: Array,
    shed: Array,
) -> list[tuple[Array, Dual]]:
    """Return the (count, probability) terms that tag retention adds for all the recaptures.

    A recaptured animal has `carried` a tag through each interval since its release, with
    probability λ each time. If it had two tags, either they stayed `paired` through each interval,
    with probability κ, or one was `shed` somewhere in the gap. `gaps` (gap, interval) says which
    intervals each gap spans.
    """
    if not tags.dependence:
        return [(carried + paired, tags.stays), (shed, 1 - stays_over_gap)]
    kappa = tags.partner_stays
    return [(carried, tags.stays), (paired, kappa), (shed, 1 - kappa.products(gaps))]
