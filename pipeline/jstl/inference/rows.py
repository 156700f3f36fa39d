"""The rows of a fit's tables: estimates, coefficients, and their covariance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from jstl.numerics.arrays import Array

SIZES = ("superpopulation", "abundance", "entry")
DERIVED = ("births", "growth")

Key = tuple[str, str | None, int | None, tuple[tuple[str, Any], ...]]


class Row(NamedTuple):
    """One estimate, with its standard error and 95% confidence interval."""

    name: str
    group: str | None
    occasion: int | None  # from 1; an interval has the number of the occasion at which it starts
    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    note: str = ""  # fixed, boundary, unidentified, or that the interval has no end
    at: tuple[tuple[str, Any], ...] = ()  # the values of the other variables in a rate's formula
    interval: str = ""  # the confidence interval's method: wald, profile, bootstrap or averaged

    @property
    def numbers(self) -> tuple[float, float, float, float]:
        return self.estimate, self.se, self.lower, self.upper

    def with_numbers(self, estimate: float, se: float, lower: float, upper: float) -> Row:
        note = "unidentified" if math.isnan(estimate) else ""
        estimate, se, lower, upper = map(float, (estimate, se, lower, upper))
        return self._replace(estimate=estimate, se=se, lower=lower, upper=upper, note=note)

    def with_interval(self, lower: float, upper: float, method: str) -> Row:
        notes = [self.note] if self.note else []
        if upper == math.inf or lower == -math.inf:
            notes.append("no upper end" if upper == math.inf else "no lower end")
        note = ", ".join(notes)
        return self._replace(lower=float(lower), upper=float(upper), interval=method, note=note)

    def without_interval(self) -> Row:
        return self._replace(lower=math.nan, upper=math.nan, interval="")

    @property
    def key(self) -> Key:
        return self.name, self.group, self.occasion, self.at

    @property
    def standing(self) -> str:
        """The first part of the note, so "boundary" for "boundary, no upper end"."""
        return self.note.partition(", ")[0]

    @property
    def values(self) -> str:
        return ", ".join(
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self.at
        )

    @property
    def label(self) -> str:
        return self._labelled(self.occasion)

    def label_with(self, occasion_names: Sequence[str]) -> str:
        """The label for a message, which names the occasion as the user's file does."""
        return self._labelled(self.occasion and occasion_names[self.occasion - 1])

    def _labelled(self, occasion: int | str | None) -> str:
        inside = [
            str(part) for part in (self.group, occasion, self.values or None) if part is not None
        ]
        return f"{self.name}[{', '.join(inside)}]" if inside else self.name


class Coefficient(NamedTuple):
    """A beta parameter on the link scale, with its Wald interval."""

    rate: str
    term: str
    estimate: float
    se: float
    note: str
    lower: float
    upper: float


class Covariance(NamedTuple):
    labels: list[str]
    matrix: Array
