"""Real parameters from a rate's formula, at the values that a fit shows or at any others."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jstl.checks import builtin, is_number, label
from jstl.data.histories import Histories
from jstl.errors import InputError, choices
from jstl.inference.formula.design_matrix import Terms
from jstl.inference.formula.parsing import spelt
from jstl.inference.rows import Row
from jstl.inference.solve.maximum import Maximum
from jstl.inference.solve.quantities import rate_estimates
from jstl.model.design import RateDesign, possible_cells
from jstl.numerics.arrays import Array, Index, combinations

_FEW_VALUES = 6  # an individual covariate with more values is shown at its mean
_MOST_ROWS = 600  # of one rate
_OCCASION = "(occasion)"  # no variable can have this name

Table = dict[str, Any]  # for each variable, and for _OCCASION, its value in each row


class ShownRate(NamedTuple):
    """The rows of one rate that a table shows."""

    rate: RateDesign
    matrix: Array  # (row, parameter of the rate), with NaN where aliased coefficients would matter
    places: list[Row]  # their labels, with no numbers

    def rows(self, maximum: Maximum) -> list[Row]:
        """The rows with their estimates, from a batch of one data set."""
        numbers, at_bound, _ = rate_estimates(maximum, self.rate, self.matrix)
        rows = []
        for place, values, bound in zip(
            self.places, np.hstack(numbers), at_bound[:, 0], strict=True
        ):
            row = place.with_numbers(*values)
            rows.append(row._replace(note="boundary") if bound else row)
        return rows


@dataclass(frozen=True)
class RatePredictor:
    """A rate's formula, and the values of its variables that a fit shows by default."""

    terms: Terms
    defaults: Table

    @classmethod
    def of(cls, terms: Terms, data: Histories, kind: Index, cjs: bool) -> RatePredictor:
        return cls(terms, _default_values(terms, data, kind, cjs))

    @property
    def names(self) -> dict[str, str]:
        """The internal name of each variable, keyed by the name that the user wrote."""
        return {spelt(name): name for name in self.terms.columns.variables}

    def shown(self, at: Mapping[str, Any]) -> ShownRate:
        """The default rows, crossed with the values that `at` gives for any of the variables."""
        terms, table = self.terms, self._table(at)
        size = len(next(iter(table.values()), [0]))
        in_users_terms = terms.columns.matrix(
            {name: table[name] for name in terms.columns.variables}, size
        )
        matrix = in_users_terms @ terms.basis
        if terms.design.on_log_scale:  # so that a row is exactly one of its rates
            matrix = matrix.round(9)
        matrix[np.any(np.abs(in_users_terms @ terms.aliased.T) > 1e-6, axis=1)] = np.nan
        others = [
            name for name in terms.columns.variables if name not in ("group", "time", "occasion")
        ]
        places = [
            Row(
                terms.design.name,
                table["group"][i] if "group" in table else None,
                int(table[_OCCASION][i]) if _OCCASION in table else None,
                at=tuple((spelt(name), builtin(table[name][i])) for name in others),
            )
            for i in range(size)
        ]
        return ShownRate(terms.design, matrix, places)

    def _table(self, at: Mapping[str, Any]) -> Table:
        table, variables = dict(self.defaults), self.terms.columns.variables
        for name, given in at.items():
            if name not in self.names:
                continue
            internal, values = self.names[name], self._checked(name, given)
            if variables[internal].axis == "time" and variables[internal].levels:
                kept = np.isin(table[internal], values)
                table = {key: column[kept] for key, column in table.items()}
                continue
            alone = sum(variable.axis == "time" for variable in variables.values()) == 1
            replaced = (
                [internal, _OCCASION]
                if variables[internal].axis == "time" and alone
                else [internal]
            )
            rest = _without_repeats({key: table[key] for key in table if key not in replaced})
            size = len(next(iter(rest.values()), [0]))
            table = {key: column.repeat(len(values)) for key, column in rest.items()}
            table[internal] = np.tile(values, size)
        return table

    def _checked(self, name: str, given: Any) -> Any:
        given = builtin(given)
        values = given if isinstance(given, list) else [given]
        levels = self.terms.columns.variables[self.names[name]].levels
        if levels is None:
            with suppress(ValueError):
                values = [float(value) if isinstance(value, str) else value for value in values]
            if not values or not all(map(is_number, values)):
                raise InputError(f"{name} = {given!r}: give one number or several")
            return np.array(values, float)
        known = {str(level).casefold(): level for level in levels}
        words = [label(name, value) for value in values]
        for word in words:
            if word.casefold() not in known:
                offered = choices(word, list(map(str, levels)))
                raise InputError(f"{self.terms.design.name} has no {name} {word!r}: {offered}")
        return np.array([known[word.casefold()] for word in words], object)


