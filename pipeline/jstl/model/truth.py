"""What the simulator of histories asks of a population, whether invented or fitted."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from jstl.numerics.arrays import Array, Index, Mask

NEVER = -1


class Living(NamedTuple):
    """Some animals at an occasion, or as the interval after it starts. Each array is (animal)."""

    time: int
    kind: Index  # which covariates it has
    hidden_class: Index
    age: Index  # occasions since it was first tagged, or NEVER
    history_age: Index  # occasions since its present history began
    caught_before: Mask  # at the last occasion; always false unless the truth has a trap response


class Truth(Protocol):
    @property
    def occasions(self) -> int: ...

    @property
    def recycling(self) -> float:
        """Of the animals that lose their last tag, the share that can be tagged as new."""

    @property
    def has_trap_response(self) -> bool:
        """Whether capture depends on capture at the last occasion."""

    @property
    def full_set(self) -> int:
        """The tags that a re-tagged animal leaves with."""

    def entrants(self, replicates: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """(replicate, occasion, kind, hidden class)."""

    def first_marks(self, animals: Living) -> Array:
        """(animal or 1, permanent mark or none, tag state): how a new animal is marked."""

    def tag_stays(self, animals: Living, tag: int, tag_age: Index, alone: bool) -> Any:
        """The retention of the first tag, 0, or of the second, 1."""

    def unread(self, animals: Living) -> Array:
        """(animal or 1, set of tags): weights for which are left unread at a recapture."""

    def chance(self, event: str, animals: Living) -> Any:
        """Of survival, capture, retagging or removal; or the dependence."""
