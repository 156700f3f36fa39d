"""The design matrix of one rate, from its formula.

The columns are orthogonalised (Gram-Schmidt) and scaled, so that the units of a covariate do not
affect the fit. A *cell* is one combination of a kind of animal with the rate's other axes, such as
time and age.
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from jstl.errors import InputError
from jstl.inference.formula.parsing import Formula, parsed, spelt
from jstl.inference.formula.variables import Variable
from jstl.model.design import Cells, RateDesign, possible_cells
from jstl.model.parameters import RATE_TABLE, Form
from jstl.numerics.arrays import Array, Index, combinations, distinct_rows

MOST_COEFFICIENTS = 600

_MOST_CELLS = 80_000_000  # entries in the design matrix
_MOST_ANIMALS = 200_000  # used to compute a covariate's mean or a spline's knots
_MOST_COMPARED = 50_000  # a matrix with more rows is not searched for duplicates


class Columns:
    """A formula's columns, bound to the kinds of animal and the occasions."""

    def __init__(
        self,
        rate: str,
        form: Form,
        variables: dict[str, Variable],
        animals: Array,
        occasions: int,
        cjs: bool,
    ) -> None:
        """`animals` is the number of animals of each kind that were caught."""
        self.variables, self.occasions = variables, occasions
        used = {axis for variable in variables.values() for axis in variable.axes}
        self.axes = tuple(axis for axis in RATE_TABLE[rate].axes if axis in used)
        rate_cells = possible_cells(rate, self.axes, occasions, cjs)
        codes = [variable.codes for variable in variables.values() if variable.axis == "kind"]
        example, self.profile = combinations(np.zeros(len(animals), np.intp), *codes)
        each = len(rate_cells[self.axes[0]]) if self.axes else 1
        self.cells = {axis: np.tile(values, len(example)) for axis, values in rate_cells.items()}
        self.cells["kind"] = example.repeat(each)

        self._spec = None
        # The numeric variables that C() turns into factors, whose only levels are their values.
        self.categorical: set[str] = set()
        if form.formula:
            self.categorical = {
                name
                for name, text in parsed(form.formula).functions
                if text.startswith("C(") and not re.search("[<>]|[=!]=", text)
            }
            self._spec = _model_spec(
                parsed(form.formula), self._training_frame(rate_cells, animals)
            )
            self.names = [spelt(name) for name in self._spec.column_names]
        else:  # a word needs no formulaic, which is slow to load
            levels = [
                [f"{name}[{x}]" for x in factor.levels or ()] for name, factor in variables.items()
            ]
            self.names = [":".join(term) or "Intercept" for term in product(*levels)]

    def at_every_cell(self) -> Array:
        """The design matrix (cell, coefficient)."""
        size = len(self.cells["kind"])
        if size * len(self.names) > _MOST_CELLS:
            raise InputError(
                f"the design matrix would be too large, with {len(self.names)} coefficients for "
                f"{size:,} distinct combinations of the variables"
            )
        return self.matrix(self.values(self.cells), size)

    def repeats_a_term(self) -> bool:
        """Whether some coefficients would be aliased even if every age could occur at every time.

        Otherwise they only describe a cell that cannot occur, as `time * age` does.
        """
        ranges = {axis: np.unique(self.cells[axis]) for axis in (*self.axes, "kind")}
        if math.prod(map(len, ranges.values())) * len(self.names) > _MOST_CELLS:
            return True
        grid = np.meshgrid(*ranges.values(), indexing="ij")
        cells = {axis: values.ravel() for axis, values in zip(ranges, grid, strict=True)}
        try:
            matrix = self.matrix(self.values(cells), grid[0].size)
        except InputError:  # a term has no value in such a cell
            return True
        return bool(len(scaled_basis(matrix)[1]))

    def lookup(self, row: Index) -> Index:
        """The `lookup` array of a `RateDesign`, given each cell's `row` of the design matrix."""
        place = self.profile[self.cells["kind"]], *(self.cells[axis] for axis in self.axes)
        lookup = np.full([index.max() + 1 for index in place], -1)
        lookup[place] = row
        return lookup

    def values(self, cells: Cells) -> dict[str, Any]:
        return {
            name: variable.values[variable.index(cells)]
            for name, variable in self.variables.items()
        }

    def matrix(self, values: Mapping[str, Any], size: int) -> Array:
        """The unscaled design matrix (row, coefficient) at these values of the variables."""
        if self._spec is None:
            column = np.zeros(size, np.intp)
            for name, variable in self.variables.items():
                levels = variable.levels or ()
                column *= len(levels)
                column += np.array([levels.index(value) for value in values[name]], np.intp)
            return np.eye(len(self.names))[column]
        matrix = np.asarray(_evaluated(self._spec, _frame(self.variables, values, size)), float)
        for term, numbers in zip(self.names, matrix.T, strict=True):
            if not np.isfinite(numbers).all():
                row = int(np.argmin(np.isfinite(numbers)))
                at = ", ".join(f"{spelt(name)} = {given[row]}" for name, given in values.items())
                raise InputError(f"the term {term} is not a finite number at {at}")
        return matrix

    def _training_frame(self, rate_cells: dict[str, Index], animals: Array) -> Any:
        """A frame from which formulaic computes means and knots, with one row for each animal."""
        typical = {axis: np.unique(values) for axis, values in rate_cells.items()}
        if any(variable.axis == "kind" for variable in self.variables.values()):
            weights = np.ceil(animals * min(1, _MOST_ANIMALS / animals.sum())).astype(np.intp)
            typical["kind"] = np.arange(len(animals)).repeat(weights)
        values = {
            name: variable.values[
                variable.index(typical if len(variable.axes) == 1 else rate_cells)
            ]
            for name, variable in self.variables.items()
        }
        size = max(map(len, values.values()), default=1)
        return _frame(
            self.variables, {name: np.resize(x, size) for name, x in values.items()}, size
        )


