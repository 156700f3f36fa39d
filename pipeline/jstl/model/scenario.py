"""A population and the design of its study."""

from dataclasses import dataclass

import numpy as np

from jstl.model.tags import TagLoss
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
    def class_shares(self) -> Array:
        return np.ones(1)

    def rate(self, name: str, time: int, age: Index, hidden_class: Index) -> Array:
        """For each of some animals, or of their tags."""
        return np.full(len(age), getattr(self, name))

    @property
    def tag_loss(self) -> TagLoss[Array]:
        return TagLoss(np.array(self.retention), self.dependence)

    @property
    def abundance(self) -> Array:
        """The expected N[j] (occasion)."""
        entrants = self.superpopulation * self.entry_shares[:, None]
        return recurrence(entrants, np.array([[self.survival]]))[:, 0]
