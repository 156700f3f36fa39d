"""The variables that a formula may name, and their values for any animal at any time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstl.data.cells import is_number
from jstl.data.histories import Histories
from jstl.data.occasion_covariates import OccasionCovariates
from jstl.errors import InputError, choices
from jstl.inference.formulas import spelt
from jstl.numerics.arrays import Index

_ALL = ("survival", "capture", "retention", "dependence")
# For each of the model's own variables: what it is a function of, and the rates that may use it.
OWN = {
    "time": ("time", _ALL),
    "occasion": ("time", _ALL),
    "Time": ("time", _ALL),
    "Age": ("age", _ALL),
    "age": ("age", _ALL),
    "caught_before": ("caught_before", ("capture",)),
    "mixture": ("mixture", ("survival", "capture")),
    "tag": ("tag", ("retention",)),
    "tag_age": ("tag_age", ("retention",)),
    "alone": ("alone", ("retention",)),
}

# Where a rate is wanted: for some of history, time, age, caught_before, mixture, tag, tag_age and
# alone, numbers from 0 that broadcast together.
Cells = Mapping[str, Any]


@dataclass(frozen=True)
class Variable:
    """Its value is values[cells[axis]]."""

    axis: str
    values: NDArray[Any]
    levels: tuple[Any, ...] | None = None  # if it is a factor


def variable(
    name: str, rate: str, data: Histories, by_occasion: OccasionCovariates | None, cjs: bool
) -> Variable:
    k = data.occasions
    times = range(1 if cjs else 0, k) if rate == "capture" else range(k - 1)
    column = spelt(name)
    if name in OWN:
        return _own(name, rate, k, times)
    if name == "group":
        return Variable("history", np.array(data.groups, object)[data.group], tuple(data.groups))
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
        return _covariate("history", values, values)
    for unused in data.source.columns:
        if unused["name"] == column:
            raise InputError(
                f"{column} is no covariate: its role is {unused['role']} ({unused['evidence']})"
            )
    known = [*data.cells, *(by_occasion.columns if by_occasion else ())]
    known += [own for own, (_, rates) in OWN.items() if rate in rates]
    raise InputError(f"there is no variable {column}: {choices(column, known)}")


def _own(name: str, rate: str, k: int, times: range) -> Variable:
    axis, rates = OWN[name]
    if rate not in rates:
        raise InputError(f"{name} is only for {' and '.join(rates)}")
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


def tag_ages(added: NDArray[np.int8], first: Index, tag: int) -> Index:
    """(interval, history): intervals since this tag was put on."""
    occasion = np.arange(len(added))[:, None]
    put_on = np.maximum(np.maximum.accumulate(occasion * (added & tag > 0)), first)
    return np.maximum(occasion - put_on, 0)[:-1]