class Terms(NamedTuple):
    """A rate's formula and its design. The user's coefficients are `basis` @ the `design`'s."""

    columns: Columns
    names: list[str]  # of the coefficients
    basis: Array
    aliased: Array  # (direction, coefficient): the changes in them that change no rate
    design: RateDesign


def rate_terms(rate: str, columns: Columns, lengths: Array, first_place: int) -> Terms:
    """The design of one rate. `lengths` is as in `RateDesign`."""
    matrix, row = _without_repeats(columns.at_every_cell())
    basis, aliased = scaled_basis(matrix)
    matrix, spans = matrix @ basis, None
    if RATE_TABLE[rate].is_probability and matrix.shape[0] == matrix.shape[1]:
        basis, matrix = basis @ np.linalg.inv(matrix), np.eye(len(matrix))
        spans = _spans(row, columns.cells.get("time"), lengths)
    design = RateDesign(
        name=rate,
        lengths=lengths,
        profile=columns.profile,
        axes=columns.axes,
        lookup=columns.lookup(row),
        matrix=matrix,
        place=first_place + np.arange(matrix.shape[1]),
        spans=spans,
        aliased=bool(len(aliased)) and columns.repeats_a_term(),
    )
    return Terms(columns, columns.names, basis, aliased, design)


def _without_repeats(matrix: Array) -> tuple[Array, Index]:
    """Each distinct row once, in the order in which they come, and each row's place among them."""
    if len(matrix) > _MOST_COMPARED:
        return matrix, np.arange(len(matrix))
    first, place = distinct_rows(matrix + 0.0)  # which makes -0 into 0
    return matrix[np.sort(first)], np.argsort(np.argsort(first))[place]


def _spans(row: Index, time: Index | None, lengths: Array) -> Array:
    """For each row, the mean length of the intervals in which it applies."""
    if time is None:
        return np.full(row.max() + 1, lengths.mean())
    once, _ = combinations(row, time)
    return np.bincount(row[once], lengths[time[once]]) / np.bincount(row[once])


def _frame(variables: Mapping[str, Variable], values: Mapping[str, Any], size: int) -> Any:
    import pandas as pd

    columns = {}
    for name, variable in variables.items():
        columns[name] = values[name]
        if variable.levels is not None:
            columns[name] = pd.Categorical(values[name], variable.levels, ordered=True)
    return pd.DataFrame(columns, index=range(size))


def _model_spec(formula: Formula, frame: Any) -> Any:
    """The formulaic ModelSpec, which stores the factors' levels and the transforms' constants."""
    total = 0
    for term in formula.terms:  # count the columns first, since one term could fill the memory
        columns = 1
        for factor in term.factors:
            names = [
                name for name in frame if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", factor.expr)
            ]
            as_factor = "C(" in factor.expr or any(
                frame[name].dtype == "category" for name in names
            )
            compared = re.search("[<>]|[=!]=", factor.expr)
            orders = re.findall(r"\b(?:poly|bs)\(.*?(\d+)\)", factor.expr)
            columns *= max(map(int, orders), default=1) or 1
            if as_factor and not compared:
                columns *= max(1, math.prod(frame[name].nunique() for name in names) - 1)
        total += columns
        if total > MOST_COEFFICIENTS:
            raise InputError(
                f"the term {spelt(str(term))} has about {columns:,} coefficients, and a model may "
                f"have at most {MOST_COEFFICIENTS} in all"
            )
    return _evaluated(formula.terms, frame).model_spec


def _evaluated(terms: Any, frame: Any) -> Any:
    from formulaic import model_matrix
    from formulaic.errors import DataMismatchWarning

    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)  # or it would use the base level
            return model_matrix(
                terms, frame, context={"clip": _clip}, na_action="ignore", output="numpy"
            )
    except DataMismatchWarning:
        raise InputError(
            "the formula makes a factor with C(), and a value that was asked for is not one of "
            "its levels in the data"
        ) from None
    except Exception as error:  # formulaic's message names the term that failed
        raise InputError(spelt(str(error).splitlines()[0])) from None


def _clip(x: Any, low: float, high: float) -> Array:
    return np.clip(np.asarray(x, float), low, high)


def scaled_basis(matrix: Array) -> tuple[Array, Array]:
    """A basis in which 0/1 columns are unchanged, and each other is orthogonal to earlier ones.

    A column that is a linear combination of earlier ones is left out of the basis. It gives a row
    of the second result, the aliased directions.
    """
    size = matrix.shape[1]
    indicator = np.all((matrix == 0) | (matrix == 1), axis=0)
    columns, coefficients = np.empty((size, len(matrix))), np.empty((size, size))  # orthonormal
    basis: list[Array] = []
    aliased = []
    for column in np.argsort(~indicator, kind="stable"):
        itself = np.eye(size)[column]
        residual, made_of, kept = matrix[:, column], itself, len(basis)
        for _ in range(2):  # Gram-Schmidt is accurate if it is done twice
            shares = columns[:kept] @ residual
            residual, made_of = (
                residual - shares @ columns[:kept],
                made_of - shares @ coefficients[:kept],
            )
        length = np.linalg.norm(residual)
        if length <= 1e-10 * np.linalg.norm(matrix[:, column]):
            aliased.append(made_of)
            continue
        columns[kept], coefficients[kept] = residual / length, made_of / length
        basis.append(itself if indicator[column] else made_of / np.abs(residual).max())
    return np.reshape(basis, (len(basis), size)).T, np.reshape(aliased, (len(aliased), size))
