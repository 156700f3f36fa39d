"""Model averaging by Akaike weights, with unconditional SEs and tail-area confidence intervals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from jstl.data.histories import Histories
from jstl.inference.diagnostics.known_alive import below_known_alive
from jstl.inference.result import Fit, Superpopulation, frame_of, record_of, superpopulation_of
from jstl.inference.rows import DERIVED, SIZES, Row
from jstl.model.wald import Z
from jstl.notices import Notice
from jstl.numerics.arrays import Array
from jstl.output import json_ready

if TYPE_CHECKING:
    import pandas as pd

_LARGEST_DELTA_AIC = 10  # a model whose AIC or QAIC is this far above the best is left out
_MOST_ROWS = 2000  # of one rate

VariableValues = dict[str, Any]  # the values of a row's variables, including its group and occasion


@dataclass(frozen=True, repr=False)
class Average:
    """Model-averaged estimates, which are the `average` of a `jstl.Comparison`.

    The average is over the models within 10 AIC (or QAIC) units of the best. The standard errors
    are unconditional: they include the differences among the models' estimates.

    Attributes
    ----------
    weights : dict
        The Akaike weight of each model in the average. The weights sum to 1.
    warnings : list of str
        Which estimates could not be averaged, and why.
    """

    weights: dict[str, float]
    warnings: list[Notice]
    rows: Sequence[Row]
    corrected_rows: Sequence[Row] | None
    derived_rows: Sequence[Row] = ()
    occasion_names: Sequence[str] = ()

    @property
    def superpopulation(self) -> Superpopulation:
        """The model-averaged superpopulation size, in the form of `jstl.Fit.superpopulation`."""
        if not self.weights:  # no model could be fitted
            return Superpopulation()
        return superpopulation_of(self.corrected_rows or self.rows)

    @property
    def parameters(self) -> pd.DataFrame:
        """The model-averaged real parameters, in the form of `jstl.Fit.parameters`."""
        return frame_of(self.rows)

    @property
    def corrected(self) -> pd.DataFrame | None:
        """The table of `parameters` corrected for recycling, or None without ``correct=True``."""
        return None if self.corrected_rows is None else frame_of(self.corrected_rows)

    @property
    def derived(self) -> pd.DataFrame:
        """The model-averaged births and population growth, in the form of `jstl.Fit.derived`."""
        return frame_of(self.derived_rows)

    def to_dict(self) -> dict[str, Any]:
        """Convert the average to a dict of plain Python values, with None for unknown numbers."""
        result: dict[str, Any] = {"weights": self.weights, "warnings": self.warnings}
        result["parameters"] = [record_of(row) for row in self.rows]
        result["derived"] = [record_of(row) for row in self.derived_rows]
        if self.corrected_rows is not None:
            result["corrected"] = [record_of(row) for row in self.corrected_rows]
        return json_ready(result)


def averaged(fits: Sequence[Fit], data: Histories) -> Average:
    """The model average of `fits`, which must be ranked with the best first."""
    fits = [
        fit for fit in fits if not fit.qaic > fits[0].qaic + _LARGEST_DELTA_AIC and fit.weight > 0
    ]
    if not fits:
        return Average(
            {},
            [Notice("not_averaged", "No model could be fitted, so there is no average.")],
            [],
            None,
        )
    weights = np.array([fit.weight for fit in fits]) / sum(fit.weight for fit in fits)
    rates, warnings = [], []
    for rate in ("survival", "capture", "retention", "dependence"):
        tables = [[row for row in fit.rows if row.name == rate] for fit in fits]
        if any(tables):
            independent = [Row(rate, None, None, 0.0, note="fixed")]
            joined = _matched_rows([table or independent for table in tables], data)
            rates += [
                _averaged_row(_empty_row(rate, position), rows, weights)
                for position, rows in joined
            ]
            if not joined:
                warnings.append(
                    Notice(
                        "not_averaged",
                        f"{rate} is not averaged, because the models' variables have too many "
                        "combinations of values.",
                    )
                )

    def sizes(tables: Sequence[Sequence[Row]]) -> list[Row]:
        """The averages of the numbers of animals that every model estimates."""
        by_key = [
            {row.key: row for row in table if row.name in (*SIZES, *DERIVED)} for table in tables
        ]
        shared = [key for key in by_key[0] if all(key in table for table in by_key)]
        return [
            _averaged_row(by_key[0][key], [table[key] for table in by_key], weights)
            for key in shared
        ]

    rows = rates + sizes([fit.rows for fit in fits])
    corrected = None
    if fits[0].corrected_rows is not None:
        corrected = rates + sizes([fit.corrected_rows or [] for fit in fits])
    warnings += [
        Notice(
            "unidentified",
            f"Some parameters are not identifiable in the model {fit.model}, so they have no "
            "model-averaged estimate.",
        )
        for fit in fits
        if any(row.standing == "unidentified" for row in fit.rows)
    ]
    warnings += below_known_alive(data, rows, corrected or [], "averaged ")
    by_model = dict(zip((fit.model for fit in fits), weights.tolist(), strict=True))
    return Average(
        by_model,
        warnings,
        rows,
        corrected,
        sizes([fit.derived_rows for fit in fits]),
        data.occasion_names,
    )


def _matched_rows(
    tables: Sequence[Sequence[Row]], data: Histories
) -> list[tuple[VariableValues, list[Row]]]:
    """Match the models' rows: one from each, for each possible combination of their variables."""

    @cache
    def has_value(name: str, value: Any) -> Any:
        column = np.array(data.groups)[data.group] if name == "group" else data.covariate(name)
        return (column == value) | ~np.any(column == value)  # a mean matches every animal

    def possible(position: VariableValues) -> bool:
        ages = {position[name] for name in ("age", "Age") if name in position}
        traits = [
            has_value(name, position[name]) for name in position if name in (*data.cells, "group")
        ]
        in_time = all(age < position.get("occasion", math.inf) for age in ages)
        return len(ages) < 2 and in_time and (not traits or np.all(traits, axis=0).any())

    joined: list[tuple[VariableValues, list[Row]]] = [({}, [])]
    for table in tables:
        joined = [
            (position | values, [*rows, row])
            for position, rows in joined
            for row, values in zip(table, map(_variable_values, table), strict=True)
            if all(position[name] == values[name] for name in position.keys() & values.keys())
            and possible(position | values)
        ]
        if len(joined) > _MOST_ROWS:
            return []
    return joined


