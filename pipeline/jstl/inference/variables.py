"""The variables that a formula may name, and their values for any animal at any time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.data.cells import is_number
from jstl.data.histories import Histories
from jstl.data.occasion_covariates import OccasionCovariates
from jstl.errors import InputError, choices
from jstl.inference.formulas import spelt
from jstl.model.design import possible_cells
from jstl.model.parameters import RATE_TABLE
from jstl.numerics.arrays import Index

# The model's own variables, and the axis that each is a function of.
OWN = {
    **dict.fromkeys(["time", "occasion", "Time"], "time"),
    **dict.fromkeys(["Age", "age"], "age"),
    **{name: name for name in ("caught_before", "mixture", "tag", "tag_age", "alone")},
}


def own_variables(rate: str) -> list[str]:
    return [name for name, axis in OWN.items() if axis in RATE_TABLE[rate].axes]


@dataclass(frozen=True)
class Variable:
    """Its value is values[cells[axis]]. A covariate is first by history, and then by kind."""

    axis: str
    values: NDArray[Any]
    levels: tuple[Any, ...] | None = None  # if it is a factor

    @cached_property
    def codes(self) -> Index:
        """Whole numbers from 0, in the order of its levels or else of its values."""
        if self.levels is None:
            return np.unique(self.values, return_inverse=True)[1]
        number = {level: i for i, level in enumerate(self.levels)}
        return np.array([number.get(value, 0) for value in self.values.tolist()], np.intp)


def variable(
    name: str, rate: str, data: Histories, by_occasion: OccasionCovariates | None, cjs: bool
) -> Variable:
    k = data.occasions
    times = possible_cells(rate, ["time"], k, cjs)["time"].tolist()
    column = spelt(name)
    if name in OWN:
        return _own(name, rate, k, times)
    if name == "group":
        return Variable("kind", np.array(data.groups, object)[data.group], tuple(data.groups))
    if by_occasion and column in by_occasion.columns:
        if column in data.cells:
            raise InputError(f"{column} is a covariate of both animals and occasions: rename one")
        values = by_occasion.columns[column]
        for j in times:
            if _is_missing(values[j : j + 1]).any():
                raise InputError(f"{by_occasion.places[j]}: {column} is missing")
        return _covariate("time", values, values[times])
    if column in data.cells:
        values = data.covariate(column)
        missing = _is_missing(values)
        if missing.any():
            raise InputError(
                f"{data.name}, {data.source.unit} {data.lines[missing.argmax()]}: {column} is "
                f"missing, as it is in {missing.sum():,} row(s) in all"
            )
        _refuse_spoilt_numbers(data, column, values)
        return _covariate("kind", values, values)
    for unused in data.source.columns:
        if unused["name"] == column:
            raise InputError(
                f"{column} is no covariate: its role is {unused['role']} ({unused['evidence']})"
            )
    known = [*data.cells, *(by_occasion.columns if by_occasion else ())]
    known += own_variables(rate)
    raise InputError(f"there is no variable {column}: {choices(column, known)}")


def _own(name: str, rate: str, k: int, times: list[int]) -> Variable:
    axis = OWN[name]
    rates = [other for other, table in RATE_TABLE.items() if axis in table.axes]
    if rate not in rates:
        raise InputError(
            f"{name} is only for {', '.join(rates[:-1])}{' and ' * bool(rates[1:])}{rates[-1]}"
        )
    if name in ("time", "occasion"):
        return Variable(axis, np.arange(k) + 1, tuple(j + 1 for j in times))
    if name == "age":
        return Variable(
            axis, np.arange(k), tuple(range(1, k) if rate == "capture" else range(k - 1))
        )
    if name in ("mixture", "tag"):
        levels = (1, 2) if name == "mixture" else ("first", "second")
        return Variable(axis, np.array(levels, object), levels)
    return Variable(axis, np.arange(2.0 if name in ("caught_before", "alone") else k))


def _covariate(axis: str, values: NDArray[Any], used: NDArray[Any]) -> Variable:
    return Variable(axis, values, None if values.dtype == float else tuple(sorted(set(used))))


def _is_missing(values: NDArray[Any]) -> Any:
    return ~np.isfinite(values) if values.dtype == float else np.equal(values, np.array(None))


def _refuse_spoilt_numbers(data: Histories, column: str, values: NDArray[Any]) -> None:
    """One slip would turn a measurement into a factor."""
    levels = set() if values.dtype == float else set(values)
    words = {level for level in levels if not is_number(level)}
    if len(levels) > 8 and 0 < len(words) <= 0.2 * len(levels):
        row = next(i for i, value in enumerate(values) if value in words)
        raise InputError(
            f"{data.name}, {data.source.unit} {data.lines[row]}: {column} holds {values[row]!r} "
            "among numbers"
        )
