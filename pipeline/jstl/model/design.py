"""A design: a model bound to occasions and covariates, as design matrices.

A *kind* of animal is a combination of its entry group and its covariates. A *cell* is a kind with
values of a rate's other axes, such as time and age, each counted from 0.

If a formula gives each of its distinct rates a free coefficient, the parameters are the logs of
those rates. On that scale the ridge where survival x retention is constant is straight, and a rate
of 1 is a bound at 0 that a step can reach and leave again. Other formulas keep their own link.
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

Cells = Mapping[str, Any]  # for "kind" and each axis, whole numbers that broadcast together

LOG_ZERO = float(np.log(1e-10))  # stands for a rate of 0
NEAR_ZERO = LOG_ZERO + np.log(100)
_BOUND = 11.0  # a logit beyond this, of the rate over a mean interval, is a rate at its bound
_FARTHEST_LINK = 33.0  # beyond it a probability would round to 0 or 1
_FARTHEST_COEFFICIENT = 60.0


def possible_cells(rate: str, axes: Iterable[str], occasions: int, cjs: bool) -> dict[str, Index]:
    """Every combination of these axes at which the rate can be needed."""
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
    """One rate's distinct values are the rows of its matrix."""

    name: str
    lengths: Array  # (time): the power to which the rate is raised
    profile: Index  # (kind): kinds that agree in this rate's covariates share a profile
    axes: tuple[str, ...]
    lookup: Index  # (profile, *axes): the row, or -1 for a cell that cannot occur
    matrix: Array  # (row, parameter)
    place: Index  # of its parameters among the model's
    spans: Array | None = None  # if parameters are log rates: over how much time each is
    fixed: float | None = None
    aliased: bool = False  # whether the user's formula has more coefficients than parameters

    @property
    def on_log_scale(self) -> bool:
        return self.spans is not None

    @property
    def depends_on_history(self) -> bool:
        """Whether a tagged animal's rate can differ from that of one that was never caught."""
        return bool({"age", "just_tagged", "caught_before"} & set(self.axes))

    def rows(self, cells: Cells) -> Index:
        """An axis that is left out has the value of an animal that was never caught."""
        never_caught = {"age": int(self.name == "capture")}
        profile = self.profile[cells["kind"]] if len(self.lookup) > 1 else 0
        index = [cells.get(axis, never_caught.get(axis, 0)) for axis in self.axes]
        return np.maximum(self.lookup[profile, *index], 0)

    def rows_where(self, profiles: Any = slice(None), times: Any = slice(None)) -> Index:
        """All the rows that these profiles have at these times."""
        lookup = self.lookup[profiles]
        if "time" in self.axes:  # it is the first axis
            lookup = lookup[:, times]
        return np.flatnonzero(np.bincount(lookup[lookup >= 0], minlength=1))

    def rows_by_class(self) -> list[Index]:
        by_class = np.moveaxis(self.lookup, 1 + self.axes.index("mixture"), 0)
        return [np.unique(rows[rows >= 0]) for rows in by_class]

    def varies_only_with(self, *axes: str) -> bool:
        """Whether the row follows from the profile and these axes, whatever the formula names."""
        others = tuple(i + 1 for i, axis in enumerate(self.axes) if axis not in axes)
        highest = self.lookup.max(axis=others, keepdims=True)
        return bool(np.all((self.lookup == highest) | (self.lookup < 0)))

    def first_interval_differs(self) -> bool:
        """Whether survival just after the first capture can differ from that one interval later."""
        if "age" not in self.axes:
            return "just_tagged" in self.axes
        by_age = np.moveaxis(self.lookup, 1 + self.axes.index("age"), 0)
        differs = (by_age[:1] != by_age[1:2]) & (by_age[1:2] >= 0)
        return "just_tagged" in self.axes or bool(differs.any())

    def has_two_ages(self) -> bool:
        """Whether only its youngest age differs from the others, as with `I(Age > 0)`."""
        older = np.moveaxis(self.lookup, 1 + self.axes.index("age"), 0)[
            1 + (self.name == "capture") :
        ]
        return bool(np.all((older == older.max(axis=0, initial=-1)) | (older < 0)))

    @cached_property
    def link_limits(self) -> tuple[float, float]:
        """The links past which the rate is at a bound. The unit of time does not move them."""
        if not RATE_TABLE[self.name].is_probability:
            return -_BOUND, _BOUND
        log_rates = -np.logaddexp(0, [_BOUND, -_BOUND]) / self.lengths.mean()
        lower, upper = np.clip(log_rates - np.log(-np.expm1(log_rates)), -500, 30)
        return float(lower), float(upper)

    def beyond_limits(self, link: Array) -> Mask:
        return (link < self.link_limits[0]) | (link > self.link_limits[1])

    @np.errstate(all="ignore")
    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Its parameters (parameter, batch) on the link scale, and their derivatives in x."""
        own = x[self.place]
        if self.spans is None:
            return own, np.ones_like(own)
        log_rate = np.minimum(own / self.spans[:, None], -np.exp(-_FARTHEST_LINK))
        complement = -np.expm1(log_rate)
        return log_rate - np.log(complement), 1 / (self.spans[:, None] * complement)

    def values(self, x: Array, matrix: Array, lengths: Array) -> Dual:
        """The rate over whole intervals, for rows of `Design.matrix`. Odds stay as logs."""
        if not RATE_TABLE[self.name].is_probability:
            return linear(x, matrix) + (self.fixed or 0.0)
        if self.on_log_scale:
            return monomial(x, lengths[:, None] * matrix, lengths * np.log(self.fixed or 1.0))
        link, power = linear(x, matrix), lengths[:, None]
        least = np.maximum(-_FARTHEST_LINK / np.minimum(power, 1), -700)
        against = np.exp(-np.clip(link.value, least, _FARTHEST_LINK))
        rate = 1 / (1 + against)
        value, complement = rate if np.all(lengths == 1) else rate**power, against * rate
        first = power * value * complement
        return link.mapped(value, first, first * (power * complement - rate))


@dataclass(frozen=True, eq=False)
class Design:
    """The parameters are each rate's, and then any weights of entry, by group and occasion.

    The entry probabilities are in proportion to those weights times the odds in the rate "entry".
    A design may have the weights, the odds or both. With neither, entry is profiled out.
    """

    occasions: int
    rates: dict[str, RateDesign]  # with "share" for two hidden classes, and "entry" for a formula
    group_of_kind: Index  # animals of one group share their weights of entry
    cjs: bool = False  # conditional on first capture, and so with no entry
    free_entry: bool = True  # whether each group may have any entry probabilities by occasion
    subtracts_recycled: bool = False  # whether the likelihood tells them from the true entrants
    scar_probability: float | None = None  # if it is known, the number of scars is data

    @cached_property
    def groups(self) -> int:
        return int(self.group_of_kind.max()) + 1

    @property
    def classes(self) -> int:
        return 2 if "share" in self.rates else 1

    @cached_property
    def profiles_entry(self) -> bool:
        """Whether entry is free and each group's untagged animals are alike, as `pool` needs."""
        if self.cjs or "entry" in self.rates or self.classes > 1:
            return False
        kind = np.arange(len(self.group_of_kind))[:, None]
        example = np.unique(self.group_of_kind, return_index=True)[1][self.group_of_kind, None]
        for rate in (self.rates["survival"], self.rates["capture"]):
            time = np.arange(len(rate.lengths))
            own, usual = (rate.rows({"kind": kinds, "time": time}) for kinds in (kind, example))
            if not np.array_equal(own, usual):
                return False
        return True

    @property
    def has_entry_parameters(self) -> bool:
        return not self.cjs and not self.profiles_entry

    @cached_property
    def entry_places(self) -> Index:
        """(group, occasion), with no occasions if entry has no weights."""
        first = sum(len(rate.place) for rate in self.rates.values())
        each = self.occasions if self.free_entry and self.has_entry_parameters else 0
        return first + np.arange(self.groups * each).reshape(self.groups, each)

    @cached_property
    def size(self) -> int:
        return sum(len(rate.place) for rate in self.rates.values()) + self.entry_places.size

    @property
    def parameter_count(self) -> int:
        """With those that are derived: each group's size, and any free entry probabilities."""
        of_group = 0 if self.cjs else self.occasions if self.free_entry else 1
        return self.size - self.entry_places.size + self.groups * of_group

    @property
    def rates_size(self) -> int:
        """The number of parameters that are not of entry. They come first."""
        return sum(len(rate.place) for rate in self.rates.values() if rate.name != "entry")

    @cached_property
    def is_log_rate(self) -> Mask:
        """(parameter)."""
        mask = np.zeros(self.size, bool)
        for rate in self.rates.values():
            mask[rate.place] = rate.on_log_scale
        return mask

    @property
    def linked_rates(self) -> list[RateDesign]:
        """Those whose parameters are coefficients on the link scale."""
        return [rate for rate in self.rates.values() if len(rate.place) and not rate.on_log_scale]

    def box(self, batch: int) -> tuple[Array, Array]:
        """The least and the greatest value of each parameter (parameter, batch)."""
        lower = np.where(self.is_log_rate, LOG_ZERO, -_FARTHEST_COEFFICIENT)
        upper = np.where(self.is_log_rate, 0, _FARTHEST_COEFFICIENT)
        for rate in self.linked_rates:  # short intervals make a rate per unit of time very small
            lower[rate.place] /= min(rate.lengths.mean(), 1)
            upper[rate.place] /= min(rate.lengths.mean(), 1)
        lower[self.entry_places], upper[self.entry_places] = 0, 2 * self.occasions
        return lower[:, None].repeat(batch, axis=1), upper[:, None].repeat(batch, axis=1)

    @cached_property
    def rate_parameters(self) -> list[Index]:
        """For each group, the parameters that its rates depend on."""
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
        """(row, parameter), per unit of time: in a group's `rate_parameters`, or else in all."""
        rate = self.rates[name]
        own = np.arange(self.size) if group is None else self.rate_parameters[group]
        matrix = np.zeros((len(rows), len(own)))
        per_unit = rate.matrix[rows] / (1 if rate.spans is None else rate.spans)
        matrix[:, np.isin(own, rate.place)] = per_unit[:, np.isin(rate.place, own)]
        return matrix

    def rates_at(self, name: str, cells: Cells, x: Array) -> Array:
        """(cell, batch): a rate over the whole interval, for cells of one time."""
        rate = self.rates[name]
        rows = np.broadcast_to(rate.rows(cells), np.shape(cells["kind"]))
        distinct, place = np.unique(rows, return_inverse=True)
        lengths = np.full(len(distinct), rate.lengths[cells["time"]])
        return rate.values(x, self.matrix(name, distinct), lengths).value[place]
