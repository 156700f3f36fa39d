"""A population and the design of its study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.model.tags import BOTH_TAGS, TagLoss
from jstl.model.truth import NEVER, Living
from jstl.numerics.arrays import Array, Index, recurrence

PARAMETERS = ("survival", "capture", "retention", "superpopulation")
FACTORS = (
    "superpopulation",
    "occasions",
    "double_tagged",
    "survival",
    "capture",
    "retention",
    "deaths_before_first_capture",
)


@dataclass(frozen=True)
class Scenario:
    """What is true. A new factor needs a default that leaves the process as it is."""

    superpopulation: int
    occasions: int
    double_tagged: float
    survival: float
    capture: float
    retention: float
    deaths_before_first_capture: bool = True
    entry: tuple[float, ...] | None = None  # shares of N by occasion; None if they are equal
    dependence: float = 0.0
    permanent: float = 0.0  # the chance that a newly tagged animal also gets a permanent mark
    retagging: float = 0.0  # that a recognised animal with fewer than two tags leaves with two

    @property
    def entry_shares(self) -> Array:
        """b (occasion)."""
        weights = np.array(self.entry or [1.0] * self.occasions)
        return weights / weights.sum()

    @property
    def tag_loss(self) -> TagLoss[Array]:
        return TagLoss(np.array(self.retention), self.dependence)

    @property
    def abundance(self) -> Array:
        """The expected N[j] (occasion)."""
        entrants = self.superpopulation * self.entry_shares[:, None]
        return recurrence(entrants, np.array([[self.survival]]))[:, 0]

    # As a `Truth`, for the simulator of histories.
    recycling = True
    full_set = BOTH_TAGS

    def entrants(self, replicates: int, rng: np.random.Generator) -> NDArray[np.int64]:
        return rng.multinomial(self.superpopulation, self.entry_shares, replicates)[..., None, None]

    def first_marks(self, animals: Living) -> Array:
        tags = [self.double_tagged, 1 - self.double_tagged, 0, 0]
        return np.outer([self.permanent, 1 - self.permanent], tags)[None]

    def tag_stays(self, animals: Living, tag: int, tag_age: Index, alone: bool) -> float:
        return self.retention

    def chance(self, event: str, animals: Living) -> Any:
        if event == "survival" and not self.deaths_before_first_capture:
            return np.where(animals.age == NEVER, 1, self.survival)
        return 0.0 if event in ("removal", "unread") else getattr(self, event)
