"""Rates from their formulas: at the values that a table should show, or at any others."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from jstl.checks import builtin, is_number, label
from jstl.errors import InputError, choices
from jstl.inference.design_matrix import Design
from jstl.inference.estimates import Row
from jstl.inference.formulas import spelt
from jstl.inference.specification import Specification
from jstl.model.history_engine.maximum import SATURATED, HistoryMaximum
from jstl.model.intervals import Z, logit_interval
from jstl.numerics.arrays import Array, Index, distinct_rows

_FEW_VALUES = 6  # a covariate of animals with more is shown at its mean
_MOST_ROWS = 400  # of one rate

Table = dict[str, Any]  # for each variable, its value in each row; `occasion` is under ""


@dataclass(frozen=True)
class RatePredictor:
    rate: str
    design: Design
    place: Index  # of its coefficients among the parameters
    maximum: HistoryMaximum
    usual: Table
    ruled_out: bool = False  # the data cannot fix it, whatever the curvature says

    @classmethod
    def of(cls, rate: str, specification: Specification, maximum: HistoryMaximum) -> RatePredictor:
        place = specification.inputs.places[rate]
        return cls(rate, specification.designs[rate], place, maximum, _usual(rate, specification))

    @property
    def names(self) -> dict[str, str]:
        """Its variables, by the names that the user knows."""
        return {spelt(name): name for name in self.design.variables}

    def table(self, at: Mapping[str, Any]) -> Table:
        """The usual rows, crossed with the values given for any of its variables."""
        table = dict(self.usual)
        for name, given in at.items():
            if name not in self.names:
                continue
            own = self.names[name]
            values = self._checked(name, given)
            if self.design.variables[own].axis == "time" and self.design.variables[own].levels:
                kept = np.isin(table[own], values)
                table = {key: column[kept] for key, column in table.items()}
                continue
            alone = sum(v.axis == "time" for v in self.design.variables.values()) == 1
            gone = [own, ""] if self.design.variables[own].axis == "time" and alone else [own]
            rest = _without_repeats(
                {key: column for key, column in table.items() if key not in gone}
            )
            size = len(next(iter(rest.values()), [0]))
            table = {key: column.repeat(len(values)) for key, column in rest.items()}
            table[own] = np.tile(values, size)
        return table

    def matrices(self, table: Table) -> tuple[Array, Array]:
        """What gives each row's link: from the user's coefficients, and from all the parameters."""
        size = len(next(iter(table.values()), [0]))
        matrix = self.design.matrix({name: table[name] for name in self.design.variables}, size)
        of_link = np.zeros((size, len(self.maximum.x)))
        of_link[:, self.place] = matrix @ self.design.basis
        return matrix, of_link

    @np.errstate(all="ignore")
    def rows(self, table: Table) -> tuple[list[Row], Array]:
        """The rates, and their gradients (row, parameter)."""
        design, maximum = self.design, self.maximum
        matrix, of_link = self.matrices(table)
        size = len(matrix)
        link = of_link @ maximum.x
        # A rate may lie beyond the data, where aliased coefficients would matter.
        unknown = np.any(np.abs(matrix @ design.aliased.T) > 1e-6, axis=1) | np.isnan(
            maximum.loglik
        )
        unknown |= self.ruled_out
        bound = (np.abs(link) > SATURATED) & ~unknown
        unknown |= maximum.unidentified(np.ones(size), of_link) & ~bound
        se = np.sqrt(np.einsum("rp,rp->r", of_link @ maximum.covariance, of_link))
        inner = of_link @ maximum.inner
        change = np.abs(np.tanh(inner / 2) - np.tanh(link / 2)) / 2  # in the rate
        unknown |= np.where(bound, change > 0.05, maximum.slides(inner - link, se))
        se[bound | unknown], link[unknown] = np.nan, np.nan
        se *= maximum.c_hat**0.5
        if self.rate == "dependence":
            link[bound] = np.nan  # it runs off to infinity
            numbers, gradients = np.transpose([link, se, link - Z * se, link + Z * se]), of_link
        else:
            value = np.where(bound & ~unknown, link > 0, 1 / (1 + np.exp(-link)))
            numbers = np.transpose(logit_interval(value, se * value * (1 - value)))
            gradients = of_link * (value * (1 - value))[:, None]
        notes = np.select([unknown, bound], ["unidentified", "boundary"], "")
        return [
            self._row(table, i, own, str(notes[i])) for i, own in enumerate(numbers.tolist())
        ], gradients

    def _row(self, table: Table, i: int, numbers: list[float], note: str) -> Row:
        shown = [
            name for name in self.design.variables if name not in ("group", "time", "occasion")
        ]
        at = tuple((spelt(name), builtin(table[name][i])) for name in shown)
        group = table["group"][i] if "group" in table else None
        occasion = int(table[""][i]) if "" in table else None
        value, se, lower, upper = numbers
        return Row(self.rate, group, occasion, value, se, lower, upper, note, at)

    def _checked(self, name: str, given: Any) -> Any:
        given = builtin(given)
        values = given if isinstance(given, list) else [given]
        levels = self.design.variables[self.names[name]].levels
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
                raise InputError(f"{self.rate} has no {name} {word!r}: {offered}")
        return np.array([known[word.casefold()] for word in words], object)


def _usual(rate: str, specification: Specification) -> Table:
    """Each combination of values that some animal had, with measurements at their means."""
    design, seen = specification.designs[rate], specification.inputs.observed
    k, variables = len(seen.caught), design.variables
    spread = {
        name: len(set(own.values.tolist()))
        for name, own in variables.items()
        if own.axis == "history"
    }
    held = {
        name
        for name, size in spread.items()
        if variables[name].levels is None and size > _FEW_VALUES
    }
    while True:
        axes = sorted({own.axis for name, own in variables.items() if name not in held})
        codes = [
            np.unique(variables[name].values, return_inverse=True)[1]
            for name in spread.keys() - held
        ]
        first, place = distinct_rows(
            np.column_stack([np.zeros(len(seen.animals), np.intp), *codes])
        )
        found = []
        for use, cells in specification.uses[rate].items():
            time = np.arange(k if rate == "capture" else k - 1)[:, None]
            at_risk = time >= seen.first + (rate == "capture")
            if use == "untagged capture" and not {"age", "caught_before"} & set(axes):
                at_risk = np.ones_like(at_risk)
            elif use.startswith(("untagged", "cohort")):
                continue
            own = [first[place] if axis == "history" else cells[axis] for axis in axes]
            mask, *own = np.broadcast_arrays(at_risk, 0, *own)
            every = np.column_stack([part[mask] for part in own])
            found.append(every[distinct_rows(every)[0]])
        rows = np.unique(np.concatenate(found), axis=0)[:, 1:]
        if len(rows) <= _MOST_ROWS or not spread.keys() - held:
            break
        held.add(max(spread.keys() - held, key=spread.__getitem__))

    by_axis = dict(zip(axes, rows.T, strict=True))
    table = {
        name: np.array([_typical(own.values, seen.animals)] * len(rows), own.values.dtype)
        if name in held
        else own.values[by_axis[own.axis]]
        for name, own in variables.items()
    }
    if "time" in by_axis:
        table[""] = by_axis["time"] + 1
    keys = [np.unique(column, return_inverse=True)[1] for column in table.values()]
    order = np.lexsort(keys[::-1]) if keys and "" not in table else np.arange(len(rows))
    return {name: column[order] for name, column in table.items()}


def _typical(values: Any, animals: Array) -> Any:
    if values.dtype == float:
        return float(f"{np.average(values, weights=animals):.4g}")
    levels, place = np.unique(values, return_inverse=True)
    return levels[np.bincount(place, animals).argmax()]


def _without_repeats(table: Table) -> Table:
    rows = {row: i for i, row in reversed(list(enumerate(zip(*table.values(), strict=True))))}
    return {name: column[sorted(rows.values())] for name, column in table.items()}
