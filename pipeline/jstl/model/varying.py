"""A true rate that varies: by occasion, by age, or between hidden classes or recorded groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np

WAYS = ("by_occasion", "by_age", "classes", "by_group")
WAYS_WITH_SHARES = ("classes", "by_group")


@dataclass(frozen=True)
class Varying:
    """The values of a varying rate, and the one of WAYS in which it varies."""

    name: str
    way: str
    values: tuple[float, ...]
    shares: tuple[float, ...] = ()  # the proportion of entrants in each class or group
    untagged: float | None = None  # the rate of animals that were never caught, if it differs

    def at(self, time: Any, age: Any, hidden_class: Any, group: Any) -> Any:
        """Return the rate at these indices, which count from 0. Older ages take the last value."""
        place = dict(zip(WAYS, (time, age, hidden_class, group), strict=True))[self.way]
        return np.array(self.values)[np.minimum(place, len(self.values) - 1)]

    def clashes_with(self, other: "Varying") -> bool:
        """Return whether two different rates have the same name.

        Two rates by occasion may share a name if they are for different numbers of occasions.
        """
        lengths = {len(rate.values) * (rate.way == "by_occasion") for rate in (self, other)}
        return self != other and self.name.lower() == other.name.lower() and len(lengths) == 1

    @property
    def table(self) -> dict[str, Any]:
        """The rate as a table, in the form that a config has."""
        shares = {"shares": list(self.shares)} if self.shares else {}
        untagged = {} if self.untagged is None else {"untagged": self.untagged}
        return {"name": self.name, self.way: list(self.values), **shares, **untagged}


Rate = float | Varying


def as_written(value: Any) -> Any:
    """Return a factor's value in the form that a config has."""
    return value.table if isinstance(value, Varying) else value