def _variable_values(row: Row) -> VariableValues:
    every = {"group": row.group, "occasion": row.occasion, **dict(row.at)}
    return {name: value for name, value in every.items() if value is not None}


def _empty_row(rate: str, position: VariableValues) -> Row:
    at = tuple(item for item in position.items() if item[0] not in ("group", "occasion"))
    return Row(rate, position.get("group"), position.get("occasion"), math.nan, at=at)


def _averaged_row(place: Row, rows: Sequence[Row], weights: Array) -> Row:
    """The weighted mean. Its variance includes each model's distance from it, as in RMark."""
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
    ends = -_upper_limit(-estimate, -lower, weights), _upper_limit(estimate, upper, weights)
    return row.with_interval(*ends, "averaged")


def _numbers(rows: Sequence[Row]) -> Iterator[tuple[float, ...]]:
    for row in rows:
        yield (row.estimate, 0, row.estimate, row.estimate) if row.note == "fixed" else row.numbers


@np.errstate(all="ignore")
def _upper_limit(estimate: Array, end: Array, weights: Array) -> float:
    """The upper limit, above which the models' tails hold a weighted mean probability of 2.5%.

    This is the model-averaged tail area interval. Each model's tail is that of the normal
    distribution that reproduces the model's confidence limit.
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
