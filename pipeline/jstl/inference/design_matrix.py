"""From one rate's formula to its design matrix, scaled so that grams fit as well as kilograms."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jstl.errors import InputError
from jstl.inference.formulas import Formula, spelt
from jstl.inference.variables import Cells, Variable
from jstl.model.history_engine.inputs import Predictor
from jstl.numerics.arrays import Array, Index, distinct_rows

MOST_COEFFICIENTS = 600

_MOST_CELLS = 80_000_000  # of the matrix
_MOST_ANIMALS = 200_000  # from which a formula learns a mean or a spline's knots


class Design:
    """The user's coefficients are `basis` @ the engine's. `aliased` (direction, coefficient) holds
    the changes in them that change no rate.
    """

    def __init__(
        self,
        formula: Formula,
        variables: dict[str, Variable],
        uses: Mapping[str, Cells],
        animals: Array,
    ) -> None:
        self.variables = variables
        # Every animal counts in a mean, and every value that any use needs is within range.
        weights = np.ceil(animals * min(1, _MOST_ANIMALS / animals.sum())).astype(np.intp)
        rows, distinct = self._distinct(uses, len(animals))
        typical = {axis: np.unique(values) for axis, values in distinct.items()}
        typical["history"] = np.arange(len(animals)).repeat(weights)
        size = max(len(typical[axis]) for axis in distinct) if distinct else 1
        typical = {axis: np.resize(values, size) for axis, values in typical.items()}
        self._spec = _learnt(formula, _frame(variables, self.values(typical), size))
        self.terms = [spelt(name) for name in self._spec.column_names]

        size = 1 + max(int(part.max()) for part in rows.values())
        if size * len(self.terms) > _MOST_CELLS:
            raise InputError(
                f"{len(self.terms)} coefficients at {size:,} distinct values are too many"
            )
        matrix = self.matrix(self.values(distinct), size)
        self.basis, self.aliased = _scaled(matrix)
        self.predictor = Predictor(matrix @ self.basis, rows)

    def values(self, cells: Cells) -> dict[str, Any]:
        return {name: own.values[cells[own.axis]] for name, own in self.variables.items()}

    def matrix(self, values: Mapping[str, Any], size: int) -> Array:
        """(row, coefficient), in the user's terms, from each variable's values."""
        matrix = np.asarray(_evaluated(self._spec, _frame(self.variables, values, size)), float)
        for term, column in zip(self.terms, matrix.T, strict=True):
            if not np.isfinite(column).all():
                row = int(np.argmin(np.isfinite(column)))
                at = ", ".join(f"{spelt(name)} = {own[row]}" for name, own in values.items())
                raise InputError(f"the term {term} is no number at {at}")
        return matrix

    def _distinct(
        self, uses: Mapping[str, Cells], histories: int
    ) -> tuple[dict[str, Index], dict[str, Index]]:
        """Each use's rows among the distinct cells, and those cells, by the axes that matter."""
        axes = sorted({own.axis for own in self.variables.values()})
        # Histories with the same covariates are stood for by one of them.
        codes = [
            np.unique(own.values, return_inverse=True)[1]
            for own in self.variables.values()
            if own.axis == "history"
        ]
        first, place = distinct_rows(np.column_stack([np.zeros(histories, np.intp), *codes]))
        sizes = [histories if axis == "history" else 128 for axis in axes]
        keys = {}
        for use, cells in uses.items():
            own = [first[place][cells[axis]] if axis == "history" else cells[axis] for axis in axes]
            key = (
                np.ravel_multi_index(np.broadcast_arrays(*own), sizes)
                if axes
                else np.zeros((), np.intp)
            )
            keys[use] = np.reshape(key, (1,) * (3 - np.ndim(key)) + np.shape(key))
        found = np.unique(np.concatenate([np.unique(key) for key in keys.values()]))
        rows = {use: np.searchsorted(found, key) for use, key in keys.items()}
        return rows, dict(zip(axes, np.unravel_index(found, sizes) if axes else (), strict=True))


def _frame(variables: Mapping[str, Variable], values: Mapping[str, Any], size: int) -> Any:
    import pandas as pd

    columns = {}
    for name, own in variables.items():
        columns[name] = values[name]
        if own.levels is not None:
            columns[name] = pd.Categorical(values[name], own.levels, ordered=True)
    return pd.DataFrame(columns, index=range(size))


def _learnt(formula: Formula, frame: Any) -> Any:
    """formulaic's specification, which remembers factors' levels and transforms' states."""
    total = 0
    for term in formula.terms:  # before any is built, since one could fill the memory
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
                f"have {MOST_COEFFICIENTS} in all"
            )
    return _evaluated(formula.terms, frame).model_spec


def _evaluated(terms: Any, frame: Any) -> Any:
    from formulaic import model_matrix

    try:
        with warnings.catch_warnings(action="ignore"):
            return model_matrix(terms, frame, context={}, na_action="ignore", output="numpy")
    except Exception as error:  # whatever a term raised, in a message that names the term
        raise InputError(spelt(str(error).splitlines()[0])) from None


def _scaled(matrix: Array) -> tuple[Array, Array]:
    """A basis in which 0/1 columns stay as they are, and others are orthogonal to those before.

    Columns that add nothing are left out of it, and give the aliased directions.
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
    return np.reshape(basis, (-1, size)).T, np.reshape(aliased, (-1, size))
