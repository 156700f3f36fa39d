"""The protocol through which the simulator of histories reads a population's true rates.

A `Scenario` implements it for a simulation study, and a fitted model for a parametric bootstrap.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from jstl.numerics.arrays import Array, Index, Mask

NEVER = -1  # the age, or the occasion of first capture, of an animal that was never caught


class Living(NamedTuple):
    """Some animals at an occasion, or at the start of the next interval. Each array is (animal)."""

    time: int
    kind: Index  # the animal's combination of covariates
    hidden_class: Index
    age: Index  # occasions since the animal was first tagged, or NEVER
    history_age: Index  # occasions since the animal's current history began, or NEVER
    caught_before: Mask  # whether caught at the previous occasion; false with no trap response


class Truth(Protocol):
    """A population and a sampling design from which histories can be simulated."""

    @property
    def occasions(self) -> int: ...

    @property
    def recycling(self) -> float:
        """The proportion of the animals that lose their last tag that can be tagged as new."""

    @property
    def has_trap_response(self) -> bool:
        """Whether the capture probability depends on capture at the previous occasion."""

    @property
    def full_set(self) -> int:
        """The set of tags with which a re-tagged animal is released."""

    def entrants(self, replicates: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """Draw the numbers of animals that enter (replicate, occasion, kind, hidden class)."""

    def first_marks(self, animals: Living) -> Array:
        """Return weights for how a new animal is marked.

        The array is (animal or 1, permanent mark or none, tag state).
        """

    def tag_stays(self, animals: Living, tag: int, tag_age: Index, alone: bool) -> Any:
        """Return the retention probability of the first tag (`tag` = 0) or the second (1)."""

    def unread(self, animals: Living) -> Array:
        """Return weights (animal or 1, set of tags) for the tags left unread at a recapture."""

    def chance(self, event: str, animals: Living) -> Any:
        """Return the probability of "survival", "capture", "retagging" or "removal".

        For the event "dependence", the result is the log odds ratio instead.
        """
