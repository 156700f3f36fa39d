"""A population and the design of its study."""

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
    """What an analyst knows of a scenario, and so all that its analyses' designs depend on."""

    occasions: int
    intervals: tuple[float, ...] | None = None
    group_shares: tuple[float, ...] = ()  # they weight a mean rate; none if there are no groups
    single_marks: bool = False  # whether each animal has one mark, which is never lost

    @property
    def groups(self) -> list[str]:
        return [str(number + 1) for number in range(len(self.group_shares))]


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
    removal: float = 0.0  # that a caught animal is lost on capture
    intervals: tuple[float, ...] | None = None  # the times between occasions; None if all are 1

    @property
    def varying(self) -> dict[str, Varying]:
        rates = {name: getattr(self, name) for name in RATES}
        return {name: rate for name, rate in rates.items() if isinstance(rate, Varying)}

    @property
    def survey(self) -> Survey:
        single_marks = not self.double_tagged and self.retention == 1 and not self.has_marks
        return Survey(self.occasions, self.intervals, self._shares("by_group"), single_marks)

    @property
    def has_marks(self) -> bool:
        return bool(self.permanent or self.retagging)

    @property
    def confounds_death_and_tag_loss(self) -> bool:
        """Whether its single tags can be lost, with nothing to show that they were."""
        return not self.double_tagged and not self.has_marks and self.retention != 1

    @property
    def fits_need_histories(self) -> bool:
        """Whether its data hold more than one set of counts can."""
        return self.has_marks or bool(self._shares("by_group"))

    @property
    def counts_suffice(self) -> bool:
        """Whether the simulator of counts can draw it, as all in one release are then alike."""
        tables = self.varying.values()
        by_occasion = all(rate.way == "by_occasion" and rate.untagged is None for rate in tables)
        return by_occasion and not self.has_marks and not self.removal

    @property
    def has_closed_form(self) -> bool:
        """Whether `planning.forecast` can follow it."""
        return not (self.varying or self.retagging or self.removal or self.intervals)

    @property
    def entry_shares(self) -> Array:
        """b (occasion)."""
        weights = np.array(self.entry or [1.0] * self.occasions)
        return weights / weights.sum()

    @property
    def shares(self) -> Array:
        """(group, hidden class): of the animals that enter."""
        groups, classes = (np.array(self._shares(way) or [1.0]) for way in ("by_group", "classes"))
        return np.outer(groups / groups.sum(), classes / classes.sum())

    def _shares(self, way: str) -> tuple[float, ...]:
        return max((rate.shares for rate in self.varying.values() if rate.way == way), default=())

    def rate(
        self, name: str, time: Any, age: Any = 0, hidden_class: Any = 0, group: Any = 0
    ) -> Any:
        """At an occasion, or over the whole interval after it."""
        value = self._per_unit_of_time(name, time, age, hidden_class, group)
        if self.intervals and name in ("survival", "retention"):
            return value ** np.take(self.intervals, time, mode="clip")
        return value

    def _per_unit_of_time(
        self, name: str, time: Any, age: Any, hidden_class: Any, group: Any
    ) -> Any:
        """`age` is the occasions since an animal's first capture, or for retention, its tag's.

        An animal that was NEVER caught has the rate `untagged`, or else the first value by age.
        """
        rate = getattr(self, name)
        if not isinstance(rate, Varying):
            return rate
        value = rate.at(time, np.maximum(age - (name == "capture"), 0), hidden_class, group)
        return value if rate.untagged is None else np.where(age == NEVER, rate.untagged, value)

    def mean(self, name: str) -> float:
        """Over the times, groups and classes, for an animal tagged at the first occasion."""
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
        """The expected N[j] (occasion)."""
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
            ages, sort = np.arange(j, -1, -1)[:, None], (hidden_class, group)
            caught = never_caught * self.rate("capture", j, NEVER, *sort)
            never_caught = (never_caught - caught) * self.rate("survival", j, NEVER, *sort)
            cohorts = cohorts * (1 - self.removal * self.rate("capture", j, ages[:-1], *sort))
            cohorts = np.vstack([cohorts, caught * (1 - self.removal)])
            cohorts = cohorts * self.rate("survival", j, ages, *sort)
        return np.array(present)

    # As a `Truth`, for the simulator of histories.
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
        chance = self.rate(event, animals.time, animals.age, animals.hidden_class, animals.kind)
        if event == "survival" and not self.deaths_before_first_capture:
            return np.where(animals.age == NEVER, 1, chance)
        return chance
