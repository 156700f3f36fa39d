"""Sparse linear maps that select or add up the rows of arrays (..., row, batch).

These are the gather and scatter-add operations, each with the transpose that reverse-mode
differentiation needs. Every sum is taken in the order of its rows, so no result depends on the rest
of the batch.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from jstl.numerics.arrays import Array, Index


class Picks:
    """A selection: row i of the result is row `index[i]` of an array that has `size` rows."""

    def __init__(self, index: Index, size: int) -> None:
        self.index, self.size = np.ravel(index), size

    def __call__(self, values: Array) -> Array:
        return values.take(self.index, axis=-2)

    def transposed(self, values: Array) -> Array:
        return _product(self._transpose, values)

    @cached_property
    def _transpose(self) -> Any:
        rows = len(self.index)
        return csc_array((np.ones(rows), self.index, np.arange(rows + 1)), (self.size, rows))


class Sums:
    """A summation that adds each `source` row to its `target` row.

    `shape` is (targets, sources).
    """

    def __init__(self, target: Index, source: Index, shape: tuple[int, int]) -> None:
        self.matrix = csr_array(
            (np.ones(np.size(target)), (np.ravel(target), np.ravel(source))), shape
        )

    @classmethod
    def by(cls, target: Index, targets: int) -> "Sums":
        """Make the summation that adds every row i to row `target[i]` of `targets` rows."""
        return cls(target, np.arange(np.size(target)), (targets, np.size(target)))

    def __call__(self, values: Array) -> Array:
        return _product(self.matrix, values)

    def transposed(self, values: Array) -> Array:
        return _product(self._transpose, values)

    @cached_property
    def _transpose(self) -> Any:
        return self.matrix.T


def _product(matrix: Any, values: Array) -> Array:
    """Multiply the rows of `values`, which may have one leading axis, by a sparse matrix."""
    if values.ndim == 2:
        return matrix @ values
    leading, rows, batch = values.shape
    product = matrix @ values.swapaxes(0, 1).reshape(rows, leading * batch)
    return np.ascontiguousarray(product.reshape(len(product), leading, batch).swapaxes(0, 1))
