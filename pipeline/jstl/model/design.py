"""Design matrices and link functions: how the parameters give the rates of each animal.

A *design* is a model that is bound to a data set's occasions and covariates. A *kind* of animal is
a combination of an entry group and values of the covariates. A *cell* is a kind together with
values of a rate's other axes, such as time and age, each counted from 0.

If a formula gives each of its distinct rates a free coefficient, the parameters are the logs of
those rates. On that scale the ridge along which survival x retention is constant is straight, and a
rate of 1 is a bound at 0 that a step can reach and leave again. Any other formula has the logit
link for a probability, and the log link for odds.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jstl.model.parameters import RATE_TABLE
from jstl.numerics.arrays import Array, Index, Mask
from jstl.numerics.dual import Dual, linear, monomial

Cells = Mapping[str, Any]  # integer arrays that broadcast together, for "kind" and each axis

LOG_ZERO = float(np.log(1e-10))  # stands for a rate of 0
NEAR_ZERO = LOG_ZERO + np.log(100)
_BOUND = 11.0  # a rate is at a bound if its logit over a mean interval is beyond this
_FARTHEST_LINK = 33.0  # beyond this logit, a probability would round to 0 or 1
_FARTHEST_COEFFICIENT = 60.0


def possible_cells(rate: str, axes: Iterable[str], occasions: int, cjs: bool) -> dict[str, Index]:
    """Return every combination of values of these axes at which the rate can be needed."""
    is_capture, last = rate == "capture", occasions - RATE_TABLE[rate].by_interval
    starts_later = rate == "entry" or (is_capture and cjs)
    ranges = {"time": range(starts_later, last), "age": range(is_capture, last)}
    ranges["tag_age"] = range(last)
    axes = list(axes)
    grid = np.meshgrid(*(ranges.get(axis, range(2)) for axis in axes), indexing="ij")
    cells = {axis: values.ravel().astype(np.intp) for axis, values in zip(axes, grid, strict=True)}
    time = cells.get("time", np.full(grid[0].size if axes else 0, occasions))
    age = cells.get("age", np.maximum(time, is_capture))
    possible = (age <= np.maximum(time, is_capture)) & (cells.get("tag_age", 0) <= age)
    possible &= cells.get("caught_before", 0) <= time
    possible &= cells.get("just_tagged", 0) * cells.get("age", 0) == 0
    return {axis: values[possible] for axis, values in cells.items()}


@dataclass(frozen=True, eq=False)
class RateDesign:
    """The design matrix of one rate, with a row for each distinct value that the rate takes."""

    name: str
    lengths: Array  # (time): the power to which the rate is raised
    profile: Index  # (kind): an index that kinds share if they agree in this rate's covariates
    axes: tuple[str, ...]
    lookup: Index  # (profile, *axes): the row, or -1 for a cell that cannot occur
    matrix: Array  # (row, parameter)
    place: Index  # the indices of this rate's parameters among all the model's parameters
    spans: Array | None = None  # (parameter): for log rates, the length of time that each covers
    fixed: float | None = None
    aliased: bool = False  # whether some terms of the user's formula repeat others

    @property
    def on_log_scale(self) -> bool:
        return self.spans is not None

    @property
    def depends_on_history(self) -> bool:
        """Whether a tagged animal's rate can differ from that of one that was never caught."""
        return bool({"age", "just_tagged", "caught_before"} & set(self.axes))

    def rows(self, cells: Cells) -> Index:
        """Return the row of the matrix for each cell.

        An axis that `cells` leaves out takes the value for an animal that was never caught.
        """
        never_caught = {"age": int(self.name == "capture")}
        profile = self.profile[cells["kind"]] if len(self.lookup) > 1 else 0
        index = [cells.get(axis, never_caught.get(axis, 0)) for axis in self.axes]
        return np.maximum(self.lookup[profile, *index], 0)

    def rows_where(self, profiles: Any = slice(None), times: Any = slice(None)) -> Index:
        """Return all the rows of the matrix that these profiles use at these times."""
        lookup = self.lookup[profiles]
        if "time" in self.axes:  # time is always the first of the axes
            lookup = lookup[:, times]
        return np.flatnonzero(np.bincount(lookup[lookup >= 0], minlength=1))

    def rows_by_class(self) -> list[Index]:
        """Return the rows of the matrix that each hidden class uses."""
        by_class = np.moveaxis(self.lookup, 1 + self.axes.index("mixture"), 0)
        return [np.unique(rows[rows >= 0]) for rows in by_class]

    def varies_only_with(self, *axes: str) -> bool:
        """Return whether the profile and these axes decide the row, whatever the formula names."""
        others = tuple(i + 1 for i, axis in enumerate(self.axes) if axis not in axes)
        highest = self.lookup.max(axis=others, keepdims=True)
        return bool(np.all((self.lookup == highest) | (self.lookup < 0)))

    def first_interval_differs(self) -> bool:
        """Return whether survival can differ between the first two intervals after tagging."""
        if "age" not in self.axes:
            return "just_tagged" in self.axes
        by_age = np.moveaxis(self.lookup, 1 + self.axes.index("age"), 0)
        differs = (by_age[:1] != by_age[1:2]) & (by_age[1:2] >= 0)
        return "just_tagged" in self.axes or bool(differs.any())

    def has_two_ages(self) -> bool:
        """Return whether only the youngest age differs from the others, as with `I(Age > 0)`."""
        older = np.moveaxis(self.lookup, 1 + self.axes.index("age"), 0)[
            1 + (self.name == "capture") :
        ]
        return bool(np.all((older == older.max(axis=0, initial=-1)) | (older < 0)))

    @cached_property
    def link_limits(self) -> tuple[float, float]:
        """The values on the link scale beyond which the rate counts as being at a bound.

        They apply to the rate over a mean interval, so the unit of time does not affect them.
        """
        if not RATE_TABLE[self.name].is_probability:
            return -_BOUND, _BOUND
        log_rates = -np.logaddexp(0, [_BOUND, -_BOUND]) / self.lengths.mean()
        lower, upper = np.clip(log_rates - np.log(-np.expm1(log_rates)), -500, 30)
        return float(lower), float(upper)

    def beyond_limits(self, link: Array) -> Mask:
        """Return where a value on the link scale puts the rate at a bound."""
        return (link < self.link_limits[0]) | (link > self.link_limits[1])

    @np.errstate(all="ignore")
    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Return the coefficients on the link scale, and their derivatives with respect to x.

        Both are (parameter, batch), and cover only this rate's parameters.
        """
        parameters = x[self.place]
        if self.spans is None:
            return parameters, np.ones_like(parameters)
        log_rate = np.minimum(parameters / self.spans[:, None], -np.exp(-_FARTHEST_LINK))
        complement = -np.expm1(log_rate)
        return log_rate - np.log(complement), 1 / (self.spans[:, None] * complement)

    def values(self, x: Array, matrix: Array, lengths: Array) -> Dual:
        """Apply the inverse link to rows of `Design.matrix`, and return the rate (row, batch).

        A probability is raised to `lengths` (row), to cover whole intervals. Odds stay as logs.
        """
        if not RATE_TABLE[self.name].is_probability:
            return linear(x, matrix) + (self.fixed or 0.0)
        if self.on_log_scale:
            return monomial(x, lengths[:, None] * matrix, lengths * np.log(self.fixed or 1.0))
        link, power = linear(x, matrix), lengths[:, None]
        lowest_link = np.maximum(-_FARTHEST_LINK / np.minimum(power, 1), -700)
        odds_against = np.exp(-np.clip(link.value, lowest_link, _FARTHEST_LINK))
        rate = 1 / (1 + odds_against)
        value, complement = rate if np.all(lengths == 1) else rate**power, odds_against * rate
        first = power * value * complement
        return link.mapped(value, first, first * (power * complement - rate))


@dataclass(frozen=True, eq=False)
class Design:
    """The design matrices of all the rates, and the model of entry.

    The parameters of each rate come first, followed by any entry weights, by group and occasion.
    The entry probabilities are proportional to those weights times the odds that the rate "entry"
    gives. A design may have the weights, the odds or both. With neither, entry is profiled out.
    """

    occasions: int
    # Includes "share" for two hidden classes, and "entry" for a formula.
    rates: dict[str, RateDesign]
    group_of_kind: Index  # (kind): the entry group, whose animals share their entry weights
    cjs: bool = False  # Cormack-Jolly-Seber: conditional on first capture, with no entry
    free_entry: bool = True  # whether each group may have any entry probabilities by occasion
    # Whether the likelihood separates recycled animals from true entrants.
    subtracts_recycled: bool = False
    # If this is known, the number of scars enters the likelihood.
    scar_probability: float | None = None

    @cached_property
    def groups(self) -> int:
        return int(self.group_of_kind.max()) + 1

    @property
    def classes(self) -> int:
        """The number of hidden classes, which is 2 in a finite mixture and otherwise 1."""
        return 2 if "share" in self.rates else 1

    @cached_property
    def profiles_entry(self) -> bool:
        """Whether entry can be profiled out by `entry.pool`.

        Entry must be free by occasion, and all the untagged animals of a group must have the same
        rates.
        """
        if self.cjs or "entry" in self.rates or self.classes > 1:
            return False
        kind = np.arange(len(self.group_of_kind))[:, None]
        example = np.unique(self.group_of_kind, return_index=True)[1][self.group_of_kind, None]
        for rate in (self.rates["survival"], self.rates["capture"]):
            time = np.arange(len(rate.lengths))
            of_kind, of_example = (
                rate.rows({"kind": kinds, "time": time}) for kinds in (kind, example)
            )
            if not np.array_equal(of_kind, of_example):
                return False
        return True

    @property
    def has_entry_parameters(self) -> bool:
        return not self.cjs and not self.profiles_entry

    @cached_property
    def entry_places(self) -> Index:
        """The indices of the entry weights (group, occasion), which is empty if there are none."""
        first = sum(len(rate.place) for rate in self.rates.values())
        per_group = self.occasions if self.free_entry and self.has_entry_parameters else 0
        return first + np.arange(self.groups * per_group).reshape(self.groups, per_group)

    @cached_property
    def size(self) -> int:
        """The number of parameters over which the likelihood is maximised."""
        return sum(len(rate.place) for rate in self.rates.values()) + self.entry_places.size

    @property
    def parameter_count(self) -> int:
        """The number of parameters, including each group's N and any free entry probabilities."""
        of_group = 0 if self.cjs else self.occasions if self.free_entry else 1
        return self.size - self.entry_places.size + self.groups * of_group

    @property
    def rates_size(self) -> int:
        """The number of parameters that do not belong to entry. These come first."""
        return sum(len(rate.place) for rate in self.rates.values() if rate.name != "entry")

    @cached_property
    def is_log_rate(self) -> Mask:
        """Whether each parameter (parameter) is the log of a rate."""
        mask = np.zeros(self.size, bool)
        for rate in self.rates.values():
            mask[rate.place] = rate.on_log_scale
        return mask

    @property
    def linked_rates(self) -> list[RateDesign]:
        """The rates whose parameters are coefficients on the link scale."""
        return [rate for rate in self.rates.values() if len(rate.place) and not rate.on_log_scale]

    def box(self, batch: int) -> tuple[Array, Array]:
        """Return the lower and the upper bound of each parameter (parameter, batch)."""
        lower = np.where(self.is_log_rate, LOG_ZERO, -_FARTHEST_COEFFICIENT)
        upper = np.where(self.is_log_rate, 0, _FARTHEST_COEFFICIENT)
        for rate in self.linked_rates:  # short intervals make a rate per unit of time very small
            lower[rate.place] /= min(rate.lengths.mean(), 1)
            upper[rate.place] /= min(rate.lengths.mean(), 1)
        lower[self.entry_places], upper[self.entry_places] = 0, 2 * self.occasions
        return lower[:, None].repeat(batch, axis=1), upper[:, None].repeat(batch, axis=1)

    @cached_property
    def rate_parameters(self) -> list[Index]:
        """For each group, the indices of the parameters on which its rates depend."""
        if self.groups == 1:
            return [np.arange(self.size - self.entry_places.size)]
        groups = []
        for group in range(self.groups):
            places = []
            for rate in self.rates.values():
                rows = rate.rows_where(np.unique(rate.profile[self.group_of_kind == group]))
                places.append(rate.place[rate.matrix[rows].any(axis=0)])
            groups.append(np.concatenate(places))
        return groups

    def matrix(self, name: str, rows: Index, group: int | None = None) -> Array:
        """Return some rows of a rate's design matrix (row, parameter), per unit of time.

        The columns are the `rate_parameters` of `group`, or all the parameters if it is None.
        """
        rate = self.rates[name]
        columns = np.arange(self.size) if group is None else self.rate_parameters[group]
        matrix = np.zeros((len(rows), len(columns)))
        per_unit = rate.matrix[rows] / (1 if rate.spans is None else rate.spans)
        matrix[:, np.isin(columns, rate.place)] = per_unit[:, np.isin(rate.place, columns)]
        return matrix

    def rates_at(self, name: str, cells: Cells, x: Array) -> Array:
        """Return a rate (cell, batch) over the whole interval, for cells that share one time."""
        rate = self.rates[name]
        rows = np.broadcast_to(rate.rows(cells), np.shape(cells["kind"]))
        distinct, place = np.unique(rows, return_inverse=True)
        lengths = np.full(len(distinct), rate.lengths[cells["time"]])
        return rate.values(x, self.matrix(name, distinct), lengths).value[place]
