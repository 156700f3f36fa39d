"""A true rate that varies: by occasion, by age, or between hidden classes or recorded groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np

WAYS = ("by_occasion", "by_age", "classes", "by_group")
WAYS_WITH_SHARES = ("classes", "by_group")


@dataclass(frozen=True)
class Varying:
    name: str
    way: str
    values: tuple[float, ...]
    shares: tuple[float, ...] = ()  # of the classes or groups, at entry
    untagged: float | None = None  # the rate of animals that were never caught, if it is their own

    def at(self, time: Any, age: Any, hidden_class: Any, group: Any) -> Any:
        """Each counts from 0. Past the last age, the last value goes on."""
        place = dict(zip(WAYS, (time, age, hidden_class, group), strict=True))[self.way]
        return np.array(self.values)[np.minimum(place, len(self.values) - 1)]

    def clashes_with(self, other: "Varying") -> bool:
        """A name must tell a rate apart, unless only the number of occasions makes it differ."""
        lengths = {len(rate.values) * (rate.way == "by_occasion") for rate in (self, other)}
        return self != other and self.name.lower() == other.name.lower() and len(lengths) == 1

    @property
    def table(self) -> dict[str, Any]:
        """As a config has it."""
        shares = {"shares": list(self.shares)} if self.shares else {}
        untagged = {} if self.untagged is None else {"untagged": self.untagged}
        return {"name": self.name, self.way: list(self.values), **shares, **untagged}


Rate = float | Varying


def as_written(value: Any) -> Any:
    return value.table if isinstance(value, Varying) else value
