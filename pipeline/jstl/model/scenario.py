"""A population and the design of its study."""

from dataclasses import dataclass

import numpy as np

from jstl.model.tags import TagLoss
from jstl.numerics.arrays import Array, recurrence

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

    @property
    def entry_shares(self) -> Array:
        """b (occasion)."""
        weights = np.array(self.entry or [1.0] * self.occasions)
        return weights / weights.sum()

    @property
    def tag_loss(self) -> TagLoss[Array]:
        return TagLoss(np.array(self.retention))

    @property
    def abundance(self) -> Array:
        """The expected N[j] (occasion)."""
        entrants = self.superpopulation * self.entry_shares[:, None]
        return recurrence(entrants, np.array([[self.survival]]))[:, 0]
