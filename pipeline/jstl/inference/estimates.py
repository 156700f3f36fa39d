"""What either engine gives: rows of estimates, coefficients, and their covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jstl.model.maximum import Status
from jstl.numerics.arrays import Array

SIZES = ("superpopulation", "abundance", "entry")

Key = tuple[str, str | None, int | None, tuple[tuple[str, Any], ...]]


class Row(NamedTuple):
    name: str
    group: str | None
    occasion: int | None  # from 1; for survival and retention, where the interval starts
    estimate: float
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    note: str = ""  # fixed, boundary, unidentified, or that the interval has no end
    at: tuple[tuple[str, Any], ...] = ()  # the values of the other variables in a rate's formula
    interval: str = ""  # how it was found: wald, profile or bootstrap

    @property
    def key(self) -> Key:
        return self.name, self.group, self.occasion, self.at

    @property
    def standing(self) -> str:
        """The note, without what it says of the interval."""
        return self.note.partition(", ")[0]

    @property
    def values(self) -> str:
        return ", ".join(
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self.at
        )

    @property
    def label(self) -> str:
        inside = [
            str(part)
            for part in (self.group, self.occasion, self.values or None)
            if part is not None
        ]
        return f"{self.name}[{', '.join(inside)}]" if inside else self.name


class Coefficient(NamedTuple):
    """On the link scale."""

    rate: str
    term: str
    estimate: float
    se: float
    note: str = ""


class Covariance(NamedTuple):
    labels: list[str]
    matrix: Array


@dataclass(frozen=True)
class Estimates:
    status: Status
    loglik: float
    estimable: int
    rates: list[Row]  # those that are not fixed
    sizes: list[Row]
    corrected: list[Row]
    negative_entry: bool  # after the correction
    recycled: tuple[float, float]  # with its SE
    coefficients: list[Coefficient]
    covariance: Covariance
    engine: Any  # what that engine needs to go on from here
    predictor: Any = None  # of the rates at other values, if they have formulas


def row_of(name: str, group: str | None, index: int | None, numbers: Sequence[float]) -> Row:
    value, se, lower, upper = numbers
    note = "unidentified" if math.isnan(value) else ""
    return Row(name, group, None if index is None else index + 1, value, se, lower, upper, note)


def with_interval(row: Row, lower: float, upper: float, method: str) -> Row:
    endless = "no upper end" if upper == math.inf else "no lower end" if lower == -math.inf else ""
    note = ", ".join(filter(None, [row.note, endless]))
    return row._replace(lower=float(lower), upper=float(upper), interval=method, note=note)


def covariance_of(
    rows: Sequence[Row],
    parameters: Array,
    of_rates: Array,
    of_sizes: Array,
    from_counts: Array,
    c_hat: float,
) -> Covariance:
    """Of the rates and superpopulations among `rows`, by the delta method.

    `of_rates` and `of_sizes` are the gradients of each rate and of each group's N.
    """
    rows = [row for row in rows if row.name not in SIZES[1:]]
    # Which groups each superpopulation adds up: the first all of them, and any others one each.
    sums = np.vstack([np.ones(len(of_sizes)), np.eye(len(of_sizes))])[: len(rows) - len(of_rates)]
    gradients = np.vstack([of_rates, sums @ of_sizes])
    matrix = gradients @ parameters @ gradients.T
    matrix[len(of_rates) :, len(of_rates) :] += (sums * from_counts) @ sums.T
    no_se = np.isnan([row.se for row in rows])
    matrix[no_se] = matrix[:, no_se] = np.nan
    return Covariance([row.label for row in rows], c_hat * matrix)
