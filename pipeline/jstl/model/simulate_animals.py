"""An individual-based simulator, which keeps each animal's successive histories together."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstl.model.scenario import Scenario
from jstl.model.tag_loss import FIRST_TAG, SECOND_TAG


class Captures(NamedTuple):
    """Two arrays (animal, occasion), which are both 0 where the animal was not caught."""

    tags: NDArray[np.int8]  # the set of tags that the animal was released with
    history: NDArray[np.int8]  # which of the animal's histories the capture belongs to, from 1


def simulate_animals(scenario: Scenario, rng: np.random.Generator) -> Captures:
    """Simulate each animal, and return the captures of those that were ever caught.

    The scenario must be one for which `Scenario.counts_suffice` is true.
    """
    size, k = scenario.superpopulation, scenario.occasions
    entered = rng.choice(k, size, p=scenario.entry_shares)
    alive = np.zeros(size, bool)
    tags, history = np.zeros((2, size), np.int8)
    captures = Captures(*np.zeros((2, size, k), np.int8))

    def happens(probability: float) -> NDArray[np.bool_]:
        return rng.random(size) < probability

    for j in range(k):
        alive |= entered == j
        caught = alive & happens(scenario.rate("capture", j))
        new = caught & (tags == 0)
        history += new
        tags[new] = FIRST_TAG + SECOND_TAG * happens(scenario.double_tagged)[new]
        captures.tags[:, j], captures.history[:, j] = tags * caught, history * caught
        spared = (history == 0) & (not scenario.deaths_before_first_capture)
        alive &= happens(scenario.rate("survival", j)) | spared
        tags &= scenario.tag_loss(j).draw(size, rng)
    return Captures(captures.tags[history > 0], captures.history[history > 0])