def _default_values(terms: Terms, data: Histories, kind: Index, cjs: bool) -> Table:
    """Each combination of values that an animal could have, with measurements at their means."""
    variables, cells = terms.columns.variables, _cells_of_animals(terms, data, cjs)
    each = len(next(iter(cells.values()), [0]))
    codes = {
        name: variable.codes for name, variable in variables.items() if variable.axis == "kind"
    }
    distinct = {name: len(np.unique(code)) for name, code in codes.items()}
    categorical = terms.columns.categorical
    held_constant = {
        name
        for name in codes.keys() - categorical
        if variables[name].levels is None and distinct[name] > _FEW_VALUES
    }
    while True:
        shown = [name for name in codes if name not in held_constant]
        kinds, _ = combinations(0 * terms.design.profile, *(codes[name] for name in shown))
        if len(kinds) * each <= _MOST_ROWS or not shown:
            break
        held_constant.add(max(shown, key=distinct.__getitem__))

    cells = {axis: np.tile(values, len(kinds)) for axis, values in cells.items()}
    cells["kind"] = kinds.repeat(each)
    table, animals = (
        terms.columns.values(cells),
        np.bincount(kind, data.animals, len(terms.design.profile)),
    )
    for name in held_constant:
        values = variables[name].values
        table[name] = np.array(
            [_typical(values, animals, name in categorical)] * len(cells["kind"]), values.dtype
        )
    if any(variable.axis == "time" for variable in variables.values()):
        return table | {_OCCASION: cells["time"] + 1}
    keys = [
        variable.codes[variable.index(cells)]
        for name, variable in variables.items()
        if name not in held_constant
    ]
    order, _ = combinations(0 * cells["kind"], *keys)
    return {name: column[order] for name, column in table.items()}


def _cells_of_animals(terms: Terms, data: Histories, cjs: bool) -> dict[str, Index]:
    """The combinations of the rate's axes, without ages that no tagged animal can have."""
    rate, axes = terms.design.name, terms.design.axes
    if not {"age", "just_tagged", "tag_age", "caught_before"} & set(axes):
        return possible_cells(rate, axes, data.occasions, cjs)
    cells = possible_cells(rate, sorted({*axes, "time", "age"}), data.occasions, cjs)
    possible = np.isin(cells["time"] - cells["age"], data.caught.argmax(axis=1))
    if "caught_before" in cells:
        possible &= (cells["age"] > 1) | (cells["caught_before"] == 1)
    if "just_tagged" in cells:
        possible &= (cells["age"] > 0) | (cells["just_tagged"] == 1)
    if "tag_age" in cells and not data.added.any():
        possible &= cells["tag_age"] == cells["age"]
    possible |= not possible.any()
    first, _ = combinations(*(cells[axis][possible] for axis in sorted(axes)))
    return {axis: cells[axis][possible][first] for axis in axes}


def _typical(values: Any, animals: Any, is_categorical: bool) -> Any:
    if values.dtype == float and not is_categorical:
        return float(f"{np.average(values, weights=animals):.4g}")
    levels, place = np.unique(values, return_inverse=True)
    return levels[np.bincount(place, animals).argmax()]


def _without_repeats(table: Table) -> Table:
    rows = {row: i for i, row in reversed(list(enumerate(zip(*table.values(), strict=True))))}
    return {name: column[sorted(rows.values())] for name, column in table.items()}
