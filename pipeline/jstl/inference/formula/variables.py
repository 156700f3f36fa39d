"""The variables that a formula may name, and their values for any animal at any time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.data.cells import in_order, is_number, shown
from jstl.data.histories import Histories
from jstl.data.occasion_covariates import OccasionCovariates
from jstl.errors import InputError, choices
from jstl.inference.formula.parsing import spelt
from jstl.model.design import Cells, possible_cells
from jstl.model.parameters import RATE_TABLE
from jstl.numerics.arrays import Array, Index, Mask
from jstl.plurals import counted
from jstl.wording import argument

# The built-in variables, and the axis that each is a function of.
BUILT_IN = {
    **dict.fromkeys(["time", "occasion", "Time"], "time"),
    **dict.fromkeys(["Age", "age"], "age"),
    **{name: name for name in ("caught_before", "mixture", "tag", "tag_age", "alone")},
}
# More built-in variables. A column in the data with one of these names takes precedence.
ELAPSED = {"elapsed": "time", "elapsed_age": "age", "elapsed_tag_age": "tag_age"}
_UNLESS_A_COLUMN = {"just_tagged": "just_tagged", **ELAPSED}
ALL_BUILT_IN = BUILT_IN | _UNLESS_A_COLUMN
_MOST_IDS_LISTED = 20


def own_variables(rate: str) -> list[str]:
    """The built-in variables that the formula for this rate may use."""
    return [name for name, axis in ALL_BUILT_IN.items() if axis in RATE_TABLE[rate].axes]


@dataclass(frozen=True)
class Variable:
    """A variable's values along one axis.

    An individual covariate has a value for each history at first, and for each kind of animal once
    the model is specified.
    """

    axis: str
    values: NDArray[Any]
    levels: tuple[Any, ...] | None = None  # if it is a factor

    @property
    def axes(self) -> tuple[str, ...]:
        """The time since an event depends on the occasion too, if the intervals are uneven."""
        return ("time", self.axis) if self.values.ndim == 2 else (self.axis,)

    def index(self, cells: Cells) -> tuple[Any, ...]:
        """The index of these cells into `values` or `codes`."""
        return tuple(cells[axis] for axis in self.axes)

    @cached_property
    def codes(self) -> Index:
        """Whole numbers from 0, in the order of its levels or else of its values."""
        if self.levels is None:
            return np.unique(self.values, return_inverse=True)[1].reshape(self.values.shape)
        number = {level: i for i, level in enumerate(self.levels)}
        return np.array([number.get(value, 0) for value in self.values.tolist()], np.intp)


def variable(
    name: str, rate: str, data: Histories, by_occasion: OccasionCovariates | None, cjs: bool
) -> Variable:
    k = data.occasions
    times = possible_cells(rate, ["time"], k, cjs)["time"].tolist()
    column = spelt(name)
    is_column = name in data.cells or bool(by_occasion and name in by_occasion.columns)
    if name in BUILT_IN or (name in _UNLESS_A_COLUMN and not is_column):
        return _built_in(name, rate, data, times)
    if name == "group":
        return Variable("kind", np.array(data.groups, object)[data.group], tuple(data.groups))
    if by_occasion and column in by_occasion.columns:
        if column in data.cells:
            raise InputError(f"{column} is a covariate of both animals and occasions: rename one")
        values = by_occasion.columns[column]
        for j in times:
            if _is_missing(values[j : j + 1]).any():
                raise InputError(f"{by_occasion.places[j]}: {column} is missing")
        return _covariate("time", values, values[times], by_occasion.levels.get(column))
    if column in data.cells:
        values = data.covariate(column)
        _refuse_missing_values(data, column, _is_missing(values))
        if column not in data.levels:
            _refuse_text_among_numbers(data, column, values)
        return _covariate("kind", values, values, data.levels.get(column))
    if column in data.source.conflicts:
        raise InputError(f"in {data.name}, {data.source.conflicts[column]}")
    for unused in data.source.columns:
        if unused["name"] == column:
            raise InputError(
                f"the column {column} cannot be used as a covariate, because its role is "
                f"{unused['role']} ({unused['evidence']})"
            )
    known = [*data.cells, *(by_occasion.columns if by_occasion else ())]
    known += ["group"] * bool(data.groups) + own_variables(rate)
    raise InputError(f"there is no variable {column}: {choices(column, known)}")


def _built_in(name: str, rate: str, data: Histories, times: list[int]) -> Variable:
    axis, k = ALL_BUILT_IN[name], data.occasions
    rates = [other for other, table in RATE_TABLE.items() if axis in table.axes]
    if rate not in rates:
        listed = f"{', '.join(rates[:-1])}{' and ' * bool(rates[1:])}{rates[-1]}"
        raise InputError(f"{name} can be used only for {listed}")
    if name in ("time", "occasion"):
        return Variable(axis, np.arange(k) + 1, tuple(j + 1 for j in times))
    if name == "age":
        return Variable(
            axis, np.arange(k), tuple(range(1, k) if rate == "capture" else range(k - 1))
        )
    if name in ("mixture", "tag"):
        levels = (1, 2) if name == "mixture" else ("first", "second")
        return Variable(axis, np.array(levels, object), levels)
    if name in ELAPSED:
        return Variable(axis, _elapsed(axis, rate, np.array(data.intervals or [1.0] * (k - 1))))
    return Variable(axis, np.arange(k if axis in ("time", "age", "tag_age") else 2, dtype=float))


def _elapsed(axis: str, rate: str, lengths: Array) -> Array:
    """The time since the first occasion, or (time, age) the time since `age` occasions earlier.

    A rate that applies over an interval takes the mean of the values at the start of each unit of
    time in that interval.
    """
    occasion = np.arange(len(lengths) + 1)
    start = np.append(0, np.cumsum(lengths))
    now = start + np.append(lengths - 1, 0) / 2 * RATE_TABLE[rate].by_interval
    if axis == "time" or np.all(lengths == 1):
        return now
    then = occasion[:, None] - occasion
    # An animal that was never caught has age 1 at the first occasion too.
    return (now[:, None] - np.where(then < 0, -lengths[0], start[then])).round(9)


def _covariate(
    axis: str, values: NDArray[Any], used: NDArray[Any], order: list[str] | None
) -> Variable:
    """A numeric covariate, or a factor with its levels in the given `order` or alphabetically."""
    if values.dtype == float:
        return Variable(axis, values)
    return Variable(axis, values, tuple(in_order(sorted(set(used)), order)))


def _is_missing(values: NDArray[Any]) -> Any:
    return ~np.isfinite(values) if values.dtype == float else np.equal(values, np.array(None))


def _refuse_missing_values(data: Histories, column: str, missing: Mask) -> None:
    """Refuse a covariate with missing values, and say how to leave out those whole animals."""
    if not missing.any():
        return
    # A code is named, since the rows that another condition left out may hide that it is one.
    written = {
        cell.replace(",", ".") if is_number(cell) else "blank"
        for cell in data.cells[column][missing]
    }
    advice = argument("where", f"{column}!={','.join(sorted(written))}")
    roles = {source_column["name"]: source_column["role"] for source_column in data.source.columns}
    id_columns = [name for name, role in roles.items() if role in ("animal", "tag", "previous id")]
    if {"date", "occasion number"}.isdisjoint(roles.values()):
        advice += " leaves those animals out"
    elif len(id_columns) == 1 and missing.sum() <= _MOST_IDS_LISTED:
        advice = argument("where", f"{id_columns[0]}!={','.join(data.cells['id'][missing])}")
        advice += " leaves those animals out"
    else:
        advice = (
            "To leave those animals out, save the histories with `jstl read --out clean.csv`, and "
            f"fit that file with {advice}"
        )
    raise InputError(
        f"{data.name}, {data.source.unit} {data.lines[missing.argmax()]}: {column} is missing "
        f"({shown(data.cells[column][missing][0])}), as it is in {counted(missing.sum(), 'row')} "
        f"in all. {advice}. Leaving them out biases survival upward if {column} is more likely to "
        "be known for animals that were recaptured"
    )


def _refuse_text_among_numbers(data: Histories, column: str, values: NDArray[Any]) -> None:
    """Refuse a numeric column with a few words in it, since one typo would make it a factor."""
    levels = set() if values.dtype == float else set(values)
    words = {level for level in levels if not is_number(level)}
    if len(levels) > 8 and 0 < len(words) <= 0.2 * len(levels):
        row = next(i for i, value in enumerate(values) if value in words)
        raise InputError(
            f"{data.name}, {data.source.unit} {data.lines[row]}: {column} holds {values[row]!r} "
            "among numbers. Correct that value, which would turn the covariate into a factor"
        )
