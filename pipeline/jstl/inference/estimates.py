"""A fit's numbers as rows: name, group, occasion, estimate, SE, interval and a note."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jstl.inference.profile import profile_interval
from jstl.model.intervals import Estimate
from jstl.model.maximum import Maximum
from jstl.model.population import Group, population
from jstl.model.rates import RATES
from jstl.numerics.arrays import Array


class Row(NamedTuple):
    name: str
    group: str | None
    occasion: int | None  # from 1; for survival and retention, where the interval starts
    estimate: float
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    note: str = ""  # fixed, boundary or unidentified

    @property
    def label(self) -> str:
        inside = [str(part) for part in (self.group, self.occasion) if part is not None]
        return f"{self.name}[{', '.join(inside)}]" if inside else self.name


class Covariance(NamedTuple):
    labels: list[str]
    matrix: Array


def rate_rows(maximum: Maximum, groups: Sequence[str]) -> list[Row]:
    rows = []
    for i, (label, numbers) in enumerate(
        zip(maximum.parameters.labels, _numbers(maximum.rates()), strict=True)
    ):
        group = None if label.group is None else groups[label.group]
        row = _row(label.rate, group, label.occasion, numbers)
        if maximum.at_bound[i, 0] and not row.note:
            lower, upper = profile_interval(maximum, i)
            row = row._replace(lower=lower, upper=upper, note="boundary")
        rows.append(row)
    for rate, form in maximum.parameters.model.forms.items():
        if form.fixed is not None:
            rows.append(Row(rate, None, None, form.fixed, note="fixed"))
    return sorted(rows, key=lambda row: RATES.index(row.name))


def size_rows(parts: Sequence[Group], groups: Sequence[str]) -> list[Row]:
    """Superpopulation, abundance and entry: of all together, and of each group if several."""
    rows = []
    each = [(name, [part]) for name, part in zip(groups, parts, strict=True)] if groups else []
    for group, members in [(None, parts), *each]:
        size, abundance = population(members)
        rows.append(_row("superpopulation", group, None, next(_numbers(size))))
        rows += [_row("abundance", group, j, row) for j, row in enumerate(_numbers(abundance))]
        if len(members) == 1:
            entry = _numbers(members[0].entry_with_se())
            rows += [_row("entry", group, j, row) for j, row in enumerate(entry)]
    return sorted(rows, key=lambda row: ("superpopulation", "abundance", "entry").index(row.name))


@np.errstate(all="ignore")
def covariance(maximum: Maximum, parts: Sequence[Group], rows: Sequence[Row]) -> Covariance:
    """Of the estimated rates and the superpopulations among `rows`, by the delta method."""
    rates = [row for row in rows if row.name in RATES and row.note != "fixed"]
    sizes = [row for row in rows if row.name == "superpopulation"]
    linearised = [part.sizes() for part in parts]
    # Which groups each superpopulation adds up: the first all of them, and any others one each.
    sums = np.vstack([np.ones(len(parts)), np.eye(len(parts))])[: len(sizes)]

    of_rates = np.diag([row.estimate for row in rates] / maximum.parameters.spans)
    of_sizes = sums @ np.array([one.gradient[:, 0, 0] for one in linearised])
    gradients = np.vstack([of_rates, of_sizes])
    matrix = gradients @ maximum.covariance[..., 0] @ gradients.T
    from_counts = [one.from_counts[0, 0] for one in linearised]
    matrix[len(rates) :, len(rates) :] += (sums * from_counts) @ sums.T

    no_se = np.isnan([row.se for row in rates + sizes])
    matrix[no_se] = matrix[:, no_se] = np.nan
    return Covariance([row.label for row in rates + sizes], matrix)


def _numbers(estimate: Estimate) -> Iterator[list[float]]:
    return iter(np.reshape(estimate, (4, -1)).T.tolist())


def _row(name: str, group: str | None, index: int | None, numbers: list[float]) -> Row:
    value, se, lower, upper = numbers
    note = "unidentified" if math.isnan(value) else ""
    return Row(name, group, None if index is None else index + 1, value, se, lower, upper, note)
