"""A true rate that varies: by occasion, by age, or between hidden classes of animals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

WAYS = ("by_occasion", "by_age", "classes")


@dataclass(frozen=True)
class Varying:
    name: str
    way: str
    values: tuple[float, ...]
    shares: tuple[float, ...] = ()  # of the classes, at entry
    untagged: float | None = None  # the rate of animals that were never caught, if it is their own

    def at(self, time: Any, age: Any, hidden_class: Any) -> Any:
        """Each counts from 0. Past the last age, the last value goes on."""
        place = {"by_occasion": time, "by_age": age, "classes": hidden_class}[self.way]
        return np.array(self.values)[np.minimum(place, len(self.values) - 1)]

    @property
    def table(self) -> dict[str, Any]:
        """As a config has it."""
        shares = {"shares": list(self.shares)} if self.shares else {}
        untagged = {} if self.untagged is None else {"untagged": self.untagged}
        return {"name": self.name, self.way: list(self.values), **shares, **untagged}


Rate = float | Varying


def as_written(value: Any) -> Any:
    return value.table if isinstance(value, Varying) else value
