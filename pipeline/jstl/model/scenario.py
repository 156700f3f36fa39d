"""A scenario: the true population and the design of the study that samples it.

Entry follows the superpopulation (POPAN) formulation of Schwarz & Arnason (1996).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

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
OPTIONAL_FACTORS = ("dependence", "permanent", "retagging", "removal")  # all 0 in the paper's model


class Survey(NamedTuple):
    """The part of a scenario that an analyst knows, and on which the design matrices depend."""

    occasions: int
    intervals: tuple[float, ...] | None = None
    group_shares: tuple[float, ...] = ()  # the weights for a mean rate; empty without groups
    single_marks: bool = False  # whether each animal has one mark, which is never lost

    @property
    def groups(self) -> list[str]:
        return [str(number + 1) for number in range(len(self.group_shares))]


@dataclass(frozen=True)
class Scenario:
    """The true values from which data are simulated.

    A new factor needs a default that leaves the simulated process as it is.
    """

    superpopulation: int
    occasions: int
    double_tagged: float
    survival: Rate
    capture: Rate
    retention: Rate
    deaths_before_first_capture: bool = True
    entry: tuple[float, ...] | None = None  # the entry probabilities; None if they are equal
    dependence: float = 0.0
    permanent: float = 0.0  # the probability that a newly tagged animal gets a permanent mark
    # The probability that a recaptured animal with fewer than two tags is released with two.
    retagging: float = 0.0
    removal: float = 0.0  # the probability that a caught animal is lost on capture
    intervals: tuple[float, ...] | None = None  # the times between occasions; None if all are 1

    @property
    def varying(self) -> dict[str, Varying]:
        """The rates that are not constant, by name."""
        rates = {name: getattr(self, name) for name in RATES}
        return {name: rate for name, rate in rates.items() if isinstance(rate, Varying)}

    @property
    def survey(self) -> Survey:
        single_marks = not self.double_tagged and self.retention == 1 and not self.has_marks
        return Survey(self.occasions, self.intervals, self._shares("by_group"), single_marks)

    @property
    def has_marks(self) -> bool:
        """Whether animals get permanent marks or are re-tagged."""
        return bool(self.permanent or self.retagging)

    @property
    def confounds_death_and_tag_loss(self) -> bool:
        """Whether animals have single tags that can be lost, with nothing to reveal the loss."""
        return not self.double_tagged and not self.has_marks and self.retention != 1

    @property
    def fits_need_histories(self) -> bool:
        """Whether the data hold marks or groups, which a single m-array cannot represent."""
        return self.has_marks or bool(self._shares("by_group"))

    @property
    def counts_suffice(self) -> bool:
        """Whether `simulate_counts` can draw the data.

        That simulator needs all the animals that are released together to have the same rates, and
        has no marks or losses on capture.
        """
        tables = self.varying.values()
        by_occasion = all(rate.way == "by_occasion" and rate.untagged is None for rate in tables)
        return by_occasion and not self.has_marks and not self.removal

    @property
    def has_closed_form(self) -> bool:
        """Whether `planning.forecast` can project this scenario without simulation."""
        return not (self.varying or self.retagging or self.removal or self.intervals)

    @property
    def entry_shares(self) -> Array:
        """The entry probabilities b (occasion)."""
        weights = np.array(self.entry or [1.0] * self.occasions)
        return weights / weights.sum()

    @property
    def shares(self) -> Array:
        """The proportion of entrants in each group and hidden class (group, hidden class)."""
        groups, classes = (np.array(self._shares(way) or [1.0]) for way in ("by_group", "classes"))
        return np.outer(groups / groups.sum(), classes / classes.sum())

    def _shares(self, way: str) -> tuple[float, ...]:
        return max((rate.shares for rate in self.varying.values() if rate.way == way), default=())

    def rate(
        self, name: str, time: Any, age: Any = 0, hidden_class: Any = 0, group: Any = 0
    ) -> Any:
        """Return a true rate at the occasion `time`, or over the whole interval that follows it."""
        value = self._per_unit_of_time(name, time, age, hidden_class, group)
        if self.intervals and name in ("survival", "retention"):
            return value ** np.take(self.intervals, time, mode="clip")
        return value

    def _per_unit_of_time(
        self, name: str, time: Any, age: Any, hidden_class: Any, group: Any
    ) -> Any:
        """Return a true rate before it is raised to the length of the interval.

        `age` counts the occasions since the animal's first capture or, for retention, since the tag
        was put on. An animal whose age is NEVER has the rate `untagged`, if one was given, and
        otherwise the rate of the youngest age.
        """
        rate = getattr(self, name)
        if not isinstance(rate, Varying):
            return rate
        value = rate.at(time, np.maximum(age - (name == "capture"), 0), hidden_class, group)
        return value if rate.untagged is None else np.where(age == NEVER, rate.untagged, value)

    def mean(self, name: str) -> float:
        """Average a rate over times, groups and classes, for an animal tagged at occasion 0."""
        if name not in self.varying:
            return float(getattr(self, name))
        time = np.arange(self.occasions - (name != "capture"))[:, None]
        group, hidden_class = np.indices(self.shares.shape).reshape(2, -1)
        rates = self._per_unit_of_time(name, time, time, hidden_class, group) + 0 * time * group
        return round(float(rates.mean(axis=0) @ self.shares.ravel()), 12)

    def tag_loss(self, time: Any = 0) -> TagLoss[Array]:
        return TagLoss(np.array(self.rate("retention", time)), self.dependence)

    @property
    def abundance(self) -> Array:
        """The expected abundance N[j] (occasion)."""
        entrants = self.superpopulation * self.entry_shares[:, None]
        if "survival" not in self.varying and not self.removal:
            return recurrence(
                entrants, np.reshape(self.rate("survival", np.arange(self.occasions - 1)), (-1, 1))
            )[:, 0]
        group, hidden_class = np.indices(self.shares.shape).reshape(2, -1)
        never_caught, cohorts, present = np.zeros(len(group)), np.zeros((0, len(group))), []
        for j, new in enumerate(entrants * self.shares.ravel()):
            never_caught = never_caught + new
            present.append(never_caught.sum() + cohorts.sum())
            ages, stratum = np.arange(j, -1, -1)[:, None], (hidden_class, group)
            caught = never_caught * self.rate("capture", j, NEVER, *stratum)
            never_caught = (never_caught - caught) * self.rate("survival", j, NEVER, *stratum)
            cohorts = cohorts * (1 - self.removal * self.rate("capture", j, ages[:-1], *stratum))
            cohorts = np.vstack([cohorts, caught * (1 - self.removal)])
            cohorts = cohorts * self.rate("survival", j, ages, *stratum)
        return np.array(present)

    # The remaining members implement `Truth`, for the simulator of histories.
    recycling = 1.0
    has_trap_response = False
    full_set = BOTH_TAGS

    def entrants(self, replicates: int, rng: np.random.Generator) -> NDArray[np.int64]:
        shares = np.outer(self.entry_shares, self.shares)
        drawn = rng.multinomial(self.superpopulation, shares.ravel(), replicates)
        return drawn.reshape(replicates, self.occasions, *self.shares.shape)

    def first_marks(self, animals: Living) -> Array:
        tags = [self.double_tagged, 1 - self.double_tagged, 0, 0]
        return np.outer([self.permanent, 1 - self.permanent], tags)[None]

    def tag_stays(self, animals: Living, tag: int, tag_age: Index, alone: bool) -> Any:
        return self.rate("retention", animals.time, tag_age, animals.hidden_class, animals.kind)

    def unread(self, animals: Living) -> Array:
        return np.eye(1, BOTH_TAGS + 1)

    def chance(self, event: str, animals: Living) -> Any:
        value = self.rate(event, animals.time, animals.age, animals.hidden_class, animals.kind)
        if event == "survival" and not self.deaths_before_first_capture:
            return np.where(animals.age == NEVER, 1, value)
        return value
