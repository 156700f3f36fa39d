"""An exact simulator of the m-array, by a sequence of multinomial draws.

Animals in the same state are exchangeable, so one multinomial draw settles the fates of them all.
The cost of a replicate is therefore O(k²), whatever the number of animals.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.model.m_array import ONE_ONE, TWO_ONE, TWO_TWO, Counts
from jstl.model.scenario import Scenario
from jstl.numerics.arrays import Array, product_of_first

# Divides animals (..., batch) among outcomes with probabilities (..., outcome), and returns
# (outcome, ..., batch). The last outcome takes whatever probability is left.
Draw = Callable[[NDArray[Any], Array], NDArray[Any]]


class Simulated(NamedTuple):
    """The counts of a batch of simulated replicates."""

    every_history: Counts  # for the analysis R, which includes the histories of recycled animals
    first_history: Counts  # for the analysis R', which has only each animal's first history
    recycled: Array  # (occasion, batch): caught with no tag, having been tagged before

    @property
    def recycled_fraction(self) -> Array:
        """The proportion of each catch that was recycled (occasion, batch), or NaN if no catch."""
        with np.errstate(invalid="ignore"):
            return self.recycled / self.every_history.caught.sum(axis=0)


def simulate(scenario: Scenario, replicates: int, *streams: np.random.Generator) -> Simulated:
    """Simulate `replicates` replicates from each random stream, as one batch."""

    def draw(animals: NDArray[Any], probabilities: Array) -> NDArray[Any]:
        drawn = np.empty((probabilities.shape[-1], *animals.shape), animals.dtype)
        outcome_last, probabilities = np.moveaxis(drawn, 0, -1), probabilities[..., None, :]
        for i, rng in enumerate(streams):
            columns = slice(i * replicates, (i + 1) * replicates)
            outcome_last[..., columns, :] = rng.multinomial(animals[..., columns], probabilities)
        return drawn

    return follow(scenario, np.full(replicates * len(streams), scenario.superpopulation), draw)


def expected(scenario: Scenario) -> Simulated:
    """Return the expected values of the counts that `simulate` draws, as a batch of one."""
    return follow(
        scenario,
        np.array([float(scenario.superpopulation)]),
        lambda animals, probabilities: np.moveaxis(probabilities, -1, 0)[..., None] * animals,
    )


def follow(scenario: Scenario, animals: NDArray[Any], draw: Draw) -> Simulated:
    """Take populations of `animals` (batch) through the study, with `draw` deciding their fates.

    The leading axis of the working arrays separates animals on their first history from recycled
    animals.
    """
    k = scenario.occasions
    fates = _fates_after_release(scenario, 0)

    def zeros(*shape: int) -> NDArray[Any]:
        return np.zeros((2, *shape, len(animals)), animals.dtype)

    untagged, first, caught = zeros(k), zeros(2, k), zeros(2, k)
    of_every, of_first = np.zeros((2, 3, k, k, len(animals)))  # the recaptures
    untagged[0] = draw(animals, scenario.entry_shares)

    for j in range(k):
        fate = draw(untagged[:, j], _fates_of_untagged(scenario, j))
        first[:, :, j] = fate[:2].swapaxes(0, 1)
        caught[:, :, j] += first[:, :, j]
        if j == k - 1:
            break
        untagged[:, j + 1] += fate[2]
        later, remaining = slice(j + 1, k), k - 1 - j
        if scenario.varying or scenario.intervals:
            fates = _fates_after_release(scenario, j)
        one, two = _draw_fates(draw, caught[:, :, j].swapaxes(0, 1), fates[:, :remaining])
        for kind, recaught in ((ONE_ONE, one[1]), (TWO_ONE, two[1]), (TWO_TWO, two[2])):
            of_first[kind, j, later] = recaught[0]
            of_every[kind, j, later] = recaught[0] + recaught[1]
        caught[:, 0, later] += one[1] + two[1]
        caught[:, 1, later] += two[2]
        untagged[1, later] += (one[0] + two[0]).sum(axis=0)

    none_removed = np.zeros(first.shape[1:])
    return Simulated(
        Counts(np.add(*first, dtype=float), of_every, none_removed),
        Counts(first[0].astype(float), of_first, none_removed),
        first[1].sum(axis=0, dtype=float),
    )


def _fates_of_untagged(scenario: Scenario, j: int) -> Array:
    """Return the probabilities (new or recycled, fate) of an untagged animal's fates at j.

    The animal is given one tag, is given two tags, is missed and survives, or is missed and dies.
    """
    phi, p = scenario.rate("survival", j), scenario.rate("capture", j)
    tagging = [p * (1 - scenario.double_tagged), p * scenario.double_tagged]
    lives_on = (phi if scenario.deaths_before_first_capture else 1.0, phi)
    return np.array([[*tagging, (1 - p) * lives, 0.0] for lives in lives_on])


def _fates_after_release(scenario: Scenario, j: int) -> Array:
    """Return the probabilities (tags, gap, tags left) of the next event after a release at j.

    The event is a recapture with one or two tags left. With no tags left, it is the loss of the
    last tag by a living animal.
    """
    gap = np.arange(1, scenario.occasions - j)
    phi, p = scenario.rate("survival", j + gap - 1), scenario.rate("capture", j + gap)
    tags = scenario.tag_loss(j + gap - 1)
    present = product_of_first(phi, gap) * product_of_first(1 - p, gap - 1)
    stays, partner_stays, both_fall = tags.over(gap, product_of_first)
    stayed, _, both_fell = tags.over(gap - 1, product_of_first)
    one = [stayed - stays, p * stays, np.zeros(len(gap))]
    two = [
        np.maximum(both_fall - both_fell, 0),
        p * 2 * stays * (1 - partner_stays),
        p * (stays * partner_stays),
    ]
    return np.swapaxes(present * [one, two], 1, 2)


def _draw_fates(draw: Draw, released: NDArray[Any], fates: Array) -> NDArray[Any]:
    """Draw the next event of the animals `released` (tags, new or recycled, batch).

    The result is (tags, tags left, new or recycled, gap, batch).
    """
    probabilities = np.zeros((2, 1, fates[0].size + 1))
    probabilities[:, 0, :-1] = fates.reshape(2, -1)
    drawn = draw(released, probabilities)[:-1]
    return drawn.reshape(*fates.shape[1:], *released.shape).transpose(2, 1, 3, 0, 4)
