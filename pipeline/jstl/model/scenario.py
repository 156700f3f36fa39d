"""A population and the design of its study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.model.parameters import RATES
from jstl.model.tag_loss import BOTH_TAGS, TagLoss
from jstl.model.truth import NEVER, Living
from jstl.model.varying import Rate, Varying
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
OPTIONAL_FACTORS = ("dependence", "permanent", "retagging")  # which are 0 in the paper's model


@dataclass(frozen=True)
class Scenario:
    """What is true. A new factor needs a default that leaves the process as it is."""

    superpopulation: int
    occasions: int
    double_tagged: float
    survival: Rate
    capture: Rate
    retention: Rate
    deaths_before_first_capture: bool = True
    entry: tuple[float, ...] | None = None  # shares of N by occasion; None if they are equal
    dependence: float = 0.0
    permanent: float = 0.0  # the chance that a newly tagged animal also gets a permanent mark
    retagging: float = 0.0  # that a recognised animal with fewer than two tags leaves with two

    @property
    def varying(self) -> dict[str, Varying]:
        rates = {name: getattr(self, name) for name in RATES}
        return {name: rate for name, rate in rates.items() if isinstance(rate, Varying)}

    @property
    def has_marks(self) -> bool:
        """Whether its data hold more than counts can, so that every fit needs histories."""
        return bool(self.permanent or self.retagging)

    @property
    def counts_suffice(self) -> bool:
        """Whether all that are released together with as many tags are alike."""
        tables = self.varying.values()
        by_occasion = all(rate.way == "by_occasion" and rate.untagged is None for rate in tables)
        return by_occasion and not self.has_marks

    @property
    def entry_shares(self) -> Array:
        """b (occasion)."""
        weights = np.array(self.entry or [1.0] * self.occasions)
        return weights / weights.sum()

    @property
    def class_shares(self) -> Array:
        shares = np.array(max((rate.shares for rate in self.varying.values()), default=()) or [1.0])
        return shares / shares.sum()

    def rate(self, name: str, time: Any, age: Any = 0, hidden_class: Any = 0) -> Any:
        """`age` is the occasions since an animal's first capture, or for retention, its tag's.

        An animal that was NEVER caught has the rate `untagged`, or else the first value by age.
        """
        rate = getattr(self, name)
        if not isinstance(rate, Varying):
            return rate
        value = rate.at(time, np.maximum(age - (name == "capture"), 0), hidden_class)
        return value if rate.untagged is None else np.where(age == NEVER, rate.untagged, value)

    def mean(self, name: str) -> float:
        """Over the times and classes, for an animal that is tagged at the first occasion."""
        if name not in self.varying:
            return float(getattr(self, name))
        time = np.arange(self.occasions - (name != "capture"))[:, None]
        classes = np.arange(len(self.class_shares))
        rates = self.rate(name, time, time, classes) + 0 * time * classes
        return round(float(rates.mean(axis=0) @ self.class_shares), 12)

    def tag_loss(self, time: Any = 0) -> TagLoss[Array]:
        return TagLoss(np.array(self.rate("retention", time)), self.dependence)

    @property
    def abundance(self) -> Array:
        """The expected N[j] (occasion)."""
        entrants = self.superpopulation * self.entry_shares[:, None]
        if "survival" not in self.varying:
            return recurrence(entrants, np.array([[self.survival]]))[:, 0]
        classes, present = np.arange(len(self.class_shares)), []
        never_caught, cohorts = np.zeros(len(classes)), np.zeros((0, len(classes)))
        for j, new in enumerate(entrants * self.class_shares):
            never_caught = never_caught + new
            present.append(never_caught.sum() + cohorts.sum())
            caught = never_caught * self.rate("capture", j, NEVER, classes)
            never_caught = (never_caught - caught) * self.rate("survival", j, NEVER, classes)
            ages = np.arange(j, -1, -1)[:, None]
            cohorts = np.vstack([cohorts, caught]) * self.rate("survival", j, ages, classes)
        return np.array(present)

    # As a `Truth`, for the simulator of histories.
    recycling = 1.0
    has_trap_response = False
    full_set = BOTH_TAGS

    def entrants(self, replicates: int, rng: np.random.Generator) -> NDArray[np.int64]:
        shares = np.outer(self.entry_shares, self.class_shares)
        drawn = rng.multinomial(self.superpopulation, shares.ravel(), replicates)
        return drawn.reshape(replicates, self.occasions, 1, -1)

    def first_marks(self, animals: Living) -> Array:
        tags = [self.double_tagged, 1 - self.double_tagged, 0, 0]
        return np.outer([self.permanent, 1 - self.permanent], tags)[None]

    def tag_stays(self, animals: Living, tag: int, tag_age: Index, alone: bool) -> Any:
        return self.rate("retention", animals.time, tag_age, animals.hidden_class)

    def unread(self, animals: Living) -> Array:
        return np.eye(1, BOTH_TAGS + 1)

    def chance(self, event: str, animals: Living) -> Any:
        if event == "removal":
            return 0.0
        chance = self.rate(event, animals.time, animals.age, animals.hidden_class)
        if event == "survival" and not self.deaths_before_first_capture:
            return np.where(animals.age == NEVER, 1, chance)
        return chance
