"""Estimates averaged over models, by their weights."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from jstl.data.histories import Histories
from jstl.inference.fit import Fit, Superpopulation, frame_of, record_of, superpopulation_of
from jstl.inference.rows import DERIVED, SIZES, Row
from jstl.model.intervals import Z
from jstl.numerics.arrays import Array
from jstl.output import json_ready

if TYPE_CHECKING:
    import pandas as pd

_FAR_BEHIND = 10  # in AIC or QAIC
_MOST_ROWS = 2000  # of one rate

Where = dict[str, Any]  # the values of a row's variables, among them its group and occasion


@dataclass(frozen=True, repr=False)
class Average:
    """Model-averaged estimates. `jstl.Comparison` explains each attribute."""

    weights: dict[str, float]
    warnings: list[str]
    rows: Sequence[Row]
    corrected_rows: Sequence[Row] | None
    derived_rows: Sequence[Row] = ()

    @property
    def superpopulation(self) -> Superpopulation:
        if not self.weights:  # no model could be fitted
            return Superpopulation()
        return superpopulation_of(self.corrected_rows or self.rows)

    @property
    def parameters(self) -> pd.DataFrame:
        return frame_of(self.rows)

    @property
    def corrected(self) -> pd.DataFrame | None:
        return None if self.corrected_rows is None else frame_of(self.corrected_rows)

    @property
    def derived(self) -> pd.DataFrame:
        return frame_of(self.derived_rows)

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = {"weights": self.weights, "warnings": self.warnings}
        found["parameters"] = [record_of(row) for row in self.rows]
        found["derived"] = [record_of(row) for row in self.derived_rows]
        if self.corrected_rows is not None:
            found["corrected"] = [record_of(row) for row in self.corrected_rows]
        return json_ready(found)


def averaged(fits: Sequence[Fit], data: Histories) -> Average:
    """`fits` come best first."""
    fits = [fit for fit in fits if not fit.qaic > fits[0].qaic + _FAR_BEHIND and fit.weight > 0]
    if not fits:
        return Average({}, ["No model could be fitted, so there is no average."], [], None)
    weights = np.array([fit.weight for fit in fits]) / sum(fit.weight for fit in fits)
    rates, warnings = [], []
    for rate in ("survival", "capture", "retention", "dependence"):
        tables = [[row for row in fit.rows if row.name == rate] for fit in fits]
        if any(tables):
            independent = [Row(rate, None, None, 0.0, note="fixed")]
            joined = _joined([table or independent for table in tables], data)
            rates += [_mean(_placed(rate, where), rows, weights) for where, rows in joined]
            if not joined:
                warnings.append(
                    f"{rate} is not averaged, because the models' variables have too many "
                    "combinations of values."
                )

    def sizes(tables: Sequence[Sequence[Row]]) -> list[Row]:
        """Those that all the models have."""
        own = [
            {row.key: row for row in table if row.name in (*SIZES, *DERIVED)} for table in tables
        ]
        shared = [key for key in own[0] if all(key in table for table in own)]
        return [_mean(own[0][key], [table[key] for table in own], weights) for key in shared]

    rows = rates + sizes([fit.rows for fit in fits])
    corrected = None
    if fits[0].corrected_rows is not None:
        corrected = rates + sizes([fit.corrected_rows or [] for fit in fits])
    warnings += [
        f"Some parameters are not identifiable in the model {fit.model}, so they have no "
        "model-averaged estimate."
        for fit in fits
        if any(row.standing == "unidentified" for row in fit.rows)
    ]
    named = dict(zip((fit.model for fit in fits), weights.tolist(), strict=True))
    return Average(named, warnings, rows, corrected, sizes([fit.derived_rows for fit in fits]))


def _joined(tables: Sequence[Sequence[Row]], data: Histories) -> list[tuple[Where, list[Row]]]:
    """A row of each model's, for each possible set of values of all their variables."""

    @cache
    def having(name: str, value: Any) -> Any:
        column = np.array(data.groups)[data.group] if name == "group" else data.covariate(name)
        return (column == value) | ~np.any(column == value)  # a mean is no animal's own value

    def possible(where: Where) -> bool:
        ages = {where[name] for name in ("age", "Age") if name in where}
        traits = [having(name, where[name]) for name in where if name in (*data.cells, "group")]
        in_time = all(age < where.get("occasion", math.inf) for age in ages)
        return len(ages) < 2 and in_time and (not traits or np.all(traits, axis=0).any())

    joined: list[tuple[Where, list[Row]]] = [({}, [])]
    for table in tables:
        joined = [
            (where | own, [*rows, row])
            for where, rows in joined
            for row, own in zip(table, map(_where, table), strict=True)
            if all(where[name] == own[name] for name in where.keys() & own.keys())
            and possible(where | own)
        ]
        if len(joined) > _MOST_ROWS:
            return []
    return joined


def _where(row: Row) -> Where:
    every = {"group": row.group, "occasion": row.occasion, **dict(row.at)}
    return {name: value for name, value in every.items() if value is not None}


def _placed(rate: str, where: Where) -> Row:
    at = tuple(item for item in where.items() if item[0] not in ("group", "occasion"))
    return Row(rate, where.get("group"), where.get("occasion"), math.nan, at=at)


def _mean(place: Row, rows: Sequence[Row], weights: Array) -> Row:
    """The variance counts each model's distance from the mean, as in RMark."""
    notes = {row.standing for row in rows}
    estimate, se, lower, upper = np.transpose(list(_numbers(rows)))
    mean = float(weights @ estimate)
    row = Row(place.name, place.group, place.occasion, mean, at=place.at)
    if math.isnan(mean):
        return row._replace(note="unidentified")
    if notes == {"fixed"} and np.ptp(estimate) == 0:
        return row._replace(estimate=float(estimate[0]), note="fixed")
    se = math.sqrt(weights @ (se**2 + (estimate - mean) ** 2))
    row = row._replace(se=se, note="boundary" if "boundary" in notes else "")
    if np.isnan([lower, upper]).any():
        return row
    ends = -_upper_end(-estimate, -lower, weights), _upper_end(estimate, upper, weights)
    return row.with_interval(*ends, "averaged")


def _numbers(rows: Sequence[Row]) -> Iterator[tuple[float, ...]]:
    for row in rows:
        yield (row.estimate, 0, row.estimate, row.estimate) if row.note == "fixed" else row.numbers


@np.errstate(all="ignore")
def _upper_end(estimate: Array, end: Array, weights: Array) -> float:
    """Where the models' tails hold 2.5% on average: the model-averaged tail area.

    Each model's tail is the normal one that gives its own interval.
    """
    sd = np.maximum(np.abs(end - estimate) / Z, 1e-300)

    def tail(value: float) -> float:
        return float(weights @ ndtr((estimate - value) / sd))

    low, high = estimate.min(), np.max(np.where(np.isinf(end), estimate, estimate + 8 * sd))
    if tail(high + 1) > 0.025:
        return math.inf
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if tail(middle) > 0.025 else (low, middle)
    return float(np.clip(high, end.min(), end.max()))
